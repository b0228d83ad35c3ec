"""What detectors and their software do to an image, each with its noise-free twin."""

from collections.abc import Callable

import numpy as np
from numpy.random import Generator
from PIL import Image
from scipy import ndimage

from napari_nlden.samples import simulate
from napari_nlden.samples.simulate import log_uniform

Pair = tuple[np.ndarray, np.ndarray]
Change = Callable[[np.ndarray], np.ndarray]


def detect(
    rng: Generator, photons: np.ndarray, read_noise: float, coupling: np.ndarray | None = None
) -> Pair:
    """Return one noisy frame and its expectation.

    ``coupling`` is a small filter that mixes neighbouring pixels after detection, as
    demosaicking or a slow amplifier does; it correlates the noise.
    """
    noisy = rng.poisson(photons) + rng.normal(0, read_noise, photons.shape)
    if coupling is None:
        return noisy, photons
    coupling = coupling / coupling.sum()
    return ndimage.correlate(noisy, coupling), ndimage.correlate(photons, coupling)


def smoothing(rng: Generator) -> Change:
    """Draw a Gaussian, a box or a median."""
    kind = rng.uniform()
    if kind < 0.7:
        width = log_uniform(rng, 0.5, 3.2)
        return lambda image: ndimage.gaussian_filter(image, width)
    if kind < 0.9:
        side = int(rng.choice([2, 3, 3, 4, 5, 7]))
        return lambda image: ndimage.uniform_filter(image, side)
    return lambda image: ndimage.median_filter(image, 3)


def enlarging(rng: Generator, factor: float) -> Change:
    """Draw an interpolation that enlarges by this factor, now and then along one axis only."""
    factors = np.array([factor, factor])
    if factor < 4.5 and rng.uniform() < 0.12:
        factors[rng.integers(2)] = 1
    if rng.uniform() < 0.5:
        order = int(rng.choice([0, 1, 1, 3]))
        return lambda image: ndimage.zoom(image, factors, order=order, mode="mirror")
    method = Image.Resampling[rng.choice(["NEAREST", "BILINEAR", "BICUBIC", "LANCZOS"])]

    def resize(image: np.ndarray) -> np.ndarray:
        size = np.round(image.shape * factors).astype(int)[::-1].tolist()
        return np.asarray(Image.fromarray(image.astype(np.float32)).resize(size, method), float)

    return resize


def shading(rng: Generator, shape: tuple[int, ...]) -> np.ndarray:
    """Draw the share of the light that reaches each pixel: a vignette, or a mosaic's tiles."""
    y, x = np.indices(shape) / np.reshape(shape, (2, 1, 1))
    least, count = log_uniform(rng, 0.1, 0.6), rng.integers(1, 4)
    (row, y), (column, x) = np.divmod(y * count, 1), np.divmod(x * count, 1)
    vignette = least + (1 - least) * np.exp(-((y - 0.5) ** 2 + (x - 0.5) ** 2) / 0.15)
    exposures = least ** rng.uniform(0, 1, (count, count))
    if count > 1 and rng.uniform() < 0.6:
        return exposures[row.astype(int), column.astype(int)]
    return vignette


def scanned(rng: Generator, photons: np.ndarray, read_noise: float) -> Pair:
    """Scan line by line: pulses that trail, hum, and lines that are shifted against each other."""
    rows, columns = np.indices(photons.shape)
    lines = np.arange(len(photons))[:, None]
    shifts = rng.normal(0, rng.uniform(0, 0.35), lines.shape) * (rng.uniform() < 0.5)
    shifts += (lines % 2 - 0.5) * rng.uniform(0, 1.5) * (rng.uniform() < 0.6)
    wave = np.sin(rng.uniform(1, 3.1) * lines + rng.uniform(0, 0.02) * columns)
    shifts = shifts + wave * rng.uniform(0, 0.6) * (rng.uniform() < 0.4)
    moved = ndimage.map_coordinates(photons, [rows, columns + shifts], order=1, mode="mirror")
    counts = rng.poisson(moved)
    pulses = counts + np.sqrt(counts) * rng.normal(0, rng.uniform(0, 0.7), counts.shape)
    taps = np.exp(-((np.arange(-3, 4) - rng.uniform(0, 0.5)) ** 2) / log_uniform(rng, 0.2, 2.5))
    taps[[1, 5]] -= rng.uniform(0, 0.15) * taps.max() * (rng.uniform() < 0.4)
    before, after = rng.normal(0, read_noise * rng.uniform(0, 0.7, (2, 1, 1)), (2, *counts.shape))
    noisy, clean = (
        ndimage.correlate1d(image, taps / taps.sum()) for image in (pulses + before, photons)
    )
    hum = sum(np.sin(rng.uniform(0.5, 3.1) * lines + rng.uniform(0, 6)) for _ in range(2))
    return noisy + after + hum * rng.uniform(0, 0.7) * read_noise * (rng.uniform() < 0.4), clean


def colour_camera(rng: Generator, photons: np.ndarray, read_noise: float) -> Pair:
    """Demosaicking cuts the band sharply, and adds blotches that do not grow with brightness."""
    noisy, clean = detect(rng, photons, read_noise)
    size = len(photons)
    axes = np.abs(np.fft.fftfreq(size))[:, None], np.fft.rfftfreq(size)
    shape = rng.uniform(1.1, 2)  # from a diamond to a disc
    radius = (axes[0] ** shape + axes[1] ** shape) ** (1 / shape) / rng.uniform(0.3, 0.5)
    transfer = np.maximum(np.exp(-(radius ** rng.uniform(3, 8))), rng.uniform(0.05, 0.25))
    noisy, clean = simulate.convolve(noisy, transfer), simulate.convolve(clean, transfer)
    blotches = simulate.field(rng, size, log_uniform(rng, 5, 14), rng.uniform(2, 3))
    fading = (np.quantile(photons, 0.2) / photons) ** rng.uniform(0, 0.3)
    dark_noise = np.sqrt(np.quantile(photons, 0.2) + read_noise**2)
    return noisy + rng.uniform(0, 0.5) * dark_noise * np.minimum(fading, 1) * blotches, clean


def camera(rng: Generator, photons: np.ndarray, read_noise: float) -> Pair:
    """Count photons. Neighbours may mix a little; rows and pixels may differ, as on an sCMOS."""
    side = rng.uniform(0.05, 0.3)
    line = np.array([[side, 1, side]])
    cross = np.array([[0, side, 0], [side, 1, side], [0, side, 0]])
    options = [None, np.array([[1.5 * side, 1, 0]]), cross, line.T * line]
    coupling = options[rng.choice(4, p=[0.7, 0.1, 0.1, 0.1])]
    noisy, clean = detect(rng, photons, read_noise, coupling)
    if rng.uniform() < 0.2:
        noisy += rng.normal(0, rng.uniform(0, 0.2) * read_noise, (len(noisy), 1))
        noisy += rng.normal(0, 0.3 * read_noise * rng.lognormal(0, 0.7, noisy.shape))
    return noisy, clean
