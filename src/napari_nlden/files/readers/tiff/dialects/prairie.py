"""Bruker's Prairie View, which keeps the calibration in an XML file beside its TIFFs."""

import re
from dataclasses import replace
from functools import lru_cache
from pathlib import Path
from xml.etree import ElementTree

from napari_nlden.files.formats import folded
from napari_nlden.files.image import Image
from napari_nlden.files.on_disk import concatenated
from napari_nlden.files.readers.tiff import prairie_xml
from napari_nlden.files.readers.tiff.container import Container, General, tagged_steps
from napari_nlden.files.readers.tiff.dialects.metamorph import CALIBRATION_TAG
from napari_nlden.files.readers.tiff.prairie_xml import Recording, Scan

_NAME = re.compile(r"(.+)[-_]Cycle\d+[-_].*Ch\d")
# What it writes into MetaMorph's tags, whatever was scanned.
_DUMMY_NAME, _DUMMY_SIZE = "Gattaca", (99, 99)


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
        own = Recording("", "", {} if is_reference else scan.voxel)
    images = [_described(tiff, image, own) for image in general()]
    if not tiff.notes and not images[0].pixel_size():
        tiff.notes.append("Prairie View's XML file states no pixel size for it.")
    return images


def _described(tiff: Container, image: Image, own: Recording) -> Image:
    if image.pixel_size() == _DUMMY_SIZE:
        image = replace(image, spacing=(), units=())
    if own.letter and image.axes in ("YX", "QYX"):
        # A single plane gets its axis too, to hold the step to the next file.
        data = image.data if "Q" in image.axes else concatenated([image.data], image.data.shape)
        image = Image.with_steps(data, own.letter + "YX", image.steps(), notes=image.notes)
    if not image.pixel_size():
        image = image.calibrated(tagged_steps(tiff.first))
    return replace(
        image.calibrated(own.steps),
        channels=image.channels or [own.channel],
        place=own.place or image.place,
    )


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
    return prairie_xml.parse(ElementTree.parse(path).getroot(), path.stem)
