"""What is known of one channel's noise, and what follows from it."""

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from napari_nlden.compute.noise.frequencies import DCT, SIZE
from napari_nlden.compute.noise.pieces import along_pieces, tabulate


@dataclass(frozen=True, eq=False)
class Noise:
    """The noise of one channel, in the image's own units.

    Attributes
    ----------
    sigma
        Root mean square of the noise over the image; 0 where none could be measured.
    gain, offset, read_noise
        The Poisson-Gaussian summary: the variance is about
        ``gain * (level - offset) + read_noise**2``. One image fixes this line, but not where on
        it the light is zero. So ``offset`` is the level of the darkest area and ``read_noise``
        the noise there: the camera's own if that area is unlit, and above them otherwise.
    spectrum
        Variance of each orthonormal DCT-II coefficient of a 16×16 block of this noise at unit
        variance. Its mean is 1, and it is all ones for white noise.
    """

    sigma: float
    gain: float
    offset: float
    read_noise: float
    spectrum: np.ndarray = field(repr=False)
    # The variance is linear between rising levels, constant below them and grows by gain above.
    levels: np.ndarray = field(repr=False)
    variances: np.ndarray = field(repr=False)
    # Of noise that was smoothed or enlarged: what it becomes when the image is halved.
    coarser: "Noise | None" = field(default=None, repr=False)
    # Whether its strength also changes with place or plane; see `NoiseField`.
    uneven: bool = field(default=False, repr=False)
    # How far the noisy pixels of a camera stray, if it has any; the rest describes the others.
    tail: float = field(default=0.0, repr=False)
    # The part of the spectrum that is the same in every frame: a camera's fixed pattern.
    pattern: np.ndarray | None = field(default=None, repr=False)
    # The standard deviation of the pixels' gains over their mean, with light counted from
    # ``offset``; 0 unless it shows.
    gain_scatter: float = field(default=0.0, repr=False)
    # Whether the image could also be read as holding far more noise, which was smoothed.
    doubtful: bool = field(default=False, repr=False)

    def __setstate__(self, state: dict[str, object]) -> None:
        """Unpickle, also an estimate that was stored under the field names of 0.3.0."""
        renamed = {"_levels": "levels", "_variances": "variances"}
        self.__dict__.update({renamed.get(name, name): value for name, value in state.items()})

    @property
    def halvings(self) -> int:
        """How many smaller sizes of the image hold this noise too."""
        return 0 if self.coarser is None else 1 + self.coarser.halvings

    def rescaled(self, centre: float, scale: float) -> "Noise":
        """Return the noise of ``(image - centre) / scale``."""
        centre, scale = float(centre), float(scale)
        return replace(
            self,
            sigma=self.sigma / scale,
            gain=self.gain / scale,
            offset=(self.offset - centre) / scale,
            read_noise=self.read_noise / scale,
            levels=(self.levels - centre) / scale,
            variances=self.variances / scale**2,
            coarser=self.coarser and self.coarser.rescaled(centre, scale),
            tail=self.tail / scale,
        )

    def with_pattern(self, pattern: np.ndarray) -> "Noise":
        """Return this noise plus a fixed pattern, whose spectrum is given relative to it."""
        factor = 1 + pattern.mean()
        return replace(self.with_spectrum(self.spectrum + pattern), pattern=pattern / factor)

    def without_pattern(self) -> "Noise":
        """Return the part of the noise that is new in every frame."""
        if self.pattern is None:
            return self
        return replace(self.with_spectrum(self.spectrum - self.pattern), pattern=None)

    def with_spectrum(self, power: np.ndarray) -> "Noise":
        """Return the noise with a spectrum whose mean multiplies the variance."""
        factor = float(power.mean())
        return replace(
            self,
            sigma=self.sigma * factor**0.5,
            gain=self.gain * factor,
            read_noise=self.read_noise * factor**0.5,
            spectrum=power / factor,
            variances=self.variances * factor,
        )

    def variance(self, level: ArrayLike) -> np.ndarray:
        """Return the variance of pixels whose noise-free value is ``level``."""
        return along_pieces(self._pieces, level, stabilise=False)

    def stabilise(self, image: ArrayLike) -> np.ndarray:
        """Return the image in float32 on a scale where its noise has variance 1.

        This variance-stabilising transform is 0 at ``offset``, with the slope ``variance ** -0.5``.
        For a straight level function that is the generalised Anscombe transform (Mäkitalo and Foi,
        IEEE TIP 22, 2013), less its 3/8. Without noise the result is all zeros.
        """
        if self.sigma == 0:
            return np.zeros(np.shape(image), np.float32)
        return along_pieces(self._pieces, image, stabilise=True)

    def sample(self, level: ArrayLike, rng: np.random.Generator) -> np.ndarray:
        """Draw such noise, Gaussian, for a noise-free ``level`` of shape (..., Y, X)."""
        from scipy import fft  # slow to import, and denoising does without

        deviation = np.sqrt(self.variance(level))
        rows, columns = (_interpolation(length) for length in deviation.shape[-2:])
        power = rows @ self.spectrum @ columns.T
        coefficients = rng.standard_normal(deviation.shape) * np.sqrt(power / power.mean())
        return deviation * fft.idctn(coefficients, axes=(-2, -1), norm="ortho")

    def describe(self) -> str:
        """Return the estimate in plain words."""
        if self.sigma == 0:
            return "No measurable noise."
        dark, bright = np.sqrt(self.variances[[0, -1]])
        words = f"Noise of standard deviation {_rounded(self.sigma)}"
        if self.gain > 0 and bright > 1.2 * dark:
            words += (
                f", from {_rounded(dark)} in the darkest areas to {_rounded(bright)} in the "
                f"brightest (gain {_rounded(self.gain)})."
            )
        else:
            words += ", much the same in dark and bright areas."
        if self.tail:
            words += " Some pixels are far noisier than the rest."
        if self.pattern is not None:
            words += " Part of it is the camera's fixed pattern."
        if self.gain_scatter:
            words += " Its pixels differ in gain."
        if self.uneven:
            words += " Its strength also changes from place to place, or from plane to plane."
        # The correlation of neighbours in each basis function, averaged over the spectrum.
        lagged = (DCT[:, 1:] * DCT[:, :-1]).sum(axis=1) / (SIZE - 1)
        along = {"X": self.spectrum.mean(axis=0) @ lagged, "Y": self.spectrum.mean(axis=1) @ lagged}
        found = [f"{value:.2f} along {axis}" for axis, value in along.items() if abs(value) >= 0.1]
        if found:
            return f"{words} Neighbouring pixels are correlated: {', '.join(found)}."
        return f"{words} Neighbouring pixels are nearly independent."

    @cached_property
    def _pieces(self) -> np.ndarray:
        return tabulate(self.levels, self.variances, self.gain)


def white_noise(sigma: float, offset: float) -> Noise:
    """Return white noise of one strength at every level."""
    flat = np.ones((SIZE, SIZE))
    return Noise(sigma, 0.0, offset, sigma, flat, np.array([offset]), np.array([sigma**2]))


def _rounded(value: float) -> str:
    return f"{value:.0f}" if 100 <= value < 1e6 else f"{value:.3g}"


def _interpolation(length: int) -> np.ndarray:
    """Return the matrix that takes a block's spectrum to the frequencies of a longer axis."""
    frequencies = np.arange(length) * SIZE / length
    return np.stack([np.interp(frequencies, np.arange(SIZE), unit) for unit in np.eye(SIZE)], 1)
