"""Tell at a glance which of two images of one field is the noisier."""

import re
from typing import Any

import numpy as np

from napari_nlden.stacks.inputs import middle

_MARGIN = 1.15  # two frames at one exposure differ by less
_NOISY = {"noisy", "raw", "low", "input", "short", "source"}
_CLEAN = {"clean", "gt", "truth", "target", "high", "long", "reference", "avg", "average", "mean"}


def roughness(data: Any, axes: str) -> float:
    """Return how much neighbours differ against how much all pixels do, whatever the exposure."""
    patch = np.asarray(data[middle(data.shape, axes)])
    patch = np.abs(patch) if patch.dtype.kind == "c" else patch.astype(float)
    patch = patch[tuple(slice(None) if letter in "YX" else 0 for letter in axes)]
    steps, values = (x[np.isfinite(x)] for x in (np.diff(patch, axis=0), patch))
    return float(steps.std() / values.std()) if steps.size and values.std() else 0.0


def is_noisier(first: Any, second: Any, axes: str) -> bool:
    alike = first.shape == second.shape
    return alike and roughness(first, axes) > _MARGIN * roughness(second, axes)


def named_noisier(first: str, second: str) -> bool:
    words = [set(re.findall("[a-z]+", name.lower())) for name in (first, second)]
    one, other = (len(name & _NOISY) - len(name & _CLEAN) for name in words)
    return one > other
