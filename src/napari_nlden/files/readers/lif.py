"""Read Leica LIF."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from itertools import islice
from pathlib import Path
from typing import Any
from xml.etree.ElementTree import Element

import liffile
import numpy as np

from napari_nlden.compute.regions import Region
from napari_nlden.files.errors import NoImageError, one_line
from napari_nlden.files.image import Image, colour_from_hex
from napari_nlden.files.on_disk import check_claim, truncated
from napari_nlden.files.readers.acquisition import Acquisition, Index
from napari_nlden.files.readers.planes import ReadPlane, open_planes
from napari_nlden.files.units import Step

_WAVELENGTHS = ("λ", "Λ")  # of emission and of excitation
_COLOURS = {
    "Red": "ff0000",
    "Green": "00ff00",
    "Blue": "0000ff",
    "Cyan": "00ffff",
    "Magenta": "ff00ff",
    "Yellow": "ffff00",
}


def open_images(path: Path) -> list[Image]:
    images, notes = [], []
    with liffile.LifFile(path) as file:
        for number, (name, element) in enumerate(_entries(file)):
            entry = liffile.LifImage(file, element, name)
            if objection := _objection(entry):
                notes.append(f"{name!r} is left out: {objection}.")
            else:
                images += _open_entry(path, number, entry)
    if notes and not images:
        raise NoImageError(" ".join(notes))
    return [image if at else image.noted(*notes) for at, image in enumerate(images)]


def _entries(file: Any) -> list[tuple[str, Element]]:
    """Return every recording with its path; liffile's own list keeps one of each name."""

    def below(element: Element, folder: str) -> Iterator[tuple[str, Element]]:
        for child in element.iterfind("Children/Element"):
            name = folder + child.get("Name", "")
            if is_recording(child):
                yield name, child
            yield from below(child, f"{name}/")

    def is_recording(element: Element) -> bool:
        kinds = ("Data/Image", 'Data/SingleMoleculeDetection[@IsImage="true"]')
        return any(element.find(kind) is not None for kind in kinds)

    roots = file.xml_element.findall("Element")
    alone = [(root.get("Name", ""), root) for root in roots if is_recording(root)]
    return alone + [entry for root in roots for entry in below(root, "")]


def _objection(entry: Any) -> str:
    """Return why a recording is no image, if it is none."""
    if entry.xml_element.find("Data/Image") is None:
        return "it holds photons (FLIM) and not pixels"
    if entry.xml_element.find("Memory[@Size!='0']") is None:
        return "no pixels were recorded"
    try:
        _ = entry.dtype, entry.dims
    except (ValueError, AssertionError) as error:  # how liffile refuses a layout
        return one_line(error)
    return "it is a single line or point" if len(set(entry.dims) - {"S", "C"}) < 2 else ""


def _open_entry(path: Path, number: int, entry: Any) -> list[Image]:
    block = entry.parent.memory_blocks.get(entry.xml_element.find("Memory").get("MemoryBlockID"))
    if block is None or block.offset + block.size > path.stat().st_size:
        raise truncated(f"the pixels of {entry.path!r} are missing")
    check_claim(path, entry.nbytes)
    inner = entry.dims[-3:] if entry.dims[-1] == "S" else entry.dims[-2:]
    outer = entry.dims[: -len(inner)]
    letters = {key: key for key in entry.dims}
    # The rows of an XZ, XT or Xλ scan run along another axis. As in Bio-Formats, they are its Y.
    for letter, key in zip("YX", inner, strict=False):
        if letter not in letters.values():
            letters[key] = letter
    channels = []
    for key in outer:
        if key in _WAVELENGTHS:
            letters[key] = f"Q{key}" if "C" in letters.values() else "C"
            if letters[key] == "C":
                channels = [f"{metres * 1e9:.4g} nm" for metres in entry.coords.get(key, ())]
    steps: dict[str, Step] = {}
    for key, positions in entry.coords.items():
        if key in ("T", "Z", "Y", "X") and len(positions) > 1 and (key, letters[key]) != ("T", "Y"):
            step = float(positions[1] - positions[0])
            steps[letters[key]] = (step, "second") if key == "T" else (step * 1e6, "micrometer")
    tables = entry.xml_element.iterfind("Data/Image/ImageDescription/Channels/ChannelDescription")
    colours = [colour_from_hex(_COLOURS.get(table.get("LUTName"))) for table in tables]
    sizes = {letters[key]: entry.sizes[key] for key in outer}
    plane = {letters[key]: entry.sizes[key] for key in inner}
    colours = [] if channels or "S" in plane else colours
    acquisition = Acquisition(sizes, steps, channels, colours, entry.path)
    opener = partial(_planes, path, number, outer)
    # A series that was stopped keeps the length that was set up.
    count = block.size // (math.prod(plane.values()) * entry.dtype.itemsize)
    return open_planes(
        opener, acquisition, islice(acquisition.indices(), count), plane, entry.dtype
    )


@contextmanager
def _planes(path: Path, number: int, outer: tuple[str, ...]) -> Iterator[ReadPlane]:
    with liffile.LifFile(path) as file:
        name, element = _entries(file)[number]
        entry: Any = liffile.LifImage(file, element, name)

        def read(index: Index, window: Region) -> np.ndarray:
            return entry.frame(**dict(zip(outer, index, strict=True)))[window]

        yield read
