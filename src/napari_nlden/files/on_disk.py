"""Pixels that are still on disk, and the limits on what a header may claim about them."""

import math
from bisect import bisect_left, bisect_right
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import accumulate, product
from pathlib import Path
from typing import Any

import numpy as np

from napari_nlden.compute.regions import Region, extent
from napari_nlden.refusals import AdvisedError

MAX_PIECE_BYTES = 2 * 2**30
"""The most that is decoded in one piece: a TIFF strip or tile, a PNG, a Zarr chunk."""
MAX_EXPANSION = 2000
"""How many times its size on disk an image above `_SMALL_BYTES` may be. Deflate ends at 1032."""
MAX_PIECE_EXPANSION = 100
"""The same for one piece above `_SMALL_PIECE_BYTES`. What holds noise does not shrink so far."""
_SMALL_BYTES = 2**30
_SMALL_PIECE_BYTES = 2**27
_CHUNK_BYTES = 4 * 2**20


@dataclass(frozen=True, eq=False)
class Source:
    """An array that reads a region of a file when it is sliced.

    It holds no open file and can be pickled, so it can go to other threads and machines.
    """

    shape: tuple[int, ...]
    dtype: np.dtype
    # Returns the pixels of a region, one plain slice for each axis.
    read: Callable[[Region], np.ndarray]
    piece: tuple[int, ...]  # the shape of the smallest part that can be read without decoding more
    folders: tuple[Path, ...] = ()  # where its chunks lie, if each is a file of its own

    def __post_init__(self) -> None:
        object.__setattr__(self, "dtype", np.dtype(self.dtype).newbyteorder("="))

    @property
    def ndim(self) -> int:
        return len(self.shape)

    @property
    def nbytes(self) -> int:
        return math.prod(self.shape) * self.dtype.itemsize

    @property
    def piece_bytes(self) -> int:
        return math.prod(self.piece) * self.dtype.itemsize

    def __getitem__(self, key: Any) -> np.ndarray:
        keys = key if isinstance(key, tuple) else (key,)
        keys += (slice(None),) * (self.ndim - len(keys))
        region, within = [], []
        for length, index in zip(self.shape, keys, strict=True):
            picked = range(length)[index]
            if isinstance(picked, range):
                low, high = sorted((picked[0], picked[-1])) if picked else (0, -1)
                within.append(slice(None, None, picked.step))
            else:
                low = high = picked
                within.append(0)  # type: ignore[arg-type]
            region.append(slice(low, high + 1))
        shape = extent(region)
        block = self.read(tuple(region)) if all(shape) else np.empty(shape, self.dtype)
        return np.asarray(block, self.dtype).reshape(shape)[tuple(within)]

    def mapped(self, function: Callable[[np.ndarray], np.ndarray], dtype: np.dtype) -> "Source":
        return Source(self.shape, dtype, partial(_read_mapped, self, function), self.piece)

    def at(self, key: tuple[int | slice, ...]) -> "Source":
        """Return the source of ``self[key]``, for an index or a whole slice along each axis."""
        kept = [axis for axis, index in enumerate(key) if isinstance(index, slice)]
        shape, piece = (tuple(sides[axis] for axis in kept) for sides in (self.shape, self.piece))
        return Source(shape, self.dtype, partial(_read_at, self, key), piece)

    def lazy(self) -> Any:
        """Return a dask array whose chunks are whole pieces, a few megabytes at a time."""
        import dask.array as da

        chunks = list(map(min, self.piece, self.shape))
        for axis in reversed(range(self.ndim)):
            room = _CHUNK_BYTES // (math.prod(chunks) * self.dtype.itemsize)
            chunks[axis] = min(chunks[axis] * max(room, 1), self.shape[axis])
        meta = np.empty((0,) * self.ndim, self.dtype)
        return da.from_array(self, tuple(chunks), name=False, fancy=False, meta=meta)


def _read_at(source: Source, key: tuple[int | slice, ...], region: Region) -> np.ndarray:
    spans = iter(region)
    return source[tuple(next(spans) if isinstance(index, slice) else index for index in key)]


def _read_mapped(
    source: Source, function: Callable[[np.ndarray], np.ndarray], region: Region
) -> np.ndarray:
    return function(source[region])


def concatenated(parts: Sequence[Source], frame: tuple[int, ...], axis: int = 0) -> Source:
    """Return the frames of all parts along an axis; a part is one frame, or a stack along it."""
    starts = [0, *accumulate(part.shape[axis] if part.ndim > len(frame) else 1 for part in parts)]
    piece = list(parts[0].piece)
    piece[axis : axis + len(piece) - len(frame)] = [1]
    shape = (*frame[:axis], starts[-1], *frame[axis:])
    read = partial(_read_parts, parts, starts, axis)
    folders = tuple(folder for part in parts for folder in part.folders)
    return Source(shape, parts[0].dtype, read, tuple(piece), folders)


def _read_parts(
    parts: Sequence[Source], starts: list[int], axis: int, region: Region
) -> np.ndarray:
    before = region[:axis]
    frames = region[axis]
    after = region[axis + 1 :]
    blocks = []
    for at in range(bisect_right(starts, frames.start) - 1, bisect_left(starts, frames.stop)):
        span = slice(max(frames.start - starts[at], 0), frames.stop - starts[at])
        if parts[at].ndim == len(region):
            blocks.append(parts[at][*before, span, *after])
        else:
            blocks.append(np.expand_dims(parts[at][*before, *after], axis))
    return np.concatenate(blocks, axis)


def indices(region: Sequence[slice]) -> Iterator[tuple[int, ...]]:
    """Yield the index of every element of a region, in C order."""
    return product(*(range(part.start, part.stop) for part in region))


def files_in(path: Path) -> Iterator[Path]:
    """Yield the files that an image is stored in: itself, or all that a Zarr folder holds."""
    yield from (file for file in path.rglob("*") if file.is_file()) if path.is_dir() else [path]


def check_claim(path: Path, claimed: int, piece: int = 0) -> None:
    """Refuse a header that claims more bytes than are credible, before any is allocated."""
    if claimed > _SMALL_BYTES and (stored := _stored_under(path, claimed / MAX_EXPANSION)):
        raise AdvisedError(
            f"its header claims {describe_bytes(claimed)} of pixels in {stored} on disk, and the "
            f"limit is {MAX_EXPANSION} times the size on disk; the file is probably damaged, so "
            "export it again"
        )
    advice = "save it as a tiled TIFF or in smaller chunks"
    if piece > MAX_PIECE_BYTES:
        raise AdvisedError(
            f"it stores {describe_bytes(piece)} in one piece, and the limit is "
            f"{describe_bytes(MAX_PIECE_BYTES)}; {advice}"
        )
    if piece > _SMALL_PIECE_BYTES and (stored := _stored_under(path, piece / MAX_PIECE_EXPANSION)):
        raise AdvisedError(
            f"its {stored} unpack to {describe_bytes(piece)} in one piece, and the limit is "
            f"{MAX_PIECE_EXPANSION} times the size on disk; it is nearly blank, so crop it, or "
            f"{advice}"
        )


def _stored_under(path: Path, limit: float) -> str | None:
    """Return the size on disk in words, if it is below a limit."""
    stored = 0
    for file in files_in(path):
        if (stored := stored + file.stat().st_size) >= limit:
            return None
    return describe_bytes(stored)


def describe_bytes(count: float) -> str:
    """Return a size such as ``"3.6 TiB"``."""
    for unit in ("bytes", "KiB", "MiB", "GiB", "TiB"):
        if count < 1000:
            return f"{count:.3g} {unit}"
        count /= 1024
    return f"{count:.3g} PiB"


def truncated(what: str) -> ValueError:
    """Return the error for a file that lacks a part."""
    return AdvisedError(f"it is cut short or damaged ({what}); copy or export it again")
