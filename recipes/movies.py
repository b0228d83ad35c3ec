"""Simulated time-lapses to train on: real planes, set in motion in many ways and exposed anew."""

from functools import cache

import numpy as np
import tifffile
from numpy.random import Generator
from scipy import ndimage

from napari_nlden.samples import simulate
from napari_nlden.samples.simulate import log_uniform
from recipes import acquisition
from recipes.data import DATA

SIZE = 96
_MARGIN = 16


@cache
def _planes() -> list[np.ndarray]:
    return [tifffile.imread(path).astype(float) for path in sorted((DATA / "clean").glob("*.tif"))]


def _scene(rng: Generator) -> np.ndarray:
    """A part of a real plane, perhaps binned, with a mean of 1."""
    plane, side = _planes()[rng.integers(len(_planes()))], SIZE + 2 * _MARGIN
    if min(plane.shape) >= 2 * side and rng.random() < 0.4:
        plane = ndimage.uniform_filter(plane, 2)[::2, ::2]
    y, x = (rng.integers(length - side + 1) for length in plane.shape)
    scene = ndimage.gaussian_filter(plane[y : y + side, x : x + side], rng.uniform(0.4, 1))
    scene -= scene.min()
    return scene / scene.mean() + log_uniform(rng, 0.03, 1)


def _smooth(rng: Generator, frames: int, time: float, space: float) -> np.ndarray:
    """A random field of unit variance, smooth over these lengths."""
    step = max(int(space / 2), 1)
    noise = rng.normal(size=(frames + 30, SIZE // step + 2, SIZE // step + 2))
    field = ndimage.gaussian_filter(noise, (time, space / step, space / step), mode="wrap")[:frames]
    field = ndimage.zoom(field, (1, step, step), order=1)[:, :SIZE, :SIZE]
    return ndimage.gaussian_filter(field, (0, step / 2, step / 2)) / field.std()


def _moved(rng: Generator, scene: np.ndarray, frames: int) -> np.ndarray:
    shifts = np.zeros((2, frames, SIZE, SIZE))
    if rng.random() < 0.25:  # the stage
        path = rng.normal(0, log_uniform(rng, 0.1, 1.5), (2, frames))
        shifts += (path + rng.normal(0, 3, (2, 1)) * np.linspace(-1, 1, frames))[..., None, None]
    if rng.random() < 0.55:  # tissue, or cells that each go their own way
        time, space = log_uniform(rng, 0.7, 12), log_uniform(rng, 4, 30)
        fields = [_smooth(rng, frames, time, space) for _ in "yx"]
        shifts += np.array(fields) * space * log_uniform(rng, 0.03, 0.6)
    places = np.indices((SIZE, SIZE)) + _MARGIN
    spline = ndimage.spline_filter(scene)
    return np.array(
        [
            ndimage.map_coordinates(spline, places + shift, mode="mirror", prefilter=False)
            for shift in shifts.swapaxes(0, 1)
        ]
    )


def movie(rng: Generator, still: bool = False) -> tuple[np.ndarray, np.ndarray]:
    """Return ``(noisy, clean)``. In a ``still`` one, cells fire and nothing moves."""
    odds = np.array([1, 2, 1, 3, 3, 3, 3, 4]) / 20
    frames = int(rng.choice([2, 4, 8, 20, 32, 48, 64, 96], p=odds))
    if still:
        frames = max(frames, 48)
        clean = np.tile(_scene(rng)[:SIZE, :SIZE], (frames, 1, 1))
    else:
        clean = _moved(rng, _scene(rng), frames).clip(0)
    if not still and rng.random() < 0.45:  # structure that comes and goes
        change = _smooth(rng, frames, log_uniform(rng, 0.4, 8), log_uniform(rng, 1.2, 8))
        clean *= np.exp(log_uniform(rng, 0.03, 0.6) * change)
    if still or rng.random() < 0.4:
        count, radius = int(log_uniform(rng, 5, 80)), log_uniform(rng, 1.5, 6)
        rate, decay = log_uniform(rng, 0.01, 0.15), log_uniform(rng, 0.5, 15)
        cells = simulate.firing(rng, frames, SIZE, count, radius, rate, decay)
        clean += log_uniform(rng, 0.1, 4) * cells * (clean if rng.random() < 0.5 else 1)
    if not still and rng.random() < 0.35:
        count, speed = int(log_uniform(rng, 3, 60)), log_uniform(rng, 0.2, 5)
        spots = simulate.wandering(rng, frames, SIZE, count, speed, rng.uniform(1, 2.5))
        clean += log_uniform(rng, 0.7, 12) * spots
    if rng.random() < 0.15:  # a few very bright things in the dark
        clean = np.minimum(clean, 30) ** rng.uniform(1.5, 2.5)
    clean *= np.exp(-rng.exponential(0.3) * np.linspace(0, 1, frames))[:, None, None]
    photons = clean * log_uniform(rng, 0.7, 60) / clean.mean()
    coupling = None
    if rng.random() < 0.2:
        down, across = ([side, 1, side] for side in rng.uniform(0, 0.5, 2))
        coupling = np.outer(down, across)[None]
    noisy, clean = acquisition.detect(rng, photons, log_uniform(rng, 0.3, 3), coupling)
    return noisy.astype(np.float32), clean.astype(np.float32)
