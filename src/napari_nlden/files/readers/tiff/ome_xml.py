"""What OME-XML says about the images of a set, and about which file holds each plane."""

import math
import re
from dataclasses import dataclass, field
from functools import lru_cache
from pathlib import PureWindowsPath
from typing import NamedTuple
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

from napari_nlden.files.image import colour_from_hex
from napari_nlden.files.readers.acquisition import Acquisition, Index
from napari_nlden.files.readers.steps import even_step, number
from napari_nlden.files.units import Step
from napari_nlden.paths import folded

_ROOT_UUID = re.compile(r"""<(?:\w+:)?OME\b[^<>]*?(\sUUID\s*=\s*["']([^"']*)["'])""")


class Run(NamedTuple):
    """Pages that follow each other: ``length`` of them from ``page`` on, or all for ``None``."""

    image: int
    first: Index
    page: int
    length: int | None


class File(NamedTuple):
    name: str
    runs: list[Run]


@dataclass
class Description:
    """The XML of a set."""

    # acquisitions, folds: each image, and the lengths of any dimensions that are folded into its
    # axes.
    acquisitions: list[Acquisition] = field(default_factory=list)
    folds: list[dict[str, int]] = field(default_factory=list)
    # files, names: the files by their folded names, and those names by UUID.
    files: dict[str, File] = field(default_factory=dict)
    names: dict[str | None, str] = field(default_factory=dict)
    # The planes that lie with the XML, whatever that file is called.
    inline: list[Run] = field(default_factory=list)
    # The name and UUID of the file that holds the description, if this one does not.
    master: tuple[str, str | None] | None = None


def is_ome(text: str) -> bool:
    """Tell whether a description is OME-XML, whatever follows its root or is missing of it."""
    return text.lstrip().startswith("<") and re.search(r"<(\w+:)?OME\s", text[: 2**12]) is not None


def own_uuid(xml: str) -> str | None:
    return own[2] if (own := _ROOT_UUID.search(xml, 0, 2**14)) else None


def parse(xml: str) -> tuple[str | None, Description]:
    """Return the UUID of the file that holds this XML, and what it describes."""
    # The files of a set differ only in their UUID, so the rest is parsed once for all.
    if own := _ROOT_UUID.search(xml, 0, 2**14):
        return own[2], _describe(xml[: own.start(1)] + xml[own.end(1) :])
    return None, _describe(xml)


@lru_cache(maxsize=2)
def _describe(xml: str) -> Description:
    root = ElementTree.fromstring(xml.strip())
    if (pointer := root.find("{*}BinaryOnly")) is not None:
        return Description(master=(pointer.get("MetadataFile", ""), pointer.get("UUID")))
    found, page = Description(), 0
    listed = root.find("{*}Image/{*}Pixels/{*}TiffData") is not None
    folds = {note.get("ID"): _folds(note) for note in root.iterfind("{*}StructuredAnnotations/*")}
    for image in root.iterfind("{*}Image"):
        if (pixels := image.find("{*}Pixels")) is None:
            continue
        at = len(found.acquisitions)
        acquisition = _acquisition(image, pixels)
        found.acquisitions.append(acquisition)
        notes = [folds.get(note.get("ID"), {}) for note in image.iterfind("{*}AnnotationRef")]
        found.folds.append({key: length for note in notes for key, length in note.items()})
        if not listed:
            found.inline.append(Run(at, (0, 0, 0), page, None))
            page += math.prod(acquisition.sizes.values())
        for data in pixels.iterfind("{*}TiffData"):
            first = tuple(_whole(data.get(f"First{key}")) for key in acquisition.sizes)
            run = Run(at, first, _whole(data.get("IFD")), _plane_count(data))
            if (uuid := data.find("{*}UUID")) is None:
                found.inline.append(run)
                continue
            identity = (uuid.text or "").strip()
            name = PureWindowsPath(uuid.get("FileName") or identity).name
            found.files.setdefault(folded(name), File(name, [])).runs.append(run)
            found.names.setdefault(identity, folded(name))
    return found


def _plane_count(data: Element) -> int | None:
    """Return how many pages a ``TiffData`` stands for; by default the one it names, or all."""
    if (stated := data.get("PlaneCount", data.get("NumPlanes"))) is not None:
        return _whole(stated)
    return 1 if "IFD" in data.attrib else None


def _whole(value: object) -> int:
    return max(int(number(value)), 0)


def _acquisition(image: Element, pixels: Element) -> Acquisition:
    order = pixels.get("DimensionOrder", "")[:1:-1]
    order = order if sorted(order) == sorted("TCZ") else "TCZ"
    steps: dict[str, Step] = {
        letter: (number(pixels.get(key)), pixels.get(f"{key}Unit", unit))
        for letter, key, unit in [("T", "TimeIncrement", "s")]
        + [(letter, f"PhysicalSize{letter}", "µm") for letter in "ZYX"]
    }
    if not steps["T"][0]:
        steps["T"] = _interval(pixels)
    channels = pixels.findall("{*}Channel")
    rgbas = [int(number(channel.get("Color", -1))) % 2**32 for channel in channels]
    coloured = any("Color" in channel.attrib for channel in channels)
    return Acquisition(
        {key: _whole(pixels.get(f"Size{key}")) or 1 for key in order},
        steps,
        [channel.get("Name", "") for channel in channels],
        [colour_from_hex(f"{rgba >> 8:06x}") for rgba in rgbas if coloured],
        image.get("Name", ""),
    )


def _interval(pixels: Element) -> Step:
    """Return the step between the time stamps of the first plane of each time point."""
    times, unit = {}, "s"
    for plane in pixels.iterfind("{*}Plane[@DeltaT]"):
        if not _whole(plane.get("TheZ")) and not _whole(plane.get("TheC")):
            times[_whole(plane.get("TheT"))] = number(plane.get("DeltaT"))
            unit = plane.get("DeltaTUnit", "s")
    return even_step([times[frame] for frame in sorted(times)]), unit


def _folds(annotation: Element) -> dict[str, int]:
    folds = {}
    for letter in "TCZ":
        if (along := annotation.find(f".//{{*}}ModuloAlong{letter}")) is not None:
            span = number(along.get("End")) - number(along.get("Start"))
            steps = _whole(span / (number(along.get("Step")) or 1) + 0.5)
            folds[letter] = len(along.findall("{*}Label")) or steps + 1
    return folds
