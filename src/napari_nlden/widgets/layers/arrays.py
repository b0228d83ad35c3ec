"""A layer's pixels as arrays that can be read in pieces."""

from collections.abc import Sequence
from typing import Any

import dask.array
import numpy as np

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
        self.shape, self.ndim = tuple(data.shape), len(data.shape)
        self.dtype = np.dtype(getattr(data.dtype, "numpy_dtype", data.dtype))  # tensorstore

    def __getitem__(self, key: Any) -> np.ndarray:
        return np.asarray(self._data[key])


def pyramid(levels: Sequence[Any], axes: str) -> list[Any]:
    """Return lazy levels, down to one so small that napari need not compute a huge plane whole."""
    levels = list(map(as_lazy, levels))
    plane = [axes.index("Y"), axes.index("X")]
    while max(levels[-1].shape[axis] for axis in plane) > _LARGEST_SIDE:
        levels.append(levels[-1][tuple(slice(None, None, 1 + (key in "YX")) for key in axes)])
    return levels
