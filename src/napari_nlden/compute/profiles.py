"""Use the noise that training measured, wherever the image itself bears it out.

A specimen only adds energy, and more of it at lower frequencies. So an image refutes a profile by
holding less energy than that noise, or more where the surplus is shaped as the noise is. It does
not matter how wrong the blind estimate is.
"""

from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise

import numpy as np

from napari_nlden.compute.model.parts import Profile
from napari_nlden.compute.noise import Noise, estimation
from napari_nlden.compute.noise.frequencies import KX, KY, SIZE, ring
from napari_nlden.compute.noise.homogeneous import average_spectra
from napari_nlden.compute.noise.nonstationary import band_weights
from napari_nlden.compute.noise.patches import Blocks, measure
from napari_nlden.compute.notes import Note, NoteKind

_AXES = (KY == 0) | (KX == 0)  # where stripes lie
# Squares of 4×4 frequencies off the axes, but for the first, which the specimen fills.
_SQUARES = np.array([square == KY // 4 * 4 + KX // 4 for square in range(1, 16)]) & ~_AXES
_RINGS = np.array([ring(*ends) for ends in pairwise((0, 2.5, 4, 6, 9, 22))]) & ~_AXES
_EDGES = (0.02, 0.1, 0.25, 0.45, 0.65, 0.8, 0.9, 0.96, 0.99)  # of a curve's points, as quantiles
_FEWEST = 8  # independent blocks behind a point, which then scatters by about 7 %
_FLOOR = 0.03  # a spectrum is not known more closely than this
# Ratios of variances beyond which an image plainly does not fit.
_OTHER_STRENGTH = 1.5
_OTHER_SPECTRUM = 2.0
# The tilt is the logarithm of the lower band over the upper. Between these, a surplus
# turns from noise into specimen: chance gives under 0.2, and a PSF of σ 0.6 about 1.9.
_TILT = (0.2, 0.5)
_CLOSE = 0.12  # of the noise, which flaws of targets may explain; checked on the training pairs
_MOST_HALVINGS = 2  # beyond which a block's spectrum has too few frequencies left

_MISFIT = (
    "The noise does not fit what the model was trained on: {}, so it was estimated from the image; "
    "train on images like this one."
)


def group_by_level(levels: np.ndarray, fewest: float) -> list[np.ndarray]:
    """Return the indices of the levels behind each point of a curve, the darkest first."""
    order, starts = np.argsort(levels), [0]
    for start in np.searchsorted(levels[order], np.quantile(levels, _EDGES)):
        if starts[-1] + fewest <= start <= len(levels) - fewest:
            starts.append(start)
    return np.split(order, starts[1:])


def apparent(blocks: Blocks, spectrum: np.ndarray) -> np.ndarray:
    """Return rising levels, the most noise of this spectrum that each holds, and their tilt."""
    energies = np.vecdot(blocks.energies, band_weights(spectrum)[:, None])
    rows = np.vstack([blocks.levels, energies + 1e-6 * energies.mean()])
    groups = group_by_level(blocks.levels, _FEWEST / blocks.independence)
    levels, lower, upper = np.transpose([np.median(rows[:, group], axis=1) for group in groups])
    return np.array([levels, np.minimum(lower, upper), np.log(lower / upper)])


class Match:
    """How the blocks of an image agree with a profile.

    ``noise`` is the profile's, which follows the image where that plainly departs from it, on
    average by the factor ``strength``. ``distance`` is how unlike the training's images it looks.
    """

    def __init__(self, profile: Profile, blocks: Blocks, blind: Noise | None = None) -> None:
        spectrum = np.array(profile.spectrum)
        levels, seen, tilt = apparent(blocks, spectrum)
        true, seen_in_training = _curves(profile, levels)
        self.distance = np.abs(np.log(seen / seen_in_training)).mean()
        # The noise has changed only if the image departs from it and from those of the training.
        change = np.median(np.log([seen / true, seen / seen_in_training, np.ones_like(seen)]), 0)
        shown = np.interp(tilt, _TILT, (1, 1e-6))
        change *= np.where(change > 0, shown, 1)
        if blind and blind.tail and np.median(seen / blind.variance(levels)) > _OTHER_STRENGTH:
            change = np.maximum(change, 0)  # so low an estimate has had plain noise cut as outliers
        self.strength = np.exp(np.average(change, weights=shown))
        curve = true * np.exp(change)
        gain = float(profile.gain * np.exp(change[-1]))
        noise = Noise(0.0, gain, float(levels[0]), float(curve[0] ** 0.5), spectrum, levels, curve)
        variances = noise.variance(blocks.levels)
        self.noise = replace(noise, sigma=float(np.sqrt(variances.mean())))
        means = average_spectra(blocks, variances)
        plain, every, own = np.array([means.homogeneous, means.overall, spectrum.ravel()]) + _FLOOR
        squares, rings = (band @ plain / (band @ own) for band in (_SQUARES, _RINGS))
        emptiest = squares[np.argmin(_SQUARES @ plain / _SQUARES.sum(axis=1))]
        # With few photons, homogeneous blocks are those that happen on less noise in every band.
        least = min(rings.min() / min(emptiest, 1), np.min(_SQUARES @ every / (_SQUARES @ own)))
        # No band may hold far less energy than the noise, nor the emptiest far more.
        self.same_spectrum = max(1 / least, emptiest / max(squares.min(), 1)) < _OTHER_SPECTRUM
        self.fits = self.same_spectrum and _is_alike(self.strength)
        # A specimen that outweighs the noise in the finest detail would pass for stronger noise.
        self.may_be_uneven = not np.any((seen > _OTHER_STRENGTH * curve) & (tilt > _TILT[1]))


def adopt(
    profiles: Sequence[Profile], blind: Noise, planes: Sequence[np.ndarray]
) -> tuple[Noise, Note | None]:
    """Return the noise of some planes, and a note if they plainly fit no profile.

    ``blind`` is the estimate from the planes alone, which stands in that case.
    """
    if not profiles or (blocks := measure(planes)) is None or not blocks.noisy:
        return blind, None
    matches = (Match(profile, blocks, blind) for profile in profiles)
    best = min(matches, key=lambda one: (not one.fits, not one.same_spectrum, one.distance))
    if not best.fits:
        times = float(f"{best.strength**0.5:.2g}")
        how = f"it is {times:g} times as strong" if best.same_spectrum else "its grain differs"
        note = Note(NoteKind.UNLIKE_TRAINING, _MISFIT.format(how))
        return blind, note if blind.sigma > 0 else None
    noise = best.noise
    uneven = blind.uneven and best.may_be_uneven
    smaller = _halved(noise, _MOST_HALVINGS)
    if _is_close(blind, noise, blocks.levels):
        return replace(
            blind, doubtful=False, uneven=uneven, coarser=smaller and blind.coarser
        ), None
    # The estimate sees the smaller sizes in more detail, and the tail, if it has their strength.
    if smaller and blind.coarser and _is_alike((blind.coarser.sigma / smaller.sigma) ** 2):
        smaller = blind.coarser
    tail = blind.tail if _is_alike((blind.sigma / noise.sigma) ** 2) else 0.0
    return replace(noise, uneven=uneven, coarser=smaller, tail=tail), None


def _is_alike(ratio: float) -> bool:
    return 1 / _OTHER_STRENGTH < ratio < _OTHER_STRENGTH


def _is_close(blind: Noise, measured: Noise, levels: np.ndarray) -> bool:
    """Say whether an estimate is right, as far as real targets can tell."""
    at = np.quantile(levels, np.linspace(0.05, 0.95, 10))[:, None, None]
    true = measured.variance(at) * measured.spectrum
    gap = blind.variance(at) * blind.spectrum - true
    for axis in (gap[:, 0], gap[:, :, 0]):  # stripes come and go, or lie in the target as well
        axis -= np.maximum(np.median(axis, axis=1, keepdims=True), 0)
    return bool(np.abs(gap).sum() < _CLOSE * true.sum())


def _halved(noise: Noise, times: int) -> Noise | None:
    """Return what smoothed noise becomes at half the size, and ``None`` for any other."""
    # A frequency of the block lands on twice that frequency, and stands for two along each axis.
    stretch = np.array([np.interp(np.arange(SIZE) / 2, range(SIZE), row) for row in np.eye(SIZE)])
    power = np.exp(stretch.T @ np.log(noise.spectrum) @ stretch) / 4
    if not times or power.mean() < estimation.LEAST_KEPT:
        return None
    small = noise.with_spectrum(power)
    return replace(small, coarser=_halved(small, times - 1))


def _curves(profile: Profile, at: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the true and the apparent variance; beyond the measured levels, both change alike."""
    levels, *curves = np.transpose(profile.curve)
    true, seen = (np.interp(at, levels, curve) for curve in curves)
    growth = np.maximum(1 + profile.gain * (at - np.clip(at, levels[0], levels[-1])) / true, 0.1)
    return growth * true, growth * seen
