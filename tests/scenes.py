"""Simple scenes with a known truth, and a camera."""

import numpy as np
from scipy import ndimage

from recipes.draws import Purpose, seeded


def rng(number=0):
    return seeded(Purpose.TESTS, number)


def camera(photons, number=1):
    generator = rng(number)
    return generator.poisson(photons) + generator.normal(0, 1.5, photons.shape)


def gain(noisy, result, clean):
    return 10 * np.log10(np.mean((noisy - clean) ** 2) / np.mean((result - clean) ** 2))


def field(size, width, number=2):
    """A smooth random field of mean 0 and standard deviation 1."""
    values = ndimage.gaussian_filter(rng(number).normal(size=(size, size)), width, mode="wrap")
    return (values - values.mean()) / values.std()


def tissue(size, width=3):
    """A smooth scene of mean 1."""
    scene = np.exp(0.4 * field(size, width))
    return scene / scene.mean()


def fibres(size, width=1.2):
    """A net of thin, curved lines of height 1."""
    levels = field(size, 7, 3)
    return np.exp(-((levels / np.hypot(*np.gradient(levels))) ** 2) / (2 * width**2))


def spots(places, width, size):
    """Gaussian spots of height 1."""
    down, across = np.exp(-((np.arange(size) - places.T[..., None]) ** 2) / (2 * width**2))
    return down.T @ across
