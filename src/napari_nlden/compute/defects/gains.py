"""Pixels that differ in gain: a camera's photo-response non-uniformity (PRNU).

Their speckle grows with the light and is the same in every frame, so joining would keep it as
part of the specimen. It is estimated as in Chen et al. (IEEE TIFS 3, 2008).
"""

from collections.abc import Callable, Sequence

import numpy as np

from napari_nlden.compute import grids
from napari_nlden.compute.noise import Noise, bands
from napari_nlden.compute.noise.frequencies import SIZE

_LIGHT_WIDTH = 1.5  # pixels, of the Gaussian mean that stands for the light on a pixel
_FEWEST_FRAMES = 4
# These were set on the volumes for training, and on simulations.
_BRIGHTEST = 0.4  # the share of the cells that is looked at
_STANDARD_ERRORS = 8.0
# The most that the lower band may hold over the upper. A specimen stays from frame to frame of a
# movie, but less so along depth, where it holds 4 times as much or more.
_WHITE_IN_TIME = 1.5
_WHITE_IN_DEPTH = 3.0
_MOST_SCATTER = 0.22  # the worst camera that we have seen has 0.17; more is texture


def measure_scatter(runs: Sequence[np.ndarray], noise: Noise, *, along_depth: bool) -> float:
    """Return the standard deviation of the pixels' gains over their mean, or 0 if none shows.

    Its square is E[dₜ dₜ₊ₖ] / E[sₜ sₜ₊ₖ], with the fine detail ``d`` and the light ``s``.
    """
    cells = [np.empty((3, 0))]
    for run in runs:
        if len(run) < _FEWEST_FRAMES or min(run.shape[1:]) < SIZE or np.isnan(run).any():
            continue
        frames, light, variances = _in_noise_units(run, noise)
        detail, lag = bands.filtered(frames), len(run) // 3
        lights = light[lag:] * light[:-lag]
        weights = lights / (variances[lag:] * variances[:-lag])
        products = np.array([*(detail[:, lag:] * detail[:, :-lag]), lights])
        cells.append(bands.pooled((weights * products).sum(axis=1), SIZE).reshape(3, -1))
    *repeated, evidence = np.hstack(cells)
    if not evidence.any():
        return 0.0
    bright = (evidence >= np.quantile(evidence, 1 - _BRIGHTEST)) & (evidence > 0)
    lower, upper = (np.median(band[bright] / evidence[bright]) for band in repeated)
    error = 1 / (SIZE * np.sqrt(np.median(evidence[bright])))  # of one cell
    is_white = lower < upper * (_WHITE_IN_DEPTH if along_depth else _WHITE_IN_TIME)
    is_credible = _STANDARD_ERRORS * error < upper < _MOST_SCATTER**2
    return float(np.sqrt(upper)) if is_white and is_credible else 0.0


def level_gains(
    block: np.ndarray, noise: Noise, smooth: Callable[[np.ndarray], np.ndarray]
) -> None:
    """Even out the gains in a finite stack, in place.

    ``smooth`` denoises a plane with white noise of variance 1. That parts the specimen from the
    speckle, in the weighted mean of all frames.
    """
    stack = block.reshape(-1, *block.shape[-2:])
    if len(stack) < _FEWEST_FRAMES:
        return
    frames, light, variances = _in_noise_units(stack, noise)
    weights = light / variances
    evidence = np.sum(weights * light, axis=0) + 1e-6  # 1 over the variance of a gain's estimate
    deviations = np.sqrt(noise.gain_scatter**2 + 1 / evidence)
    # The light itself is subtracted only as far as it is smooth, so that it holds no speckle.
    detail = frames - grids.blur(frames, 4 * _LIGHT_WIDTH)
    scaled = (np.sum(weights * detail, axis=0) / evidence / deviations).astype(np.float32)
    gains = (scaled - smooth(scaled)) * noise.gain_scatter**2 / deviations
    block -= (noise.sigma * light * gains).reshape(block.shape)


def _in_noise_units(frames: np.ndarray, noise: Noise) -> tuple[np.ndarray, ...]:
    """Return frames above the darkest level, the light on each pixel, and its variance."""
    frames = ((frames - noise.offset) / noise.sigma).astype(np.float32)
    light = np.maximum(grids.blur(frames, _LIGHT_WIDTH), 0)
    variances = noise.rescaled(noise.offset, noise.sigma).variance(light).astype(np.float32)
    return frames, light, np.maximum(variances, np.float32(1e-3))
