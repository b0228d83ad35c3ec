"""What the presets are trained on: simulated microscopy, and the real training pairs."""

from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np
import skimage
from numpy.random import Generator
from scipy import ndimage

from napari_nlden.compute.bilevel.loss import Example
from napari_nlden.compute.model import Model
from napari_nlden.compute.noise.homogeneous import corner
from napari_nlden.compute.wiener.step import mean_energy
from napari_nlden.samples import simulate
from napari_nlden.samples.simulate import log_uniform
from napari_nlden.stacks.layout import Layout
from napari_nlden.stacks.survey import measure_channel
from napari_nlden.stacks.training.pair_channel import example
from recipes import acquisition, data, draws, known_noise, structures
from recipes.acquisition import Pair

SIZE = 256
# In this share of the images, a specimen that reaches the highest frequencies passes for noise
# there. The estimate does that to bright, sharp ones, and the presets must then do no harm.
_MISREAD = 0.5
# Bundled with scikit-image, and in the public domain or CC0.
PHOTOGRAPHS = ("astronaut", "camera", "coffee", "rocket", "grass", "gravel")


def specimen(rng: Generator) -> np.ndarray:
    """One to three kinds of structure, in and out of focus, through optics of any sharpness."""
    scene = np.zeros((SIZE, SIZE))
    cutoff = log_uniform(rng, 0.1, 0.9)
    for _ in range(rng.integers(1, 4)):
        structure = structures.STRUCTURES[rng.integers(len(structures.STRUCTURES))](rng, SIZE)
        if rng.uniform() < 0.6:  # cells cover only part of most fields
            extent = simulate.field(rng, SIZE, 200, 3) + rng.uniform(-0.5, 1)
            structure *= 0.5 + 0.5 * np.tanh(extent * log_uniform(rng, 1, 20))
        focused = simulate.normalise(simulate.blur(structure, cutoff))
        haze = simulate.normalise(ndimage.gaussian_filter(focused, log_uniform(rng, 2, 15)))
        scene += log_uniform(rng, 0.15, 1) * (focused + log_uniform(rng, 0.02, 1.5) * haze)
    return simulate.normalise(scene)


def transmitted(rng: Generator) -> np.ndarray:
    """Draw a scene with sharp edges, as in transmitted light."""
    scene = simulate.normalise(simulate.blur(structures.patches(rng, SIZE), rng.uniform(0.6, 3)))
    return scene + rng.uniform(0, 0.05) * simulate.field(rng, SIZE, 30, rng.uniform(0.5, 1.5))


def references() -> list[np.ndarray]:
    """Return the real images with little noise; W2S, which has the most, gives every third."""
    pairs = data.real_pairs()
    chosen = [k for index, k in enumerate(pairs) if not k.startswith("w2s") or index % 3 == 0]
    return [pairs[name][1] for name in chosen] + list(data.clean_planes().values())


def magnified(rng: Generator, reference: np.ndarray, size: int = SIZE) -> np.ndarray:
    """Take part of a real image to another magnification, and turn it."""
    step = min(log_uniform(rng, 0.5, 2.2), min(reference.shape) / size)
    side = int(step * size)
    y, x = rng.integers(0, np.array(reference.shape) - side + 1)
    part = np.rot90(reference[y : y + side, x : x + side], rng.integers(4))
    smooth = ndimage.gaussian_filter(part, max(0.6, step / 2))  # its own noise is no signal
    scene = ndimage.zoom(smooth, size / side, order=3 if step < 1.3 else 1, mode="mirror")
    return simulate.normalise(scene - np.quantile(scene, 0.01))


def light(rng: Generator, scene: np.ndarray, most: float = 1000) -> tuple[np.ndarray, float]:
    """Draw the photons and the read noise for a scene whose bright parts are near 1."""
    peak = log_uniform(rng, 3, most)
    photons = peak * (np.maximum(scene, 0) + log_uniform(rng, 0.002, 0.5))
    return photons, log_uniform(rng, 0.02, 1) * np.sqrt(peak)


def expose(rng: Generator, scene: np.ndarray) -> Pair:
    """Draw a photon count and a detector for a scene."""
    detectors = [acquisition.camera, acquisition.colour_camera, acquisition.scanned]
    return detectors[rng.choice(3, p=[0.76, 0.14, 0.1])](rng, *light(rng, scene))


def simulated_pair(rng: Generator) -> Pair:
    """Draw a made-up scene and expose it."""
    if rng.uniform() < 0.85:
        return expose(rng, specimen(rng))
    scene = transmitted(rng)
    return scene + rng.normal(0, log_uniform(rng, 0.02, 0.25), scene.shape), scene


def reimaged_pair(rng: Generator, images: Sequence[np.ndarray]) -> Pair:
    """Take one of the `references` to another magnification, and expose it anew."""
    return expose(rng, magnified(rng, images[rng.integers(len(images))], 192))


def processed_pair(rng: Generator, images: Sequence[np.ndarray]) -> Pair:
    """Expose a scene, and let software even out its shading, smooth it or enlarge it."""
    real = rng.uniform() < 0.6
    scene = magnified(rng, images[rng.integers(len(images))], 192) if real else specimen(rng)
    photons, read_noise = light(rng, scene, 200)
    if (kind := rng.uniform()) < 0.4:
        shade = acquisition.shading(rng, scene.shape)
        return acquisition.camera(rng, photons * shade, read_noise)[0] / shade, photons
    pair = acquisition.detect(rng, photons, read_noise)
    if kind < 0.75:
        return tuple(map(acquisition.smoothing(rng), pair))
    factor = log_uniform(rng, 1.2, 4)
    side, change = int(SIZE / factor), acquisition.enlarging(rng, factor)
    return tuple(change(image[:side, :side]) for image in pair)


def spotted_pair(rng: Generator) -> Pair:
    """Scatter a few small, faint spots over a ground that has no fine detail of its own."""
    size = SIZE // 2
    points = (rng.uniform(size=(size, size)) < log_uniform(rng, 4e-4, 3e-3)).astype(float)
    width = log_uniform(rng, 0.8, 1.6)
    heights = rng.uniform(3.5, 8, points.shape) / width
    clean = 2 * np.pi * width**2 * ndimage.gaussian_filter(points * heights, width)
    clean += log_uniform(rng, 0.05, 3) * simulate.field(rng, size, 100, 3)
    return clean + rng.normal(size=clean.shape), clean


def close_pair(rng: Generator) -> Pair:
    """Draw filaments and spots, most with a twin so close that the optics only just resolve it."""
    size = SIZE // 2
    psf = log_uniform(rng, 0.9, 1.8)  # its standard deviation
    emitters = np.zeros((size, size))
    for _ in range(rng.integers(4, 14)):
        is_spot = rng.uniform() < 0.25
        steps = 1 if is_spot else int(log_uniform(rng, 30, 240))  # of half a pixel
        headings = rng.uniform(0, 2 * np.pi) + np.cumsum(rng.normal(0, 0.015, steps))
        along = np.column_stack([np.sin(headings), np.cos(headings)])
        points = rng.uniform(0, size, 2) + np.cumsum(along / 2, axis=0)
        # Either comes out with a peak of about 1.
        light = 2 * np.pi * psf**2 if is_spot else np.sqrt(np.pi / 2) * psf
        lights = np.full(steps, light * rng.lognormal(0, 0.2))
        emitters += simulate.splat(points % size, lights, size)
        if rng.uniform() < 0.6:
            twin = points + psf * rng.uniform(2.6, 4.5) * along[:, ::-1] * (1, -1)
            emitters += simulate.splat(twin % size, lights * rng.lognormal(0, 0.15), size)
    scene = ndimage.gaussian_filter(emitters, psf, mode="wrap") + log_uniform(rng, 0.05, 1)
    return acquisition.camera(rng, log_uniform(rng, 5, 60) * scene, log_uniform(rng, 0.3, 2))


def stressing_valleys(one: Example, stress: float) -> Example:
    """Weigh the error more, by up to ``stress``, where the truth curves upward inside a structure.

    The least squared error comes from filling the dip between two close things.
    """
    target = np.nan_to_num(one.target)
    depth = ndimage.grey_closing(target, 5) - target
    inside = target - np.quantile(target, 0.2)
    weights = 1 + stress * np.clip(3 * depth / inside.max(), 0, 1) * (inside > 0.2 * inside.max())
    return replace(one, weights=weights)


def stressing_spots(one: Example) -> Example:
    """Weigh each pixel's error by 1 plus its spot's height, in standard deviations of the noise.

    The least squared error comes from dimming a faint spot, which whoever measures it must not get.
    """
    target = np.nan_to_num(one.target)
    return replace(one, weights=1 + np.abs(target - ndimage.median_filter(target, 11)))


def drawn_pair(number: int) -> Pair:
    """Draw a whole acquisition, however hard."""
    drawn = draws.draw(draws.seeded(draws.Purpose.PRESETS, number), SIZE * 5 // 8)
    return drawn.noisy[0], drawn.clean[0]


def dim_pair(rng: Generator) -> Pair:
    """Draw an acquisition of single photons, whose noise has a long tail."""
    detector = str(rng.choice(["EMCCD", "EMCCD", "PMT", "counting"]))
    drawn = draws.draw(rng, SIZE * 5 // 8, photons=log_uniform(rng, 0.15, 1.5), detector=detector)
    return drawn.noisy[0], drawn.clean[0]


def photograph(name: str) -> np.ndarray:
    """Return one of `PHOTOGRAPHS` in grey, from 0 to 1."""
    image = getattr(skimage.data, name)()
    return skimage.color.rgb2gray(image) if image.ndim == 3 else image / 255


def photograph_pair(rng: Generator, name: str) -> Pair:
    """Shrink a photograph until its detail is a pixel wide, and add white noise."""
    factor = int(rng.integers(2, 5))
    clean = skimage.transform.downscale_local_mean(photograph(name), factor)[:-1, :-1]
    clean = np.rot90(clean, rng.integers(4))
    return clean + rng.normal(0, rng.uniform(0.07, 0.15), clean.shape), clean


def real_pairs() -> list[Pair]:
    """Return the real pairs to train on; all but the many of W2S in four orientations."""
    return [
        (np.rot90(noisy, turns), np.rot90(clean, turns))
        for index, (name, (noisy, clean)) in enumerate(data.real_pairs().items())
        for turns in ([index] if name.startswith("w2s") else range(4))
    ]


def calibrated(rng: Generator, model: Model, pairs: Iterable[Pair]) -> list[Example]:
    """Give each image its true noise, with such errors as users will meet in its estimate."""
    examples = []
    for noisy, clean in pairs:
        image, layout = np.array(noisy, np.float32, order="C"), Layout.of(noisy.shape, "YX")
        noise = known_noise.as_estimated(rng, image, clean.astype(np.float32))
        if noise.sigma > 0 and rng.uniform() < _MISREAD:
            finest = corner(mean_energy([image], noise).ravel())
            noise = noise.with_spectrum(noise.spectrum * max(finest, 1) ** rng.uniform(0.3, 1))
        channel = measure_channel(image, model, layout, 0, noise)
        if channel.calibration.noise.sigma > 0:
            examples.append(example(channel, image, clean.astype(np.float32)))
    return examples


def crop(rng: Generator, examples: Sequence[Example], side: int) -> Example:
    """Cut a square from one example; noisier places, where the error lies, are more likely."""
    one = examples[rng.integers(len(examples))]
    side = min(side, *one.image.shape)
    corners = rng.integers(0, np.array(one.image.shape) - side + 1, (4, 2))
    boxes = [np.s_[y : y + side, x : x + side] for y, x in corners]
    odds = np.array([np.nanvar(one.image[box] - one.target[box], dtype=float) for box in boxes])
    box = boxes[rng.choice(len(boxes), p=odds / odds.sum())]
    # Turning by half a circle leaves the noise spectrum as it was estimated.
    image, target, weights = (
        np.rot90(each[box], 2 * (corners[0, 0] % 2)).copy()
        for each in np.broadcast_arrays(one.image, one.target, one.weights)
    )
    return Example(image, target, one.calibration, weights=weights)
