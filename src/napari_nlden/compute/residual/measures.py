"""Measure what was removed: the method noise (Buades et al., Multiscale Model. Simul. 4, 2005).

Let ``f`` be the input, ``r`` what was removed, and ``N`` the noise's variance at one frequency.
For the estimate of least squared error, the mean of ``r²`` is ``N`` less that error, and the mean
of ``r·f`` is ``N``. So energy beyond ``N`` is structure, and a lack of ``r·f`` is noise left.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from napari_nlden.compute.noise import Noise
from napari_nlden.compute.noise.frequencies import DCT, KX, KY, RADIUS, SIZE, ring
from napari_nlden.compute.noise.nonstationary import band_weights
from napari_nlden.compute.scales import blur, halve

Planes = Sequence[np.ndarray]

_DETAIL = np.array([ring(0, 3), ring(3, 6), ring(6, 10), ring(10, np.inf)])
_FEWEST_BLOCKS = 4  # to judge by
_WHOLE = 0.9  # the share of its pixels that a block must have
_LEAST_HALVED = 64  # pixels a side, as for the estimate
_ROUGHLY = 1.4  # how far off the spectrum of enlarged noise may be at full size
# Structure is sought in these shares of the blocks, the most textured first.
_TEXTURED = (1.0, 0.25, 0.05)
_STANDARD_ERRORS = 4.0
# Where smoothing has emptied the spectrum, a trace of anything would count as many times the noise.
_FLOOR = 0.01
_FINE = RADIUS > 3
# The corner of the spectrum, which a specimen reaches last; its tip is the input's white floor.
_OUTER = 3 * SIZE // 4
_CORNER = np.minimum(KY, KX) >= SIZE // 2
_TIP = np.minimum(KY, KX) >= _OUTER
# The local energy is a blur in these steps, plus this share of the mean; tuned with the verdict.
_NEARBY = (1, 2, 2)
_LEAST_LOCAL = 0.3


class Removed(NamedTuple):
    """Measures of ``r``. The first three are relative to the noise; the rest need no estimate."""

    energy: float  # a lower bound on r² / N, in the band and the areas where that is highest
    noise: float  # r·f / N, the share of the noise that went: in all blocks or the plainer half
    error: float  # the result's over N, by SURE, with the mean shrinkage r² / r·f as the divergence
    over_floor: float  # r·f over the most noise that the input could hold if it is raw
    likeness: float  # r·(f − r) / r²: how much it resembles the result
    finest: float  # r·f / f² at the highest frequencies, in the median block
    flatness: float  # of the input's finest detail: 1 for white noise, less for a specimen


def transform(planes: Planes, step: int = SIZE) -> np.ndarray:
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


def compare(before: Planes, after: Planes, changes: Planes, noise: Noise) -> Removed | None:
    """Measure planes in which NaN marks pixels to ignore; ``None`` if they are too small.

    Joining frames also removes coarse noise that no single frame can tell from structure. For
    that case, ``changes`` holds each plane's difference from the next frame, which shows it.
    """
    removed = _at_this_size(before, after, changes, noise)
    if removed is None or noise.coarser is None or min(before[0].shape) < _LEAST_HALVED:
        return removed
    # Noise that was smoothed or enlarged is known best at the size where it is finest.
    before, after, changes = (list(map(halve, planes)) for planes in (before, after, changes))
    small = compare(before, after, changes, noise.coarser)
    if small is None:
        return removed
    return removed._replace(
        energy=max(small.energy, removed.energy / _ROUGHLY),
        noise=max(small.noise, removed.noise),
        error=small.error,
    )


def skewness(before: Planes, after: Planes, *, local: bool) -> float:
    """Return the skewness of what was removed; ``local`` scales it so that no few pixels decide."""
    parts = []
    for removed in map(np.subtract, before, after):
        known = np.isfinite(removed)
        removed = np.nan_to_num(removed.astype(float))
        if local and (energy := removed**2).any():
            removed /= np.sqrt(blur(energy, _NEARBY) + _LEAST_LOCAL * energy[known].mean())
        parts.append(removed[known])
    values = np.concatenate(parts)
    return _ratio(np.mean(values * values**2), np.mean(values**2) ** 1.5)


def _at_this_size(before: Planes, after: Planes, changes: Planes, noise: Noise) -> Removed | None:
    given, kept = transform(before), transform(after)
    usable = np.isfinite(given[:, 0] + kept[:, 0]) & varied(given)
    if usable.sum() < _FEWEST_BLOCKS:
        return None
    # Each has a row for a block, and a column for a frequency.
    given, kept = given[usable], kept[usable]
    removed = given - kept
    expected = _variances(given, noise) * (noise.spectrum.ravel() + _FLOOR)
    by_texture = np.argsort(-(kept**2 / expected)[:, RADIUS > 2].sum(axis=1))  # the most first
    plain = by_texture[len(by_texture) // 2 :]

    energies = _by_band(removed**2) / _by_band(expected)
    if len(changes):
        # A difference of two frames holds the noise twice.
        shown = (_by_band(transform(changes)[usable] ** 2) / _by_band(expected))[plain] / 2
        if (known := np.isfinite(shown[:, 0])).any():
            energies /= np.maximum(shown[known].mean(axis=0), 1)
    # The finest detail of plain areas is noise, even if the estimate did not say so.
    energies /= np.clip(energies[plain, -1].mean(), 1, 2)

    products, powers = removed * given, given**2
    # Coarse detail in textured areas is so strong that its product with anything is mostly chance.
    in_plain = products[plain, 1:].sum() / expected[plain, 1:].sum()
    in_fine_detail = products[:, _FINE].sum() / expected[:, _FINE].sum()
    finest = products[:, _CORNER].sum(axis=1) / (powers[:, _CORNER].sum(axis=1) + 1e-300)

    # Sums over everything but the blocks' means.
    energy = np.sum(removed[:, 1:] ** 2)
    product = products[:, 1:].sum()
    variance = expected[:, 1:].sum()
    spectrum = powers.sum(axis=0)
    return Removed(
        energy=_highest(energies[by_texture]),
        noise=float(min(in_plain, in_fine_detail)),
        error=1 + _ratio(energy, variance) - 2 * _ratio(energy, max(product, energy)),
        over_floor=_ratio(products[:, _FINE].sum(axis=0).mean(), _raw_floor(spectrum)),
        likeness=_ratio(product - energy, energy),
        finest=float(np.median(finest)),
        flatness=_ratio(spectrum[_TIP].mean(), spectrum[_CORNER & ~_TIP].mean()),
    )


def _highest(energies: np.ndarray) -> float:
    """Return the highest mean of a band, less chance, in each `_TEXTURED` share of the blocks."""
    highest = 0.0
    for share in _TEXTURED:
        chosen = energies[: max(round(share * len(energies)), _FEWEST_BLOCKS)]
        chance = _STANDARD_ERRORS * np.sqrt(2 / len(chosen) / _DETAIL.sum(axis=1))
        highest = max(highest, np.max(chosen.mean(axis=0) / (1 + chance)))
    return float(highest)


def _raw_floor(spectrum: np.ndarray) -> float:
    """Return the most noise, at one frequency, that a raw image of this spectrum can hold."""
    # A scanner correlates its noise along one axis, which lowers the tip by as much as this.
    weaker, stronger = sorted(spectrum[(k >= _OUTER) & (KY * KX > 0)].mean() for k in (KY, KX))
    return float(spectrum[_TIP].mean()) * _ratio(stronger, weaker)


def _ratio(above: float, below: float) -> float:
    return float(above / below) if below > 0 else 0.0


def _variances(given: np.ndarray, noise: Noise) -> np.ndarray:
    """Return each block's noise variance: the curve's, unless the noise may be uneven."""
    variances = noise.variance(given[:, :1] / SIZE)
    if not noise.uneven:
        return variances
    shown = np.vecdot(given[:, None] ** 2, band_weights(noise.spectrum)).min(axis=1, keepdims=True)
    ratios = 1.1 * shown / variances + _FLOOR  # the lesser of two readings is low by a tenth
    return ratios * variances


def _by_band(values: np.ndarray) -> np.ndarray:
    return np.vecdot(values[:, None], _DETAIL / _DETAIL.sum(axis=1, keepdims=True))


def varied(coefficients: np.ndarray) -> np.ndarray:
    """Say which blocks are not constant, as blank and saturated ones are."""
    return np.abs(coefficients[:, 1:]).max(axis=1, initial=0) > 1e-12 * np.abs(coefficients[:, 0])
