"""Turn a result back into the type of its input."""

from typing import Any

import numpy as np


def convert(data: Any, dtype: np.dtype) -> Any:
    """Return a NumPy or dask array of floats in another type, rounded and clipped to its range."""
    if data.dtype == dtype:
        return data
    if not isinstance(data, np.ndarray):
        return data.map_blocks(convert, dtype, dtype=dtype, meta=np.empty((0,) * data.ndim, dtype))
    if dtype.kind == "f":
        top = min(float(np.finfo(dtype).max), float(np.finfo(data.dtype).max))
        return np.where(np.isinf(data), data, data.clip(-top, top)).astype(dtype)
    limits = np.iinfo(dtype)
    rounded = np.rint(data)
    # The largest integer may round up as a float, and would then wrap around.
    too_large = rounded >= limits.max
    result = np.where(too_large, 0, rounded.clip(min=limits.min)).astype(dtype)
    result[too_large] = limits.max
    return result
