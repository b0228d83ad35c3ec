"""The noise of a stretch of frames, which may differ from frame to frame and over the field."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import ndimage

from napari_nlden.compute.noise import Noise
from napari_nlden.compute.noise.frequencies import DCT, KX, KY, RADIUS, SIZE
from napari_nlden.compute.temporal import grids

_STEP = 4
# A measured factor this near to 1, in its logarithm, is left to the channel's own estimate.
_DOUBT_IN_TIME, _DOUBT_IN_SPACE = 0.08, 0.25


@dataclass(frozen=True, eq=False)
class Variance:
    """The noise's variance in each frame, on cells of 4×4 pixels, and its spectrum.

    ``gain`` is how much the variance grows with the level, which says how skewed the noise is.
    """

    cells: np.ndarray
    levels: np.ndarray
    shape: tuple[int, ...]
    spectrum: np.ndarray
    gain: float

    @classmethod
    def of(cls, frames: np.ndarray, noise: Noise, centre: float, scale: float) -> "Variance":
        """Return the variance of ``frames``, the image less ``centre``, over ``scale``."""
        levels = grids.blur(frames, 3.0, _STEP)
        cells = (noise.variance(levels.astype(float) * scale + centre) / scale**2).astype(
            np.float32
        )
        # Blacks without any noise would get infinite weight.
        np.maximum(cells, np.float32(1e-3 * cells.mean() + 1e-12), out=cells)
        return cls(cells, levels, frames.shape, noise.spectrum, noise.gain / scale)

    def pixels(self) -> np.ndarray:
        """Return the variance of every pixel."""
        return grids.spread(self.cells, self.shape, _STEP)

    def at(self, estimate: np.ndarray) -> np.ndarray:
        """Return the variance of every pixel, with the fine detail that an estimate shows."""
        smooth = self.pixels()
        detail = estimate - grids.spread(self.levels, self.shape, _STEP)
        detail *= np.float32(self.gain)
        return np.maximum(smooth + detail, smooth / 2)

    def after_blur(self, width: float) -> tuple[float, float]:
        """Return how a Gaussian mean scales the variance, and the independent values a pixel."""
        spectrum = self.spectrum.ravel()
        share = np.mean(spectrum * _passed(width))
        return float(share), float(share**2 / np.mean(spectrum**2 * _passed(width * 2**0.5)))

    def excess(self, width: float) -> float:
        """Return the variance of a Gaussian mean, over what white noise would give."""
        return self.after_blur(width)[0] / float(_passed(width).mean())

    def memory(self, frames: np.ndarray) -> float:
        """Return the share of a frame's noise that the next one holds too, from a running average.

        Such frames differ by less than their noise, and by more after two steps than after one. A
        fixed pattern does only the first, and motion only the second.
        """
        if len(frames) < 6 or min(self.shape[-2:]) < 2 * SIZE:
            return 0.0
        some = slice(max(len(frames) // 2 - 8, 0), len(frames) // 2 + 8)
        part = replace(self, cells=self.cells[some])
        own, noise = _coefficients(frames[some]), part._expected().mean(axis=0).reshape(-1, 1)
        one, two = (
            np.median(_by_block(energy).reshape(len(noise), -1) @ self._bands() / noise, axis=0)
            for energy in (np.square(own[lag:] - own[:-lag]).mean(axis=0) for lag in (1, 2))
        )
        found = np.minimum(1 - one / 2, two / np.maximum(one, 1e-9) - 1).max()
        return float(min(found, 0.85)) if found > 0.15 else 0.0

    def followed(self, frames: np.ndarray) -> "Variance":
        """Return the variance with the factors that ``frames`` show, by frame and by place.

        Frames that were scaled up to undo bleaching, and flat-fielded corners, are noisier than
        their level says.
        """
        if len(frames) < 2 or min(self.shape[-2:]) < 2 * SIZE:
            return self
        ratios = self._ratios(frames)
        # Blocks without any noise, being saturated or clipped, say nothing of the others.
        dead = ratios[1] < ratios[1].reshape(len(frames), -1).mean(axis=1).min() / 100
        ratios = np.ma.masked_array(ratios, np.broadcast_to(dead, ratios.shape))
        by_frame = np.ma.median(ratios.reshape(2, len(frames), -1), axis=2).filled(1)
        by_frame = _agreed(by_frame, _DOUBT_IN_TIME + 0.6 / np.sqrt(ratios[0, 0].size))
        by_frame = by_frame.reshape(-1, *[1] * (frames.ndim - 1))
        by_place = np.ma.median(ratios / by_frame, axis=1).filled(1)
        by_place = ndimage.median_filter(by_place, 3, axes=(-2, -1), mode="nearest")
        by_place = grids.spread(_agreed(by_place, _DOUBT_IN_SPACE), self._covered(), SIZE // _STEP)
        rest = [(0, a - b) for a, b in zip(self.cells.shape[1:], by_place.shape, strict=True)]
        cells = self.cells * by_frame * np.pad(by_place, rest, "edge")
        return replace(self, cells=cells)

    def _covered(self) -> tuple[int, ...]:
        """The cells that whole blocks cover."""
        return tuple(side // SIZE * SIZE // _STEP for side in self.shape[-2:])

    def _bands(self) -> np.ndarray:
        """The weights that average a block's energies over a middle and a high band."""
        order = np.argsort(RADIUS)
        below = np.empty(SIZE**2)
        below[order] = np.cumsum(self.spectrum.ravel()[order]) / self.spectrum.sum()
        bands = np.array([(below > 0.12) & (below <= 0.45), (below > 0.45) & (below <= 0.97)]).T
        return (bands / np.maximum(self.spectrum.ravel() @ bands, 1e-9)).astype(np.float32)

    def _expected(self) -> np.ndarray:
        """The mean variance of each whole block."""
        (rows, columns), side = self._covered(), SIZE // _STEP
        cells = self.cells[..., :rows, :columns]
        return cells.reshape(*cells.shape[:-2], rows // side, side, -1, side).mean(axis=(-3, -1))

    def _ratios(self, frames: np.ndarray) -> np.ndarray:
        """Return each block's noise over the expected, in each of the two bands."""
        own = _coefficients(frames)
        # What a frame shares with neither of two others is its own noise, however noisy they are.
        times = np.arange(len(frames))
        before, after = np.abs(times - 1), times[-1] - np.abs(times[-2] - times)
        if len(frames) > 2:
            before[0], after[-1] = 2, times[-3]
        energy = (own - own[before]) * (own - own[after]) / (1 if len(frames) > 2 else 2)
        return np.moveaxis(_by_block(energy) @ self._bands(), -1, 0) / self._expected()


def finest_energy(image: np.ndarray) -> float:
    """Return the variance of the white noise that an image's quieter blocks could hold."""
    if min(image.shape[-2:]) < 2 * SIZE:
        return 0.0
    finest = _by_block(np.square(_coefficients(image)))[..., (KY >= 11) & (KX >= 11)]
    return float(np.quantile(finest.mean(axis=-1), 0.3) / 0.83)  # that quantile of noise alone


def _coefficients(frames: np.ndarray) -> np.ndarray:
    """Return the cosine transform of each whole block, in the block's place."""
    counts = [side // SIZE for side in frames.shape[-2:]]
    cosines = (np.kron(np.eye(count), DCT).astype(np.float32) for count in counts)
    return grids.apply(frames[..., : counts[0] * SIZE, : counts[1] * SIZE], *cosines)


def _by_block(values: np.ndarray) -> np.ndarray:
    """Give each block's 256 values an axis of their own."""
    shape = (*values.shape[:-2], values.shape[-2] // SIZE, values.shape[-1] // SIZE)
    return values.reshape(*shape[:-1], SIZE, -1, SIZE).swapaxes(-3, -2).reshape(*shape, -1)


def _passed(width: float) -> np.ndarray:
    """The share of each frequency's power that a Gaussian mean lets through."""
    band = np.linspace(-0.5, 0.5, 9)[:, None] + np.arange(SIZE)
    along = np.exp(-((np.pi * width * band / SIZE) ** 2)).mean(axis=0)
    along[0] /= 2  # the mean stands for half a band
    return along[KY] * along[KX]


def _agreed(bands: np.ndarray, doubt: float) -> np.ndarray:
    """Return the factor that both bands bear out.

    A change of gain shows in both. Motion raises only the middle band, and the interpolation of a
    registered movie lowers only the high one.
    """
    middle, high = np.log(np.clip(bands, 1 / 64, 64))
    agreed = np.median([middle, high, np.zeros_like(high)], axis=0)
    return np.exp(agreed * np.clip(np.abs(agreed) / doubt - 0.5, 0, 1)).astype(np.float32)
