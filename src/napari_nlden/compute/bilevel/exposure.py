"""Bring a target to the exposure of its noisy image."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

_APART = 3  # pixels this far apart on a diagonal share structure, but hardly any noise
_NOTICEABLE = 0.15  # a mismatch under this share of the noise is left alone
_WEAK_CORRELATION = 0.1


class Exposure(NamedTuple):
    """The fit ``noisy ≈ factor · target + offset``."""

    factor: float = 1.0
    offset: float = 0.0


def fit_exposure(noisy: Sequence[np.ndarray], targets: Sequence[np.ndarray]) -> Exposure | None:
    """Fit one gain and offset to planes of one channel, in which NaN marks pixels to ignore.

    Returns a gain of 1 and no offset where the exposures agree, and ``None`` where the two show
    nothing in common.

    Notes
    -----
    Least squares would shrink the gain by the share of noise in the target's variance. The
    target's diagonal neighbours serve as an instrumental variable instead, which is unbiased for
    clean and noisy targets alike.
    """
    planes = (noisy, targets, [_neighbours(target) for target in targets])
    columns = np.array([np.concatenate([plane.ravel() for plane in group]) for group in planes])
    columns = columns[:, np.isfinite(columns).all(axis=0)]
    exposure = _fit(columns)
    if exposure is None or exposure == Exposure():
        return exposure
    # Clipping at black and white flattens the line too, but only near its ends.
    values, levels, _ = columns
    margin = 1.5 * np.std(values - exposure.factor * levels)
    inside = (values.min() + margin < levels) & (levels < values.max() - margin)
    return (
        Exposure() if inside.mean() > 0.25 and _fit(columns[:, inside]) == Exposure() else exposure
    )


def _fit(columns: np.ndarray) -> Exposure | None:
    """Fit the rows (noisy, target, the target's neighbours)."""
    if columns.shape[1] < 2:
        return None
    covariance = np.cov(columns)
    deviations = np.sqrt(np.diag(covariance))
    chance = max(_WEAK_CORRELATION, 4 / np.sqrt(columns.shape[1]))
    related = covariance > chance * np.outer(deviations, deviations)
    # Structure finer than the neighbours' distance leaves only least squares.
    instrument = 2 if related[1, 2] and related[0, 2] else 1
    if not related[0, instrument]:
        return None
    factor = covariance[0, instrument] / covariance[1, instrument]
    offset = columns[0].mean() - factor * columns[1].mean()
    # Noise in the target shrinks that gain. The true one lies below that of the reverse regression.
    equal_means = np.mean(gaps := columns[0] - columns[1]) ** 2 <= _NOTICEABLE**2 * np.var(gaps)
    if instrument == 1 and equal_means and factor <= 1 <= covariance[0, 0] / covariance[0, 1]:
        return Exposure()
    matched = factor * columns[1] + offset
    if np.mean((matched - columns[1]) ** 2) <= _NOTICEABLE**2 * np.var(columns[0] - matched):
        return Exposure()
    return Exposure(float(factor), float(offset))


def _neighbours(plane: np.ndarray) -> np.ndarray:
    padded = np.pad(plane, _APART, mode="edge")
    step = 2 * _APART
    rows = padded[step:] + padded[:-step]
    return rows[:, step:] + rows[:, :-step]
