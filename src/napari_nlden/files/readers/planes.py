"""What the microscope makers' formats share: planes that a library reads by their index."""

from collections.abc import Callable, Iterable, Mapping
from contextlib import AbstractContextManager
from functools import partial

import numpy as np

from napari_nlden.compute.regions import Region, extent
from napari_nlden.files.image import Image
from napari_nlden.files.on_disk import Source, indices
from napari_nlden.files.readers.acquisition import Acquisition, Index

ReadPlane = Callable[[Index, Region], np.ndarray]  # returns a window of the plane at an index
Opener = Callable[[], AbstractContextManager[ReadPlane]]


def open_planes(
    opener: Opener,
    acquisition: Acquisition,
    held: Iterable[Index],
    plane: Mapping[str, int],
    dtype: np.dtype,
    tile: int | None = None,
) -> list[Image]:
    """Return the images that the planes at these indices make up.

    ``plane`` has the length of each axis within a plane; ``tile`` is the size to read it in, if
    parts of it can be read.
    """
    piece = tuple(min(length, tile or length) for length in plane.values())

    def stack(planes: list[Index], shape: tuple[int, ...], axes: str) -> Image:
        table = np.array(planes, int).reshape(*shape, len(acquisition.sizes))
        read = partial(_read, opener, table, dtype)
        source = Source((*shape, *plane.values()), dtype, read, (1,) * len(shape) + piece)
        return Image(source, axes + "".join(plane))

    return acquisition.arrange({index: index for index in held}, stack)


def _read(opener: Opener, table: np.ndarray, dtype: np.dtype, region: Region) -> np.ndarray:
    outer = region[: table.ndim - 1]
    window = region[table.ndim - 1 :]
    block = np.empty(extent(region), dtype)
    with opener() as read_plane:
        for target, index in zip(block.reshape(-1, *extent(window)), indices(outer), strict=True):
            target[...] = read_plane(tuple(table[index].tolist()), window)
    return block
