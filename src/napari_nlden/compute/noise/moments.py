"""Inputs that no spectrum of blocks holds: skew, kurtosis, the noise in gaps, and periodicity.

Crowded sharp spots have the spectrum of smoothed noise. But they are all bright, whereas noise
strays both ways, and the dark gaps between them show the detector's own white floor.
"""

import numpy as np

from napari_nlden.compute.noise import bands
from napari_nlden.compute.noise.frequencies import DCT, RADIUS, SIZE
from napari_nlden.compute.noise.level_function import LevelFunction
from napari_nlden.compute.regions import centred

_HIGH_PASS = np.array([inner < RADIUS for inner in (1.5, 5, 10)]).reshape(-1, 1, SIZE, SIZE)
_INNER = np.s_[..., 2:-2, 2:-2]
_MEAN_OF_FIVE = (np.abs(np.arange(2, SIZE - 2)[:, None] - np.arange(SIZE)) <= 2) / 5
_PERIODOGRAM, _CELL = 128, 6  # its side, and that of the cells within which it should be level
_OCTAVES = (0.06, 0.13, 0.25, 0.4)  # cycles a pixel


def moments(pixels: np.ndarray, nlf: LevelFunction, floor: float) -> np.ndarray:
    """Describe blocks of pixels; ``floor`` is their energy at the highest frequencies."""
    levels = pixels.mean(axis=(1, 2), keepdims=True)
    deviations = np.sqrt(nlf.at(levels))
    scaled = (pixels - levels) / deviations
    details = DCT.T @ (_HIGH_PASS * (DCT @ scaled @ DCT.T)) @ DCT
    details = details.reshape(len(details), len(pixels), -1)
    squares = details * details
    second = squares.mean(axis=-1) + 1e-3 * floor
    skews = np.arcsinh(2 * np.vecdot(squares, details) / SIZE**2 / second**1.5)
    kurtoses = np.log(np.vecdot(squares, squares) / SIZE**2 / second**2 / 3 + 0.1)
    # Means over all blocks, and mostly over the plainer ones.
    plain = 1 / (second[0] + second[0].min())
    weights = np.array([np.ones_like(plain) / len(plain), plain / plain.sum()]).T
    depths = np.log(0.2 - scaled.min(axis=(1, 2)) / np.sqrt(second[0]))

    energies = np.square(bands.filtered(scaled)[_INNER], dtype=float) + 1e-2 * floor
    ground = _MEAN_OF_FIVE @ scaled @ _MEAN_OF_FIVE.T
    within = ground / (ground.std(axis=(1, 2), keepdims=True) + 1e-3 * floor**0.5)
    among = ground * deviations + levels
    among = (among - among.min()) / (among.std() + 1e-3 * deviations.mean() * floor**0.5)
    # Both bands everywhere, in each block's gaps, and in the darkest gaps of all.
    places = np.array([np.ones_like(ground), np.exp(-3 * within.clip(-2, 4)), np.exp(-8 * among)])
    places /= places.sum(axis=(1, 2, 3), keepdims=True)
    everywhere, gaps, darkest = np.einsum("pbij,kbij->pk", places, np.log(energies / floor))
    shot = np.log(nlf.gain / deviations.mean() + 0.01) / 2  # the skew that photons would give
    return np.concatenate(
        [
            (skews @ weights).ravel(),
            (kurtoses @ weights).ravel(),
            depths @ weights,
            everywhere / 3,
            gaps - everywhere,
            (darkest - everywhere) / 2,
            [shot],
        ]
    )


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
    power, radius = (
        each[: rows * _CELL, : columns * _CELL].reshape(rows, _CELL, columns, _CELL)
        for each in (power + 1e-12 * power.max() + 1e-200, radius)
    )
    band = np.searchsorted(_OCTAVES, radius.mean(axis=(1, 3))).ravel()
    means = power.mean(axis=(1, 3)), np.exp(np.log(power).mean(axis=(1, 3)) + np.euler_gamma)
    arithmetic, geometric = (np.bincount(band, x.ravel(), len(_OCTAVES) + 1)[1:] for x in means)
    return np.arcsinh(np.log((arithmetic + 1e-200) / (geometric + 1e-200)) * 2)
