"""Tell the noise power spectrum from the texture's, by nonnegative mixtures of known shapes.

Even the quietest blocks hold texture, so their spectrum is fitted as noise plus texture, three
times: with white noise, with noise correlated along lines, and with noise correlated both ways.
A richer fit is believed only as far as the evidence goes, because noise read as texture merely
stays in the image, while texture read as noise is erased.

Noise is correlated over a few pixels at most, so its spectrum levels off towards frequency 0.
Texture is either steep there, or ends where the optics cut it off.
"""

from typing import NamedTuple

import numpy as np

from napari_nlden.compute.noise.frequencies import KX, KY, ring, smooth
from napari_nlden.compute.noise.homogeneous import Spectra
from napari_nlden.compute.noise.nonnegative import least_squares
from napari_nlden.compute.noise.shapes import LINES, PATCHES, TEXTURE, WHITE

_MISFIT = 0.1  # relative error that the shapes are allowed at any frequency
# Between these values, trust in a richer fit goes from 0 to 1: by the scaled deviance that it
# saves, and by the overdispersion or the doubt that speaks against it.
_LINES_SAVE = (15, 30)
_PATCHES_SAVE = (12, 24)
_LINES_DISPERSION = (0.2, 0.4)
_PATCHES_DISPERSION = (0.3, 0.6)
_DOUBT = (0.6, 1.2)
_DISPERSION_UNIT = 0.06  # the overdispersion that doubles the doubt
_MOST_BORROWED = 100  # of the evidence for noise along lines
_LOW_BAND_SHARE = 1.3  # the power by which prevailing noise takes from the texture
_MOST_OVER_ENERGY = 1.5  # the noise at a frequency, over the energy there
_FLOOR = 0.05  # the least noise at any frequency, over the least energy of all
_PLATEAU = ring(3.5, 6.5) & (KY > 0) & (KX > 0)


class _Fit(NamedTuple):
    noise: np.ndarray
    total: np.ndarray
    deviance: float


def fit_spectrum(seen: Spectra) -> np.ndarray:
    """Return the noise's spectrum, with mean 1."""
    white = _separate(seen.homogeneous, [WHITE])
    lines = _separate(seen.homogeneous, [WHITE, LINES])
    patches = _separate(seen.homogeneous, [WHITE, LINES, PATCHES])

    def evidence(plain: _Fit, rich: _Fit) -> float:
        scatter = max(seen.error + _MISFIT**2, rich.deviance / seen.homogeneous.size)
        return (plain.deviance - rich.deviance) / scatter

    for_lines = evidence(white, lines)
    trust = np.interp(for_lines, _LINES_SAVE, (0, 1))
    trust *= np.interp(seen.overdispersion, _LINES_DISPERSION, (1, 0))
    spectrum = white.noise ** (1 - trust) * lines.noise**trust

    # Lines along both axes imitate mild patches, so some of their evidence counts here too.
    for_patches = evidence(lines, patches) + min(for_lines, _MOST_BORROWED) / 10
    # Correlated noise is plain to see only if it levels off before the texture takes over.
    share = np.minimum(patches.noise / patches.total, 1)
    doubt = (1 - share[_PLATEAU].mean()) * (1 + seen.overdispersion / _DISPERSION_UNIT)
    trust = np.interp(for_patches, _PATCHES_SAVE, (0, 1)) * np.interp(doubt, _DOUBT, (1, 0))
    trust *= np.interp(seen.overdispersion, _PATCHES_DISPERSION, (1, 0))
    # Where noise prevails it also gets what the shapes missed, and part of what went to texture:
    # real detectors have more at low frequencies than any short filter gives.
    refined = patches.noise * smooth(seen.homogeneous / patches.total) ** share
    refined *= np.minimum(share ** (-_LOW_BAND_SHARE * share**1.5), 1 / share)
    spectrum = spectrum ** (1 - trust) * refined**trust

    # No frequency has much more noise than it has energy.
    most = np.maximum(seen.homogeneous, smooth(seen.homogeneous))
    spectrum = np.minimum(spectrum, (_MOST_OVER_ENERGY + 2 * seen.error) * most)
    return spectrum / spectrum.mean()


def _separate(observed: np.ndarray, noise_shapes: list[np.ndarray]) -> _Fit:
    """Fit a positive sum of shapes by likelihood, as reweighted least squares."""
    shapes = np.concatenate([*noise_shapes, TEXTURE])
    least = observed[1:].min()
    total = np.maximum(np.exp(smooth(np.log(observed))), observed)
    amounts = np.zeros(len(shapes))
    for _ in range(3):
        design = (shapes / total)[:, 1:]
        norms = np.linalg.norm(design, axis=1)
        amounts = least_squares(design / norms[:, None], (observed / total)[1:], amounts * norms)
        amounts /= norms
        total = amounts @ shapes + _FLOOR * least
    ratio = (observed / total)[1:]
    noise = amounts[: -len(TEXTURE)] @ shapes[: -len(TEXTURE)] + _FLOOR * least
    return _Fit(noise, total, 2 * np.sum(ratio - 1 - np.log(ratio)))
