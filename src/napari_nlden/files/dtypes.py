"""Turn a result back into the type of its input."""

from typing import Any

import numpy as np

from napari_nlden.stacks.layout import Layout

_HARMLESS_CHANGE = 0.02
_HARMLESS_IN_A_PLANE = 0.05
_FEW_COUNTS = 10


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


def rounding_note(
    result: np.ndarray, dtype: np.dtype, axes: str, noisy: np.ndarray | None = None
) -> str:
    """Return a warning if `convert` changes a channel's signal, as it does to dim counts.

    The signal is what lies above the darkest ``noisy`` pixel, so that an offset hides no loss.
    Nor does a bright plane hide that of a dim one.
    """
    if dtype.kind == "f":
        return ""
    changes = []
    channels = Layout.of(result.shape, axes).channels
    within = [axis for axis, key in enumerate(axes) if key in "YX"]
    for number, channel in enumerate(channels, 1):
        values = result[channel]
        offset = 0 if noisy is None else noisy[channel].min()
        gained, signal = (
            np.sum(part, tuple(within), float).ravel()
            for part in (convert(values, dtype) - values, np.abs(values - offset))
        )
        where = f" in channel {number}" if len(channels) > 1 else ""
        shares = np.where(np.abs(gained) > _FEW_COUNTS, gained, 0) / np.maximum(signal, 1)
        if abs(gained.sum()) > _HARMLESS_CHANGE * signal.sum():
            changes.append(f"{gained.sum() / signal.sum():+.0%}{where}")
        elif abs(worst := max(shares, key=abs)) > _HARMLESS_IN_A_PLANE:
            changes.append(f"up to {worst:+.0%} in single planes{where}")
    if not changes:
        return ""
    return (
        f"Rounding to {dtype} changes the total signal by {', '.join(changes)}; "
        "save float32 to keep it."
    )
