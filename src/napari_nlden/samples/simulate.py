"""Made-up fluorescence images."""

import numpy as np
from numpy.random import Generator
from scipy import fft, ndimage


def log_uniform(rng: Generator, low: float, high: float) -> float:
    """Draw a number whose logarithm is uniform."""
    return float(np.exp(rng.uniform(np.log(low), np.log(high))))


def _frequencies(size: int) -> np.ndarray:
    return np.hypot(fft.fftfreq(size)[:, None], fft.rfftfreq(size))


def convolve(image: np.ndarray, transfer: np.ndarray) -> np.ndarray:
    """Multiply the real Fourier transform of an image by ``transfer``."""
    return fft.irfft2(fft.rfft2(image) * transfer, image.shape)


def field(rng: Generator, size: int, length: float, slope: float = 2.0) -> np.ndarray:
    """Return a random field of unit variance whose amplitude falls as a power beyond ``length``."""
    transfer = (1 + (_frequencies(size) * length) ** 2) ** (-slope / 2)
    values = convolve(rng.standard_normal((size, size)), transfer)
    return (values - values.mean()) / values.std()


def splat(points: np.ndarray, weights: np.ndarray, size: int) -> np.ndarray:
    """Share each point's light among its four pixels; the image wraps around."""
    image = np.zeros(size * size)
    cells, parts = np.divmod(points, 1)
    for corner in np.ndindex(2, 2):
        y, x = (cells.astype(int) + corner).T % size
        share = np.where(corner, parts, 1 - parts).prod(axis=1)
        image += np.bincount(y * size + x, weights * share, image.size)
    return image.reshape(size, size)


def curves(
    rng: Generator, size: int, count: int, length: int, bend: float
) -> tuple[np.ndarray, np.ndarray]:
    """Return points half a pixel apart along some bending curves, and the light of each."""
    start = rng.uniform(0, np.pi) + rng.normal(0, log_uniform(rng, 0.15, 4), (count, 1))
    turns = ndimage.gaussian_filter1d(rng.normal(0, bend, (count, 2 * length)), 8)
    angles = start + turns.cumsum(axis=1)
    steps = 0.5 * np.stack([np.sin(angles), np.cos(angles)], axis=-1)
    points = rng.uniform(0, size, (count, 1, 2)) + steps.cumsum(axis=1)
    light = rng.lognormal(0, 0.5, (count, 1)) * rng.lognormal(0, rng.uniform(0, 0.7), angles.shape)
    return points.reshape(-1, 2), light.ravel()


def filaments(rng: Generator, size: int) -> np.ndarray:
    """Long thin curves, like microtubules or actin."""
    length = int(log_uniform(rng, 40, 300))
    count = max(1, int(log_uniform(rng, 0.01, 0.6) * size**2 / length))
    return splat(*curves(rng, size, count, length, log_uniform(rng, 0.005, 0.12)), size)


def spots(rng: Generator, size: int) -> np.ndarray:
    """Points and small vesicles."""
    count = max(1, int(log_uniform(rng, 2e-4, 2e-2) * size**2))
    light = rng.lognormal(0, rng.uniform(0.1, 1), count)
    image = splat(rng.uniform(0, size, (count, 2)), light, size)
    return ndimage.gaussian_filter(image, log_uniform(rng, 0.2, 2))


def firing(
    rng: Generator, frames: int, size: int, count: int, radius: float, rate: float, decay: float
) -> np.ndarray:
    """A movie of round cells that each light up at random, at once, and fade over ``decay``."""
    offsets = np.indices((size, size))[:, None] - rng.uniform(0, size, (2, count, 1, 1))
    distances = np.hypot(*offsets) / (radius * rng.uniform(0.7, 1.3, (count, 1, 1)))
    bodies = np.exp(-(distances ** rng.uniform(2, 5)))
    fires = rng.random((frames, count)) < rate
    spikes = np.where(fires, rng.lognormal(0, 0.4, (frames, count)), 0)
    ages = np.subtract.outer(np.arange(frames), np.arange(frames))
    return np.tensordot(np.tril(np.exp(-np.abs(ages) / decay)) @ spikes, bodies, 1)


def wandering(
    rng: Generator, frames: int, size: int, count: int, speed: float, width: float
) -> np.ndarray:
    """A movie of spots that take random steps of about ``speed`` pixels, some with a heading."""
    steps = rng.normal(0, 1, (frames, count, 2)) + rng.normal(0, 0.6, (count, 2))
    paths = (rng.uniform(0, size, (count, 2)) + speed * steps.cumsum(axis=0)) % size
    return gaussians(paths, rng.lognormal(0, 0.4, count), size, width)


def apart(rng: Generator, count: int, box: np.ndarray, distance: float) -> np.ndarray:
    """Return random places in a box, no two of which are nearer than ``distance``.

    The box is its two corners. This is dart throwing, so it must have plenty of room.
    """
    low, high = box
    places = rng.uniform(low, high, (1, len(low)))
    while len(places) < count:
        place = rng.uniform(low, high)
        if np.linalg.norm(places - place, axis=1).min() >= distance:
            places = np.vstack([places, place])
    return places


def gaussians(paths: np.ndarray, heights: np.ndarray, size: int, width: float) -> np.ndarray:
    """A movie of round spots; ``paths`` has the row and column of each spot in each frame."""
    down, across = np.exp(
        -((np.arange(size) - np.moveaxis(paths, 2, 0)[..., None]) ** 2) / width**2 / 2
    )
    return (down * heights[:, None]).swapaxes(1, 2) @ across


def pupil(frequencies: np.ndarray) -> np.ndarray:
    """Return the transfer function of a round pupil, at frequencies over its cutoff."""
    ratio = np.minimum(frequencies, 1)
    return 2 / np.pi * (np.arccos(ratio) - ratio * np.sqrt(1 - ratio**2))


def blur(image: np.ndarray, cutoff: float) -> np.ndarray:
    """Image a scene through a round pupil that passes up to ``cutoff`` cycles a pixel."""
    return convolve(image, pupil(_frequencies(len(image)) / cutoff))


def normalise(image: np.ndarray) -> np.ndarray:
    """Scale an image so that its bright parts are near 1."""
    return np.maximum(image, 0) / max(np.quantile(image, 0.998), 0.05 * image.max(), 1e-12)
