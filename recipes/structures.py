"""Made-up structures to train on, beside those of the sample images."""

from collections.abc import Callable

import numpy as np
from numpy.random import Generator
from scipy import ndimage
from scipy.spatial import KDTree

from napari_nlden.samples.simulate import curves, field, filaments, log_uniform, splat, spots


def tubules(rng: Generator, size: int) -> np.ndarray:
    """Short thick curves, like mitochondria."""
    length = int(log_uniform(rng, 5, 50))
    count = max(1, int(log_uniform(rng, 0.005, 0.1) * size**2 / length))
    lines = splat(*curves(rng, size, count, length, 0.2), size)
    image = ndimage.gaussian_filter(lines, rng.uniform(0.7, 2.5))
    return np.tanh(2 * image / image.max())


def cells(rng: Generator, size: int, width: float) -> tuple[np.ndarray, np.ndarray]:
    """Distances to the two nearest of some scattered centres, warped, and which is nearest."""
    centres = rng.uniform(0, size, (max(2, int((size / width) ** 2)), 2))
    warp = np.stack([field(rng, size, 2 * width, 3) for _ in range(2)], axis=-1)
    pixels = np.moveaxis(np.indices((size, size)), 0, -1) + warp * width * rng.uniform(0.02, 0.1)
    distances, nearest = KDTree(centres).query(pixels, k=2)
    return distances, nearest[..., 0]


def _texture(rng: Generator, size: int) -> np.ndarray:
    return np.exp(rng.uniform(0.05, 0.5) * field(rng, size, log_uniform(rng, 5, 40)))


def membranes(rng: Generator, size: int) -> np.ndarray:
    """The outlines of packed cells."""
    distances, _ = cells(rng, size, log_uniform(rng, 12, 100))
    gap = (distances[..., 1] - distances[..., 0]) / rng.uniform(1.2, 4)
    return np.exp(-(gap**2)) * _texture(rng, size)


def nuclei(rng: Generator, size: int) -> np.ndarray:
    """Round textured bodies."""
    width = log_uniform(rng, 15, 140)
    distances, nearest = cells(rng, size, width)
    limit = np.minimum(width * rng.uniform(0.15, 0.45), distances[..., 1] - 0.08 * width)
    light = rng.lognormal(0, 0.35, nearest.max() + 1)[nearest]
    return np.clip(limit - distances[..., 0], 0, 1) * light * _texture(rng, size)


def clouds(rng: Generator, size: int) -> np.ndarray:
    """Texture everywhere, like cytoplasm or tissue."""
    values = field(rng, size, log_uniform(rng, 10, 300), rng.uniform(1, 2.2))
    return np.exp(rng.uniform(0.2, 0.9) * values)


def patches(rng: Generator, size: int) -> np.ndarray:
    """Shaded shapes of all sizes that hide one another, as in transmitted light or photographs."""
    image = np.full((size, size), rng.uniform())
    grain = field(rng, size, 60, rng.uniform(0.8, 1.8))
    rows, columns = np.indices(image.shape) + field(rng, size, 60, 2.2) * rng.uniform(0, 3)
    for extent in np.sort(size / 2 / np.sqrt(np.arange(1, int(log_uniform(rng, 20, 500)))))[::-1]:
        y, x = rng.uniform(0, size, 2)
        box = tuple(slice(max(0, int(at - 2 * extent)), int(at + 2 * extent)) for at in (y, x))
        turned = (rows[box] - y + 1j * (columns[box] - x)) * np.exp(2j * np.pi * rng.uniform())
        distance = np.hypot(turned.real, turned.imag * log_uniform(rng, 1, 6))
        cover = np.clip((extent - distance) / log_uniform(rng, 1, 6), 0, 1)
        shade = rng.uniform() + rng.normal(0, 0.1) * (turned.real / extent + grain[box])
        image[box] += cover * (shade - image[box])
    return np.maximum(image + 0.2, 0)


Structure = Callable[[Generator, int], np.ndarray]
STRUCTURES: tuple[Structure, ...] = (filaments, tubules, spots, membranes, nuclei, clouds, patches)
