"""Bruker's Prairie View, which keeps the calibration in an XML file beside its TIFFs."""

import re
from dataclasses import replace
from functools import lru_cache
from pathlib import Path
from xml.etree import ElementTree

from napari_nlden.files.image import Image
from napari_nlden.files.on_disk import concatenated
from napari_nlden.files.readers.acquisition import Acquisition
from napari_nlden.files.readers.tiff.container import Container, General, kind, tagged_steps
from napari_nlden.files.readers.tiff.dialects.metamorph import CALIBRATION_TAG
from napari_nlden.files.readers.tiff.prairie_xml import Recording, Scan, parse
from napari_nlden.paths import folded

_NAME = re.compile(r"(.+)[-_]Cycle\d+[-_].*Ch\d")
# What it writes into MetaMorph's tags, whatever was scanned.
_DUMMY_NAME = "Gattaca"
_DUMMY_SIZE = (99, 99)


def recognises(tiff: Container) -> bool:
    if "Prairie" in tiff.first.software:
        return True
    tags = tiff.first.tags.valueof(CALIBRATION_TAG)
    if isinstance(tags, dict) and tags.get("Name") == _DUMMY_NAME:
        return True
    named = _NAME.match(tiff.path.name) is not None and not tiff.is_ours
    return named and _scan_file(tiff.path) is not None


def open_images(tiff: Container, general: General) -> list[Image]:
    folder, scan = tiff.path.parent, Scan({}, {})
    if (path := _scan_file(tiff.path) or _only_scan(folder, folder.stat().st_mtime_ns)) is None:
        tiff.notes.append("Prairie View's XML file is not beside it; check the pixel size.")
    try:
        scan = _read_scan(path, path.stat().st_mtime_ns) if path else scan
    except ElementTree.ParseError:  # a run that crashed leaves half of it
        tiff.notes.append(f"{path} is incomplete, so the calibration in it is passed over.")
    if (own := scan.files.get(folded(tiff.path.name))) is None:
        # A projection or the source of a line scan has the scan's pixels. A reference is a
        # picture of a window, which may be zoomed.
        is_reference = "reference" in tiff.path.name.lower()
        own = Recording("", "", {} if is_reference else scan.voxel, [])
    images = general()
    if 1 < len(tiff.planes) <= len(own.places) and len(set(map(kind, tiff.planes))) == 1:
        images = _in_order(tiff, own, images[0])
    elif own.places:
        images = [replace(_with_axis(image, own.letter), place=own.places[0]) for image in images]
    images = [_calibrated(tiff, image, own) for image in images]
    if not tiff.notes and not images[0].pixel_size():
        tiff.notes.append("Prairie View's XML file states no pixel size for it.")
    return images


def _in_order(tiff: Container, own: Recording, header: Image) -> list[Image]:
    """Return the pages of a multipage file where the XML puts them, whatever its header says."""
    pages = list(zip(own.places, tiff.planes, strict=False))  # a run may have been stopped
    letters = [key for key in "TZ" if len({place.starts.get(key) for place, _ in pages}) > 1]
    first = own.places[0]
    pixel = {key: step for key, step in header.steps().items() if key in "YX"}
    acquisition = Acquisition({key: first.sizes[key] for key in letters}, pixel)
    indexed = {tuple(place.starts.get(key, 0) for key in letters): page for place, page in pages}
    if len(indexed) < len(pages):  # they belong to several positions or channels
        indexed = {(at,): page for at, page in enumerate(tiff.planes)}
        acquisition = Acquisition({"Q": len(indexed)}, pixel)
    return [
        replace(
            image,
            channels=header.channels,
            colours=header.colours,
            place=replace(first, starts={**first.starts, **image.place.starts}),
        )
        for image in acquisition.arrange(indexed, tiff.stack)
    ]


def _with_axis(image: Image, letter: str) -> Image:
    """Name the axis of unnamed planes. A single one gets it too, for the step to the next file."""
    if image.axes not in ("YX", "QYX"):
        return image
    data = image.data if "Q" in image.axes else concatenated([image.data], image.data.shape)
    return Image.with_steps(data, letter + "YX", image.steps(), notes=image.notes)


def _calibrated(tiff: Container, image: Image, own: Recording) -> Image:
    if image.pixel_size() == _DUMMY_SIZE:
        image = replace(image, spacing=(), units=())
    if not image.pixel_size():
        image = image.calibrated(tagged_steps(tiff.first))
    return replace(image.calibrated(own.steps), channels=image.channels or [own.channel])


def _scan_file(path: Path) -> Path | None:
    """Return the XML that is named as the recording, or as its folder."""
    stems = [match[1]] if (match := _NAME.match(path.name)) else []
    found = [path.with_name(f"{stem}.xml") for stem in (*stems, path.parent.name)]
    found += [path.parent.parent / f"{stem}.xml" for stem in stems]  # projections lie in MIP/
    return next((scan for scan in found if scan.is_file()), None)


@lru_cache(maxsize=2)
def _only_scan(folder: Path, changed: int) -> Path | None:
    """Return the XML of a recording whose files were renamed, if the folder holds no other."""
    scans = []
    for path in folder.glob("*.xml"):
        with path.open("rb") as file:
            scans += [path] if b"<PVScan" in file.read(256) else []
    return scans[0] if len(scans) == 1 else None


@lru_cache(maxsize=2)
def _read_scan(path: Path, changed: int) -> Scan:
    return parse(ElementTree.parse(path).getroot(), path.stem)
