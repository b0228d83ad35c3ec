"""Train the kernel that all channels share when the purpose is "ratio".

``--far`` adds a far window, summed by NFFT, which does not ship: it does not lower the error.
"""

from collections.abc import Collection, Sequence
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np
from numpy.random import Generator
from scipy import ndimage
from tqdm import tqdm

from napari_nlden.compute import ratio
from napari_nlden.compute.bilevel.descent import adam, rates
from napari_nlden.compute.block import denoise_block
from napari_nlden.compute.compiled import threads
from napari_nlden.compute.model import Model
from napari_nlden.compute.model.parameters import pack
from napari_nlden.compute.model.parts import Filter, Position, Solver, Window
from napari_nlden.compute.restore import applied_places
from napari_nlden.samples import simulate
from napari_nlden.samples.simulate import log_uniform
from napari_nlden.stacks.denoiser import Denoiser
from napari_nlden.stacks.settings import Settings
from recipes import data, examples, known_noise, runs, structures

LEARN = ("lam", "weights", "filters")
SIZE = 128
BATCH = 6
FAR_WIDTH = 6.0  # pixels; it is held, since the overlap of tiles depends on it
# A biased ratio is worse than a noisy one. With this share of the noise in ``f``, and all of it in
# the features, the squared bias counts twice.
NOISE_SHARE = 0.7
RIVAL_WIDTHS = (0.5, 0.7, 1, 1.4, 2, 2.8, 4)
INTENSITY = 0.03  # how much each channel's own error counts, beside that of the ratio
KINDS = {"flat": 0.1, "smooth": 0.1, "mixed": 0.3, "cells": 0.15, "objects": 0.35}


class Scene(NamedTuple):
    """Two channels as a run prepares them, and their truth."""

    rhs: np.ndarray
    clean: np.ndarray
    features: np.ndarray
    guide: ratio.Guide
    rival: float  # the error of the ratio under the best Gaussian blur


def _specimen(rng: Generator, references: list[np.ndarray]) -> np.ndarray:
    if rng.uniform() < 0.4:
        return examples.magnified(rng, references[rng.integers(len(references))], SIZE).clip(0)
    return examples.specimen(rng)[:SIZE, :SIZE].clip(0)


def _expected(rng: Generator, references: list[np.ndarray]) -> np.ndarray:
    """Return two channels whose ratio varies in one of the `KINDS` of way."""
    kind = rng.choice(list(KINDS), p=list(KINDS.values()))
    spread, psf = log_uniform(rng, 0.2, 1.0), log_uniform(rng, 0.8, 2)
    ground = log_uniform(rng, 0.03, 0.6)
    sides = np.array([0.5, -0.5])[:, None, None]
    if kind == "mixed":  # structures and a ground, each with a ratio of its own
        parts = [_specimen(rng, references) for _ in range(rng.integers(1, 3))] + [ground]
        return sum(part * np.exp(sides * rng.normal(0, spread)) for part in parts)
    if kind == "objects":  # as organelles or nuclei
        labels, count = ndimage.label(_objects(rng))
        light = np.append(0, rng.lognormal(0, 0.4, count))[labels]
        sharp = light * np.exp(sides * rng.normal(0, spread, count + 1)[labels])
        return ndimage.gaussian_filter(sharp, (0, psf, psf)) + ground
    if kind == "cells":  # which touch, and need not differ in brightness
        _, nearest = structures.cells(rng, SIZE, log_uniform(rng, 15, 80))
        logs = ndimage.gaussian_filter(rng.normal(0, spread, nearest.max() + 1)[nearest], psf)
    elif kind == "smooth":
        logs = spread * simulate.field(rng, SIZE, log_uniform(rng, 30, 200), 3)
    else:
        logs = np.zeros((SIZE, SIZE))
    return (_specimen(rng, references) + ground) * np.exp(sides * logs)


def _objects(rng: Generator) -> np.ndarray:
    blobs = ndimage.gaussian_filter(rng.normal(size=(SIZE, SIZE)), log_uniform(rng, 1.5, 6))
    return blobs > rng.uniform(0.5, 1.5) * blobs.std()


def draw_scene(rng: Generator, references: list[np.ndarray]) -> Scene | None:
    """Expose two channels, of which one may be far dimmer; ``None`` if no noise is found."""
    lights = log_uniform(rng, 1.5, 150) * np.array([1, log_uniform(rng, 0.1, 1) ** rng.uniform()])
    clean = lights[:, None, None] * _expected(rng, references)
    noisy = rng.poisson(clean) + rng.normal(0, rng.uniform(0, 2), clean.shape)
    noises = [known_noise.as_estimated(rng, *pair) for pair in zip(noisy, clean, strict=True)]
    settings = Settings(data.frozen_model(), axes="CYX", noise=noises, purpose="ratio")
    guide = Denoiser(noisy, settings).guide()
    if guide.channel.is_noiseless:
        return None
    smooth = denoise_block(ratio.weighted_sum(noisy, guide.weights), guide.channel).u
    rhs = np.array([ratio.band_limited(plane, guide) for plane in noisy])
    blurs = (ndimage.gaussian_filter(noisy, (0, width, width)) for width in RIVAL_WIDTHS)
    rival = min(ratio_error(blurred, clean)[0] for blurred in blurs)
    return Scene(rhs, clean, ratio.features(noisy, smooth, guide), guide, rival)


def ratio_error(u: np.ndarray, truth: np.ndarray) -> tuple[float, np.ndarray]:
    """Return the squared error of the first channel's share of the light, and its gradient.

    The error is scaled to be about that of the log ratio, and pixels count by their light.
    """
    share = truth[0] / truth.sum(axis=0)
    # Where the estimate has next to no light, a share means nothing.
    is_lit = u.sum(axis=0) > 0.3 * truth.sum(axis=0)
    light = np.where(is_lit, u.sum(axis=0), 0.3 * truth.sum(axis=0))
    error = ((1 - share) * u[0] - share * u[1]) / light
    weights = truth.sum(axis=0) / truth.sum() / (share * (1 - share)) ** 2
    slopes = (np.array([1 - share, -share]) - np.where(is_lit, error, 0)) / light
    return float(np.sum(weights * error**2)), 2 * weights * error * slopes


def scene_loss(model: Model, learn: Collection[str], scene: Scene) -> tuple[float, np.ndarray]:
    """Return the ratio's RMS error over the best blur's, plus a little of the intensities' error.

    A logarithm would reward smoothing without end wherever the ratio is flat.
    """
    kernel = ratio.shared_system(model, scene.features, scene.guide)
    truth = np.array([ratio.band_limited(plane, scene.guide) for plane in scene.clean])
    systems = list(map(kernel.for_image, truth + NOISE_SHARE * (scene.rhs - truth)))
    u = np.array([system.solve().u for system in systems], float)
    error, slopes = ratio_error(u, scene.clean)
    relative = np.sqrt(error / scene.rival)
    of_light = (u - scene.clean) / scene.clean
    light_error = np.mean(of_light * (u - scene.clean))
    value = float(relative + INTENSITY * np.log(light_error))
    if not learn:
        return value, np.zeros(0)
    slopes = slopes * relative / (2 * error) + INTENSITY * 2 * of_light / u.size / light_error
    gradient = np.zeros(pack(model, learn).size)
    used = applied_places(model, learn, scene.guide.channel.calibration)
    for system, solution, slope in zip(systems, u, slopes, strict=True):
        gradient[used] += system.gradient(solution, slope, learn)[0]
    return value, gradient


def loss(model: Model, learn: Collection[str], scenes: Sequence[Scene]) -> tuple[float, np.ndarray]:
    values, gradients = zip(
        *threads.map_parallel(partial(scene_loss, model, learn), scenes), strict=True
    )
    return float(np.mean(values)), np.mean(gradients, axis=0)


def relative_error(model: Model, scene: Scene) -> float:
    kernel = ratio.shared_system(model, scene.features, scene.guide)
    u = np.array([kernel.for_image(plane).solve().u for plane in scene.rhs], float)
    return float(np.sqrt(ratio_error(u, scene.clean)[0] / scene.rival))


def start(far_scale: float = 1 / FAR_WIDTH, far_width: float = 1.0) -> Model:
    """Return a near window of 9×9 pixels on the sum and the contrast, and a far one."""
    value = np.outer([1, 6, 1], [1, 6, 1]) / 64
    slope = np.outer([1, 2, 1], [-1, 0, 1]) / 16
    offsets = [(dy, dx) for dy in range(5) for dx in range(-4, 5) if (dy, dx) > (0, 0)]
    support = tuple((dy, dx, np.exp(-(dy**2 + dx**2) / 12)) for dy, dx in offsets)
    of_sum = Filter(pilot=value), Filter(pilot=slope), Filter(pilot=slope.T)
    near = Window((Filter(image=4 * value), *of_sum), 0.2, 2.0, support)
    places = Position("y", far_scale), Position("x", far_scale)
    far = Window((*places, Filter(image=3 * value, pilot=value / 2)), 0.01, far_width)
    solver = Solver(tol=0.03, rtol=1e-3, maxiter=200)
    return Model(
        (near, far),
        sigma=1.0,
        lam=1.0,
        mu=1.0,
        name="ratio",
        units="stabilised",
        padding="mirror",
        solver=solver,
    )


def main(argv: list[str] | None = None) -> None:
    options = runs.parser(__doc__)
    options.add_argument("--far", action="store_true", help="train a far window too")
    args = options.parse_args(argv)
    run = runs.Run("ratio" + " --far" * args.far, args, data.PLANE_FOLDERS)
    steps, count = (2, 4) if run.quick else (300, 320)
    rng, references = np.random.default_rng(runs.SEED), examples.references()
    drawn = (draw_scene(rng, references) for _ in tqdm(range(count + count // 4), "drawing"))
    scenes = run.stage("scenes", lambda: [scene for scene in drawn if scene is not None])
    scenes, held_out = scenes[count // 4 :], scenes[: count // 4]

    order = np.random.default_rng([runs.SEED, 1])

    def batch() -> list[Scene]:
        return [scenes[at] for at in order.integers(len(scenes), size=BATCH)]

    model = start()
    is_free = pack(model, LEARN) == pack(start(1.0, 2.0), LEARN)  # all but the far window's extent
    if not args.far:
        model, is_free = replace(model, windows=model.windows[:1]), True
    rate = rates(model, LEARN, 0.04, 0.015) * is_free
    *_, (_, model) = tqdm(adam(model, LEARN, batch, steps, rate, loss), "fitting", steps)
    errors = [relative_error(model, scene) for scene in held_out]
    scores = {
        "error of the ratio over the best blur's, mean": float(np.mean(errors)),
        "error of the ratio over the best blur's, worst": max(errors),
    }
    run.write(ratio.TRAINED_FILE.name, model.save, ratio.INPUTS, scores)
    run.finish()


if __name__ == "__main__":
    main()
