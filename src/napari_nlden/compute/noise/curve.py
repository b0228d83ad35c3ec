"""Fit the variance of the noise against brightness."""

from typing import NamedTuple

import numpy as np

from napari_nlden.compute.noise.blocks import Blocks
from napari_nlden.compute.noise.frequencies import RADIUS

_KNOTS = np.linspace(0, 1, 9) ** 2  # closer in the dark, where the variance changes by most
_SCATTER = 0.2  # relative standard deviation of one block's measurement
_OUTLIER = 0.6  # a block that is off by this logarithm counts half
_LEAK = 0.05  # share of the texture at middle frequencies that is feared at high ones
_BEND = 0.1  # expected change, from knot to knot, of the curve's ratio to the line


class Curve(NamedTuple):
    """Variances at rising levels, and the slope of the line that sums them up."""

    levels: np.ndarray
    variances: np.ndarray
    gain: float

    def at(self, levels: np.ndarray) -> np.ndarray:
        """Return the variance at any levels."""
        beyond = np.maximum(levels - self.levels[-1], 0)
        return np.interp(levels, self.levels, self.variances) + self.gain * beyond


def fit_curve(blocks: Blocks, spectrum: np.ndarray) -> Curve:
    """Fit a line to the blocks' energy at high frequencies, and bend it where they insist."""
    measured, texture = _measurements(blocks, spectrum)
    low, high = np.quantile(blocks.levels, [0.002, 0.998])
    span = max(high - low, np.sqrt(np.median(measured)))
    position = np.maximum(blocks.levels - low, 0) / span

    def weights(fitted: np.ndarray, tolerance: float = _OUTLIER) -> np.ndarray:
        doubt = _SCATTER**2 + (_LEAK * np.maximum(texture / fitted - 1, 0)) ** 2
        misfit = np.log(measured / fitted) / tolerance
        return blocks.independence / doubt / (1 + misfit**4)

    # The line, by its values at both ends. It starts as a local geometric mean.
    design = np.stack([1 - position, position], axis=1)
    hats = np.stack([np.interp(position, _KNOTS, unit) for unit in np.eye(_KNOTS.size)], axis=1)
    fitted = np.exp(hats @ (np.log(measured) @ hats / (hats.sum(axis=0) + 1e-12)))
    for tolerance in _OUTLIER * np.array([3, 2, 1.5, 1, 1, 1]):
        weight = weights(fitted, tolerance) / fitted**2
        mean = weight @ measured / weight.sum()
        level = np.array([[1, -1], [-1, 1]]) / (30 * mean) ** 2
        normal = design.T @ (weight[:, None] * design) + level
        dark, bright = np.linalg.solve(normal, design.T @ (weight * measured))
        if bright < dark:
            dark = bright = mean
        dark = max(dark, 0.05 * fitted.min())
        fitted = dark + (bright - dark) * position

    line = dark + (bright - dark) * _KNOTS
    design = hats * line
    design[:, -1] += (bright - dark) * np.maximum(position - 1, 0)
    steps = np.diff(np.eye(_KNOTS.size), axis=0) / _BEND
    prior = steps.T @ steps + np.eye(_KNOTS.size)
    for _ in range(4):
        weight = weights(fitted) / fitted**2
        normal = design.T @ (weight[:, None] * design) + prior
        ratio = np.maximum(np.linalg.solve(normal, design.T @ (weight * measured) + 1), 0.1)
        fitted = design @ ratio
    return Curve(low + span * _KNOTS, line * ratio, (bright - dark) / span)


def _measurements(blocks: Blocks, spectrum: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return each block's variance as its highest and as its middle frequencies have it.

    Frequencies that interpolation or compression has emptied are passed over.
    """
    filled = spectrum**2 / (spectrum**2 + 0.1**2)
    outer = filled * np.minimum(RADIUS, 17) ** 8
    middle = filled * np.exp(-(((RADIUS - 0.5 * np.average(RADIUS, weights=outer)) / 1.5) ** 2))
    bands = np.stack([band / band.sum() / spectrum for band in (outer, middle)])
    measured, texture = np.einsum("bk,jk->jb", blocks.energies, bands)
    return measured + 1e-12 * blocks.energies.mean(), texture
