"""Compare what a denoiser removed with the noise that was there to remove.

Let ``f`` be the input, ``r`` what was removed, and ``N`` the noise's variance at one frequency.
For the estimate of least squared error, the mean of ``r²`` is ``N`` less that error, and the mean
of ``r·f`` is ``N``. So energy beyond ``N`` is structure, and a lack of ``r·f`` is noise left.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from napari_nlden.compute.noise import Noise
from napari_nlden.compute.noise.frequencies import DCT, RADIUS, SIZE, ring
from napari_nlden.compute.noise.unevenness import bands
from napari_nlden.compute.scales import halve

_DETAIL = np.array([ring(0, 3), ring(3, 6), ring(6, 10), ring(10, np.inf)])
_FEWEST_BLOCKS = 4
_WHOLE = 0.9
_LEAST_HALVED = 64
_ROUGHLY = 1.4  # how far off the spectrum of enlarged noise may be at full size
# Structure is sought in these shares of the blocks, the most textured first.
_TEXTURED = (1.0, 0.25, 0.05)
_STANDARD_ERRORS = 4.0
# Where smoothing has emptied the spectrum, a trace of anything would count as many times the noise.
_FLOOR = 0.01


class Removed(NamedTuple):
    """What was removed, in multiples of the noise."""

    energy: float  # at least this, in the band and the areas where it is highest
    noise: float  # the share of the noise: in all of the image or its plainer half, if less


def transform(planes: Sequence[np.ndarray], step: int = SIZE) -> np.ndarray:
    """Return the cosine coefficients of blocks ``step`` apart, a row for each block.

    A block's mean stands in for its missing pixels. If those are many, its row is NaN.
    """
    blocks = [
        sliding_window_view(plane, (SIZE, SIZE))[::step, ::step].reshape(-1, SIZE, SIZE)
        for plane in planes
        if min(plane.shape) >= SIZE
    ]
    pixels = np.concatenate([np.empty((0, SIZE, SIZE)), *blocks])
    if (missing := np.isnan(pixels)).any():
        counts = SIZE**2 - missing.sum(axis=(1, 2), keepdims=True)
        counts = np.where(counts >= _WHOLE * SIZE**2, counts, np.nan)
        pixels = np.where(missing, np.nansum(pixels, axis=(1, 2), keepdims=True) / counts, pixels)
    return (DCT @ pixels @ DCT.T).reshape(-1, SIZE * SIZE)


def compare(
    before: Sequence[np.ndarray],
    after: Sequence[np.ndarray],
    changes: Sequence[np.ndarray],
    noise: Noise,
) -> Removed | None:
    """Measure planes in which NaN marks pixels to ignore; ``None`` if they are too small.

    Joining frames also removes coarse noise that no single frame can tell from structure. For
    that case, ``changes`` holds each plane's difference from the next frame, which shows it.
    """
    removed = _at_this_size(before, after, changes, noise)
    if removed is None or noise.coarser is None or min(before[0].shape) < _LEAST_HALVED:
        return removed
    # Noise that was smoothed or enlarged is known best at the size where it is finest.
    before, after, changes = (list(map(halve, planes)) for planes in (before, after, changes))
    if (small := compare(before, after, changes, noise.coarser)) is None:
        return removed
    return Removed(max(small.energy, removed.energy / _ROUGHLY), max(small.noise, removed.noise))


def _at_this_size(
    before: Sequence[np.ndarray],
    after: Sequence[np.ndarray],
    changes: Sequence[np.ndarray],
    noise: Noise,
) -> Removed | None:
    given, kept = transform(before), transform(after)
    usable = np.isfinite(given[:, 0] + kept[:, 0]) & varied(given)
    if usable.sum() < _FEWEST_BLOCKS:
        return None
    given, kept = given[usable], kept[usable]
    expected = _variances(given, noise) * (noise.spectrum.ravel() + _FLOOR)
    order = np.argsort(-(kept**2 / expected)[:, RADIUS > 2].sum(axis=1))
    plain, removed = order[len(order) // 2 :], given - kept
    energies = _by_band(removed**2) / _by_band(expected)
    if len(changes):
        shown = (_by_band(transform(changes)[usable] ** 2) / _by_band(expected))[plain] / 2
        if (known := np.isfinite(shown[:, 0])).any():
            energies /= np.maximum(shown[known].mean(axis=0), 1)
    # The finest detail of plain areas is noise, even if the estimate did not say so.
    energies /= np.clip(energies[plain, -1].mean(), 1, 2)
    highest = 0.0
    for share in _TEXTURED:
        chosen = energies[order[: max(round(share * len(order)), _FEWEST_BLOCKS)]]
        chance = _STANDARD_ERRORS * np.sqrt(2 / len(chosen) / _DETAIL.sum(axis=1))
        highest = max(highest, np.max(chosen.mean(axis=0) / (1 + chance)))
    # Coarse detail in textured areas is so strong that its product with anything is mostly chance.
    taken = [
        (removed * given)[blocks][:, band].sum() / expected[blocks][:, band].sum()
        for blocks, band in ((plain, RADIUS > 0), (order, RADIUS > 3))
    ]
    return Removed(float(highest), float(min(taken)))


def _variances(given: np.ndarray, noise: Noise) -> np.ndarray:
    """Return each block's noise variance: the curve's, unless the noise may be uneven."""
    variances = noise.variance(given[:, :1] / SIZE)
    if not noise.uneven:
        return variances
    shown = np.vecdot(given[:, None] ** 2, bands(noise.spectrum)).min(axis=1, keepdims=True)
    ratios = 1.1 * shown / variances + _FLOOR  # the lesser of two readings is low by a tenth
    return ratios * variances


def _by_band(values: np.ndarray) -> np.ndarray:
    return np.vecdot(values[:, None], _DETAIL / _DETAIL.sum(axis=1, keepdims=True))


def varied(coefficients: np.ndarray) -> np.ndarray:
    """Say which blocks are not constant, as blank and saturated ones are."""
    return np.abs(coefficients[:, 1:]).max(axis=1, initial=0) > 1e-12 * np.abs(coefficients[:, 0])
