"""Read a region of a TIFF series, decoding only the strips or tiles that it touches."""

import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import tifffile

from napari_nlden.compute.regions import Region, extent
from napari_nlden.files.on_disk import Source, indices, truncated
from napari_nlden.files.readers import raw
from napari_nlden.refusals import AdvisedError

_TILE = 1024


def open_series(path: Path, series: tifffile.TiffPageSeries) -> Source:
    """Return the pixels of a series, once it is clear that the file holds them all."""
    if (offset := series.dataoffset) is not None:
        return _open_raw(path, np.array(offset), series.shape, series.axes, series.keyframe)
    page = [length for length in series.keyframe.shaped if length > 1]
    for leading in range(len(series.shape) + 1):
        if [length for length in series.shape[leading:] if length > 1] == page:
            if math.prod(series.shape[:leading]) != len(series):
                raise truncated("planes that its header lists are missing")
            return open_pages(path, list(series), series.shape, leading)
    raise ValueError(f"pages of {series.keyframe.shape} do not make up its shape {series.shape}")


def open_pages(path: Path, pages: Sequence[Any], shape: tuple[int, ...], leading: int) -> Source:
    """Return the pixels of pages of one kind, which the first axes of ``shape`` count."""
    if len({page.keyframe.hash for page in pages}) > 1:
        return _open_mixed(path, pages, shape, leading)
    key = pages[0].keyframe
    if key.dtype is None or 0 in shape:
        raise AdvisedError("its pixels are of no type or size that can be read; export it again")
    count = math.prod(key.chunked)
    if any(min(len(page.dataoffsets), len(page.databytecounts)) < count for page in pages):
        raise truncated("strips or tiles that its header lists are missing")
    table = [(page.dataoffsets[:count], page.databytecounts[:count]) for page in pages]
    segments = np.array(table, np.int64).reshape(*shape[:leading], 2, count)
    starts = segments[..., 0, :]
    ends = segments.sum(axis=-2)
    in_a_row = starts.all() and np.array_equal(starts[..., 1:], ends[..., :-1])
    if key.is_final and in_a_row and shape[leading:] == key.shape:
        return _open_raw(path, starts[..., 0], shape, "Q" * leading + key.axes, key)
    _check_end(path, ends.max())

    # tifffile sees every page as (planar samples, depth, rows, columns, interleaved samples).
    rows = (key.tiledepth, key.tilelength, key.tilewidth)
    segment = (1, *(rows if key.is_tiled else (1, key.rowsperstrip, key.imagewidth)), key.shaped[4])
    long = iter(axis for axis, length in enumerate(key.shaped) if length > 1)
    within = tuple(next(long) if length > 1 else None for length in shape[leading:])
    piece = [1] * leading + [1 if axis is None else segment[axis] for axis in within]
    read = _Segments(path, key.offset, segments, segment, within)
    return Source(shape, key.dtype, read, tuple(piece))


def _open_mixed(path: Path, pages: Sequence[Any], shape: tuple[int, ...], leading: int) -> Source:
    """Return pages that differ in their strips, tiles or compression."""
    layouts: dict[int, list[Any]] = defaultdict(list)
    places = []
    for page in pages:
        places.append((page.keyframe.hash, len(layouts[page.keyframe.hash])))
        layouts[page.keyframe.hash].append(page)
    plane = shape[leading:]
    parts = {key: open_pages(path, own, (len(own), *plane), 1) for key, own in layouts.items()}
    piece = np.max([part.piece[1:] for part in parts.values()], axis=0).tolist()
    read = partial(_read_mixed, parts, np.array(places, np.int64).reshape(*shape[:leading], 2))
    return Source(shape, pages[0].keyframe.dtype, read, (*[1] * leading, *piece))


def _read_mixed(parts: dict[int, Source], places: np.ndarray, region: Region) -> np.ndarray:
    outer = region[: places.ndim - 1]
    window = region[places.ndim - 1 :]
    planes = [parts[layout][(at, *window)] for layout, at in places[outer].reshape(-1, 2).tolist()]
    return np.reshape(planes, extent(region))


def _check_end(path: Path, end: int) -> None:
    if end > (size := path.stat().st_size):
        raise truncated(f"its pixels need {end} bytes and it has {size}")


def _open_raw(
    path: Path, starts: np.ndarray, shape: tuple[int, ...], axes: str, key: Any
) -> Source:
    """Return uncompressed pixels, of which a run begins at each of ``starts``."""
    dtype = key.dtype.newbyteorder(key.parent.byteorder)
    run = shape[starts.ndim :]
    _check_end(path, int(starts.max()) + math.prod(run) * dtype.itemsize)
    piece = [min(n, _TILE) if letter in "YXS" else 1 for letter, n in zip(axes, shape, strict=True)]
    return Source(shape, dtype, partial(_read_raw, path, starts, run, dtype), tuple(piece))


def _read_raw(
    path: Path, starts: np.ndarray, run: tuple[int, ...], dtype: np.dtype, region: Region
) -> np.ndarray:
    outer = region[: starts.ndim]
    window = region[starts.ndim :]
    block = np.empty(extent(region), dtype)
    targets = block.reshape(-1, *extent(window))
    with path.open("rb") as file:
        for target, start in zip(targets, starts[outer].flat, strict=True):
            raw.read_into(target, file, int(start), run, window)
    return block


@dataclass(frozen=True)
class _Segments:
    """Reads pages that are compressed, tiled or in scattered strips.

    ``segments`` holds the offsets and byte counts of each page's strips or tiles, ``segment``
    their shape, and ``within`` the page axis that each of the series' last axes is.
    """

    path: Path
    key_offset: int
    segments: np.ndarray
    segment: tuple[int, ...]
    within: tuple[int | None, ...]

    def __call__(self, region: Region) -> np.ndarray:
        leading = len(region) - len(self.within)
        parts = dict(zip(self.within, region[leading:], strict=True))
        window = tuple(parts.get(axis, slice(0, 1)) for axis in range(5))
        with tifffile.TiffFile(self.path) as tiff:
            tiff.filehandle.seek(self.key_offset)
            key = tifffile.TiffPage(tiff, 0)
            block = np.zeros((math.prod(extent(region[:leading])), *extent(window)), key.dtype)
            for plane, index in zip(block, indices(region[:leading]), strict=True):
                self._fill(plane, key, self.segments[index], window)
        return block.reshape(extent(region))

    def _fill(
        self, plane: np.ndarray, key: tifffile.TiffPage, segments: np.ndarray, window: Region
    ) -> None:
        file = key.parent.filehandle
        grid = [-(-length // step) for length, step in zip(key.shaped, self.segment, strict=True)]
        touched = [
            slice(part.start // step, -(-part.stop // step))
            for part, step in zip(window, self.segment, strict=True)
        ]
        for index in indices(touched):
            number = int(np.ravel_multi_index(index, grid))
            offset, count = map(int, segments[:, number])
            file.seek(offset)
            encoded = file.read(count) or None
            pixels, corner, _ = key.decode(
                encoded, number, jpegtables=key.jpegtables, jpegheader=key.jpegheader
            )
            if pixels is None:  # a sparse file leaves out empty tiles
                continue
            pixels = pixels[None]
            into, out_of = [], []
            for part, start, length in zip(window, corner, pixels.shape, strict=True):
                low = max(part.start, start)
                high = min(part.stop, start + length)
                into.append(slice(low - part.start, high - part.start))
                out_of.append(slice(low - start, high - start))
            plane[tuple(into)] = pixels[tuple(out_of)]
