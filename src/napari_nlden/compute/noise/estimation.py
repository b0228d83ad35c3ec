"""Estimate the noise of one channel from its pixels alone."""

from collections.abc import Sequence

import numpy as np

from napari_nlden.compute.noise.curve import fit_curve
from napari_nlden.compute.noise.description import Noise
from napari_nlden.compute.noise.frequencies import SIZE, smooth
from napari_nlden.compute.noise.patches import measure
from napari_nlden.compute.noise.quiet import survey
from napari_nlden.compute.noise.spectrum import fit_spectrum

_FEWEST_DIFFERENCES = 32
_MOST_PIXELS = 1 << 18


def estimate(planes: Sequence[np.ndarray]) -> Noise:
    """Estimate the noise that some planes or crops of one channel share.

    Pixels that are not finite are ignored. The estimate for ``a * f + b`` is that for ``f`` in
    the new units, for ``a > 0``.
    """
    blocks = measure(planes)
    if blocks is None or not blocks.noisy:
        return _without_blocks(planes, measurable=blocks is None)
    # The curve needs the spectrum and the spectrum needs the curve, so a rough round comes first.
    seen = survey(blocks, np.ones_like(blocks.levels))
    rough = np.exp(smooth(np.log(seen.quiet)))
    curve = fit_curve(blocks, seen, rough / rough.mean())
    seen = survey(blocks, curve.at(blocks.levels))
    spectrum = fit_spectrum(seen)
    curve = fit_curve(blocks, seen, spectrum)
    return Noise(
        sigma=float(np.sqrt(curve.at(blocks.levels).mean())),
        gain=float(curve.gain),
        offset=float(curve.levels[0]),
        read_noise=float(np.sqrt(curve.variances[0])),
        spectrum=spectrum.reshape(SIZE, SIZE),
        _levels=curve.levels,
        _variances=curve.variances,
    )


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
