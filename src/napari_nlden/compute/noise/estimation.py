"""Estimate the noise of one channel from its pixels alone."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from napari_nlden.compute.noise import nonstationary
from napari_nlden.compute.noise.description import Noise, white_noise
from napari_nlden.compute.noise.frequencies import COARSE, KX, KY, RADIUS, SIZE, ring
from napari_nlden.compute.noise.homogeneous import corner
from napari_nlden.compute.noise.level_function import LevelFunction, fit_level_function
from napari_nlden.compute.noise.mlp import corrected_spectrum
from napari_nlden.compute.noise.patches import Blocks, measure
from napari_nlden.compute.noise.reading import STEEP, Reading, read, readings

_DETAIL = RADIUS > 5
_LEAST_SHARE = 0.3  # of the homogeneous blocks' detail, for noise that only the network vouches for
_PULSES = 4.0  # see `_is_pulses`; simulated scans of 0.1 photons a pixel give 5 to 9
_DOUBTFUL = 4.0  # times the noise, in the generous reading, from which on the user is told
# Frames share a specimen if the log of their coarse energy over that of their difference is this.
_IN_COMMON = 0.2

# When half the size of an image is measured too, and when it is believed.
LEAST_KEPT = 0.55  # of the noise's variance, for half the size to be worth a look
_HALF_SIZE = np.maximum(KY, KX) < SIZE // 2  # the frequencies that halving keeps
_LEAST_HALVED = 0.4  # of raw noise at those, to be worth halving; white noise has a quarter there
_LOW_BAND = 6  # frequencies along each axis that half the size knows better
_MOST_CLAIMED = 3.0  # times the generous reading; more, at half the size, is texture
_REPEATED = 0.7  # the share of equal neighbours from which on pixels count as repeated

# For an image without one whole block.
_FEWEST_DIFFERENCES = 32
_MOST_PIXELS = 2**18
_MAD = 0.6745 * np.sqrt(6)  # the median size of a second difference of unit Gaussian noise


def estimate(planes: Sequence[np.ndarray], *, white: bool = False) -> Noise:
    """Estimate the noise that some planes or crops of one channel share.

    Pixels that are not finite are ignored. The estimate for ``a * f + b`` is that for ``f`` in
    the new units, for ``a > 0``. With ``white``, only the level function is sought.
    """
    blocks = measure(planes)
    noise = None if blocks is None else _from_blocks(planes, blocks, white)
    return noise or _without_blocks(planes, measurable=blocks is None)


def estimate_between(groups: Sequence[np.ndarray], *, white: bool = False) -> Noise | None:
    """Estimate the noise from groups of two or three frames, in each of which it is independent.

    Returns ``None`` if their differences hold as much of the specimen as the frames do.
    """
    blocks = measure(groups)
    if blocks is None or blocks.of_first_frame is None or not blocks.noisy:
        return None
    in_frame = blocks.of_first_frame[:, COARSE].mean(axis=1)
    in_difference = blocks.energies[:, COARSE].mean(axis=1)
    floor = blocks.energies.mean(axis=1)  # about the noise
    floor += 1e-6 * floor.mean()
    cancelled = np.mean(np.log((in_frame + floor) / (in_difference + floor)))
    share_with_specimen = np.mean(in_frame > 4 * floor)
    if cancelled < _IN_COMMON * share_with_specimen:
        return None
    return _from_blocks(groups, blocks, white)


def _from_blocks(planes: Sequence[np.ndarray], blocks: Blocks, white: bool) -> Noise | None:
    sizes = readings(planes, blocks)
    if white:
        return next(map(_white, sizes), None)
    # Pixels that are repeated many times show little of their noise within one block.
    repeated = not blocks.rough and np.mean(planes[0][..., 1:] == planes[0][..., :-1]) > _REPEATED
    return _conclude(sizes, np.inf if repeated else _MOST_CLAIMED)


def _white(reading: Reading) -> Noise:
    """Return white noise, as strong as the highest frequencies are less the specimen in them."""
    flat = np.ones(SIZE * SIZE)
    levels = reading.blocks.levels
    nlf = fit_level_function(reading.blocks, reading.seen, flat)
    in_corner = corner(corrected_spectrum(reading).cautious) * reading.nlf.at(levels).mean()
    variance = min(nlf.at(levels).mean(), in_corner)
    return _described(variance * flat, nlf, levels)


def _conclude(sizes: Iterator[Reading], most_claimed: float) -> Noise | None:
    """Return the noise of the first of some sizes, if it has any, with that of the smaller ones.

    A smaller size is believed if it finds under ``most_claimed`` times what this one allows.
    """
    reading = next(sizes, None)
    if reading is None:
        return None
    fitted = reading.blocks, reading.nlf, reading.spectrum
    unsmoothed = reading.blocks.rough and reading.seen.fall > STEEP
    uneven = unsmoothed and nonstationary.is_nonstationary(*fitted) and not _is_pulses(reading)
    if uneven:
        nlf = nonstationary.local_level_function(*fitted)
        even = nonstationary.equalised(reading.blocks, nlf, reading.spectrum)
        reading = read(even, reading.history)

    nlf, levels = reading.nlf, reading.blocks.levels
    spectrum, generous = corrected_spectrum(reading)
    if reading.history.halvings and reading.seen.fall > STEEP and np.isfinite(most_claimed):
        # With little signal, the network may take flat noise for texture. The next size decides.
        spectrum = np.maximum(spectrum, reading.spectrum)
    mean_variance = nlf.at(levels).mean()
    power = spectrum * mean_variance
    detail = np.exp(reading.inputs.bases.homogeneous[_DETAIL]).sum()
    share = spectrum[_DETAIL].sum() / detail
    share_if_generous = generous[_DETAIL].sum() / detail

    is_raw = reading.plain and spectrum @ _HALF_SIZE < _LEAST_HALVED * spectrum.sum()
    coarser = None if is_raw else _conclude(sizes, most_claimed)
    utmost = most_claimed * np.maximum(power, generous * mean_variance).reshape(SIZE, SIZE)
    if coarser and coarser.sigma**2 > LEAST_KEPT * power.mean() and _is_within(coarser, utmost):
        power.reshape(SIZE, SIZE)[:_LOW_BAND, :_LOW_BAND] = _low_band(coarser)
        nlf = LevelFunction(coarser.levels, coarser.variances, coarser.gain)
    elif reading.plain or share > _LEAST_SHARE:
        coarser = None
    else:
        return None
    doubtful = coarser is None and share_if_generous > max(_DOUBTFUL * share, _LEAST_SHARE)
    return replace(
        _described(power, nlf, levels),
        coarser=coarser,
        uneven=uneven and nonstationary.is_broad(power),
        doubtful=bool(doubtful),
    )


def _is_pulses(reading: Reading) -> bool:
    """Tell whether the fit has missed most of a correlated noise, as that of a scanner's photons.

    Where those are few, they make blocks differ, which then says nothing of an uneven gain.
    """
    learned = corrected_spectrum(reading).cautious
    is_correlated = learned[COARSE].mean() > _PULSES * corner(learned)
    return bool(is_correlated and learned.sum() > _PULSES * reading.spectrum.sum())


def _described(power: np.ndarray, nlf: LevelFunction, levels: np.ndarray) -> Noise:
    """Return noise that follows a curve, and has this mean variance at each frequency."""
    scale = power.mean() / nlf.at(levels).mean()
    return Noise(
        sigma=float(np.sqrt(power.mean())),
        gain=float(scale * nlf.gain),
        offset=float(nlf.levels[0]),
        read_noise=float(np.sqrt(scale * nlf.variances[0])),
        spectrum=power.reshape(SIZE, SIZE) / power.mean(),
        levels=nlf.levels,
        variances=scale * nlf.variances,
    )


def _low_band(coarser: Noise) -> np.ndarray:
    """Return the variances that noise of half the size has at the full size's low frequencies."""
    low = coarser.spectrum[: 2 * _LOW_BAND, : 2 * _LOW_BAND].reshape(_LOW_BAND, 2, _LOW_BAND, 2)
    return coarser.sigma**2 * low.sum(axis=(1, 3))


def _is_within(coarser: Noise, utmost: np.ndarray) -> bool:
    """Tell whether half the size claims no more noise than the full size allows."""
    both = ring(3, 6).reshape(SIZE, SIZE)[:_LOW_BAND, :_LOW_BAND]
    return bool(_low_band(coarser)[both].sum() < utmost[:_LOW_BAND, :_LOW_BAND][both].sum())


def _without_blocks(planes: Sequence[np.ndarray], *, measurable: bool) -> Noise:
    """Take the noise to be white and uniform, and measure it by second differences."""
    darkest = np.inf
    differences = [np.empty(0)]
    for plane in planes:
        side = max(_MOST_PIXELS // len(planes) // max(min(plane.shape), 1), SIZE)
        crop = plane[:side, :side].astype(np.float64)
        finite = np.isfinite(crop)
        crop[~finite] = np.nan
        darkest = crop.min(initial=darkest, where=finite)
        for axis, length in enumerate(crop.shape):
            if measurable and length > 2:
                differences.append(np.diff(crop, 2, axis=axis).ravel())
    sizes = np.abs(np.concatenate(differences))
    sizes = sizes[np.isfinite(sizes)]
    enough = sizes.size >= _FEWEST_DIFFERENCES
    sigma = np.median(sizes) / _MAD if enough else 0.0
    if sigma < 1e-13 * abs(darkest):  # rounding, in differences that are zero
        sigma = 0.0
    return white_noise(float(sigma), float(darkest) if np.isfinite(darkest) else 0.0)
