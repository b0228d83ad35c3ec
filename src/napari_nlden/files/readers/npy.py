"""Read a NumPy array."""

import math
from functools import partial
from pathlib import Path

import numpy as np

from napari_nlden.compute.regions import Region, extent
from napari_nlden.files.errors import NoImageError
from napari_nlden.files.image import Image
from napari_nlden.files.on_disk import Source, truncated
from napari_nlden.files.readers import raw
from napari_nlden.stacks.inputs import guess_axes_of

_TILE = 1024
_NARROWEST = 8  # anything narrower is a table, such as a list of coordinates


def open_images(path: Path) -> list[Image]:
    with path.open("rb") as file:
        short = np.lib.format.read_magic(file) == (1, 0)
        header = (
            np.lib.format.read_array_header_1_0 if short else np.lib.format.read_array_header_2_0
        )
        shape, is_fortran, dtype = header(file)
        start = file.tell()
    if dtype.kind not in "iuf" or sum(length >= _NARROWEST for length in shape) < 2 or 0 in shape:
        raise NoImageError(f"it holds no image, but {dtype.name} of shape {shape}")
    if (end := start + math.prod(shape) * dtype.itemsize) > path.stat().st_size:
        raise truncated(f"its pixels need {end} bytes and it has {path.stat().st_size}")
    read = partial(_read, path, start, shape, dtype, is_fortran)
    axes = guess_axes_of(Source(shape, dtype, read, shape))
    piece = [
        min(length, _TILE) if key in "YXS" else 1 for key, length in zip(axes, shape, strict=True)
    ]
    return [Image(Source(shape, dtype, read, tuple(piece)), axes)]


def _read(
    path: Path,
    start: int,
    shape: tuple[int, ...],
    dtype: np.dtype,
    is_fortran: bool,
    region: Region,
) -> np.ndarray:
    if is_fortran:
        return _read(path, start, shape[::-1], dtype, False, region[::-1]).T
    block = np.empty(extent(region), dtype)
    with path.open("rb") as file:
        raw.read_into(block, file, start, shape, region)
    return block
