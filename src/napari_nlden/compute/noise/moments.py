"""Inputs that no spectrum of blocks holds: skew, kurtosis, the noise in gaps, and periodicity.

Crowded sharp spots have the spectrum of smoothed noise. But they are all bright, whereas noise
strays both ways, and the dark gaps between them show the detector's own white floor.
"""

import numpy as np

from napari_nlden.compute.noise import bands
from napari_nlden.compute.noise.frequencies import DCT, RADIUS, SIZE
from napari_nlden.compute.noise.level_function import LevelFunction
from napari_nlden.compute.regions import centred

Named = dict[str, np.ndarray | float]
"""Numbers and vectors about an image, by name."""

_CUTOFFS = (1.5, 10)  # radii of the high-pass filters, in DCT steps
_HIGH_PASS = np.array([cutoff < RADIUS for cutoff in _CUTOFFS]).reshape(-1, 1, SIZE, SIZE)
_INNER = np.s_[..., 2:-2, 2:-2]  # the pixels of a block that have a whole 5×5 neighbourhood
_MEAN_OF_FIVE = (np.abs(np.arange(2, SIZE - 2)[:, None] - np.arange(SIZE)) <= 2) / 5
_PERIODOGRAM = 128  # pixels a side
_CELL = 6  # frequencies a side, within which the periodogram of noise is level
_OCTAVES = (0.06, 0.13, 0.25, 0.4)  # cycles a pixel


def moments(pixels: np.ndarray, nlf: LevelFunction, floor: float) -> Named:
    """Describe blocks of pixels; ``floor`` is their energy at the highest frequencies."""
    levels = pixels.mean(axis=(1, 2), keepdims=True)
    deviations = np.sqrt(nlf.at(levels))
    scaled = (pixels - levels) / deviations
    return {
        **_distribution(scaled, floor),
        **_noise_in_gaps(scaled, levels, deviations, floor),
        "skew that photons would give": np.log(nlf.gain / deviations.mean() + 0.01) / 2,
    }


def _distribution(scaled: np.ndarray, floor: float) -> Named:
    """Return the skew and kurtosis of the blocks' detail, and how deep their darkest pixels lie."""
    details = DCT.T @ (_HIGH_PASS * (DCT @ scaled @ DCT.T)) @ DCT
    details = details.reshape(len(_CUTOFFS), len(scaled), -1)
    squares = details * details
    variances = squares.mean(axis=-1) + 1e-3 * floor
    skews = np.arcsinh(2 * np.vecdot(squares, details) / SIZE**2 / variances**1.5)
    kurtoses = np.log(np.vecdot(squares, squares) / SIZE**2 / variances**2 / 3 + 0.1)
    depths = np.log(0.2 - scaled.min(axis=(1, 2)) / np.sqrt(variances[0]))

    plainness = 1 / (variances[0] + variances[0].min())
    weights = {
        "all blocks": np.ones_like(plainness) / len(plainness),
        "plain blocks": plainness / plainness.sum(),
    }
    averaging = np.array(list(weights.values())).T
    means: dict[str, np.ndarray] = {}
    for name, values in {"skew": skews, "kurtosis": kurtoses}.items():
        for cutoff, row in zip(_CUTOFFS, values @ averaging, strict=True):
            means[f"{name} beyond radius {cutoff}"] = row
    means["depth of the darkest pixel"] = depths @ averaging
    return {
        f"{name}, {blocks}": mean
        for name, row in means.items()
        for blocks, mean in zip(weights, row, strict=True)
    }


def _noise_in_gaps(
    scaled: np.ndarray, levels: np.ndarray, deviations: np.ndarray, floor: float
) -> Named:
    """Return the mean log energy in both `bands`: everywhere, and where the specimen is dark."""
    energies = np.square(bands.filtered(scaled)[_INNER], dtype=float) + 1e-2 * floor
    # How bright each pixel's surroundings are, in standard deviations: of its block, and of all.
    ground = _MEAN_OF_FIVE @ scaled @ _MEAN_OF_FIVE.T
    in_block = ground / (ground.std(axis=(1, 2), keepdims=True) + 1e-3 * floor**0.5)
    unscaled = ground * deviations + levels
    spread = unscaled.std() + 1e-3 * deviations.mean() * floor**0.5
    in_image = (unscaled - unscaled.min()) / spread

    weights = np.array(
        [np.ones_like(ground), np.exp(-3 * in_block.clip(-2, 4)), np.exp(-8 * in_image)]
    )
    weights /= weights.sum(axis=(1, 2, 3), keepdims=True)
    everywhere, gaps, darkest = np.einsum("pbij,kbij->pk", weights, np.log(energies / floor))
    return {
        "energy everywhere, by band": everywhere / 3,
        "energy in each block's gaps, by band": gaps - everywhere,
        "energy in the darkest gaps, by band": (darkest - everywhere) / 2,
    }


def peaks(planes: np.ndarray) -> np.ndarray:
    """Return, for some bands, how much of a plane's energy lies in sharp peaks, as in a lattice.

    It is the logarithm of the periodogram's arithmetic over its geometric mean in small cells.
    """
    plane = planes.reshape(-1, *planes.shape[-2:])[0]
    plane = plane[centred(plane.shape, (_PERIODOGRAM,) * 2)].astype(float)
    known = np.isfinite(plane)
    plane = np.where(known, plane - plane.sum(where=known) / max(known.sum(), 1), 0)
    window = np.outer(*(np.hanning(side + 2)[1:-1] for side in plane.shape))
    power = np.abs(np.fft.rfft2(plane * window)) ** 2
    radius = np.hypot(np.fft.fftfreq(len(plane))[:, None], np.fft.rfftfreq(plane.shape[1]))
    rows, columns = (side // _CELL for side in power.shape)

    def in_cells(values: np.ndarray) -> np.ndarray:
        return values[: rows * _CELL, : columns * _CELL].reshape(rows, _CELL, columns, _CELL)

    power = in_cells(power + 1e-12 * power.max() + 1e-200)
    octave = np.searchsorted(_OCTAVES, in_cells(radius).mean(axis=(1, 3))).ravel()

    def by_octave(cells: np.ndarray) -> np.ndarray:
        return np.bincount(octave, cells.ravel(), len(_OCTAVES) + 1)[1:] + 1e-200

    arithmetic = by_octave(power.mean(axis=(1, 3)))
    # The periodogram of noise is exponential, so its mean log is low by Euler's constant.
    geometric = by_octave(np.exp(np.log(power).mean(axis=(1, 3)) + np.euler_gamma))
    return np.arcsinh(np.log(arithmetic / geometric) * 2)
