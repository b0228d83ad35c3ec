"""Micro-Manager's image stacks.

Each file says where its own planes belong. The OME-XML is in the first file alone, goes by file
names and is written last, and the ImageJ header beside it has the wrong unit.
"""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import tifffile

from napari_nlden.files.image import Image, colour_from_hex
from napari_nlden.files.on_disk import truncated
from napari_nlden.files.readers.acquisition import Acquisition, Index
from napari_nlden.files.readers.steps import even_step, frame_interval, micrometres, number
from napari_nlden.files.readers.tiff.container import Container, General, Page, tagged_steps

_PLANE_TAG = 51123
_COUNTS = {"T": "Frames", "Z": "Slices", "C": "Channels"}
_INDICES = [("PositionIndex",), ("FrameIndex", "Frame"), ("SliceIndex", "Slice"), ("ChannelIndex",)]
# So many planes along an axis tell its step.
_STAMPS = 64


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
    """Return what a plane says about itself."""
    tags = tiff.tagged(page.index).tags.valueof(_PLANE_TAG)
    return tags if isinstance(tags, dict) else {}


def as_general(tiff: Container, general: General) -> list[Image]:
    """Return planes whose places are not stated, with their pixel size."""
    size = plane_tags(tiff, tiff.first).get("PixelSizeUm")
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
    tiff: Container,
    summary: dict[str, Any],
    sizes: Mapping[str, int],
    pages: Sequence[tuple[Index, Page]],
) -> Acquisition:
    """Return the calibration and the channels of these pages."""

    def measured(letter: str, name: str) -> float:
        at, (start, _) = list(sizes).index(letter), pages[0]
        line = {
            i[at]: page for i, page in pages if i[:at] + i[at + 1 :] == start[:at] + start[at + 1 :]
        }
        places = sorted(line)[:_STAMPS]
        stamps = [number(plane_tags(tiff, line[place]).get(name)) for place in places]
        return even_step(stamps) / (even_step(places) or float("inf"))

    # The size is 0 for an objective that was not calibrated, and the TIFF tags are then a dummy.
    size = plane_tags(tiff, pages[0][1]).get("PixelSizeUm", summary.get("PixelSize_um"))
    steps = tagged_steps(tiff.first) if size is None else micrometres(Y=size, X=size)
    steps |= micrometres(Z=number(summary.get("z-step_um")) or measured("Z", "ZPositionUm"))
    interval = frame_interval(number(summary.get("Interval_ms")), measured("T", "ElapsedTime-ms"))
    steps["T"] = (interval / 1000, "second")
    names, colours = (
        values if isinstance(values := summary.get(key), list) else []
        for key in ("ChNames", "ChColors")
    )
    rgbs = [colour_from_hex(f"{int(number(argb)) % 2**24:06x}") for argb in colours]
    return Acquisition(sizes, steps, list(map(str, names)), rgbs)
