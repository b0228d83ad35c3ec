"""Find the blocks that have least texture, and average their spectra."""

from typing import NamedTuple

import numpy as np

from napari_nlden.compute.noise.frequencies import KX, KY, SIZE, ring
from napari_nlden.compute.noise.patches import Blocks

MIDDLE = ring(3, 6)
FAR_CORNER = np.minimum(KY, KX) >= 12
_UPPER_HALF = np.maximum(KY, KX) >= SIZE // 2

_HALVES = np.array([parity == (KY + KX) % 2 for parity in (0, 1)])
_RANKING_BANDS = np.array([ring(0, 3.1), ring(3.1, 5.5), ring(5.5, 9)])
_DISPERSION_BAND = ring(3.5, 9)
_PLAINEST = 0.03  # the share of blocks that sets the standard
_FEWEST_PLAIN = 20  # blocks that count besides those, however they score


class Spectra(NamedTuple):
    """Block energies over their variance, averaged by frequency."""

    homogeneous: np.ndarray  # in the blocks with least texture
    overall: np.ndarray  # in all blocks
    error: float  # relative variance of each entry of homogeneous
    # Relative variance of their energy at middle frequencies, beyond what Gaussian
    # noise would give. Texture comes and goes from block to block; noise does not.
    overdispersion: float

    @property
    def finest(self) -> float:
        """The homogeneous blocks' mean energy in the upper half of the frequencies."""
        return float(self.homogeneous[_UPPER_HALF].mean())

    @property
    def fall(self) -> float:
        """The log of the homogeneous blocks' energy at high over middle frequencies."""
        return float(np.log(self.finest / self.homogeneous[MIDDLE].mean()))


def corner(energies: np.ndarray) -> float:
    """Return the mean energy at the very highest frequencies: the most that white noise can be."""
    return float(energies[FAR_CORNER].mean())


def average_spectra(blocks: Blocks, variances: np.ndarray) -> Spectra:
    """Rank blocks by their energy at low and middle frequencies, and average the lowest.

    Each half of the frequencies is averaged over blocks ranked by the other half, so that the
    choice does not favour blocks whose noise happens to be weak. The halves are a block's even
    and odd parts about its centre, which are independent in any stationary Gaussian noise.
    """
    # einsum and vecdot, here and in the fits: a large matrix product would wake BLAS's threads.
    energies = blocks.energies
    overall = np.einsum("b,bk", 1 / variances, energies) / len(energies)
    homogeneous = np.zeros_like(overall)
    error = overdispersion = 0.0
    for ranking_half in _HALVES:
        averaged_half = ~ranking_half
        weights = _weights(energies, variances, _RANKING_BANDS & ranking_half)
        mean = np.einsum("b,bk", weights / variances, energies)
        mean += 1e-7 * mean.mean()
        homogeneous[averaged_half] = mean[averaged_half]
        # A squared Gaussian has the relative variance 2, and each half adds half of the total.
        error += weights @ weights / blocks.independence
        band = _DISPERSION_BAND & averaged_half
        count = band.sum()
        in_band = np.vecdot(energies, band / mean / count) / variances
        overdispersion += weights @ (in_band - 1) ** 2 / 2 - 1 / count
    return Spectra(homogeneous, overall + 1e-7 * overall.mean(), error, max(overdispersion, 0.0))


def _weights(energies: np.ndarray, variances: np.ndarray, bands: np.ndarray) -> np.ndarray:
    """Weigh blocks by how homogeneous they are. A ramp, not a cut, so that ties do not matter."""
    totals = np.vecdot(energies[:, None], bands.astype(float)).T / variances
    totals += 1e-6 * totals.max(axis=0) + 1e-12 * (energies[:, -1] / variances).mean()
    # In pure noise the score has a standard deviation near 1.
    score = np.sqrt(bands.sum(axis=1) / (2 * len(bands))) @ np.log(totals + 1e-300)
    shares = [_PLAINEST, min(1, _PLAINEST + _FEWEST_PLAIN / len(score))]
    standard, last_needed = np.quantile(score, shares)
    worst = max(standard + 2, last_needed + 0.5)  # the score at which the weight reaches 0
    weights = np.clip((worst - score) / 1.5, 0, 1)
    return weights / weights.sum()
