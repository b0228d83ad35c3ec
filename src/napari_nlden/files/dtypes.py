"""Turn a result back into the type of its input."""

from typing import Any

import numpy as np

from napari_nlden.stacks.layout import Layout

_HARMLESS_CHANGE = 0.02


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


def rounding_note(data: np.ndarray, dtype: np.dtype, axes: str) -> str:
    """Return a warning if `convert` changes the total of any channel, as it does to dim counts."""
    if dtype.kind == "f":
        return ""
    changes = []
    channels = Layout.of(data.shape, axes).channels
    for number, channel in enumerate(channels, 1):
        values = data[channel]
        gained = np.sum(convert(values, dtype) - values, dtype=float)
        if abs(gained) > _HARMLESS_CHANGE * (total := np.abs(values).sum(dtype=float)):
            changes.append(f"{gained / total:+.0%}" + f" in channel {number}" * (len(channels) > 1))
    if not changes:
        return ""
    return (
        f"Rounding to {dtype} changes the total intensity by {', '.join(changes)}; "
        "save float32 to keep it."
    )
