"""Images to try the denoiser on, with no download. Each comes as ``(noisy, clean)``."""

import numpy as np
from scipy import ndimage

from napari_nlden.samples import simulate

_CAMERA_OFFSET = 100.0
_READ_NOISE = 1.5


def _expose(rng: np.random.Generator, photons: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    noisy = rng.poisson(photons) + rng.normal(0, _READ_NOISE, photons.shape)
    return (
        np.rint(4 * noisy + _CAMERA_OFFSET).astype(np.uint16),
        (4 * photons + _CAMERA_OFFSET).astype(np.float32),
    )


def fluorescence_pair(size: int = 512, seed: int = 0) -> tuple[np.ndarray, np.ndarray]:
    """Return simulated cells in dim light, as a 16-bit camera would record them.

    Parameters
    ----------
    size, seed
        The side in pixels, and the seed of the scene and its noise.

    Returns
    -------
    noisy, clean : numpy.ndarray
        In uint16 and float32, with a gain of 4 and an offset of 100.

    Examples
    --------
    >>> fluorescence_pair(64)[0].shape
    (64, 64)
    """
    rng = np.random.default_rng(seed)
    bodies = simulate.field(rng, size, 300, 4)
    cytoplasm = ndimage.gaussian_filter((bodies > -0.6).astype(float), 5)
    inside = ndimage.gaussian_filter((bodies > 1.1).astype(float), 1)
    scene = inside * np.exp(0.25 * simulate.field(rng, size, 20)) * 0.6 + 0.08 * cytoplasm
    for structure, brightness in ((simulate.filaments, 0.8), (simulate.spots, 0.7)):
        layer = simulate.normalise(simulate.blur(structure(rng, size), 0.3))
        scene += brightness * layer * cytoplasm * (1 - inside)
    return _expose(rng, 25 * scene + 1)


def time_lapse(seed: int = 0) -> tuple[np.ndarray, np.ndarray]:
    """Return 64 dim frames (TYX) of simulated cells that fire, among vesicles that wander.

    Parameters
    ----------
    seed
        Of the scene and its noise.

    Returns
    -------
    noisy, clean : numpy.ndarray
        As from `fluorescence_pair`.

    Examples
    --------
    >>> time_lapse()[0].shape
    (64, 128, 128)
    """
    rng = np.random.default_rng(seed)
    frames, size = 64, 128
    tissue = simulate.normalise(simulate.blur(simulate.filaments(rng, size), 0.25))
    cells = simulate.firing(rng, frames, size, count=18, radius=4.5, rate=0.04, decay=6)
    vesicles = simulate.wandering(rng, frames, size, count=4, speed=1, width=1.6)
    bleaching = np.exp(-np.arange(frames) / 300)[:, None, None]
    return _expose(rng, bleaching * (2 + 8 * tissue + 10 * cells + 14 * vesicles))


def noisy_cell(seed: int = 0) -> tuple[np.ndarray, np.ndarray]:
    """Return scikit-image's ``cell`` (CC0; Müller et al., Optics Express 2018) with noise added.

    Parameters
    ----------
    seed
        Of the noise.

    Returns
    -------
    noisy, clean : numpy.ndarray
        As from `fluorescence_pair`.

    Examples
    --------
    >>> noisy_cell()[0].shape
    (660, 550)
    """
    from skimage.data import cell

    return _expose(np.random.default_rng(seed), cell() / 6.0)
