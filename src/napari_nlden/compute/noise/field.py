"""The variance of the noise at every pixel of a block: by its level, its place and its plane.

Flat fields, mosaics, and corrections for bleaching or depth leave noise that is stronger or weaker
than its level says (non-stationary noise). That factor is measured here and nowhere else.
"""

from dataclasses import dataclass, replace

import numpy as np

from napari_nlden.compute import grids
from napari_nlden.compute.compiled import threads
from napari_nlden.compute.noise import bands
from napari_nlden.compute.noise.description import Noise
from napari_nlden.compute.noise.frequencies import KX, KY, SIZE
from napari_nlden.compute.noise.nonstationary import without_texture
from napari_nlden.compute.scales import blur

# How far the logarithm of a measured factor must lie from 0 to count. In a plane that is about
# the scatter of pure noise where the channel is known to be uneven, and five times as much where
# it is not. Between frames it was tuned on the movies of `recipes.movies`.
_DOUBT_IF_UNEVEN = 0.08
_DOUBT_IF_EVEN = 0.45
_DOUBT_BY_FRAME = 0.08
_DOUBT_BY_PLACE = 0.25
_LEVEL_WIDTH = 3.0  # pixels, of the Gaussian mean that stands for the noise-free level
_PLACE_WIDTH = 2.0  # cells; with the pooling, a factor rests on about 32×32 pixels
_DETAIL = (1, 2, 4, 6)  # the steps of the blur that parts detail from background
# With this floor, the mean log of a squared Gaussian lies 1.0 to 1.2 under the log of its variance.
_LOG_FLOOR = 0.01
_LOG_BIAS = 1.25
# The lower band over the upper is under 2 in noise, and 4 or more in the sharpest specimens.
_SPECIMEN = 2.5
_QUORUM = 0.25
_QUIETENED = 0.65  # of the bands' noise is left, at least, once noisy pixels have been weighed down
_SPARSE = 0.3  # the median of lone photons' energy can be this far below its mean
_FARTHEST = 256.0  # factors beyond this, or its inverse, are those of blank areas


@dataclass(frozen=True, eq=False)
class NoiseField:
    """The noise of one block of finite values, on cells of 4×4 pixels."""

    noise: Noise  # the detector's, in the block's units
    shape: tuple[int, ...]
    # levels, factors: each cell's brightness, and its variance over that of the level function.
    levels: np.ndarray
    factors: np.ndarray

    @classmethod
    def of(cls, block: np.ndarray, noise: Noise) -> "NoiseField":
        """Return the field of noise that depends on the level alone."""
        levels = grids.blur(block, _LEVEL_WIDTH, bands.CELL)
        return cls(noise, block.shape, levels, np.ones_like(levels))

    @property
    def cells(self) -> np.ndarray:
        """The variance of each cell."""
        cells = self.noise.variance(self.levels).astype(np.float32)
        # Blacks without any noise would get infinite weight.
        return np.maximum(cells, np.float32(1e-3 * cells.mean() + 1e-12)) * self.factors

    def pixels(self) -> np.ndarray:
        """Return the variance of every pixel."""
        return grids.upsample(self.cells, self.shape, bands.CELL)

    def at(self, estimate: np.ndarray) -> np.ndarray:
        """Return the variance of every pixel, with the fine detail that an estimate shows."""
        cells, gain = self.cells, np.float32(self.noise.gain)

        def of_frames(some: slice) -> np.ndarray:
            smooth, level = (
                grids.upsample(x[some], self.shape, bands.CELL) for x in (cells, self.levels)
            )
            return np.maximum(smooth + gain * (estimate[some] - level), smooth / 2)

        return (
            grids.by_frames(of_frames, self.shape)
            if len(self.shape) > 2
            else of_frames(slice(None))
        )

    def after_blur(self, width: float) -> tuple[float, float]:
        """Return how a Gaussian mean scales the variance, and the independent values a pixel."""
        spectrum = self.noise.spectrum.ravel()
        share = np.mean(spectrum * _passed(width))
        return float(share), float(share**2 / np.mean(spectrum**2 * _passed(width * 2**0.5)))

    def excess(self, width: float) -> float:
        """Return the variance of a Gaussian mean, over what white noise would give."""
        return self.after_blur(width)[0] / float(_passed(width).mean())

    def within_planes(self, block: np.ndarray) -> "NoiseField":
        """Measure the factors in each plane by itself, so that they do not depend on the tile."""
        if min(self.shape[-2:]) < SIZE:
            return self
        energies = np.square(bands.filtered(block))
        found = without_texture(grids.blur(self.ratios(energies), _PLACE_WIDTH))
        # A few sharp spots raise a mean of squares, so a rise must show in most pixels.
        expected = self.at(blur(block, (1,))) * np.float32(bands.passed(self.noise.spectrum)[1])
        logs = np.log(energies[1] / expected + np.float32(_LOG_FLOOR))
        typical = grids.blur(bands.pooled(logs), _PLACE_WIDTH) + _LOG_BIAS
        found = np.minimum(found, np.maximum(typical, 0))
        doubt = _DOUBT_IF_UNEVEN if self.noise.uneven else _DOUBT_IF_EVEN
        return replace(self, factors=_believed(found, doubt))

    def between_frames(self, frames: np.ndarray) -> "NoiseField":
        """Measure a factor for each frame and one for each place, on differences of frames."""
        from scipy import ndimage  # slow to import, and planes do without

        if len(frames) < 2 or min(self.shape[-2:]) < 2 * SIZE:
            return self
        ratios = self._own_noise(frames)

        by_frame = _median(ratios.reshape(2, len(frames), -1), axis=2)
        chance = 0.6 / np.sqrt(ratios[0, 0].size)  # three standard errors of that median
        by_frame = _believed(_agreed(by_frame), _DOUBT_BY_FRAME + chance)
        by_frame = by_frame.reshape(-1, *[1] * (frames.ndim - 1))

        by_place = _median(ratios / by_frame, axis=1)
        by_place = ndimage.median_filter(by_place, 3, axes=(-2, -1), mode="nearest")
        by_place = _believed(_agreed(by_place), _DOUBT_BY_PLACE)
        by_place = grids.upsample(by_place, self.levels.shape, SIZE // bands.CELL)
        return replace(self, factors=by_frame * by_place)

    def _own_noise(self, frames: np.ndarray) -> np.ndarray:
        """Return each frame's variance over the field's, by band, frame and cell of 16×16 pixels.

        The variance of frame t is E[(fₜ − fₜ₋₁)(fₜ − fₜ₊₁)], however noisy the other two are. A
        cell that cannot show it is NaN.
        """
        last = len(frames) - 1

        def energies(t: int) -> np.ndarray:
            before = t - 1 if t > 0 else min(2, last)
            after = t + 1 if t < last else max(last - 2, 0)
            first = bands.filtered(frames[t] - frames[before])
            second = bands.filtered(frames[t] - frames[after])
            # With only two frames, the product holds the noise of both.
            own = first * second / (2 if before == after else 1)
            of_all = (first * first + second * second) / 4
            return bands.pooled(np.array([own, of_all]), SIZE)

        pooled = bands.pooled(self.pixels(), SIZE)
        expected = np.multiply.outer(bands.passed(self.noise.spectrum).astype(np.float32), pooled)
        measured = np.stack(threads.map_parallel(energies, range(len(frames))), axis=2)
        ratios, (lower, upper) = measured / expected

        # Cells say nothing where a sharp specimen changes, nor if they are saturated or clipped.
        changes = lower > _SPECIMEN * np.maximum(upper, 1)
        is_flat = upper < upper.reshape(len(frames), -1).mean(axis=1).min() / 100
        ratios[:, changes | is_flat] = np.nan
        # A ratio between ``least`` and 1 is as expected, and counts as 1.
        sparse = pooled < self.noise.gain**2  # under a photon a pixel
        least = np.where(sparse, _SPARSE, _QUIETENED if self.noise.tail else 1)
        np.maximum(ratios, np.minimum(ratios / least, 1), out=ratios)
        return ratios

    def ratios(self, energies: np.ndarray, step: int = bands.CELL) -> np.ndarray:
        """Return the ``energies`` in both `bands` over the field's, on cells of ``step``."""
        expected = bands.pooled(self.pixels(), step)
        shares = bands.passed(self.noise.spectrum).astype(np.float32)
        return bands.pooled(energies, step) / np.multiply.outer(shares, expected)


def equalised(block: np.ndarray, noise: Noise) -> tuple[np.ndarray, np.ndarray | None]:
    """Scale a finite block's detail so that its noise follows the level function everywhere.

    Also return what the detail was divided by, or ``None`` if that is 1 throughout. The
    background is left alone, since a change of the factor must not look like an edge.
    """
    centre = block.dtype.type(block.mean(dtype=float))
    values = ((block - centre) / noise.sigma).astype(np.float32)
    field = NoiseField.of(values, noise.rescaled(centre, noise.sigma)).within_planes(values)
    if (field.factors == 1).all():
        return block, None
    deviations = np.sqrt(grids.upsample(field.factors, block.shape, bands.CELL))
    background = blur(block, _DETAIL)
    return background + (block - background) / deviations, deviations


def _passed(width: float) -> np.ndarray:
    """The share of each frequency's power that a Gaussian mean lets through."""
    band = np.linspace(-0.5, 0.5, 9)[:, None] + np.arange(SIZE)
    along = np.exp(-((np.pi * width * band / SIZE) ** 2)).mean(axis=0)
    along[0] /= 2  # the mean stands for half a band
    return along[KY] * along[KX]


def _median(ratios: np.ndarray, axis: int) -> np.ndarray:
    """Return the median of the ratios that are known, or 1 where those are few."""
    few = np.isfinite(ratios).mean(axis, keepdims=True) < _QUORUM
    return np.ma.median(np.ma.masked_invalid(np.where(few, 1, ratios)), axis).filled(1)


def _agreed(ratios: np.ndarray) -> np.ndarray:
    """Return the logarithm of the factor that both bands of a difference bear out.

    A change of gain shows in both. Motion raises only the lower band, and the interpolation of a
    registered movie lowers only the upper one.
    """
    lower, upper = np.log(np.clip(ratios, 1 / _FARTHEST, _FARTHEST))
    return np.median([lower, upper, np.zeros_like(upper)], axis=0)


def _believed(logarithm: np.ndarray, doubt: float) -> np.ndarray:
    """Return a factor, which is 1 as long as its logarithm is within about ``doubt`` of 0."""
    share = np.clip(np.abs(logarithm) / doubt - 0.75, 0, 1)
    return np.exp(logarithm * share).astype(np.float32)
