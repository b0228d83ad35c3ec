"""Read a region of a TIFF series, decoding only the strips or tiles that it touches."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np
import tifffile

from napari_nlden.compute.regions import Region, extent
from napari_nlden.files.on_disk import Source, indices, truncated

_TILE = 1024


def open_series(
    path: Path, series: tifffile.TiffPageSeries, kept: Sequence[np.ndarray] = ()
) -> Source:
    """Return the pixels of a series, once it is clear that the file holds them all.

    ``kept`` lists, for each axis that counts pages, the positions to keep; by default all.
    """
    size = path.stat().st_size
    if not kept and (offset := series.dataoffset) is not None:
        if offset + series.nbytes > size:
            raise truncated(f"its pixels need {offset + series.nbytes} bytes and it has {size}")
        dtype = series.dtype.newbyteorder(series.keyframe.parent.byteorder)
        piece = [
            min(length, _TILE) if letter in "YXS" else 1
            for letter, length in zip(series.axes, series.shape, strict=True)
        ]
        read = partial(_read_contiguous, path, offset, series.shape, dtype)
        return Source(series.shape, dtype, read, tuple(piece))

    key = series.keyframe
    leading = page_axes(series)
    numbers = np.arange(len(series)).reshape(series.shape[:leading])
    numbers = numbers[np.ix_(*kept)] if kept else numbers
    pages = [page for number in numbers.flat if (page := series[int(number)]) is not None]
    count = math.prod(key.chunked)
    if len(pages) < numbers.size or any(len(page.dataoffsets) < count for page in pages):
        raise truncated("planes, strips or tiles that its header lists are missing")
    segments = np.array([(page.dataoffsets, page.databytecounts) for page in pages], np.int64)
    if (end := segments.sum(axis=1).max()) > size:
        raise truncated(f"its pixels need {end} bytes and it has {size}")

    # tifffile sees every page as (planar samples, depth, rows, columns, interleaved samples).
    rows = (key.tiledepth, key.tilelength, key.tilewidth)
    segment = (1, *(rows if key.is_tiled else (1, key.rowsperstrip, key.imagewidth)), key.shaped[4])
    long = iter(axis for axis, length in enumerate(key.shaped) if length > 1)
    within = tuple(next(long) if length > 1 else None for length in series.shape[leading:])
    piece = [1] * leading + [1 if axis is None else segment[axis] for axis in within]
    segments = segments.reshape(numbers.shape + segments.shape[1:])
    read_pages = _Pages(path, (pages[0].keyframe or key).offset, segments, segment, within)
    return Source(numbers.shape + series.shape[leading:], series.dtype, read_pages, tuple(piece))


def page_axes(series: tifffile.TiffPageSeries) -> int:
    """Return how many of the first axes of a series count pages; the rest lie within a page."""
    page = [length for length in series.keyframe.shaped if length > 1]
    for count in range(len(series.shape) + 1):
        if [length for length in series.shape[count:] if length > 1] == page:
            if math.prod(series.shape[:count]) != len(series):
                raise truncated("planes that its header lists are missing")
            return count
    raise ValueError(f"pages of {series.keyframe.shape} do not make up its shape {series.shape}")


def _read_contiguous(
    path: Path, offset: int, shape: tuple[int, ...], dtype: np.dtype, region: Region
) -> np.ndarray:
    # A copy, so that the map is closed again and what was read leaves our memory.
    return np.array(np.memmap(path, dtype, "r", offset, shape)[region])


@dataclass(frozen=True)
class _Pages:
    """Reads pages that are compressed, tiled or scattered over the file.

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
            pixels, corner, _ = key.decode(encoded, number, jpegtables=key.jpegtables)
            if pixels is None:  # a sparse file leaves out empty tiles
                continue
            pixels = pixels[None]
            into, out_of = [], []
            for part, start, length in zip(window, corner, pixels.shape, strict=True):
                low, high = max(part.start, start), min(part.stop, start + length)
                into.append(slice(low - part.start, high - part.start))
                out_of.append(slice(low - start, high - start))
            plane[tuple(into)] = pixels[tuple(out_of)]
