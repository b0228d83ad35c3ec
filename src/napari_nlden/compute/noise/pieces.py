"""Evaluate a variance that is linear in pieces, and the scale on which it is constant."""

import numpy as np
from numpy.typing import ArrayLike

from napari_nlden.compute.compiled import threads
from napari_nlden.compute.compiled.jit import in_place
from napari_nlden.compute.compiled.simd import LINE_BYTES, if_above, item, larger, line, sqrt, store

_WIDTH = LINE_BYTES // 8
_AT_ONCE = 2**15


def tabulate(levels: np.ndarray, variances: np.ndarray, gain: float) -> np.ndarray:
    """Return where each piece starts: level, variance, slope, deviation and stabilised level."""
    slopes = np.append(np.diff(variances) / np.diff(levels), gain)
    deviations = np.sqrt(variances)
    starts = np.append(0, np.cumsum(2 * np.diff(levels) / (deviations[1:] + deviations[:-1])))
    return np.column_stack([levels, variances, slopes, deviations, starts]).astype(float, "C")


def along_pieces(pieces: np.ndarray, level: ArrayLike, *, stabilise: bool) -> np.ndarray:
    """Return the variance at each level in float64, or the stabilised level in float32."""
    values = np.ravel(level)
    result = np.empty(values.size, np.float32 if stabilise else float)
    room = np.zeros(min(values.size, _AT_ONCE) + _WIDTH)
    for start, stop in threads.spans(values.size, _AT_ONCE):
        part = room[: stop - start]
        part[:] = values[start:stop]
        _evaluate(pieces, part, stabilise)
        with np.errstate(over="ignore"):
            result[start:stop] = part
    return result.reshape(np.shape(level))


@in_place
def _evaluate(pieces: np.ndarray, values: np.ndarray, stabilise: bool) -> None:
    for i in range(0, len(values), _WIDTH):
        value = line(values, i)
        length = variance = slope = deviation = start = value
        for at in range(0, pieces.size, 5):
            beyond = value - item(pieces, at)
            edge = 0.0 if at else -np.inf  # the first piece also serves below its start
            length = if_above(edge, beyond, length, beyond)
            variance = if_above(edge, beyond, variance, item(pieces, at + 1))
            slope = if_above(edge, beyond, slope, item(pieces, at + 2))
            deviation = if_above(edge, beyond, deviation, item(pieces, at + 3))
            start = if_above(edge, beyond, start, item(pieces, at + 4))
        result = variance + slope * larger(0.0, length)
        if stabilise:
            # Over a linear piece, the integral of variance ** -0.5 is its length over the mean
            # of the deviations at its two ends.
            result = start + 2 * length / (deviation + sqrt(result))
        store(values, i, result)
