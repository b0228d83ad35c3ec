"""A layer as plain data: read in pieces, and kept by a job after the layer is gone."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import dask.array
import numpy as np

from napari_nlden.compute.regions import Region
from napari_nlden.files import on_disk
from napari_nlden.stacks.inputs import is_zarr

_LARGEST_SIDE = 2048


def full_data(layer: Any) -> Any:
    """Return a layer's pixels at full resolution."""
    return layer.data[0] if layer.multiscale else layer.data


def readable(data: Any) -> Any:
    """Return a NumPy or dask array; zarr, HDF5 and their like are wrapped, not loaded."""
    if hasattr(data, "dims"):  # xarray
        data = data.data
    return data if isinstance(data, np.ndarray) else as_lazy(data)


def as_lazy(data: Any) -> dask.array.Array:
    """Return a dask array, without reading a pixel."""
    if isinstance(data, dask.array.Array):
        return data
    chunks = getattr(data, "chunks", None) or "auto"
    # dask copies a NumPy array that it is handed; behind this wrapper it only slices it.
    return dask.array.from_array(_Sliceable(data), chunks, name=False, meta=np.ndarray)


class _Sliceable:
    def __init__(self, data: Any) -> None:
        self._data = data
        self.shape = tuple(data.shape)
        self.ndim = len(data.shape)
        self.dtype = np.dtype(getattr(data.dtype, "numpy_dtype", data.dtype))  # tensorstore
        self.piece = data.chunks if is_zarr(data) else None  # so that each tile reads by itself

    def __getitem__(self, key: Any) -> np.ndarray:
        return np.asarray(self._data[key])


def pasted(levels: Sequence[Any], region: Region, patch: np.ndarray) -> list[Any]:
    """Return lazy levels that show a ``patch`` in this region, and their own pixels elsewhere."""

    def read(level: Any, part: Region) -> np.ndarray:
        block = np.array(level[part], patch.dtype)
        per_axis = zip(part, region, levels[0].shape, level.shape, strict=True)
        at = [np.arange(s.start, s.stop) * full // n - r.start for s, r, full, n in per_axis]
        inside = [(index >= 0) & (index < n) for index, n in zip(at, patch.shape, strict=True)]
        block[np.ix_(*inside)] = patch[np.ix_(*map(np.compress, inside, at))]
        return block

    sources = ((x.shape, patch.dtype, partial(read, readable(x)), (1,) * x.ndim) for x in levels)
    return [on_disk.Source(*arguments).lazy() for arguments in sources]


def pyramid(levels: Sequence[Any], axes: str) -> list[Any]:
    """Return lazy levels, down to one so small that napari need not compute a huge plane whole."""
    levels = list(map(as_lazy, levels))
    plane = [axes.index("Y"), axes.index("X")]
    every_other = tuple(slice(None, None, 2 if letter in "YX" else 1) for letter in axes)
    while max(levels[-1].shape[axis] for axis in plane) > _LARGEST_SIDE:
        levels.append(levels[-1][every_other])
    return levels
