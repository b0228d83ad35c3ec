"""Bruker's Prairie View, which keeps the calibration in an XML file beside its TIFFs."""

import re
from collections import defaultdict
from dataclasses import replace
from functools import lru_cache
from pathlib import Path
from typing import NamedTuple
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

from napari_nlden.files.formats import folded
from napari_nlden.files.image import Image
from napari_nlden.files.readers.steps import even_step, micrometres, number
from napari_nlden.files.readers.tiff.container import Container, General, tagged_steps
from napari_nlden.files.units import Step

_NAME = re.compile(r"(.+)_Cycle\d+_.*Ch\d")


class _Frame(NamedTuple):
    letter: str
    channel: str
    seconds: float
    size: dict[str, float]


def recognises(tiff: Container) -> bool:
    named = _NAME.match(tiff.path.name) is not None and not tiff.is_ours
    return "Prairie" in tiff.first.software or (named and _scan_file(tiff.path) is not None)


def open_images(tiff: Container, general: General) -> list[Image]:
    scan = _scan_file(tiff.path)
    try:
        files, size = _read_scan(scan, scan.stat().st_mtime_ns) if scan else ({}, {})
    except ElementTree.ParseError:  # it is written last, so a run that crashed leaves half of it
        files, size = {}, {}
    frames = files.get(folded(tiff.path.name), [])
    steps: dict[str, Step] = micrometres(**(frames[0].size if frames else size))
    steps["T"] = (even_step([frame.seconds for frame in frames]), "second")
    images = []
    for image in general():
        if frames and image.axes == "QYX":
            image = image.relabelled(frames[0].letter + "YX")
        if not image.pixel_size():
            image = image.calibrated(tagged_steps(tiff.first))
        image = image.calibrated(steps)
        names = list(dict.fromkeys(frame.channel for frame in frames))
        images.append(image if image.channels else replace(image, channels=names))
    return images


def _scan_file(path: Path) -> Path | None:
    """Return the XML that is named as the recording, or as its folder."""
    stems = [match[1]] if (match := _NAME.match(path.name)) else []
    found = (path.with_name(f"{stem}.xml") for stem in (*stems, path.parent.name))
    return next((scan for scan in found if scan.is_file()), None)


@lru_cache(maxsize=2)
def _read_scan(path: Path, changed: int) -> tuple[dict[str, list[_Frame]], dict[str, float]]:
    """Return the frames in each file, and the voxel size of the scan as a whole."""
    root = ElementTree.parse(path).getroot()
    files = defaultdict(list)
    overall = _voxel(root)
    for sequence in root.iterfind("Sequence"):
        letter = "Z" if "ZSeries" in sequence.get("type", "") else "T"
        size = overall | _voxel(sequence)
        for frame in sequence.iterfind("Frame"):
            seconds, own = number(frame.get("relativeTime")), _voxel(frame)
            for file in frame.iterfind("File"):
                entry = _Frame(
                    letter, file.get("channelName", ""), seconds, size | own if own else size
                )
                files[folded(file.get("filename", ""))].append(entry)
    return dict(files), overall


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
