"""Keep the total intensity. A plane's own solve does; holes and joining disturb it."""

import numpy as np

# Intensity that leaks into holes is given back evenly, up to this share of the noise a pixel:
# more would show as a step between tiles.
_MOST_LEAK = 0.01


def keep_each_plane(u: np.ndarray, data: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Shift each plane of ``u`` so that its weighted sum is that of the data.

    The data may be NaN where the weight is 0.
    """
    lost = np.nansum((data - u) * weights, axis=(-2, -1), dtype=float, keepdims=True)
    counted = np.sum(weights, axis=(-2, -1), dtype=float, keepdims=True)
    return u + (lost / np.where(counted > 0, counted, 1)).astype(u.dtype)


def return_leak(u: np.ndarray, data: np.ndarray, holes: np.ndarray, sigma: float) -> np.ndarray:
    """Give the pixels outside the holes back what smoothing has moved into the holes' filling."""
    lost = np.mean(data - u, dtype=float, where=~holes)
    return (u + np.clip(lost, -_MOST_LEAK * sigma, _MOST_LEAK * sigma)).astype(u.dtype)
