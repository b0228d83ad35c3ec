"""The movies and volumes that joining is reported on: real scenes, exposed anew.

Nothing is trained on these. The draws are made in a fixed order, so that figures stay comparable
from one release to the next.
"""

from collections.abc import Callable

import numpy as np
from numpy.random import Generator
from scipy import ndimage

from napari_nlden.compute.regions import centred

Pair = tuple[np.ndarray, np.ndarray]

FRAMES, SIZE = 96, 160
PHOTONS = 5.0  # a pixel, on average: live imaging in dim light
_MARGIN = 24  # of the scene, to move in
_MIDDLE = (32, 112, 112)  # of a volume: what bm4d finishes in a minute
# The plane of ``pairs/test/clean`` behind each kind of movie.
PLANES = {
    "still": "fmd_TwoPhoton_BPAE_G_1",
    "jitter": "fmd_Confocal_FISH_1",
    "calcium": "fmd_Confocal_FISH_1",
    "vesicles": "w2s_042_1",
    "deforming": "hagen_actin-60x-noise1",
}
KINDS = tuple(PLANES)


def movie(kind: str, plane: np.ndarray, seed: int = 0) -> Pair:
    """Return (noisy, clean) in photons, from a plane that is set in motion."""
    rng = np.random.default_rng(seed)
    clean = PHOTONS * _MOTIONS[kind](_scene(plane), rng).clip(0)
    return expose(clean, rng), clean.astype(np.float32)


def expose(clean: np.ndarray, rng: Generator) -> np.ndarray:
    """Count photons, with a read noise of 1."""
    return (rng.poisson(clean) + rng.normal(0, 1, clean.shape)).astype(np.float32)


def gain(result: np.ndarray, noisy: np.ndarray, clean: np.ndarray) -> float:
    """Return the fall in squared error, in dB."""
    return 10 * np.log10(np.mean((noisy - clean) ** 2.0) / np.mean((result - clean) ** 2.0))


def spot(y: float, x: float, width: float, size: int = SIZE) -> np.ndarray:
    """Return a Gaussian of height 1."""
    return np.outer(*(np.exp(-((np.arange(size) - at) ** 2) / 2 / width**2) for at in (y, x)))


def _scene(plane: np.ndarray) -> np.ndarray:
    """The middle of the plane, with a margin, scaled to a mean of 1."""
    side = SIZE + 2 * _MARGIN
    scene = ndimage.gaussian_filter(plane[centred(plane.shape, (side, side))].astype(float), 0.5)
    scene -= 0.9 * scene.min()
    return scene / scene.mean()


def _view(scene: np.ndarray, dy: np.ndarray | float = 0, dx: np.ndarray | float = 0) -> np.ndarray:
    y, x = np.mgrid[:SIZE, :SIZE] + _MARGIN
    return ndimage.map_coordinates(scene, [y + dy, x + dx], order=3, mode="reflect")


def _still(scene: np.ndarray, rng: Generator) -> np.ndarray:
    """A fixed specimen that bleaches."""
    return np.exp(-np.arange(FRAMES) / 150)[:, None, None] * _view(scene)


def _jitter(scene: np.ndarray, rng: Generator) -> np.ndarray:
    """A stage that drifts, and shakes by about a pixel in each frame."""
    drift = np.linspace(0, 1, FRAMES)[:, None] * rng.uniform(-8, 8, 2)
    return np.stack([_view(scene, *shift) for shift in drift + rng.normal(0, 1, (FRAMES, 2))])


def _calcium(scene: np.ndarray, rng: Generator) -> np.ndarray:
    """Forty cells that fire at random, rise in one frame and decay over about six."""
    frames = np.repeat(0.7 * _view(scene)[None], FRAMES, 0)
    for y, x in rng.uniform(5, SIZE - 5, (40, 2)):
        radius = rng.uniform(2.5, 4)
        body = np.minimum(2 * spot(y, x, radius), 1) - 0.5 * spot(y, x, radius / 2.5)
        spikes = (rng.random(FRAMES) < 0.03) * rng.uniform(1, 4, FRAMES)
        trace = np.convolve(spikes, np.exp(-np.arange(30) / 6))[:FRAMES]
        frames += (0.4 + trace)[:, None, None] * body
    return frames


def _vesicles(scene: np.ndarray, rng: Generator) -> np.ndarray:
    """Sixty spots that wander about a pixel and a half a frame, a third of them with a heading."""
    frames = np.repeat(0.7 * _view(scene)[None], FRAMES, 0)
    for number in range(60):
        heading = rng.normal(0, 1, 2) * (number % 3 == 0)
        path = rng.uniform(0, SIZE, 2) + np.cumsum(heading + rng.normal(0, 1, (FRAMES, 2)), 0)
        height, width = rng.uniform(2, 6), rng.uniform(1.3, 2)
        frames += height * np.stack([spot(y, x, width) for y, x in path % SIZE])
    return frames


def _deforming(scene: np.ndarray, rng: Generator) -> np.ndarray:
    """Tissue that flows smoothly, by about half a pixel a frame."""
    white = rng.normal(size=(2, FRAMES, SIZE, SIZE))
    flow = ndimage.gaussian_filter(white, (0, 8, 20, 20), mode="wrap")
    flow *= 0.35 / np.diff(flow, axis=1).std()
    return np.stack([_view(scene, *flow[:, t]) for t in range(FRAMES)])


_MOTIONS = dict(zip(KINDS, (_still, _jitter, _calcium, _vesicles, _deforming), strict=True))


def flashes(
    denoise: Callable[[np.ndarray], np.ndarray], plane: np.ndarray, snr: float, seed: int = 0
) -> tuple[float, float]:
    """Return the share of one-frame spots that is kept, and that leaks into a frame beside.

    ``snr`` is a spot's height over the noise of a matched filter; 6 is just visible.
    """
    rng = np.random.default_rng(seed)
    still = PHOTONS * _still(_scene(plane), rng)
    clean, probes = still.copy(), {}
    for t in range(4, FRAMES - 4, 2):
        shape = spot(*rng.uniform(12, SIZE - 12, 2), 1.5)
        height = snr * np.sqrt(np.sum(shape**2 * (still[t] + 1))) / np.sum(shape**2)
        clean[t] += height * shape
        probes[t] = shape / np.sum(shape**2) / height
    extra = denoise(expose(clean, rng)) - still
    shares = [(extra[t - 1 : t + 2] * probe).sum((1, 2)) for t, probe in probes.items()]
    before, own, after = np.mean(shares, axis=0)
    return own, max(before, after)


def relit(recording: np.ndarray) -> Pair:
    """Return (noisy, clean) from a bright real movie or volume, smoothed within its planes."""
    return _dimmed(ndimage.gaussian_filter(recording.astype(float), (0, 0.7, 0.7)))


def deep(stack: np.ndarray) -> Pair:
    """The same from a z-stack's middle, smoothed along depth too: its own noise is no truth."""
    smooth = ndimage.gaussian_filter(stack.astype(float), 0.7)
    return _dimmed(smooth[centred(stack.shape, _MIDDLE)])


def _dimmed(scene: np.ndarray) -> Pair:
    scene = (scene - np.percentile(scene, 0.5)).clip(0)
    clean = PHOTONS * (0.1 + 0.9 * scene / scene.mean())
    return expose(clean, np.random.default_rng(0)), clean.astype(np.float32)
