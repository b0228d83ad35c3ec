"""The noise of an image whose truth is known, so that no recipe needs the noise network."""

from dataclasses import replace

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.random import Generator

from napari_nlden.compute import grids
from napari_nlden.compute.defects import outliers
from napari_nlden.compute.noise import Noise, white_noise
from napari_nlden.compute.noise.estimation import LEAST_KEPT
from napari_nlden.compute.noise.frequencies import DCT, RADIUS, SIZE, smooth
from napari_nlden.compute.noise.nonstationary import is_broad
from napari_nlden.compute.noise.reading import MOST_HALVINGS
from napari_nlden.compute.scales import halve

_EDGES = (0.1, 0.3, 0.5, 0.7, 0.85, 0.95, 0.99)  # quantiles of the level, between a curve's points
_MOST_PIXELS = 2**17  # that are measured
# The standard deviations of the logarithm of an estimated variance over the true one: overall, of
# its lowest frequencies against its highest, and of bright areas against dark ones. A tenth of the
# estimates err four times as much. That is about what `benchmarks.noise` finds.
_STRENGTH_ERROR = 0.05
_TILT_ERROR = 0.05
_SLOPE_ERROR = 0.06
_OUTLIERS, _OUTLIER_FACTOR = 0.1, 4.0
_BLUNDER_FACTOR = 10.0  # as for some dim scans, processed images and bright, sharp specimens
_UNEVEN = 0.2  # the scatter of the log variance from place to place; pure noise has under 0.1


def as_estimated(
    rng: Generator, noisy: np.ndarray, clean: np.ndarray, blunders: float = 0.0
) -> Noise:
    """Return the noise of a plane or a stack as a survey describes it, and with such errors.

    ``blunders`` is the chance that those are gross.
    """
    halvings = MOST_HALVINGS if noisy.ndim == 2 else 0  # joining has no use for smaller sizes
    noise = measured(noisy, clean, halvings=halvings)
    if noise.sigma == 0:
        return noise
    planes = noisy.reshape(-1, *noisy.shape[-2:])
    if tail := outliers.measure_tail(list(planes[:: len(planes) // 8 + 1]), noise):
        usual = noisy.copy()  # the noise is then that of a camera's usual pixels
        outliers.shrink_excursions(usual, replace(noise, tail=tail))
        noise = replace(measured(usual, clean), tail=tail)
    elif noisy.ndim == 2 and is_broad(noise.spectrum):
        ratios = np.minimum((noisy - clean) ** 2 / noise.variance(clean), 16).astype(np.float32)
        scatter = np.log(grids.blur(ratios, 8.0, 8) + 0.01).std()
        noise = replace(noise, uneven=bool(scatter > _UNEVEN))
    chance = rng.random()
    factor = _OUTLIER_FACTOR if chance < blunders + _OUTLIERS else 1.0
    return perturbed(rng, noise, _BLUNDER_FACTOR if chance < blunders else factor)


def measured(noisy: np.ndarray, clean: np.ndarray, *, halvings: int = 0) -> Noise:
    """Return the true noise. If it was smoothed, it gets so many smaller sizes at most."""
    noisy, clean = (one.reshape(-1, *one.shape[-2:]) for one in (noisy, clean))
    some = slice(None, None, -(-noisy.size // _MOST_PIXELS))
    noisy, clean = noisy[some], clean[some]
    residual = (noisy - clean).astype(float)
    if not residual.any():
        return white_noise(0.0, float(clean.min()))
    noise = _level_function(grids.blur(clean.astype(np.float32), 0.7), residual)
    noise = replace(noise, spectrum=_spectrum(residual / np.sqrt(noise.variance(clean))))
    if halvings and min(noisy.shape[-2:]) >= 4 * SIZE:
        coarser = measured(halve(noisy), halve(clean), halvings=halvings - 1)
        if coarser.sigma**2 > LEAST_KEPT * noise.sigma**2:
            return replace(noise, coarser=coarser)
    return noise


def _level_function(levels: np.ndarray, residual: np.ndarray) -> Noise:
    """Return white noise whose variance is that of the residual, in groups of like brightness."""
    groups = np.searchsorted(np.unique(np.quantile(levels, _EDGES)), levels.ravel())
    counts = np.bincount(groups)
    at, variances = (
        np.bincount(groups, one.ravel())[counts > 0] / counts[counts > 0]
        for one in (levels, residual**2)
    )
    sigma = float(np.sqrt(np.mean(residual**2)))
    if len(at) < 3 or np.ptp(at) < sigma / 4:
        return white_noise(sigma, float(at[0]))
    variances = np.maximum(variances, 1e-3 * sigma**2)
    gain = max(np.polyfit(at, variances, 1, w=np.sqrt(counts[counts > 0]) / variances)[0], 0)
    flat = np.ones((SIZE, SIZE))
    return Noise(sigma, float(gain), float(at[0]), float(variances[0] ** 0.5), flat, at, variances)


def _spectrum(scaled: np.ndarray) -> np.ndarray:
    """Return the spectrum of noise: a product of one along each axis, and a smooth rest."""
    blocks = sliding_window_view(scaled, (SIZE, SIZE), (1, 2))[:, ::8, ::8]
    energies = np.square(DCT @ blocks.reshape(-1, SIZE, SIZE) @ DCT.T).mean(axis=0)
    energies[0, 0] = (energies[0, 1] + energies[1, 0]) / 2  # the exposure may differ a little
    logs = np.log(energies + 1e-4 * energies.mean())
    product = logs.mean(axis=0) + logs.mean(axis=1, keepdims=True) - logs.mean()
    spectrum = np.exp(product + smooth((logs - product).ravel()).reshape(SIZE, SIZE))
    return spectrum / spectrum.mean()


def perturbed(rng: Generator, noise: Noise, factor: float) -> Noise:
    """Return the noise with so many times the errors that its estimate usually makes."""
    strength, tilt, slope = factor * rng.normal(0, (_STRENGTH_ERROR, _TILT_ERROR, _SLOPE_ERROR))
    if noise.coarser is not None:
        noise = replace(noise, coarser=perturbed(rng, noise.coarser, factor))
    factors = np.exp(slope * np.linspace(-1, 1, len(noise.variances)))
    noise = replace(noise, variances=noise.variances * factors, gain=noise.gain * factors[-1])
    lowness = 1 - RADIUS.reshape(SIZE, SIZE) / RADIUS.mean()
    return noise.with_spectrum(noise.spectrum * np.exp(strength + tilt * lowness))
