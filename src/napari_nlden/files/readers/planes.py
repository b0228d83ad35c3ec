"""What the microscope makers' formats share: planes that are looked up by named dimensions."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import AbstractContextManager
from functools import partial
from itertools import product

import numpy as np

from napari_nlden.compute.regions import Region, extent
from napari_nlden.files.on_disk import Source, indices

ReadPlane = Callable[[dict[str, int], dict[str, slice]], np.ndarray]
"""Returns a window, by dimension, of the plane at an index, by dimension."""
Opener = Callable[[], AbstractContextManager[ReadPlane]]


def split_series(
    opener: Opener, sizes: Mapping[str, int], plane: str, dtype: np.dtype, tile: int | None = None
) -> Iterator[tuple[str, str, Source]]:
    """Yield the name, axes and pixels of each series of a dataset.

    Dimensions beyond ``TCZYXS``, such as stage positions, tiles and views, count series.
    ``plane`` names the dimensions within a plane, which come last in ``sizes``; ``tile`` is the
    size to read it in, if parts of it can be read.
    """
    axes = "".join(key for key in sizes if key in set("TCZYXS" + plane))
    others = [key for key in sizes if key not in set(axes)]
    shape = tuple(sizes[key] for key in axes)
    piece = tuple(min(sizes[key], tile or sizes[key]) if key in plane else 1 for key in axes)
    for position in product(*(range(sizes[key]) for key in others)):
        fixed = dict(zip(others, position, strict=True))
        name = " ".join(f"{key}{at + 1}" for key, at in fixed.items() if sizes[key] > 1)
        read = partial(_read, opener, axes[: -len(plane)], plane, fixed, dtype)
        yield name, axes, Source(shape, dtype, read, piece)


def _read(
    opener: Opener, outer: str, plane: str, fixed: dict[str, int], dtype: np.dtype, region: Region
) -> np.ndarray:
    window = dict(zip(plane, region[len(outer) :], strict=True))
    block = np.empty(extent(region), dtype)
    planes = block.reshape(-1, *block.shape[len(outer) :])
    with opener() as read_plane:
        for target, index in zip(planes, indices(region[: len(outer)]), strict=True):
            target[...] = read_plane(fixed | dict(zip(outer, index, strict=True)), window)
    return block
