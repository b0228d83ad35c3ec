"""Bruker's Prairie View, which keeps the calibration in an XML file beside its TIFFs.

A scan holds sequences, its "cycles", and these hold frames, each with a file for each channel.
A frame's state is that of its sequence and of the scan, except for what it states itself.
"""

import math
import re
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace
from functools import lru_cache
from pathlib import Path
from typing import NamedTuple
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

from napari_nlden.files.formats import folded
from napari_nlden.files.image import Image, Place
from napari_nlden.files.on_disk import concatenated
from napari_nlden.files.readers.steps import even_step, micrometres, number
from napari_nlden.files.readers.tiff.container import Container, General, tagged_steps
from napari_nlden.files.readers.tiff.dialects.metamorph import CALIBRATION_TAG
from napari_nlden.files.units import Step

# Micrometres. A stage comes back to within one or two, and a field is tens wide.
_SAME_POSITION = 10
_NAME = re.compile(r"(.+)[-_]Cycle\d+[-_].*Ch\d")
# What it writes into MetaMorph's tags, whatever was scanned.
_DUMMY_NAME, _DUMMY_SIZE = "Gattaca", (99, 99)


class Recording(NamedTuple):
    """What a file's planes run along, which channel they are, their steps, and where they lie."""

    letter: str
    channel: str
    steps: dict[str, Step]
    place: Place | None = None


class Scan(NamedTuple):
    """Each file's recording by its folded name, and the voxel size that all of them share."""

    files: dict[str, Recording]
    voxel: dict[str, Step]


class _Cycle(NamedTuple):
    frames: list[Element]
    is_stack: bool
    voxel: dict[str, float]


def parse(root: Element, name: str) -> Scan:
    """Return what the XML of the scan of this name describes."""
    courses: dict[tuple[object, ...], list[_Cycle]] = defaultdict(list)
    positions: list[tuple[float, float]] = []
    for sequence in root.iterfind("Sequence"):
        if not (frames := sequence.findall("Frame")):
            continue
        levels = (root, sequence, frames[0])
        voxel = {key: size for level in levels for key, size in _voxel(level).items()}
        here = _stage(levels, "X"), _stage(levels, "Y")
        near = (one for one in positions if math.dist(one, here) < _SAME_POSITION)
        if (position := next(near, None)) is None:
            positions.append(position := here)
        cycle = _Cycle(frames, "ZSeries" in sequence.get("type", ""), voxel)
        # Volumes and single frames follow each other in time. A movie is a course of its own,
        # as a pause of any length comes before the next.
        is_movie = not cycle.is_stack and len(frames) > 1
        courses[position, sequence.get("type"), id(sequence) if is_movie else None].append(cycle)
    files: dict[str, Recording] = {}
    for count, cycles in enumerate(courses.values(), 1):
        label = f"{name} series {count}" if len(courses) > 1 else name
        for file, recording in _recordings(cycles, label):
            files.setdefault(file, recording)  # a file of several pages begins at its first
    voxels = [cycle.voxel for cycles in courses.values() for cycle in cycles] or [_voxel(root)]
    shared = {
        key: size for key, size in voxels[0].items() if all(v.get(key) == size for v in voxels)
    }
    return Scan(files, micrometres(**shared))


def _recordings(cycles: list[_Cycle], label: str) -> Iterator[tuple[str, Recording]]:
    """Yield the files of the cycles that make one course in time."""
    first = cycles[0]
    is_movie = not first.is_stack and len(first.frames) > 1
    moments = first.frames if is_movie else [cycle.frames[0] for cycle in cycles]
    # Relative times may start again with each sequence.
    stamps = [number(frame.get("absoluteTime", frame.get("relativeTime"))) for frame in moments]
    interval, direction = even_step(stamps), even_step(_depths(first))
    sizes = {"T": len(moments), "Z": len(first.frames) if first.is_stack else 1}
    for moment, cycle in enumerate(cycles):
        steps = micrometres(**cycle.voxel) | {"T": (interval, "second")}
        focus_step = even_step(depths := _depths(cycle))
        if len(set(depths)) > 1:  # the stated step may be a default, and uneven depths have none
            steps |= micrometres(Z=focus_step)
        for at, frame in enumerate(cycle.frames):
            starts = {"T": at if is_movie else moment}
            if cycle.is_stack:  # a bidirectional series takes every other volume on the way back
                starts["Z"] = sizes["Z"] - 1 - at if focus_step * direction < 0 else at
            for file in frame.iterfind("File"):
                channel = {"C": int(number(file.get("channel")))}
                place = Place(label, starts | channel, sizes, steps)
                letter = "Z" if cycle.is_stack else "T"
                recording = Recording(letter, file.get("channelName", ""), steps, place)
                yield folded(file.get("filename", "")), recording


def _depths(cycle: _Cycle) -> list[float]:
    depths = (_position(frame, "Z") for frame in cycle.frames if cycle.is_stack)
    return [depth for depth in depths if depth is not None]


def _stage(levels: tuple[Element, ...], letter: str) -> float:
    stated = (_position(level, letter) for level in reversed(levels))
    return next((position for position in stated if position is not None), 0.0)


def _position(element: Element, letter: str) -> float | None:
    """Return the sum of the positions of all devices on an axis, if the element states them."""
    values = element.findall(
        f"PVStateShard/PVStateValue[@key='positionCurrent']/*[@index='{letter}Axis']/SubindexedValue"
    ) or element.findall(f"PVStateShard/Key[@key='positionCurrent_{letter}Axis']")
    return sum(number(value.get("value")) for value in values) if values else None


def _voxel(element: Element) -> dict[str, float]:
    """Return the micrometres that an element's own state gives."""
    size = {}
    for key in "ZYX":
        for where in (
            f"PVStateValue[@key='micronsPerPixel']/IndexedValue[@index='{key}Axis']",
            f"Key[@key='micronsPerPixel_{key}Axis']",
        ):
            if (stated := element.find(f"PVStateShard/{where}")) is not None:
                size[key] = number(stated.get("value"))
    return size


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
    return parse(ElementTree.parse(path).getroot(), path.stem)
