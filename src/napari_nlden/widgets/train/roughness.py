"""Tell at a glance which of two images of one field is the noisier."""

import re
from typing import Any

import numpy as np

_SIDE = 256
_MARGIN = 1.15  # two frames at one exposure differ by less
_NOISY = {"noisy", "raw", "low", "input", "short", "source"}
_CLEAN = {"clean", "gt", "truth", "target", "high", "long", "reference", "avg", "average", "mean"}


def roughness(data: Any, axes: str) -> float:
    """Return how much neighbours differ against how much all pixels do, whatever the exposure."""
    sides = [_SIDE if letter in "YX" else 1 for letter in axes]
    starts = [max(length - side, 0) // 2 for length, side in zip(data.shape, sides, strict=True)]
    patch = np.asarray(data[tuple(slice(at, at + n) for at, n in zip(starts, sides, strict=True))])
    patch = np.abs(patch) if patch.dtype.kind == "c" else patch.astype(float)
    patch = patch.reshape(
        [n for n, letter in zip(patch.shape, axes, strict=True) if letter in "YX"]
    )
    steps, values = (x[np.isfinite(x)] for x in (np.diff(patch, axis=0), patch))
    return float(steps.std() / values.std()) if steps.size and values.std() else 0.0


def is_noisier(first: Any, second: Any, axes: str) -> bool:
    """Say whether the first of two arrays is plainly the noisier."""
    return first.shape == second.shape and roughness(first, axes) > _MARGIN * roughness(
        second, axes
    )


def named_noisier(first: str, second: str) -> bool:
    """Say whether their names make the first image the noisier."""
    words = [set(re.findall("[a-z]+", name.lower())) for name in (first, second)]
    one, other = (len(name & _NOISY) - len(name & _CLEAN) for name in words)
    return one > other
