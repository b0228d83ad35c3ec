"""The guard for brief events: what was removed, yet stands clear of the noise, is put back.

A spark that lasts one frame, or a spot in one plane of a volume, has nothing in common with its
neighbours along that axis, so joining them takes it for noise.
"""

import numpy as np

from napari_nlden.compute import grids
from napari_nlden.compute.compiled.jit import inlined, jitted
from napari_nlden.compute.noise.field import NoiseField

# The widths of the matched filters, and how many pixels apart each is tried.
_FILTERS = ((1.5, 1), (2.5, 2), (4.5, 3))
# Noise alone has about this many peaks a pixel above z standard deviations, times z exp(−z²/2).
_PEAKS = 0.016
# The false events that are allowed: in all, and for each event that has been found.
_FALSE, _FALSE_SHARE = 0.02, 0.1
# The pixels for which a fixed threshold is set.
_FIELD = 2**21
_LOWEST = 4.4
# What was kept counts for at most this many times what was lost.
_TRUST = 1.5
# An event is put back in part over this range about the threshold, so that nothing jumps.
_RAMP = 0.4
# So many planes before and after an event give back what leaked into them.
_BESIDE = 2


def put_back(
    data: np.ndarray, result: np.ndarray, variance: NoiseField, change: np.ndarray | None = None
) -> np.ndarray:
    """Return ``result`` with the events of ``data`` that it lost; the first axis is the joined one.

    A time-lapse gives its ``change``, the result less the moving scene. The threshold then falls as
    events are found, as in Benjamini and Hochberg's rule: a faint spark is likelier among sparks.
    In a volume, a pixel depends only on those near it.
    """
    planes = (len(data), -1, *data.shape[-2:])
    removed = (data - result).reshape(planes)
    # What the result has kept of an event speaks for the rest of it.
    in_time = change is not None
    beside = (result if change is None else change).reshape(planes)
    beside = np.pad(beside, ((1, 1), (0, 0), (0, 0), (0, 0)), "reflect")
    near = np.maximum(beside[:-2], beside[2:])
    if in_time:  # a spot that has only moved is no event
        near = np.maximum(near, 3 * grids.blur(np.maximum(near, 0), 3.0))
    kept = np.maximum(beside[1:-1] - near, 0)
    pixels = variance.at(result - kept.reshape(result.shape)).reshape(planes)
    # Where much more was removed than the noise should be, the noise is more.
    local = grids.blur(np.square(removed) / pixels, 8.0, 4)
    pixels *= grids.spread(np.maximum(local / 1.2, 1), planes, 4)
    events = np.concatenate(
        [_candidates(removed, kept, pixels, variance, *one) for one in _FILTERS]
    )
    if not len(events):
        return result
    allowed = _FALSE + _FALSE_SHARE * in_time * np.arange(len(events) + 1)
    peaks = _PEAKS * (data.size if in_time else _FIELD) * 5.0
    thresholds = np.sqrt(np.maximum(2 * np.log(peaks / allowed), _LOWEST**2))
    events = events[np.argsort(-events[:, 0], kind="stable"), 1:]
    _pursue(removed, kept, pixels, np.ascontiguousarray(events), thresholds, variance.noise.gain)
    return data - removed.reshape(data.shape)


def _candidates(
    removed: np.ndarray,
    kept: np.ndarray,
    pixels: np.ndarray,
    variance: NoiseField,
    width: float,
    step: int,
) -> np.ndarray:
    """Return rows of (score, plane, depth, y, x, width, the noise's excess over white noise)."""
    rows, columns = (grids.centres(side, step) for side in removed.shape[-2:])
    down = grids.bells(rows, removed.shape[-2], width)
    across = grids.bells(columns, removed.shape[-1], width)
    sums, excess = grids.apply(removed, down, across), variance.excess(width)
    sums += np.minimum(grids.apply(kept, down, across), _TRUST * np.maximum(sums, 0))
    scores = np.square(sums) / grids.apply(pixels, down**2 * np.float32(excess), across**2)
    t, z, y, x = np.unravel_index(np.flatnonzero(scores > (_LOWEST - _RAMP / 2) ** 2), scores.shape)
    found = scores[t, z, y, x], t, z, rows[y], columns[x], width, excess
    return np.stack(np.broadcast_arrays(*found), axis=1)


@jitted
def _pursue(
    removed: np.ndarray,
    kept: np.ndarray,
    pixels: np.ndarray,
    events: np.ndarray,
    thresholds: np.ndarray,
    gain: float,
) -> None:
    """Take each event out of ``removed``, the clearest first, if it is still there."""
    found = 0
    for event in events:
        t, z, y, x, width = int(event[0]), int(event[1]), event[2], event[3], event[4]
        total = rest = spread = skew = 0.0
        top, bottom, left, right = _box(removed[t, z], y, x, width)
        for row in range(top, bottom):
            for column in range(left, right):
                weight = _shape(0, (row - y) / width, (column - x) / width)
                total += weight * removed[t, z, row, column]
                rest += weight * kept[t, z, row, column]
                spread += weight**2 * pixels[t, z, row, column] * event[5]
                skew += weight**3 * pixels[t, z, row, column] * event[5] ** 2 * gain
        score = (total + min(rest, _TRUST * max(total, 0.0))) / np.sqrt(spread)
        if score > 0:  # few photons have a long tail, which Wilson and Hilferty's root undoes
            skew = min(max(skew / spread**1.5, 1e-3), 3.0)
            score = 6 / skew * ((1 + skew * score / 2) ** (1 / 3) - 1) + skew / 6
        # A dip is rarer than a flash, and gets no benefit of the doubt.
        share = min((abs(score) - thresholds[found if score > 0 else 0]) / _RAMP + 0.5, 1.0)
        if share > 0:
            found += share > 0.5
            for plane in range(max(t - _BESIDE, 0), min(t + _BESIDE + 1, len(removed))):
                for term in range(4 if plane == t else 1):
                    _take(removed[plane, z], y, x, width, term, share)


@inlined
def _box(plane: np.ndarray, y: float, x: float, width: float) -> tuple[int, int, int, int]:
    reach = 3.5 * width
    top, left = max(int(y - reach + 1), 0), max(int(x - reach + 1), 0)
    return (
        top,
        min(int(y + reach) + 1, plane.shape[0]),
        left,
        min(int(x + reach) + 1, plane.shape[1]),
    )


@inlined
def _shape(term: int, y: float, x: float) -> float:
    """A Gaussian, and what moves it down, moves it across and widens it; they are orthogonal."""
    return (1.0, y, x, y * y + x * x - 1)[term] * np.exp(-(y * y + x * x) / 2)


@jitted
def _take(plane: np.ndarray, y: float, x: float, width: float, term: int, share: float) -> None:
    top, bottom, left, right = _box(plane, y, x, width)
    total = norm = 1e-12
    for row in range(top, bottom):
        for column in range(left, right):
            weight = _shape(term, (row - y) / width, (column - x) / width)
            total += weight * plane[row, column]
            norm += weight * weight
    for row in range(top, bottom):
        for column in range(left, right):
            weight = _shape(term, (row - y) / width, (column - x) / width)
            plane[row, column] -= share * total / norm * weight
