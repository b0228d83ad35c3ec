"""OME-TIFF. Each file of a set gives the planes that it holds itself."""

import math
from collections import defaultdict
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from functools import lru_cache
from itertools import islice
from pathlib import Path, PureWindowsPath
from xml.etree.ElementTree import ParseError

import tifffile

from napari_nlden.files.formats import format_of, is_companion
from napari_nlden.files.image import Image
from napari_nlden.files.on_disk import check_claim
from napari_nlden.files.readers.acquisition import Acquisition, Index
from napari_nlden.files.readers.tiff import ome_xml
from napari_nlden.files.readers.tiff.container import Container, General, Page, tagged_steps
from napari_nlden.files.readers.tiff.ome_xml import Description, Run
from napari_nlden.paths import folded

# A run may be stopped long before its end, but nobody sets up more than this for one file.
_MOST_PLANNED_BYTES = 2**40


def recognises(tiff: Container) -> bool:
    return tiff.first.is_ome or ome_xml.is_ome(tiff.first.description)


def open_images(tiff: Container, general: General) -> list[Image]:
    try:
        uuid, description = ome_xml.parse(tiff.first.description)
        if (master := description.master) is not None:
            if (path := _find_master(tiff.path.parent, *master)) is None:
                tiff.notes.append(f"Its axes and calibration are in {master[0]}, which is missing.")
                return general()
            description = _read_master(path, path.stat().st_mtime_ns)
    except ParseError as error:
        tiff.notes.append(f"Its OME-XML cannot be parsed ({error}), and is passed over.")
        return general()
    listed = _own_runs(tiff, uuid, description)
    if not (runs := [run for run in listed if run.length != 0]):
        lacking = "plane in this file" if listed else "file of this name"
        tiff.notes.append(f"Its OME-XML lists no {lacking}, so its axes are unknown.")
        first, *others = [one.steps for one in description.acquisitions] or [{}]
        agreed = {
            key: first[key] for key in "YX" if first and all(o[key] == first[key] for o in others)
        }
        return [image.calibrated(agreed) for image in general()]
    by_image = defaultdict(list)
    for run in runs:
        if run.page < len(tiff):
            by_image[run.image].append(run)
    return tiff.arrange(_place(tiff, description, *item) for item in sorted(by_image.items()))


def members(companion: Path) -> list[Path]:
    """Return the files that a companion file describes, as far as they lie beside it."""
    files = _read_master(companion, companion.stat().st_mtime_ns).files.values()
    return [path for file in files if (path := companion.parent / file.name).is_file()]


def _find_master(folder: Path, name: str, uuid: str | None) -> Path | None:
    """Return the file that describes a set, under the name that it had or any other."""
    named = folder / PureWindowsPath(name).name
    return named if named.is_file() else _renamed_master(folder, folder.stat().st_mtime_ns, uuid)


@lru_cache(maxsize=2)
def _renamed_master(folder: Path, changed: int, uuid: str | None) -> Path | None:
    paths = sorted(folder.iterdir())
    companions = [path for path in paths if is_companion(path)]
    tiffs = [path for path in paths if format_of(path) in ("tiff", "ome-tiff")]
    for path in companions + tiffs if uuid else ():
        with suppress(Exception):  # another file's damage is reported when its own turn comes
            if ome_xml.own_uuid(_xml_in(path)) == uuid:
                return path
    return companions[0] if len(companions) == 1 else None


@lru_cache(maxsize=2)
def _read_master(path: Path, changed: int) -> Description:
    return ome_xml.parse(_xml_in(path))[1]


def _xml_in(path: Path) -> str:
    with path.open("rb") as file:
        if file.read(2) not in (b"II", b"MM"):
            return path.read_text("utf-8-sig", errors="replace")
    with tifffile.TiffFile(path) as tiff:
        return tiff.pages.first.description


def _own_runs(tiff: Container, uuid: str | None, description: Description) -> list[Run]:
    """Return the planes that the header places in this file, under whatever name it now has."""
    files = description.files
    folder = tiff.path.parent
    name = folded(tiff.path.name)
    former = description.names.get(uuid)
    if former not in (None, name) and name in files:
        # Either the files were numbered anew, or each holds a copy of the first one's XML.
        twin = folder / files[former].name
        former = None if twin.is_file() and ome_xml.own_uuid(_xml_in(twin)) == uuid else former
    if not (own := former or (name if name in files else None)) and not description.inline:
        gone = (
            key
            for key, file in files.items()
            if len(files) == 1 or not (folder / file.name).is_file()
        )
        own = candidates[0] if len(candidates := list(islice(gone, 2))) == 1 else None
    return description.inline + (files[own].runs if own else [])


def _place(
    tiff: Container, description: Description, number: int, runs: list[Run]
) -> tuple[Acquisition, list[tuple[Index, Page]]]:
    acquisition = description.acquisitions[number]
    key = tiff.pages[runs[0].page].keyframe
    sizes = dict(acquisition.sizes)
    sizes["C"] = max(sizes["C"] // key.samplesperpixel, 1)
    planned = math.prod(sizes.values()) * key.nbytes
    if planned > _MOST_PLANNED_BYTES and len(description.files) < 2:
        check_claim(tiff.path, planned)
    steps = dict(acquisition.steps)
    if not (steps["Y"][0] or steps["X"][0]):
        steps |= tagged_steps(tiff.first)
    has_others = len(description.acquisitions) > 1
    acquisition = replace(acquisition, sizes=sizes, steps=steps, name_is_position=has_others)
    pages = [placed for run in runs for placed in _pages(tiff, acquisition, run)]
    if any(
        at >= size for index, _ in pages for at, size in zip(index, sizes.values(), strict=True)
    ):
        tiff.notes.append("The header counts fewer planes than it lists; all of them are kept.")
    # A "modulo" annotation folds another dimension, such as phase or lifetime, into an axis.
    for letter, length in description.folds[number].items():
        at = list(sizes).index(letter)
        items = list(sizes.items())
        items[at : at + 1] = (letter, max(sizes[letter] // length, 1)), (f"Q{letter}", length)
        sizes = dict(items)
        pages = [((*i[:at], *divmod(i[at], length), *i[at + 1 :]), page) for i, page in pages]
    return replace(acquisition, sizes=sizes), pages


def _pages(tiff: Container, acquisition: Acquisition, run: Run) -> Iterator[tuple[Index, Page]]:
    yield run.first, tiff.pages[run.page]
    start = 0
    for at, size in zip(run.first, acquisition.sizes.values(), strict=True):
        start = start * size + at
    left = math.prod(acquisition.sizes.values()) - start
    for step in range(1, min(run.length or left, left, len(tiff) - run.page)):
        yield acquisition.index(start + step), tiff.pages[run.page + step]
