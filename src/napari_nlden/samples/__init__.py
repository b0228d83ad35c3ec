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


def _distances(centres: np.ndarray, size: int) -> np.ndarray:
    """Return a plane for each centre, with every pixel's distance from it."""
    return np.hypot(*(np.indices((size, size))[:, None] - centres.T[..., None, None]))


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


def nuclei(seed: int = 0) -> tuple[np.ndarray, np.ndarray]:
    """Return a dim z-stack (ZYX) of 40 simulated nuclei, which do not touch.

    Its planes are 1 µm apart, and its pixels 0.5 µm wide.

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
    >>> nuclei()[0].shape
    (32, 160, 160)
    """
    rng = np.random.default_rng(seed)
    shape, voxel = (32, 160, 160), np.array([1, 0.5, 0.5])
    box = np.array([np.zeros(3) + 6, voxel * shape - 7])
    z, y, x = np.ix_(*(step * np.arange(length) for step, length in zip(voxel, shape, strict=True)))
    scene = np.zeros(shape)
    for centre in simulate.apart(rng, 40, box, distance=11):
        radii = rng.uniform(3, 4.5, 3)
        reach = sum(((a - c) / r) ** 2 for a, c, r in zip((z, y, x), centre, radii, strict=True))
        scene[reach < 1] = rng.uniform(0.8, 1.2)
    chromatin = ndimage.gaussian_filter(rng.standard_normal(shape), 0.7 / voxel)
    scene *= np.exp(0.25 * chromatin / chromatin.std())
    return _expose(rng, 1 + 3 * ndimage.gaussian_filter(scene, (0.7, 0.8, 0.8)))


def neurons(seed: int = 0) -> tuple[np.ndarray, np.ndarray]:
    """Return 120 dim frames (TYX) of 12 simulated neurons with a calcium indicator.

    The cells are invisible at rest, as all are in the first 20 frames. Each fires three times, with
    a ΔF/F of 1.5 in its middle. The frames are 0.1 s apart, and the pixels 1 µm wide.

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
    >>> neurons()[0].shape
    (120, 128, 128)
    """
    rng = np.random.default_rng(seed)
    frames, size, count = 120, 128, 12
    centres = simulate.apart(rng, count, np.array([(10, 10), (size - 10,) * 2]), distance=20)
    bodies = np.exp(-((_distances(centres, size) / rng.uniform(5, 7, (count, 1, 1))) ** 8))
    onsets = rng.integers(0, 15, (3, count)) + np.array([[20], [55], [90]])
    ages = np.arange(frames)[:, None, None] - onsets
    activity = np.sum(np.exp(-np.abs(ages) / 5) * (ages >= 0), axis=1)
    resting = 3 * np.exp(0.1 * simulate.field(rng, size, 40, 4))
    return _expose(rng, resting * (1 + 1.5 * np.tensordot(activity, bodies, 1)))


def particles(seed: int = 0) -> tuple[np.ndarray, np.ndarray]:
    """Return 64 dim frames (TYX) of 30 simulated particles that diffuse at 0.1 µm²/s.

    Its frames are 0.05 s apart, and its pixels 0.1 µm wide.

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
    >>> particles()[0].shape
    (64, 192, 192)
    """
    rng = np.random.default_rng(seed)
    frames, size, count = 64, 192, 30
    diffusion = 0.5  # pixels² a frame
    starts = simulate.apart(rng, count, np.array([(12, 12), (size - 12,) * 2]), distance=18)
    paths = starts + rng.normal(0, np.sqrt(2 * diffusion), (frames, count, 2)).cumsum(axis=0)
    spots = simulate.gaussians(paths, rng.uniform(0.85, 1.15, count), size, width=1.5)
    return _expose(rng, 4 + 8 * spots)


def biosensor(seed: int = 0) -> tuple[np.ndarray, np.ndarray]:
    """Return the donor and the acceptor (CYX) of a simulated FRET sensor in nine dim cells.

    The acceptor over the donor is 1.0 in five resting cells, and 1.5 in four active ones.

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
    >>> biosensor()[0].shape
    (2, 256, 256)
    """
    rng = np.random.default_rng(seed)
    size = 256
    centres = 46 + 82 * np.indices((3, 3)).reshape(2, -1).T + rng.uniform(-5, 5, (9, 2))
    cells = _distances(centres, size) < 29 + 2.5 * simulate.field(rng, size, 80, 6)
    fibres = simulate.normalise(simulate.blur(simulate.filaments(rng, size), 0.25))
    sensor = 10 * (0.8 + fibres) * cells.any(axis=0)
    ratio = 1 + 0.5 * cells[rng.permutation(9)[:4]].any(axis=0)
    channels = sensor * np.array([np.ones_like(ratio), ratio]) / (1 + ratio)
    return _expose(rng, ndimage.gaussian_filter(channels, (0, 1, 1)))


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
