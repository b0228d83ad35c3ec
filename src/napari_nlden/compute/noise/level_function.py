"""Fit the noise level function (NLF): the variance of the noise against brightness.

It starts as the Poisson-Gaussian line ``variance = gain · level + constant`` (Foi et al., IEEE TIP
17, 2008, doi:10.1109/TIP.2008.2001399). Ours is fitted to DCT blocks by iteratively reweighted
least squares, and may then bend, as under gamma or clipping.
"""

from typing import NamedTuple

import numpy as np

from napari_nlden.compute.noise.frequencies import RADIUS, SIZE, smooth_radially
from napari_nlden.compute.noise.homogeneous import Spectra
from napari_nlden.compute.noise.patches import Blocks

_KNOTS = np.linspace(0, 1, 9) ** 2  # closer in the dark, where the variance changes by most
_SCATTER = 0.2  # relative standard deviation of one block's measurement
_OUTLIER = 0.6  # a block that is off by this logarithm counts half
# The share of a texture's energy that leaks into the outer band: its prior, and its bound.
_USUAL_LEAK = 0.05
_MOST_LEAK = 0.3
_ANNEALING = np.array([3, 2, 1.5, 1, 1])  # times `_OUTLIER`, in the steps of the line's fit
_CLIPPED_WORTH = 0.02  # of a block that touches black or white, in the fit of the gain
_BEND = 0.1  # expected change, from knot to knot, of the curve's ratio to the line


class LevelFunction(NamedTuple):
    """Variances at rising levels, and the slope of the line that sums them up."""

    levels: np.ndarray
    variances: np.ndarray
    gain: float

    def at(self, levels: np.ndarray) -> np.ndarray:
        """Return the variance at any levels."""
        beyond = np.maximum(levels - self.levels[-1], 0)
        return np.interp(levels, self.levels, self.variances) + self.gain * beyond


class _Regression:
    """Each block's variance as read in its cleanest band, to be explained by its level.

    The model is ``outer = variance + leak * (middle - variance)``: a share of the texture at
    middle frequencies reaches the outer band, and the fit takes it out.
    """

    def __init__(self, blocks: Blocks, seen: Spectra, spectrum: np.ndarray) -> None:
        # The cleanest band is where all blocks are most like the homogeneous ones. That is the far
        # corner, unless interpolation or compression has emptied it of noise.
        growth = smooth_radially(np.log(seen.overall / seen.homogeneous))
        is_fine = RADIUS > 5
        outer = np.where(is_fine, np.exp(-8 * np.maximum(growth - growth[is_fine].min(), 0)), 0)
        outer *= np.minimum(RADIUS, 17) ** 4 * spectrum**2 / (spectrum**2 + 0.3**2)
        middle = np.exp(-(((RADIUS - 0.55 * np.average(RADIUS, weights=outer)) / 1.5) ** 2))
        self.outer, self.middle = (
            np.vecdot(blocks.energies, band / band.sum() / spectrum) for band in (outer, middle)
        )
        self.outer += 1e-12 * blocks.energies[:, : 2 * SIZE].mean(axis=1) + 1e-6 * np.median(
            self.outer
        )
        self.worth = np.full(len(blocks.levels), blocks.independence)
        self._leak = 0.0

    def refit(
        self,
        design: np.ndarray,
        fitted: np.ndarray,
        prior: np.ndarray | float = 0.0,
        prior_target: float = 0.0,
        tolerance: float = _OUTLIER,
    ) -> np.ndarray:
        """Return the amounts of the rows of ``design``: one robust step on from ``fitted``.

        ``prior`` and ``prior_target`` are added to the two sides of the normal equations.
        """
        excess = self.middle - fitted
        texture = np.maximum(excess, 0)
        expected = fitted + self._leak * texture
        doubt = (_SCATTER * expected) ** 2 + ((self._leak + 0.02) * texture) ** 2
        misfit = np.square(np.log(self.outer / expected) / tolerance)
        rows = np.vstack([design, excess])
        weighted = rows * (self.worth / doubt / (1 + misfit**2))
        normal = np.vecdot(weighted[:, None], rows)
        right = weighted @ self.outer
        normal[:-1, :-1] += prior
        right[:-1] += prior_target
        normal[-1, -1] += _USUAL_LEAK**-2
        normal[np.diag_indices_from(normal)] *= 1 + 1e-10  # in case every block is an outlier
        self._leak = min(max(np.linalg.solve(normal, right)[-1], 0.0), _MOST_LEAK)
        return np.linalg.solve(normal[:-1, :-1], right[:-1] - self._leak * normal[:-1, -1])


def fit_level_function(blocks: Blocks, seen: Spectra, spectrum: np.ndarray) -> LevelFunction:
    """Fit a line to the blocks' variances, then bend it where they insist."""
    regression = _Regression(blocks, seen, spectrum)
    low, high = np.quantile(blocks.levels, [0.002, 0.998])
    span = max(high - low, np.sqrt(np.median(regression.outer)))
    position = np.maximum(blocks.levels - low, 0) / span
    hats = np.array([np.interp(position, _KNOTS, unit) for unit in np.eye(_KNOTS.size)])

    # The line, by its values at both ends. A local geometric mean starts it off.
    fitted = np.exp(hats @ np.log(regression.outer) / (hats.sum(axis=1) + 1e-12) @ hats)
    inside = np.minimum(position, 1)
    ends = np.array([1 - position, position])
    for tolerance in _OUTLIER * _ANNEALING:
        flat = np.array([[1, -1], [-1, 1]]) / (3 * fitted.max()) ** 2
        values = regression.refit(ends, fitted, flat, tolerance=tolerance)
        dark, bright = np.maximum(values, 0.2 * fitted.min())
        rise = max(bright - dark, 0.0)
        fitted = dark + (bright - dark) * inside + rise * (position - inside)

    line = dark + (bright - dark) * _KNOTS
    design = hats * line[:, None]
    design[-1] += rise * (position - inside)
    steps = np.diff(np.eye(_KNOTS.size), axis=0) / _BEND
    straight = steps.T @ steps + np.eye(_KNOTS.size)
    for _ in range(3):
        ratio = np.maximum(regression.refit(design, fitted, straight, prior_target=1.0), 0.1)
        fitted = ratio @ design
    # No band holds less than its noise. Where bright areas have another spectrum than dark
    # ones, this keeps the product with it from being too high at middle frequencies.
    excess = np.minimum(regression.middle / fitted - 1, 1)
    ratio *= np.clip(1.02 + hats @ excess / (hats.sum(axis=1) + 5), 0.1, 1)

    # Clipping bends the curve but says nothing of the detector's gain.
    worth = np.where(blocks.clipped, _CLIPPED_WORTH * fitted / fitted.max(), 1.0)
    regression.worth *= worth / worth.max()
    dark, bright = regression.refit(ends, fitted, flat)
    return LevelFunction(low + span * _KNOTS, line * ratio, max(bright - dark, 0.0) / span)
