"""Micro-Manager's image stacks.

Each file says where its own planes belong. The OME-XML is in the first file alone, goes by file
names and is written last, and the ImageJ header beside it has the wrong unit.
"""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import tifffile

from napari_nlden.files.image import Image, colour_from_hex
from napari_nlden.files.on_disk import truncated
from napari_nlden.files.readers.acquisition import Acquisition, Index
from napari_nlden.files.readers.steps import UNEVEN, even_step, micrometres, number
from napari_nlden.files.readers.tiff.container import Container, General, Page, tagged_steps
from napari_nlden.files.readers.time_stamps import interval_from, spread_over, usable

_Line = dict[int, dict[str, Any]]  # the tags of planes, by their place along one axis
_PLANE_TAG = 51123
_COUNTS = {"T": "Frames", "Z": "Slices", "C": "Channels"}
_INDICES = [("PositionIndex",), ("FrameIndex", "Frame"), ("SliceIndex", "Slice"), ("ChannelIndex",)]
# The spellings of Micro-Manager 1.4, 2.0 and its betas, Magellan and Pycro-Manager; the best first.
_INTERVAL = ("Interval_ms", "IntervalMs", "interval_ms", "WaitInterval")
_PIXEL_SIZE = ("PixelSizeUm", "PixelSize_um")
_DEPTH = ("ZPosition_um_Intended", "ZPosition_umIntended", "ZPositionUm", "ZPosition_um")


def recognises(tiff: Container) -> bool:
    return tiff.first.is_micromanager


def open_images(tiff: Container, general: General) -> list[Image]:
    header = read_header(tiff)
    if "Summary" not in header or not (indices := _indices(tiff, header)):
        return as_general(tiff, general)
    positions: dict[int, list[tuple[Index, Page]]] = defaultdict(list)
    tiff.planes = [tiff.pages[at] for at in indices]
    for (position, *index), page in zip(indices.values(), tiff.planes, strict=True):
        positions[position].append((tuple(index), page))
    summary = header["Summary"]
    sizes = {key: max(int(number(summary.get(name))), 1) for key, name in _COUNTS.items()}
    placed = []
    for position, pages in sorted(positions.items()):
        name = str(plane_tags(tiff, pages[0][1]).get("PositionName") or f"Pos{position}")
        placed.append((replace(describe(tiff, summary, sizes, pages), name=name), pages))
    return tiff.arrange(placed)


def read_header(tiff: Container) -> dict[str, Any]:
    """Return the summary and the index of planes, as far as the file has them."""
    header = tifffile.read_micromanager_metadata(tiff.file.filehandle, {"Summary", "IndexMap"})
    return header if isinstance(header.get("Summary"), dict) else {}


def plane_tags(tiff: Container, page: Page) -> dict[str, Any]:
    tags = tiff.tagged(page.index).tags.valueof(_PLANE_TAG)
    return tags if isinstance(tags, dict) else {}


def as_general(tiff: Container, general: General) -> list[Image]:
    """Return planes whose places are not stated, with their pixel size."""
    size = _stated(plane_tags(tiff, tiff.first), _PIXEL_SIZE)
    return [image.calibrated(micrometres(Y=size, X=size)) for image in general()]


def _indices(tiff: Container, header: dict[str, Any]) -> dict[int, Index]:
    """Return the position, frame, slice and channel by page, if all but blanks state them."""
    rows = header["IndexMap"].tolist() if "IndexMap" in header else []
    by_offset: dict[int, Index] = {offset: (p, t, z, c) for c, z, t, p, offset in rows if offset}
    if max(by_offset, default=0) >= tiff.file.filehandle.size:
        raise truncated(f"its index lists {len(by_offset)} planes and it holds {len(tiff)}")
    indices = {}
    for page in tiff.pages:
        if (index := by_offset.get(page.offset)) is None:  # the index is written last
            if _is_filler(tiff, page):
                continue
            tags = plane_tags(tiff, page)
            stated = [[tags[name] for name in names if name in tags] for names in _INDICES]
            if not any(stated):
                return {}
            index = tuple(max(int(number(values[0])), 0) if values else 0 for values in stated)
        indices[page.index] = index
    return indices


def _is_filler(tiff: Container, page: Page) -> bool:
    """Tell whether a page is one of the blanks with which a stopped run fills up its last frame."""
    if (tag := tiff.tagged(page.index).tags.get(_PLANE_TAG)) is None:
        return False
    tiff.file.filehandle.seek(tag.valueoffset)
    return tiff.file.filehandle.read(4) == b"NULL"


def describe(
    tiff: Container, summary: dict[str, Any], sizes: dict[str, int], pages: list[tuple[Index, Page]]
) -> Acquisition:
    """Return the calibration and the channels of these pages."""
    # The size is 0 for an objective that was not calibrated, and the TIFF tags are then a dummy.
    size = _stated(summary | plane_tags(tiff, pages[0][1]), _PIXEL_SIZE)
    steps = tagged_steps(tiff.first) if size is None else micrometres(Y=size, X=size)
    slices, frames = (_longest_line(tiff, pages, list(sizes).index(letter)) for letter in "ZT")
    steps |= micrometres(Z=number(summary.get("z-step_um")) or _z_step(slices))
    interval, tiff.series_notes[pages[0][1].index] = _interval(summary, frames)
    steps["T"] = (interval, "second")
    lists = {key: value for key, value in summary.items() if isinstance(value, list)}
    names = lists.get("ChNames", [])
    colours = lists.get("ChColors", [])
    rgbs = [colour_from_hex(f"{int(number(argb)) % 2**24:06x}") for argb in colours]
    return Acquisition(sizes, steps, list(map(str, names)), rgbs)


def _stated(tags: Mapping[str, Any], spellings: Sequence[str]) -> Any:
    return next((tags[name] for name in spellings if tags.get(name) is not None), None)


def _longest_line(tiff: Container, pages: Sequence[tuple[Index, Page]], axis: int) -> _Line:
    """Return planes that differ only along an axis; a channel may skip slices or frames."""
    lines: dict[Index, dict[int, Page]] = defaultdict(dict)
    for index, page in pages:
        lines[index[:axis] + index[axis + 1 :]][index[axis]] = page
    line = max(lines.values(), key=len)
    return {place: plane_tags(tiff, line[place]) for place in spread_over(sorted(line))}


def _z_step(slices: _Line) -> float:
    depths = [number(_stated(tags, _DEPTH)) for tags in slices.values()]
    rates = np.diff(depths) / np.diff(list(slices))
    step = even_step([0, *rates.cumsum()])
    # A script may ask for any depths. Only the first may be off, as the focus is read on its way.
    exact = any(_stated(tags, _DEPTH[:2]) is not None for tags in slices.values())
    return step if (abs(rates[0 if exact else 1 :] - step) <= UNEVEN * abs(step)).all() else 0.0


def _interval(summary: Mapping[str, Any], frames: _Line) -> tuple[float, list[str]]:
    """Return the seconds between frames or 0, and notes."""
    waits = {number(_stated(summary, _INTERVAL))}
    # A list overrides the one interval. Its first entry is the wait before the first frame.
    if isinstance(custom := summary.get("CustomIntervals_ms"), list) and custom[1:]:
        waits = set(map(number, custom[1:]))
    stamps = usable({at: number(tags.get("ElapsedTime-ms")) / 1000 for at, tags in frames.items()})
    interval, notes = interval_from(stamps, max(waits) / 1000 if len(waits) == 1 else 0.0)
    if notes and len(waits) > 1:
        return 0.0, ["It was set to several frame intervals, so the result states none."]
    return interval, notes
