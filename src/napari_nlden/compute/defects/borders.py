"""Pixels without data: the borders that registration or stitching filled, and any other hole."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

_RUN_SHIFTS = (1, 2, 4, 4)  # shifts that together span a run of 12 pixels
# Two pixels from filling, past any interpolation, the data is about as wide and as bright as
# further in, and few of its pixels share the filling's value.
_NEAR = 2
_FAR = 5
_LEAST_SHARE = 0.75
_MOST_STRAYS = 0.25
# A straight edge: a blank line, then one with at least this share and number of other values.
_EDGE_SHARE = 0.2
_EDGE_PIXELS = 16


@dataclass(frozen=True)
class Border:
    """Which pixels of a channel are filling: those of ``value``, in runs or in whole lines.

    So is every pixel with one of the ``flags``, which a detector writes for "no data".
    """

    value: float = math.nan
    whole_lines: bool = False
    flags: tuple[float, ...] = ()

    def covers(self, block: np.ndarray) -> np.ndarray:
        """Return the mask of the filling."""
        covered = self._filling(block)
        for flag in self.flags:
            covered = covered | (block == flag)
        return covered

    def _filling(self, block: np.ndarray) -> np.ndarray:
        blank = block == self.value
        if not blank.any():
            return blank
        if self.whole_lines:
            return blank.all(axis=-1, keepdims=True) | blank.all(axis=-2, keepdims=True)
        return _runs(blank) | _runs(blank.swapaxes(-1, -2)).swapaxes(-1, -2)


def blank_out(border: Border | None, *blocks: np.ndarray) -> None:
    """Set the filling of some blocks of floats to NaN."""
    if border is not None:
        for block in blocks:
            block[border.covers(block)] = np.nan


def find_border(samples: Sequence[np.ndarray]) -> Border | None:
    """Return how a channel's filling is recognised, or ``None`` if its zeros are data.

    Filling ends abruptly, whereas the zeros of photon counting and of clipped blacks fade into
    the signal. Among those, only a border with a straight edge can be told.
    """
    lowest = float(np.fmin.reduce([np.fmin.reduce(sample, axis=None) for sample in samples]))
    for value in dict.fromkeys((0.0, lowest)):
        border = Border(value)
        runs = [border.covers(sample) for sample in samples]
        if not any(mask.any() for mask in runs):
            continue
        if _ends_abruptly(samples, runs, value):
            return border
        straight = any(_has_straight_edge(sample == value) for sample in samples)
        return Border(value, whole_lines=True) if straight else None
    # A border may lie outside the samples.
    return Border(0.0)


def _runs(blank: np.ndarray) -> np.ndarray:
    """Keep what lies in a long run along the last axis."""
    starts = blank
    for shift in _RUN_SHIFTS:
        starts = starts[..., :-shift] & starts[..., shift:]
    runs = np.zeros_like(blank)
    if starts.any():
        runs[..., : starts.shape[-1]] = starts
        for shift in _RUN_SHIFTS:
            runs[..., shift:] |= runs[..., :-shift].copy(order="K")
    return runs


def _ends_abruptly(samples: Sequence[np.ndarray], masks: list[np.ndarray], value: float) -> bool:
    rings = [
        _rings(sample, mask)
        for sample, mask in zip(samples, masks, strict=True)
        if (mask.any(axis=(-2, -1)) != mask.all(axis=(-2, -1))).any()
    ]
    if not rings:
        return True  # only whole planes are blank
    near, far = (np.concatenate(parts) - np.float64(value) for parts in zip(*rings, strict=True))
    near, far = (np.abs(ring[np.isfinite(ring)]) for ring in (near, far))
    return bool(
        far.size > _LEAST_SHARE * near.size > 0
        and near.mean() >= _LEAST_SHARE * far.mean()
        and np.mean(near == 0) <= _MOST_STRAYS
    )


def _rings(sample: np.ndarray, mask: np.ndarray) -> list[np.ndarray]:
    """Return the pixels at the distances `_NEAR` and `_FAR` from a mask, within each plane."""
    rings = []
    for distance in range(1, _FAR + 1):
        inner, mask = mask, mask.copy()
        for view in (mask, mask.swapaxes(-1, -2)):
            before = view.copy(order="K")
            view[..., 1:] |= before[..., :-1]
            view[..., :-1] |= before[..., 1:]
        if distance in (_NEAR, _FAR):
            rings.append(sample[mask & ~inner])
    return rings


def _has_straight_edge(blank: np.ndarray) -> bool:
    for axis in (-1, -2):
        others = blank.shape[axis] - np.count_nonzero(blank, axis=axis)
        empty = others == 0
        busy = others >= max(_EDGE_PIXELS, _EDGE_SHARE * blank.shape[axis])
        if (empty[..., 1:] & busy[..., :-1]).any() or (empty[..., :-1] & busy[..., 1:]).any():
            return True
    return False
