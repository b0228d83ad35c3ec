"""Find the blocks that have least texture, and average their spectra."""

from typing import NamedTuple

import numpy as np

from napari_nlden.compute.noise.frequencies import KX, KY, ring
from napari_nlden.compute.noise.patches import Blocks

_HALVES = np.array([parity == (KY + KX) % 2 for parity in (0, 1)])
_BANDS = np.array([ring(0, 3.1), ring(3.1, 5.5), ring(5.5, 9)])
_MIDDLE = ring(3.5, 9)
_PLAINEST = 0.03  # the share of blocks that sets the standard
_FEWEST_PLAIN = 20


class Spectra(NamedTuple):
    """Block energies over their variance, averaged by frequency."""

    homogeneous: np.ndarray  # in the blocks with least texture
    overall: np.ndarray  # in all blocks
    error: float  # relative variance of each entry of homogeneous
    # Relative variance of their energy at middle frequencies, beyond what Gaussian
    # noise would give. Texture comes and goes from block to block; noise does not.
    overdispersion: float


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
    for judges in _HALVES:
        weights = _weights(energies, variances, _BANDS & judges)
        mean = np.einsum("b,bk", weights / variances, energies)
        mean += 1e-7 * mean.mean()
        homogeneous += ~judges * mean
        error += weights @ weights / blocks.independence
        band = _MIDDLE & ~judges
        middle = np.vecdot(energies, band / mean / band.sum()) / variances
        overdispersion += weights @ (middle - 1) ** 2 / 2 - 1 / band.sum()
    return Spectra(homogeneous, overall + 1e-7 * overall.mean(), error, max(overdispersion, 0.0))


def _weights(energies: np.ndarray, variances: np.ndarray, bands: np.ndarray) -> np.ndarray:
    """Weigh blocks by how homogeneous they are. A ramp, not a cut, so that ties do not matter."""
    totals = np.vecdot(energies[:, None], bands.astype(float)).T / variances
    totals += 1e-6 * totals.max(axis=0) + 1e-12 * (energies[:, -1] / variances).mean()
    # In pure noise the score has a standard deviation near 1.
    score = np.sqrt(bands.sum(axis=1) / (2 * len(bands))) @ np.log(totals + 1e-300)
    start, least = np.quantile(score, [_PLAINEST, min(1, _PLAINEST + _FEWEST_PLAIN / len(score))])
    weights = np.clip((max(start + 2, least + 0.5) - score) / 1.5, 0, 1)
    return weights / weights.sum()
