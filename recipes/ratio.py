"""Train the kernel that all channels share when the purpose is "ratio".

Run ``python -m recipes.ratio``, after `recipes.local`. It reads ``pairs/train``, ``pairs/more`` and
``clean``, less the fields that `data.is_held_out` names. It prints the error on other scenes, with
and without the far window.
"""

from collections.abc import Collection, Sequence
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.random import Generator
from scipy import ndimage
from tqdm import tqdm

from napari_nlden.compute import ratio
from napari_nlden.compute.bilevel.descent import adam, rates
from napari_nlden.compute.bilevel.loss import mean_log
from napari_nlden.compute.calibration import Calibration
from napari_nlden.compute.compiled import threads
from napari_nlden.compute.model import Model
from napari_nlden.compute.model.parameters import pack
from napari_nlden.compute.model.parts import Filter, Position, Solver, Window
from napari_nlden.compute.system import assemble
from napari_nlden.samples import simulate
from napari_nlden.samples.simulate import log_uniform
from napari_nlden.stacks.denoiser import Denoiser
from napari_nlden.stacks.settings import Settings
from recipes import examples, structures
from recipes.data import destination, parser

LEARN = ("lam", "weights", "filters")
SIZE = 128
BATCH = 6
FAR_WIDTH = 7.0  # pixels; it is held, since the overlap of tiles depends on it
INTENSITY = 0.1  # how much each channel's own error counts, beside that of the ratio
KINDS = {"flat": 0.15, "smooth": 0.1, "mixed": 0.3, "cells": 0.15, "objects": 0.3}


class Scene(NamedTuple):
    """Two noisy channels, their truth, and their denoised guide."""

    noisy: np.ndarray
    clean: np.ndarray
    guide: np.ndarray
    calibration: Calibration


def _specimen(rng: Generator, references: list[np.ndarray]) -> np.ndarray:
    if rng.uniform() < 0.4:
        return examples.magnified(rng, references[rng.integers(len(references))], SIZE).clip(0)
    return examples.specimen(rng)[:SIZE, :SIZE].clip(0)


def _expected(rng: Generator, references: list[np.ndarray]) -> np.ndarray:
    """Return two channels whose ratio varies in one of the `KINDS` of way."""
    kind = rng.choice(list(KINDS), p=list(KINDS.values()))
    spread, psf = log_uniform(rng, 0.1, 0.8), log_uniform(rng, 0.8, 2)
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
    blobs = ndimage.gaussian_filter(rng.normal(size=(SIZE, SIZE)), log_uniform(rng, 2, 8))
    return blobs > rng.uniform(0.5, 1.5) * blobs.std()


def draw_scene(rng: Generator, references: list[np.ndarray]) -> Scene:
    """Expose two channels, of which one may be far dimmer, and make their guide as a run does."""
    lights = log_uniform(rng, 2, 200) * np.array([1, log_uniform(rng, 0.1, 1) ** rng.uniform()])
    clean = lights[:, None, None] * _expected(rng, references)
    noisy = rng.poisson(clean) + rng.normal(0, rng.uniform(0, 2), clean.shape)
    noisy = noisy.astype(np.float32)
    channels = Denoiser(noisy, Settings(axes="CYX"))
    weights = ratio.weights_of([channels.channel(number) for number in range(2)])
    summed = Denoiser(ratio.weighted_sum(noisy, weights))
    return Scene(noisy, clean, summed.denoise().data, summed.channel(0).calibration)


def errors(model: Model, learn: Collection[str], scene: Scene) -> list[tuple[float, np.ndarray]]:
    """Return the squared errors of the ratio and of the intensities, each with its gradient.

    To first order, the error of the log ratio is u₁/t₁ − u₂/t₂. Pixels count by their light.
    """
    kernel = assemble(model, scene.guide, Calibration(scene.calibration.noise))
    systems = [kernel.for_image(plane) for plane in scene.noisy]
    u, truth = np.array([system.solve().u for system in systems], float), scene.clean
    weights = truth.sum(axis=0) / truth.sum()
    of_ratio = u[0] / truth[0] - u[1] / truth[1]
    values = np.sum(weights * of_ratio**2), np.mean((u - truth) ** 2 / truth)
    slopes = (
        2 * weights * of_ratio * np.array([1 / truth[0], -1 / truth[1]]),
        2 * (u - truth) / truth / u.size,
    )
    if not learn:
        return [(value, np.zeros(0)) for value in values]
    found = []
    for value, slope in zip(values, slopes, strict=True):
        parts = map(lambda one, x, grad: one.gradient(x, grad, learn)[0], systems, u, slope / value)
        found.append((value, value * sum(parts)))
    return found


def loss(model: Model, learn: Collection[str], scenes: Sequence[Scene]) -> tuple[float, np.ndarray]:
    found = threads.map_parallel(lambda scene: errors(model, learn, scene), scenes)
    (of_ratio, ratio_slope), (of_light, light_slope) = map(mean_log, zip(*found, strict=True))
    return of_ratio + INTENSITY * of_light, ratio_slope + INTENSITY * light_slope


def start(far_scale: float = 1 / FAR_WIDTH, far_width: float = 1.0) -> Model:
    """Return a near window of 7×7 pixels on the guide and its slopes, and a far window."""
    value = np.outer([1, 6, 1], [1, 6, 1]) / 64
    slope = np.outer([1, 2, 1], [-1, 0, 1]) / 32
    offsets = [(dy, dx) for dy in range(4) for dx in range(-3, 4) if (dy, dx) > (0, 0)]
    support = tuple((dy, dx, np.exp(-(dy**2 + dx**2) / 8)) for dy, dx in offsets)
    near = Window((Filter(value), Filter(slope), Filter(slope.T)), 1.0, 2.0, support)
    places = Position("y", far_scale), Position("x", far_scale)
    far = Window((*places, Filter(value)), 0.02, far_width)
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


def main() -> None:
    options = parser(__doc__)
    options.add_argument("--output", type=Path, help="by default in build/trained")
    args = options.parse_args()
    steps, count = (3, 4) if args.quick else (400, 400)
    rng, references = np.random.default_rng(0), examples.references()
    drawn = (draw_scene(rng, references) for _ in tqdm(range(count + count // 4), "drawing"))
    scenes = [scene for scene in drawn if scene.calibration.noise.sigma > 0]
    scenes, held_out = scenes[count // 4 :], scenes[: count // 4]

    def trained(model: Model, rate: np.ndarray) -> Model:
        order = np.random.default_rng(1)

        def batch() -> list[Scene]:
            return [scenes[at] for at in order.integers(len(scenes), size=BATCH)]

        *_, (_, model) = tqdm(adam(model, LEARN, batch, steps, rate, loss), "fitting", steps)
        error = np.mean([np.log10(errors(model, (), scene)[0][0]) for scene in held_out])
        print(f"{len(model.windows)} windows: the ratio's error is {10 * error:.2f} dB")
        return model

    both = start()
    near = replace(both, windows=both.windows[:1])
    trained(near, rates(near, LEARN, 0.05, 0.01))
    is_free = pack(both, LEARN) == pack(start(1.0, 2.0), LEARN)
    model = trained(both, rates(both, LEARN, 0.05, 0.01) * is_free)
    model.save(args.output or destination(ratio.TRAINED_FILE.name))


if __name__ == "__main__":
    main()
