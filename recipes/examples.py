"""What the local presets are trained on: simulated microscopy, and the real training pairs."""

from collections.abc import Sequence

import numpy as np
from numpy.random import Generator
from scipy import fft, ndimage

from napari_nlden.compute.bilevel.loss import Example
from napari_nlden.compute.calibration import calibrate
from napari_nlden.compute.model import Model
from napari_nlden.samples import simulate
from napari_nlden.samples.simulate import log_uniform
from recipes.data import matched, read_pairs

Pair = tuple[np.ndarray, np.ndarray]
SIZE = 256


def _specimen(rng: Generator) -> np.ndarray:
    """One to three kinds of structure, in and out of focus, through optics of any sharpness."""
    scene = np.zeros((SIZE, SIZE))
    cutoff = log_uniform(rng, 0.1, 0.9)
    for _ in range(rng.integers(1, 4)):
        structure = simulate.STRUCTURES[rng.integers(len(simulate.STRUCTURES))](rng, SIZE)
        if rng.uniform() < 0.6:  # cells cover only part of most fields
            extent = simulate.field(rng, SIZE, 200, 3) + rng.uniform(-0.5, 1)
            structure *= 0.5 + 0.5 * np.tanh(extent * log_uniform(rng, 1, 20))
        focused = simulate.normalise(simulate.blur(structure, cutoff))
        haze = simulate.normalise(ndimage.gaussian_filter(focused, log_uniform(rng, 2, 15)))
        scene += log_uniform(rng, 0.15, 1) * (focused + log_uniform(rng, 0.02, 1.5) * haze)
    return simulate.normalise(scene)


def _coupling(rng: Generator) -> np.ndarray | None:
    """No mixing of neighbours, or that of a scanner, of demosaicking or of resampling."""
    side = rng.uniform(0.05, 0.3)
    line = np.array([[side, 1, side]])
    cross = np.array([[0, side, 0], [side, 1, side], [0, side, 0]])
    options = [None, np.array([[1.5 * side, 1, 0]]), cross, line.T * line]
    return options[rng.choice(4, p=[0.62, 0.14, 0.14, 0.1])]


def _colour_camera(rng: Generator, photons: np.ndarray, read_noise: float) -> Pair:
    """Demosaicking cuts the band sharply, and adds blotches that do not grow with brightness."""
    noisy, clean = simulate.detect(rng, photons, read_noise)
    axes = np.abs(fft.fftfreq(SIZE))[:, None], fft.rfftfreq(SIZE)
    shape = rng.uniform(1.1, 2)  # from a diamond to a disc
    radius = (axes[0] ** shape + axes[1] ** shape) ** (1 / shape) / rng.uniform(0.3, 0.5)
    transfer = np.maximum(np.exp(-(radius ** rng.uniform(3, 8))), rng.uniform(0.05, 0.25))
    noisy, clean = simulate.convolve(noisy, transfer), simulate.convolve(clean, transfer)
    blotches = simulate.field(rng, SIZE, log_uniform(rng, 5, 14), rng.uniform(2, 3))
    fading = (np.quantile(photons, 0.2) / photons) ** rng.uniform(0, 0.3)
    dark_noise = np.sqrt(np.quantile(photons, 0.2) + read_noise**2)
    return noisy + rng.uniform(0, 0.5) * dark_noise * np.minimum(fading, 1) * blotches, clean


def _expose(rng: Generator, scene: np.ndarray) -> Pair:
    """Draw a photon count and a detector for a scene whose bright parts are near 1."""
    peak = log_uniform(rng, 3, 1000)
    photons = peak * (scene + log_uniform(rng, 0.002, 0.5))
    read_noise = log_uniform(rng, 0.02, 1) * np.sqrt(peak)
    if rng.uniform() < 0.15:
        return _colour_camera(rng, photons, read_noise)
    noisy, clean = simulate.detect(rng, photons, read_noise, _coupling(rng))
    if rng.uniform() < 0.15:  # each row has an offset of its own, as on an sCMOS camera
        noisy += rng.normal(0, rng.uniform(0, 0.2) * read_noise, (SIZE, 1))
    return noisy, clean


def simulated_pair(rng: Generator) -> Pair:
    """Draw a made-up scene and expose it."""
    if rng.uniform() < 0.85:
        return _expose(rng, _specimen(rng))
    # transmitted light: sharp edges, and noise that hardly varies
    scene = simulate.normalise(simulate.blur(simulate.patches(rng, SIZE), rng.uniform(0.6, 3)))
    scene += rng.uniform(0, 0.05) * simulate.field(rng, SIZE, 30, rng.uniform(0.5, 1.5))
    return scene + rng.normal(0, log_uniform(rng, 0.02, 0.25), scene.shape), scene


def reimaged_pair(rng: Generator, references: Sequence[np.ndarray]) -> Pair:
    """Take a real reference image to another magnification, and expose it anew."""
    reference = references[rng.integers(len(references))]
    step = log_uniform(rng, 0.35, 1.9)
    y, x = rng.uniform(0, len(reference) - step * SIZE, 2)
    smooth = ndimage.gaussian_filter(reference, max(0.6, step / 2))  # its own noise is no signal
    scene = ndimage.affine_transform(smooth, [step, step], (y, x), (SIZE, SIZE), mode="mirror")
    return _expose(rng, simulate.normalise(scene - np.quantile(scene, 0.01)))


def real_pairs() -> list[Pair]:
    """Return the training pairs in four orientations, their references at their exposure."""
    pairs = [(noisy, matched(noisy, clean)) for noisy, clean in read_pairs("pairs/train").values()]
    return [(np.rot90(n, turns), np.rot90(c, turns)) for n, c in pairs for turns in range(4)]


def calibrated(model: Model, pairs: Sequence[Pair]) -> list[Example]:
    """Estimate each image's noise blindly, so that training meets the errors that users will."""
    examples = []
    for noisy, clean in pairs:
        image = np.ascontiguousarray(noisy, np.float32)
        examples.append(Example(image, clean.astype(np.float32), calibrate(model, [image])))
    return examples


def crop(rng: Generator, examples: Sequence[Example], side: int) -> Example:
    """Cut a square from one example; noisier places, where the error lies, are more likely."""
    example = examples[rng.integers(len(examples))]
    corners = rng.integers(0, np.array(example.image.shape) - side + 1, (4, 2))
    boxes = [np.s_[y : y + side, x : x + side] for y, x in corners]
    odds = np.array(
        [np.var(example.image[box] - example.target[box], dtype=float) for box in boxes]
    )
    box = boxes[rng.choice(len(boxes), p=odds / odds.sum())]
    # Turning by half a circle leaves the noise spectrum as it was estimated.
    image, target = (
        np.rot90(a[box], 2 * (corners[0, 0] % 2)) for a in (example.image, example.target)
    )
    return Example(image.copy(), target.copy(), example.calibration)
