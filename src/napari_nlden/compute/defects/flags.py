"""The values that a detector writes for "no data": −1, −2, and the largest of its type.

Counting detectors mark the gaps between their modules and their bad pixels so. A value is such a
flag only if it cannot be the end of the image's own histogram.
"""

from collections.abc import Sequence

import numpy as np

from napari_nlden.compute.defects.borders import Border

_NEGATIVE = (-1.0, -2.0)
_UNLIKE = 4.0  # a count that is this many times, or parts, of the expected one is no tail
_MOST_SCATTERED = 0.005  # more negative pixels than this share, outside of gaps, are data
_GAP = 0.5  # saturated pixels have neighbours above this share of the type's range


def find_flags(samples: Sequence[np.ndarray], dtype: np.dtype) -> tuple[float, ...]:
    """Return the flags of a channel that is stored as ``dtype``, from planes of it as floats.

    They include those that the sample lacks, but that would be flags if they appeared.
    """
    values = np.concatenate([sample.ravel() for sample in samples])
    if dtype.kind == "f":
        has_counts = np.any(values < 0) and np.array_equal(values, np.rint(values), equal_nan=True)
        return _negative(samples, values) if has_counts else ()
    return (_negative(samples, values) if dtype.kind == "i" else ()) + _largest(values, dtype)


def _negative(samples: Sequence[np.ndarray], values: np.ndarray) -> tuple[float, ...]:
    if np.any(values < min(_NEGATIVE)) or not np.any(values > 1):
        return ()
    in_runs = sum(np.count_nonzero(Border(-1.0).covers(sample)) for sample in samples)
    if np.count_nonzero(values < 0) - in_runs > _MOST_SCATTERED * values.size:
        return ()
    if in_runs:
        return _NEGATIVE
    minus_two, minus_one, zero, one, two = (np.count_nonzero(values == x) for x in range(-2, 3))
    # The logarithm of a Gaussian's histogram is a parabola, which three counts fix.
    expected = (zero + 1) ** 3 * (two + 1) / (one + 1) ** 3
    margin = 3 * np.sqrt(expected) + 3  # for chance
    is_tail = (expected - margin) / _UNLIKE <= minus_one <= _UNLIKE * expected + margin
    is_tail = is_tail and 0 < minus_one + minus_two <= 2 * zero and minus_two <= minus_one
    return () if is_tail else _NEGATIVE


def _largest(values: np.ndarray, dtype: np.dtype) -> tuple[float, ...]:
    if dtype.itemsize == 1:  # that is white
        return ()
    top = float(np.iinfo(dtype).max)
    flags = (top, top - 1) if dtype.kind == "u" else (top,)  # −1 and −2, without their sign
    is_high = (values > _GAP * top) & (values < min(flags))
    return () if is_high.any() else flags
