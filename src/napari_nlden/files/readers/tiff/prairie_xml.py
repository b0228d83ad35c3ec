"""What the XML of a Prairie View scan says about each of its TIFF files.

A scan holds sequences, its "cycles", and these hold frames, each with a file for each channel.
A frame's state is that of its sequence and of the scan, except for what it states itself.
"""

import math
from collections import defaultdict
from collections.abc import Iterator
from typing import NamedTuple
from xml.etree.ElementTree import Element

from napari_nlden.files.image import Place
from napari_nlden.files.readers.steps import even_step, micrometres, number
from napari_nlden.files.units import Step
from napari_nlden.paths import folded

# Micrometres. A stage comes back to within one or two, and a field is tens wide.
_SAME_POSITION = 10
# Words in a sequence's type. With any other type, the depths of its frames decide.
_STACK_TYPES = ("ZSeries", "AtlasVolume")
_MOVIE_TYPE = "Timed"


class Recording(NamedTuple):
    """One file: the axis that its planes run along, its channel, and the place of each page."""

    letter: str
    channel: str
    steps: dict[str, Step]
    places: list[Place]


class Scan(NamedTuple):
    """Each file's recording by its folded name, and the voxel size that all of them share."""

    files: dict[str, Recording]
    voxel: dict[str, Step]


class _Cycle(NamedTuple):
    frames: list[Element]
    is_stack: bool
    is_bidirectional: bool
    voxel: dict[str, float]
    depths: list[float]  # of each frame of a stack; empty unless all are known

    @property
    def is_movie(self) -> bool:
        return not self.is_stack and len(self.frames) > 1

    @property
    def rise(self) -> float:
        """How far the focus moves from the first frame to the last; 0 if that is not stated."""
        return self.depths[-1] - self.depths[0] if self.depths else 0.0


def parse(root: Element, name: str) -> Scan:
    """Return what the XML of the scan of this name describes."""
    courses = _courses(root)
    files: dict[str, Recording] = {}
    for count, cycles in enumerate(courses, 1):
        label = f"{name} series {count}" if len(courses) > 1 else name
        for file, recording in _recordings(cycles, label):
            if file in files:  # a further page
                files[file].places.extend(recording.places)
            else:
                files[file] = recording
    voxels = [cycle.voxel for cycles in courses for cycle in cycles] or [_voxel(root)]
    shared = {
        key: size for key, size in voxels[0].items() if all(v.get(key) == size for v in voxels)
    }
    return Scan(files, micrometres(**shared))


def _courses(root: Element) -> list[list[_Cycle]]:
    """Group the cycles that follow each other in time at one stage position.

    Volumes and single frames do. A movie is a course of its own, as a pause of any length comes
    before the next.
    """
    courses: dict[tuple[object, ...], list[_Cycle]] = defaultdict(list)
    positions: list[tuple[float, ...]] = []
    scan_devices = {letter: _devices(root, letter) for letter in "XYZ"}
    scan_voxel = _voxel(root)
    for sequence in root.iterfind("Sequence"):
        if not (frames := sequence.findall("Frame")):
            continue
        devices = {key: stated | _devices(sequence, key) for key, stated in scan_devices.items()}
        here = tuple(sum((devices[key] | _devices(frames[0], key)).values()) for key in "XY")
        near = (one for one in positions if math.dist(one, here) < _SAME_POSITION)
        if (position := next(near, None)) is None:
            positions.append(position := here)
        cycle = _cycle(sequence, frames, scan_voxel, devices["Z"])
        courses[position, sequence.get("type"), id(sequence) if cycle.is_movie else None].append(
            cycle
        )
    return list(courses.values())


def _cycle(
    sequence: Element, frames: list[Element], scan_voxel: dict[str, float], focus: dict[str, float]
) -> _Cycle:
    """Describe a sequence. ``focus`` holds the Z devices' positions, where a frame states none."""
    kind = sequence.get("type", "")
    states = [] if _MOVIE_TYPE in kind else [focus | _devices(frame, "Z") for frame in frames]
    depths = [sum(state.values()) for state in states] if all(states) else []
    return _Cycle(
        frames,
        is_stack=any(word in kind for word in _STACK_TYPES) or even_step(depths) != 0,
        is_bidirectional=sequence.get("bidirectionalZ", "").lower() == "true",
        voxel=scan_voxel | _voxel(sequence) | _voxel(frames[0]),
        depths=depths,
    )


def _recordings(cycles: list[_Cycle], label: str) -> Iterator[tuple[str, Recording]]:
    """Yield each plane of the cycles of one course, with the name of its file."""
    first = cycles[0]
    moments = first.frames if first.is_movie else [cycle.frames[0] for cycle in cycles]
    # Relative times may start again with each sequence.
    stamps = [number(frame.get("absoluteTime", frame.get("relativeTime"))) for frame in moments]
    interval = even_step(stamps)
    sizes = {"T": len(moments), "Z": len(first.frames) if first.is_stack else 1}
    for moment, cycle in enumerate(cycles):
        steps = micrometres(**cycle.voxel) | {"T": (interval, "second")}
        # The stated step may be a default, and uneven depths have none.
        if cycle.is_stack and (measured := cycle if cycle.rise else first).rise:
            step = math.copysign(even_step(measured.depths), first.rise)
            steps |= micrometres(Z=step)
        backwards = cycle.is_stack and _runs_backwards(cycle, first, moment)
        last = max(sizes["Z"], len(cycle.frames)) - 1
        for at, frame in enumerate(cycle.frames):
            starts = {"T": at if first.is_movie else moment}
            if cycle.is_stack:
                starts["Z"] = last - at if backwards else at
            for file in frame.iterfind("File"):
                channel = {"C": int(number(file.get("channel")))}
                place = Place(label, starts | channel, sizes, steps)
                letter = "Z" if cycle.is_stack else "T"
                recording = Recording(letter, file.get("channelName", ""), steps, [place])
                yield folded(file.get("filename", "")), recording


def _runs_backwards(cycle: _Cycle, first: _Cycle, moment: int) -> bool:
    """Tell whether a volume was taken on the way back, as every other of a bidirectional series."""
    if cycle.rise and first.rise:
        return cycle.rise * first.rise < 0
    if cycle.depths and first.rise:  # the run was stopped after one plane of it
        return abs(cycle.depths[0] - first.depths[-1]) < abs(cycle.depths[0] - first.depths[0])
    return cycle.is_bidirectional and moment % 2 == 1


def _devices(element: Element, letter: str) -> dict[str, float]:
    """Return the positions that an element itself states for the devices on an axis, which add."""
    values = element.findall(
        f"PVStateShard/PVStateValue[@key='positionCurrent']/*[@index='{letter}Axis']/SubindexedValue"
    ) or element.findall(f"PVStateShard/Key[@key='positionCurrent_{letter}Axis']")
    found = {}
    for at, value in enumerate(values):
        found[value.get("subindex", str(at))] = number(value.get("value"))
    return found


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
