"""Bruker's Prairie View, which keeps the calibration in an XML file beside its TIFFs."""

import re
from dataclasses import replace
from functools import lru_cache
from pathlib import Path
from typing import NamedTuple
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

from napari_nlden.files.formats import folded
from napari_nlden.files.image import Image
from napari_nlden.files.on_disk import concatenated
from napari_nlden.files.readers.steps import even_step, micrometres, number
from napari_nlden.files.readers.tiff.container import Container, General, tagged_steps
from napari_nlden.files.units import Step

_NAME = re.compile(r"(.+)_Cycle\d+_.*Ch\d")


class _Recording(NamedTuple):
    """What a file's planes run along, which channel they are, and the steps of their sequence."""

    letter: str
    channel: str
    steps: dict[str, Step]


def recognises(tiff: Container) -> bool:
    named = _NAME.match(tiff.path.name) is not None and not tiff.is_ours
    return "Prairie" in tiff.first.software or (named and _scan_file(tiff.path) is not None)


def open_images(tiff: Container, general: General) -> list[Image]:
    folder = tiff.path.parent
    if (scan := _scan_file(tiff.path) or _only_scan(folder, folder.stat().st_mtime_ns)) is None:
        tiff.notes.append("Prairie View's XML file is not beside it; check the pixel size.")
    try:
        files, overall = _read_scan(scan, scan.stat().st_mtime_ns) if scan else ({}, {})
    except ElementTree.ParseError:  # a run that crashed leaves half of it
        files, overall = {}, {}
        tiff.notes.append(f"{scan} is incomplete, so the calibration in it is passed over.")
    own = files.get(folded(tiff.path.name), _Recording("", "", overall))
    return [_described(tiff, image, own) for image in general()]


def _described(tiff: Container, image: Image, own: _Recording) -> Image:
    if own.letter and image.axes in ("YX", "QYX"):
        # A single plane gets its axis too, to hold the step to the next file.
        data = image.data if "Q" in image.axes else concatenated([image.data], image.data.shape)
        image = Image.with_steps(data, own.letter + "YX", image.steps(), notes=image.notes)
    if not image.pixel_size():
        image = image.calibrated(tagged_steps(tiff.first))
    return replace(image.calibrated(own.steps), channels=image.channels or [own.channel])


def _scan_file(path: Path) -> Path | None:
    """Return the XML that is named as the recording, or as its folder."""
    stems = [match[1]] if (match := _NAME.match(path.name)) else []
    found = (path.with_name(f"{stem}.xml") for stem in (*stems, path.parent.name))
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
def _read_scan(path: Path, changed: int) -> tuple[dict[str, _Recording], dict[str, Step]]:
    """Return what each file holds, and the voxel size of the scan as a whole."""
    root = ElementTree.parse(path).getroot()
    files, overall = {}, _voxel(root)
    sequences = [
        (one, frames) for one in root.iterfind("Sequence") if (frames := one.findall("Frame"))
    ]
    between = _interval([frames[0] for _, frames in sequences])
    for sequence, frames in sequences:
        is_stack = "ZSeries" in sequence.get("type", "")
        steps = micrometres(**overall | _voxel(sequence) | _voxel(frames[0]))
        depths = [depth for frame in frames if (depth := _depth(frame)) is not None]
        if is_stack and (step := even_step(depths)):  # the stated one may be a default
            steps |= micrometres(Z=step)
        steps["T"] = (between if is_stack or len(frames) == 1 else _interval(frames), "second")
        for file in sequence.iterfind("Frame/File"):
            recording = _Recording("Z" if is_stack else "T", file.get("channelName", ""), steps)
            files[folded(file.get("filename", ""))] = recording
    return files, micrometres(**overall)


def _interval(frames: list[Element]) -> float:
    # Relative times may start again with each sequence.
    stamps = (frame.get("absoluteTime", frame.get("relativeTime")) for frame in frames)
    return even_step(list(map(number, stamps)))


def _depth(frame: Element) -> float | None:
    """Return the sum of the positions of all devices that focus, if the frame states them."""
    values = frame.findall(
        "PVStateShard/PVStateValue[@key='positionCurrent']/*[@index='ZAxis']/SubindexedValue"
    ) or frame.findall("PVStateShard/Key[@key='positionCurrent_ZAxis']")
    return sum(number(value.get("value")) for value in values) if values else None


def _voxel(element: Element) -> dict[str, float]:
    """Return the micrometres that an element's own state gives, as version 5 or 4 writes them."""
    size = {}
    for key in "ZYX":
        for where in (
            f"PVStateValue[@key='micronsPerPixel']/IndexedValue[@index='{key}Axis']",
            f"Key[@key='micronsPerPixel_{key}Axis']",
        ):
            if (stated := element.find(f"PVStateShard/{where}")) is not None:
                size[key] = number(stated.get("value"))
    return size
