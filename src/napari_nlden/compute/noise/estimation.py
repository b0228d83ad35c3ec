"""Estimate the noise of one channel from its pixels alone."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from napari_nlden.compute.noise import nonstationary
from napari_nlden.compute.noise.description import Noise, white_noise
from napari_nlden.compute.noise.frequencies import KX, KY, RADIUS, SIZE, ring
from napari_nlden.compute.noise.level_function import LevelFunction, fit_level_function
from napari_nlden.compute.noise.mlp import corrected_spectrum
from napari_nlden.compute.noise.mlp_inputs import corner
from napari_nlden.compute.noise.patches import Blocks, measure
from napari_nlden.compute.noise.reading import STEEP, Reading, read, readings

_FEWEST_DIFFERENCES, _MOST_PIXELS = 32, 2**18  # for an image without one whole block
_MAD = 0.6745 * np.sqrt(6)  # the median size of a second difference of unit Gaussian noise
_LEAST_SHARE = 0.3  # of the homogeneous blocks' detail, for noise that only the network vouches for
LEAST_KEPT = 0.55  # of the noise's variance, for half the size to be worth a look
_MOST_CLAIMED = 3.0  # times the generous reading; more, at half the size, is texture
_REPEATED = 0.7  # share of neighbours that are equal
_SHARED = 6  # frequencies along each axis that half the size knows better
_HALF_SIZE = np.maximum(KY, KX) < SIZE // 2  # the frequencies that halving keeps
_LEAST_HALVED = 0.4  # of raw noise at those, to be worth halving; white noise has a quarter there
_DOUBTFUL = 4.0  # times the noise, in the generous reading, from which on the user is told
_COARSE = ring(0, 5)
_IN_COMMON = 0.2  # logarithm of the coarse energy of frames over that of their difference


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
    if blocks is None or not blocks.noisy:
        return None
    own, apart = (each[:, _COARSE].mean(axis=1) for each in (blocks.others[0], blocks.energies))
    least = blocks.energies.mean(axis=1)
    least += 1e-6 * least.mean()
    if np.mean(np.log((own + least) / (apart + least))) < _IN_COMMON * np.mean(own > 4 * least):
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
    flat, cautious = np.ones(SIZE * SIZE), corrected_spectrum(reading)[0]
    nlf, levels = fit_level_function(reading.blocks, reading.seen, flat), reading.blocks.levels
    variance = min(nlf.at(levels).mean(), corner(cautious) * reading.nlf.at(levels).mean())
    return _described(variance * flat, nlf, levels)


def _conclude(sizes: Iterator[Reading], most: float) -> Noise | None:
    """Return the noise of the first of some sizes, if it has any, with that of the smaller ones."""
    if (reading := next(sizes, None)) is None:
        return None
    fitted = reading.blocks, reading.nlf, reading.spectrum
    unsmoothed = reading.blocks.rough and reading.fall > STEEP
    if uneven := unsmoothed and nonstationary.is_nonstationary(*fitted):
        reading = read(nonstationary.equalised(*fitted), reading.history)
    nlf, levels = reading.nlf, reading.blocks.levels
    spectrum, generous = corrected_spectrum(reading)
    if reading.history.halvings and reading.fall > STEEP and np.isfinite(most):
        # With little signal, the network may take flat noise for texture. The next size decides.
        spectrum = np.maximum(spectrum, reading.spectrum)
    detail = np.exp(reading.inputs.origin[RADIUS > 5]).sum()
    share, share_if_generous = (each[RADIUS > 5].sum() / detail for each in (spectrum, generous))
    power = spectrum * nlf.at(levels).mean()
    raw = reading.plain and spectrum @ _HALF_SIZE < _LEAST_HALVED * spectrum.sum()
    coarser = None if raw else _conclude(sizes, most)
    utmost = most * np.maximum(power, generous * nlf.at(levels).mean()).reshape(SIZE, SIZE)
    if coarser and coarser.sigma**2 > LEAST_KEPT * power.mean() and _is_within(coarser, utmost):
        power.reshape(SIZE, SIZE)[:_SHARED, :_SHARED] = _low_band(coarser)
        nlf = LevelFunction(coarser.levels, coarser.variances, coarser.gain)
    elif reading.plain or share > _LEAST_SHARE:
        coarser = None
    else:
        return None
    doubtful = coarser is None and share_if_generous > max(_DOUBTFUL * share, _LEAST_SHARE)
    noise, uneven = _described(power, nlf, levels), uneven and nonstationary.is_broad(power)
    return replace(noise, coarser=coarser, uneven=uneven, doubtful=bool(doubtful))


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
    low = coarser.spectrum[: 2 * _SHARED, : 2 * _SHARED].reshape(_SHARED, 2, _SHARED, 2)
    return coarser.sigma**2 * low.sum(axis=(1, 3))


def _is_within(coarser: Noise, utmost: np.ndarray) -> bool:
    """Tell whether half the size claims no more noise than the full size allows."""
    both = ring(3, 6).reshape(SIZE, SIZE)[:_SHARED, :_SHARED]
    return bool(_low_band(coarser)[both].sum() < utmost[:_SHARED, :_SHARED][both].sum())


def _without_blocks(planes: Sequence[np.ndarray], *, measurable: bool) -> Noise:
    """Take the noise to be white and uniform, and measure it by second differences."""
    darkest, differences = np.inf, [np.empty(0)]
    for plane in planes:
        side = max(_MOST_PIXELS // len(planes) // max(min(plane.shape), 1), SIZE)
        crop = plane[:side, :side].astype(np.float64)
        finite = np.isfinite(crop)
        crop[~finite] = np.nan
        darkest = crop.min(initial=darkest, where=finite)
        for axis in np.flatnonzero(np.array(crop.shape) > 2) if measurable else ():
            differences.append(np.diff(crop, 2, axis=axis).ravel())
    sizes = np.abs(np.concatenate(differences))
    sizes = sizes[np.isfinite(sizes)]
    enough = sizes.size >= _FEWEST_DIFFERENCES
    sigma = np.median(sizes) / _MAD if enough else 0.0
    if sigma < 1e-13 * abs(darkest):  # rounding, in differences that are zero
        sigma = 0.0
    return white_noise(float(sigma), float(darkest) if np.isfinite(darkest) else 0.0)
