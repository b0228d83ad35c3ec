"""Suggest what the axes of an unlabelled layer are, from its pixels."""

import math
from typing import Any

import numpy as np
from napari.layers import Image

from napari_nlden.files import units
from napari_nlden.stacks.axes import parse_axes
from napari_nlden.widgets.layers.arrays import full_data

_MOST_CHANNELS = 5
_FADED = 0.3
_STEADY = 0.9


def suggest_axes(layer: Image, axes: str) -> str:
    """Return ``axes`` with a guess in place of each Q, from units, lengths and a few pixels."""
    data = full_data(layer)
    letters = list(parse_axes(axes, full_data(layer).shape))
    unnamed = [axis for axis in range(layer.ndim) if axes[axis] == "Q" and data.shape[axis] > 1]

    def give(letter: str, candidates: list[int]) -> None:
        free = [axis for axis in candidates if letters[axis] == "Q"]
        if free and letter not in letters:
            letters[free[0]] = letter

    for letter in "TZ":
        give(letter, [axis for axis in unnamed if units.unit_name(layer.units[axis], letter)])
    short = [axis for axis in unnamed if data.shape[axis] <= _MOST_CHANNELS and not layer.rgb]
    short = [axis for axis in short if not _evenness(data, axes, axis) > _STEADY]
    give("C", sorted(short, key=lambda axis: data.shape[axis]))
    rest = [axis for axis in unnamed if letters[axis] == "Q"]
    if len(rest) == 1 and _evenness(data, axes, rest[0]) < _FADED:  # it passes through focus
        give("Z", rest)
    give("T", rest)
    give("Z", rest)
    return "".join(letters)


def _evenness(data: Any, axes: str, axis: int) -> float:
    """Return the lowest contrast along an axis as a share of the highest; NaN if unknown."""
    if not isinstance(data, np.ndarray) or isinstance(data, np.memmap):
        return math.nan  # reading it could hold up the window
    key = [
        slice(None, None, max(length // 64, 1))
        if letter in "YX"
        else slice(length // 2, None, length)
        for letter, length in zip(axes, data.shape, strict=True)
    ]
    key[axis] = slice(None)
    planes = np.moveaxis(data[tuple(key)], axis, 0)[
        np.linspace(0, data.shape[axis] - 1, 9, dtype=int)
    ]
    with np.errstate(all="ignore"):
        contrasts = np.abs(planes.reshape(9, -1)).astype(float).std(axis=1)
        return float(contrasts.min() / contrasts.max())
