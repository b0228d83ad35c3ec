"""NDTiff, which Pycro-Manager and Micro-Manager write: planes under axes of any name."""

import re
from collections import defaultdict
from dataclasses import replace
from typing import Any

import tifffile

from napari_nlden.files.image import Image
from napari_nlden.files.on_disk import truncated
from napari_nlden.files.readers.acquisition import Index
from napari_nlden.files.readers.tiff.container import Container, General, Page
from napari_nlden.files.readers.tiff.dialects import micro_manager

Place = dict[str, Any]

_LETTERS = {"time": "T", "z": "Z", "channel": "C"}
_SERIES = ("position", "row", "column")
# What Micro-Manager calls a position or a channel that has no name.
_UNNAMED = ("", "Default", None)
# Far above any microscope; a damaged index may number a channel in the billions.
_MOST_CHANNELS = 2**12


def recognises(tiff: Container) -> bool:
    return tiff.first.is_micromanager and micro_manager.read_header(tiff).get("MajorVersion", 0) > 1


def open_images(tiff: Container, general: General) -> list[Image]:
    indexed = _indexed_places(tiff)
    places: list[Any] = [
        indexed.get(page.dataoffsets[0]) or micro_manager.plane_tags(tiff, page).get("Axes")
        for page in tiff.pages
    ]
    if not all(isinstance(place, dict) for place in places):
        tiff.notes.append("No NDTiff.index beside it lists its planes, so their axes are unknown.")
        return micro_manager.as_general(tiff, general)
    others = dict.fromkeys(name for place in places for name in place if name not in _LETTERS)
    along = {name: [place.get(name, 0) for place in places] for name in [*others, *_LETTERS]}
    apart = [name for name in _SERIES if name in others]
    apart += [name for name in others if name not in _SERIES and not _is_run(along[name])]
    columns = {
        _LETTERS.get(name, f"Q{name}"): _numbered(values)
        for name, values in along.items()
        if name not in apart
    }
    sizes = {key: max(column) + 1 for key, column in columns.items()}
    summary = micro_manager.read_header(tiff)["Summary"]
    sizes["T"] = max(sizes["T"], frames if isinstance(frames := summary.get("Frames"), int) else 1)
    series: dict[str, list[tuple[Index, Page]]] = defaultdict(list)
    indices = zip(*columns.values(), strict=True)
    for place, index, page in zip(places, indices, tiff.pages, strict=True):
        label = " ".join(_label(name, place[name]) for name in apart if name in place)
        series[label].append((index, page))
    channels = _channel_names(tiff, along["channel"], columns["C"])
    placed = []
    for label in sorted(series, key=_by_numbers):
        acquisition = micro_manager.describe(tiff, summary, sizes, pages := series[label])
        if channels and channels != list(acquisition.channels):
            acquisition = replace(acquisition, channels=channels, colours=())
        placed.append((replace(acquisition, name=_series_name(tiff, label, pages)), pages))
    return tiff.arrange(placed)


def _is_run(values: list[Any]) -> bool:
    """Tell whether values count up without a gap, so that an array's axis can stand for them."""
    if not all(isinstance(value, int) for value in values):
        return False
    return not any(values) or 0 < max(values) - min(values) < len(set(values))


def _numbered(values: list[Any]) -> list[int]:
    """Return the place of each value along its axis; labels count in the order of recording."""
    if all(isinstance(value, int) for value in values):
        lowest = min(*values, 0)  # depths count from the focal plane, and may be negative
        return [value - lowest for value in values]
    numbers = {label: at for at, label in enumerate(dict.fromkeys(map(str, values)))}
    return [numbers[str(value)] for value in values]


def _label(axis: str, value: Any) -> str:
    speaks_for_itself = axis == "position" and re.search(r"[^-\d]", str(value))
    return str(value) if speaks_for_itself else f"{axis} {value}"


def _by_numbers(label: str) -> list[Any]:
    """Return a key that puts Pos2 before Pos10, and position -1 before position 0."""
    parts = re.split(r"((?:(?<= )-)?\d+)", label)
    return [int(part) if at % 2 else part for at, part in enumerate(parts)]


def _series_name(tiff: Container, label: str, pages: list[tuple[Index, Page]]) -> str:
    """Return the label, and any other name that the first and last plane give their position."""
    first, last = (micro_manager.plane_tags(tiff, pages[at][1]) for at in (0, -1))
    name = first.get("PositionName")
    if name in _UNNAMED or name != last.get("PositionName") or f" {name} " in f" {label} ":
        return label
    return f"{label} ({name})" if label else str(name)


def _channel_names(tiff: Container, values: list[Any], column: list[int]) -> list[str]:
    """Return the labels of the channels, or the names that the planes of numbered ones state."""
    if not all(isinstance(value, int) for value in values):
        return list(dict.fromkeys(map(str, values)))
    pages = dict(zip(column, tiff.pages, strict=True))
    names = {at: micro_manager.plane_tags(tiff, page).get("Channel") for at, page in pages.items()}
    # The tag is the microscope's current preset, which a script need not change between channels.
    if any(name in _UNNAMED for name in names.values()) or len(set(names.values())) < len(names):
        return []
    return [str(names.get(at, "")) for at in range(min(max(names) + 1, _MOST_CHANNELS))]


def _indexed_places(tiff: Container) -> dict[int, Place]:
    """Return the axes of each plane by where its pixels lie, from the index of the set."""
    index = tiff.path.with_name("NDTiff.index")
    files: dict[str, dict[int, Place]] = defaultdict(dict)
    for place, name, offset, *_ in tifffile.read_ndtiff_index(index) if index.is_file() else ():
        files[name][offset] = place
    if (own := files.get(tiff.path.name)) is not None:
        if max(own) >= tiff.file.filehandle.size:
            raise truncated(f"its index lists {len(own)} planes and it holds {len(tiff)}")
        return own
    # A file that was renamed is the one whose name is gone, and whose planes lie as ours do.
    starts = {page.dataoffsets[0] for page in tiff.pages}
    present = {path.name for path in index.parent.iterdir()} if files else set()
    alike = [held for name, held in files.items() if name not in present and starts == set(held)]
    return alike[0] if len(alike) == 1 else {}
