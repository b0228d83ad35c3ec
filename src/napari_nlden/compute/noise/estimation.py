"""Estimate the noise of one channel from its pixels alone."""

from collections.abc import Sequence

import numpy as np

from napari_nlden.compute.noise import unevenness
from napari_nlden.compute.noise.correction import corrected_spectrum
from napari_nlden.compute.noise.curve import Curve
from napari_nlden.compute.noise.description import Noise
from napari_nlden.compute.noise.frequencies import RADIUS, SIZE, ring
from napari_nlden.compute.noise.patches import measure
from napari_nlden.compute.noise.reading import STEEP, Reading, read, readings

_FEWEST_DIFFERENCES = 32
_MOST_PIXELS = 1 << 18
_LEAST_SHARE = 0.3  # of the quiet blocks' detail, for noise that only the network vouches for
_LEAST_KEPT = 0.55  # of the noise's variance, for half the size to be worth a look
_MOST_CLAIMED = 3.0  # beyond this, what half the size takes for noise is texture
_REPEATED = 0.7  # share of neighbours that are equal
_SHARED = 6  # frequencies along each axis that half the size knows better


def estimate(planes: Sequence[np.ndarray], *, white: bool = False) -> Noise:
    """Estimate the noise that some planes or crops of one channel share.

    Pixels that are not finite are ignored. The estimate for ``a * f + b`` is that for ``f`` in
    the new units, for ``a > 0``.
    """
    blocks, noise = measure(planes), None
    if planes and planes[0].ndim > 2:
        return Noise._white(0.0, 0.0)
    # Pixels that are repeated many times show little of their noise within one block.
    smooth = blocks is not None and not blocks.rough
    repeated = smooth and np.mean(planes[0][..., 1:] == planes[0][..., :-1]) > _REPEATED
    for reading in reversed(list(readings(planes, blocks))):
        noise = _conclude(reading, noise, np.inf if repeated else _MOST_CLAIMED)
    return noise or _without_blocks(planes, measurable=blocks is None)


def _conclude(reading: Reading, coarser: Noise | None, most: float) -> Noise | None:
    """Return the noise of one size, if it has any, given that of the next smaller."""
    fitted = reading.blocks, reading.curve.at(reading.blocks.levels), reading.spectrum
    if uneven := reading.blocks.rough and reading.fall > STEEP and unevenness.is_uneven(*fitted):
        reading = read(unevenness.evened(*fitted), reading.history)
    blocks, curve = reading.blocks, reading.curve
    spectrum = corrected_spectrum(reading)
    if reading.history.halvings and reading.fall > STEEP and np.isfinite(most):
        # With little signal, the network may take flat noise for texture. The next size decides.
        spectrum = np.maximum(spectrum, reading.spectrum)
    share = spectrum[RADIUS > 5].sum() / np.exp(reading.symptoms.quiet[RADIUS > 5]).sum()
    power = spectrum.reshape(SIZE, SIZE) * curve.at(blocks.levels).mean()
    if coarser is not None and _agree(power, coarser, most):
        power[:_SHARED, :_SHARED] = _low_band(coarser)
        curve = Curve(coarser._levels, coarser._variances, coarser.gain)
    elif reading.plain or share > _LEAST_SHARE:
        coarser = None
    else:
        return None
    scale = power.mean() / curve.at(blocks.levels).mean()
    uneven = uneven and unevenness.is_broad(power)
    return Noise(
        sigma=float(np.sqrt(power.mean())),
        gain=float(scale * curve.gain),
        offset=float(curve.levels[0]),
        read_noise=float(np.sqrt(scale * curve.variances[0])),
        spectrum=power / power.mean(),
        _levels=curve.levels,
        _variances=scale * curve.variances,
        coarser=coarser,
        uneven=uneven,
    )


def _low_band(coarser: Noise) -> np.ndarray:
    """Return the variances that noise of half the size has at the full size's low frequencies."""
    low = coarser.spectrum[: 2 * _SHARED, : 2 * _SHARED].reshape(_SHARED, 2, _SHARED, 2)
    return coarser.sigma**2 * low.sum(axis=(1, 3))


def _agree(power: np.ndarray, coarser: Noise, most: float) -> bool:
    """Tell whether half the size holds the same noise: most of it, and not far more."""
    both = ring(3, 6).reshape(SIZE, SIZE)[:_SHARED, :_SHARED]
    claimed, seen = _low_band(coarser)[both].sum(), power[:_SHARED, :_SHARED][both].sum()
    return bool(coarser.sigma**2 > _LEAST_KEPT * power.mean() and claimed < most * seen)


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
    sigma = np.median(sizes) / (0.6745 * np.sqrt(6)) if enough else 0.0
    if sigma < 1e-13 * abs(darkest):  # rounding, in differences that are zero
        sigma = 0.0
    return Noise._white(float(sigma), float(darkest) if np.isfinite(darkest) else 0.0)
