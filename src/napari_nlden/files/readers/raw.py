"""Read part of an uncompressed array in a file.

Not through a memory map, which crashes the process if the file is cut short or its share goes away.
"""

import math
from typing import BinaryIO

import numpy as np

from napari_nlden.compute.regions import Region
from napari_nlden.files.on_disk import indices, truncated

# To read so many bytes that are not wanted costs about as much as to skip them. Chosen, not tuned.
_SEEK_BYTES = 2**14


def read_into(
    block: np.ndarray, file: BinaryIO, start: int, shape: tuple[int, ...], window: Region
) -> None:
    """Fill a contiguous block, of the file's type, with a window of the C-ordered array."""

    def unwanted_bytes(axis: int) -> int:
        return (math.prod(shape[axis + 1 :]) - math.prod(block.shape[axis + 1 :])) * block.itemsize

    # Each read takes the window's span along this axis, and all of the axes after it.
    axis = next(axis for axis in range(len(shape)) if unwanted_bytes(axis) <= _SEEK_BYTES)
    corner = (window[axis].start,) + (0,) * (len(shape) - axis - 1)
    span_shape = (block.shape[axis], *shape[axis + 1 :])
    targets = block.reshape(-1, *block.shape[axis:])
    for target, index in zip(targets, indices(window[:axis]), strict=True):
        span = target if target.shape == span_shape else np.empty(span_shape, block.dtype)
        file.seek(start + int(np.ravel_multi_index(index + corner, shape)) * block.itemsize)
        if file.readinto(span.reshape(-1).view(np.uint8)) < span.nbytes:  # type: ignore[attr-defined]
            raise truncated("it ends within its pixels")
        if span is not target:
            target[...] = span[:, *window[axis + 1 :]]
