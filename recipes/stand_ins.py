"""Simulated images that take the place of the real ones in ``data.csv``, shape for shape."""

import re
import zlib
from pathlib import PurePosixPath

import numpy as np
import skimage
from numpy.random import Generator
from scipy import ndimage

from napari_nlden.compute.model.presets import PAPER_NOISE
from napari_nlden.samples import fluorescence_pair, simulate

_GAIN, _OFFSET, _READ_NOISE = 4.0, 20.0, 3.0  # of an 8-bit camera in dim light
_BRIGHT = 1000.0  # counts, in the bright parts of an image that serves as truth


def simulated(path: PurePosixPath, shape: tuple[int, ...]) -> np.ndarray:
    """Return the stand-in for a file. Those of one field share their scene, but not their noise."""
    field = re.sub(r"(_1|_tyx|_reference)$", "", path.stem)
    split = path.parts[1] if path.parts[0] == "cats" else ""  # cats are numbered in each
    scenes, noises = (_seeded(name) for name in (split + field, str(path)))
    is_clean = path.parent.name == "clean" or path.stem.endswith("_reference")
    if path.parts[0] in ("cats", "scaling"):
        clean = _photograph(scenes, shape)
        return clean if is_clean else noises.normal(clean, PAPER_NOISE).round().clip(0, 255)
    if path.parts[0] in ("pairs", "repeats"):
        photons = np.broadcast_to(1 + 25 * _plane(scenes, shape), shape)
        if is_clean:
            return _OFFSET + _GAIN * photons
        return noises.normal(_OFFSET + _GAIN * noises.poisson(photons), _READ_NOISE).round()
    make = {"clean": _plane, "movies": _movie}.get(path.parts[0], _volume)
    return _BRIGHT * make(scenes, shape)


def _seeded(name: str) -> Generator:
    return np.random.default_rng(zlib.crc32(name.encode()))


def _plane(rng: Generator, shape: tuple[int, ...]) -> np.ndarray:
    """Cells with filaments and spots, from 0 to about 1."""
    scene = fluorescence_pair(max(*shape[-2:], 256), int(rng.integers(2**31)))[1]
    return simulate.normalise(scene - scene.min())[: shape[-2], : shape[-1]]


def _movie(rng: Generator, shape: tuple[int, ...]) -> np.ndarray:
    """Such a plane, with cells that fire and vesicles that wander."""
    frames, side = shape[0], max(shape[1:])
    cells = simulate.firing(rng, frames, side, count=20, radius=4, rate=0.03, decay=6)
    vesicles = simulate.wandering(rng, frames, side, count=10, speed=1, width=1.6)
    return _plane(rng, shape) + (cells + vesicles)[:, : shape[1], : shape[2]]


def _volume(rng: Generator, shape: tuple[int, ...]) -> np.ndarray:
    """Textured bodies with bright walls."""
    bodies, texture = (
        ndimage.gaussian_filter(rng.standard_normal(shape, np.float32), width)
        for width in (rng.uniform(3, 7), 1.5)
    )
    height = 4 * (bodies / bodies.std() - 0.5)
    volume = (1 + np.tanh(height)) * np.exp(0.3 * texture / texture.std()) + np.exp(-(height**2))
    return simulate.normalise(ndimage.gaussian_filter(volume, 1))


def _photograph(rng: Generator, shape: tuple[int, ...]) -> np.ndarray:
    """A part of scikit-image's cat (CC0, S. van der Walt), in 8-bit grey."""
    top, left = rng.integers(100, size=2)
    part = skimage.color.rgb2gray(skimage.data.cat())[top : top + 200, left : left + 300]
    return (255 * skimage.transform.resize(part, shape)).round()
