"""Train the network that reads the noise's spectrum, on images whose noise is known."""

from collections.abc import Iterator
from functools import partial, reduce
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.random import Generator
from tqdm import tqdm

from napari_nlden.compute.bilevel.descent import Adam
from napari_nlden.compute.noise import mlp
from napari_nlden.compute.noise.frequencies import DCT, RADIUS, SIZE
from napari_nlden.compute.noise.homogeneous import corner
from napari_nlden.compute.noise.mlp_inputs import Bases, Names, even_out, fill_notches
from napari_nlden.compute.noise.patches import measure
from napari_nlden.compute.noise.reading import Reading, readings
from napari_nlden.compute.scales import halve
from napari_nlden.compute.weights import Weights
from recipes import data, draws, runs
from recipes.noise_cases import KINDS, RAW, Cases

ROUNDS, IMAGES = 20, 2000  # of simulation, and the images in each
STEPS = 70_000
FREQUENCIES = 32  # kept of each reading
IMAGE_UNITS = 192  # of the layer that sees the shared inputs
UNITS = 64  # of the two layers of each frequency
BATCH = 64  # readings
RATE = 3e-3
DECAY = 0.05
JITTER = 0.15  # the noise that is added to the shared inputs, over their spread
NONE = -3.0  # the logarithm of a share of the highest frequencies that is as good as no noise

# Too little noise stays in the image, but too much erases texture. These are the slopes of the
# pinball loss below and above the truth, each for the cautious reading and for the generous one.
UNDER = np.float32([0.56, 0.8])
OVER = np.float32([0.44, 0.2])
_HARMLESS = 0.4  # the log error from which on too much noise does harm
_STEEPER = np.float32([2.5, 0.0])  # beyond it, the slope grows by this share with each factor of e
_STEEPEST = 3.0  # factors of e, after which it grows no more
# Where the noise is nearly all there is, what a reading misses is nearly all the error left.
_NEAR_MISS = 0.8  # so there, falling short by up to this logarithm
_IF_ALONE = 3.0  # costs so many times more


class Lesson(NamedTuple):
    """Some frequencies of one reading; or of many, along a first axis.

    ``bases``, ``truth`` and ``least`` are logarithms, relative to the far corner of the spectrum.
    """

    own: np.ndarray  # (frequencies, n)
    shared: np.ndarray  # (1, m)
    bases: np.ndarray  # (frequencies, 5)
    truth: np.ndarray  # (frequencies, 1)
    least: np.ndarray  # (frequencies, 1): the least noise that is worth telling from none


def true_spectrum(reading: Reading, noisy: np.ndarray, residual: np.ndarray) -> np.ndarray:
    """Return the residual's energy over the curve's variance; bright blocks count somewhat more."""
    if noisy.ndim > 2:
        noisy, residual = noisy[:2].mean(axis=0), (residual[1] - residual[0]) / np.sqrt(2)
    step = 8 if len(noisy) > 100 else 4
    levels, blocks = (
        sliding_window_view(image, (SIZE, SIZE))[::step, ::step].reshape(-1, SIZE, SIZE)
        for image in (noisy, residual)
    )
    deviations = np.sqrt(reading.nlf.at(levels.mean(axis=(1, 2))))
    energies = np.square(DCT @ blocks @ DCT.T).reshape(-1, SIZE * SIZE)
    return (1 / deviations) @ energies / deviations.sum()


def lessons(rng: Generator, count: int) -> Iterator[tuple[Names, Lesson]]:
    """Yield a lesson, and the names of its inputs, for each reading of so many simulated images."""
    cases = Cases(rng, 1 + count // 50)
    for kind in tqdm(rng.choice(list(KINDS), count, p=list(KINDS.values())), "simulating"):
        noisy, clean = cases.draw(kind)
        residual = noisy - clean
        for reading in readings([noisy], measure([noisy])):
            inputs = reading.inputs
            homogeneous = inputs.bases.homogeneous
            floor = np.log(corner(reading.seen.homogeneous))
            true = fill_notches(true_spectrum(reading, noisy, residual))
            truth = even_out(np.log(true + 1e-9 * np.exp(homogeneous)))
            least = np.maximum(floor + NONE, homogeneous + 4 * NONE)
            chosen = rng.choice(SIZE * SIZE, FREQUENCIES, p=_odds(truth, homogeneous, kind))
            lesson = Lesson(
                own=inputs.own[chosen],
                shared=inputs.shared[None],
                bases=np.transpose(inputs.bases)[chosen] - floor,
                truth=truth[chosen, None] - floor,
                least=least[chosen, None] - floor,
            )
            yield inputs.names, lesson
            if kind in RAW:
                break
            noisy, residual = halve(noisy), halve(residual)


def _odds(truth: np.ndarray, homogeneous: np.ndarray, kind: str) -> np.ndarray:
    """Return each frequency's chance: by the noise that it holds, and by what could pass for it."""
    seeming = np.minimum(homogeneous, homogeneous[(RADIUS > 2) & (RADIUS < 5)].mean())
    odds = np.exp([truth / 2, seeming / 2]) / np.sqrt(RADIUS + 2)
    lowest_radius = 2.5 if kind == "real" else 0
    odds[:, lowest_radius >= RADIUS] = 0
    return np.mean(odds / odds.sum(axis=1, keepdims=True), axis=0)


def _errors(terms: np.ndarray, batch: Lesson) -> tuple[np.ndarray, np.ndarray]:
    """Return the log error of both readings, and each term's share in them."""
    # The reading is log Σ exp(terms), which is ``largest + log(answer)``.
    largest = reduce(np.maximum, np.moveaxis(terms, -1, 0))
    terms = np.exp(np.maximum(terms - largest[..., None], -20))
    answer = terms @ np.ones(terms.shape[-1], np.float32)
    error = largest + np.log(answer) - np.maximum(batch.truth, batch.least)
    error = np.where(batch.truth > batch.least, error, np.maximum(error, 0))
    return error, terms / answer[..., None]


def gradients(weights: Weights, batch: Lesson) -> dict[str, np.ndarray]:
    """Differentiate a loss that grows as the error, and more steeply for too much noise."""
    own, shared, bases, truth, _ = batch
    image, first, second, terms = mlp.layers(weights, own, shared, bases)
    error, shares = _errors(terms, batch)
    slope = np.clip(5 * error, -UNDER, OVER)
    slope *= 1 + _STEEPER * np.clip(error - _HARMLESS, 0, _STEEPEST)
    all_blocks = Bases(*np.moveaxis(bases, -1, 0)).all_blocks
    alone = np.exp(5 * np.minimum(truth - all_blocks[..., None], 0))
    slope *= np.where((error < 0) & (error > -_NEAR_MISS), 1 + _IF_ALONE * alone, 1)

    by_answer = (shares * slope[..., None]).reshape(*own.shape[:2], -1)
    by_second = by_answer @ weights["output"].T * (second > 0)
    by_first = by_second @ weights["second"].T * (first > 0)
    summed = by_first.sum(axis=1, keepdims=True)
    by_image = summed @ weights["image"].T * (image > 0)
    products = {
        "output": (second, by_answer),
        "second": (first, by_second),
        "own": (own, by_first),
        "image": (image, summed),
        "shared": (shared, by_image),
    }
    found = {name: np.tensordot(*pair, ((0, 1), (0, 1))) for name, pair in products.items()}
    return found | {"second_bias": by_second.sum(axis=(0, 1)), "shared_bias": by_image.sum((0, 1))}


def fit(rng: Generator, every: Lesson, steps: int) -> Weights:
    """Run Adam with weight decay, on inputs of the image that are scaled to unit spread."""
    centre = every.shared.mean(axis=(0, 1))
    spread = every.shared.std(axis=(0, 1)) + 0.05
    every = every._replace(shared=(every.shared - centre) / spread)
    shapes = {
        "shared": (every.shared.shape[-1], IMAGE_UNITS),
        "image": (IMAGE_UNITS, UNITS),
        "own": (every.own.shape[-1], UNITS),
        "second": (UNITS, UNITS),
        "output": (UNITS, len(UNDER) * every.bases.shape[-1]),
    }
    weights = {name: rng.normal(0, shape[0] ** -0.5, shape) for name, shape in shapes.items()}
    weights |= {"shared_bias": np.full(IMAGE_UNITS, 0.1), "second_bias": np.full(UNITS, 0.1)}
    weights = {name: value.astype(np.float32) for name, value in weights.items()}
    weights["output"] /= 10
    optimisers = {name: Adam(steps) for name in weights}
    for _ in tqdm(range(steps), "fitting"):
        chosen = rng.integers(len(every.own), size=BATCH)
        batch = Lesson(*(part[chosen] for part in every))
        jitter = JITTER * rng.standard_normal(batch.shared.shape, np.float32)
        slopes = gradients(weights, batch._replace(shared=batch.shared + jitter))
        for name, slope in slopes.items():
            step = optimisers[name].step(slope)
            weights[name] -= RATE * (step + DECAY * optimisers[name].rate * weights[name])
    # Fold the scaling into the first layer.
    weights["shared"] /= spread[:, None]
    weights["shared_bias"] -= centre @ weights["shared"]
    return weights


def stacked(purpose: draws.Purpose, number: int, count: int) -> tuple[Names, Lesson]:
    """Return the names of the inputs, and all lessons of one round of so many images."""
    names, found = zip(*lessons(draws.seeded(purpose, number), count), strict=True)
    (common_names,) = set(names)
    return common_names, Lesson(*(np.array(part, np.float32) for part in zip(*found, strict=True)))


def validation(weights: Weights, batch: Lesson) -> dict[str, float]:
    """Score the cautious reading, by the logarithm of its variance over the true one."""
    terms = mlp.layers(weights, batch.own, batch.shared, batch.bases).terms
    error = _errors(terms, batch)[0][..., 0]
    return {
        "mean size of the log error": float(np.abs(error).mean()),
        "share of readings that are half as high again": float(np.mean(error.mean(1) > _HARMLESS)),
    }


def main(argv: list[str] | None = None) -> None:
    run = runs.Run("noise", runs.parser(__doc__).parse_args(argv), data.PLANE_FOLDERS)
    rounds, count, steps = (1, 10, 10) if run.quick else (ROUNDS, IMAGES, STEPS)
    made = [
        run.stage(f"round-{n}", partial(stacked, draws.Purpose.NOISE_NETWORK, n, count))[1]
        for n in range(rounds)
    ]
    every = Lesson(*map(np.concatenate, zip(*made, strict=True)))
    weights = run.stage("fit", partial(fit, np.random.default_rng(runs.SEED), every, steps))
    names, held_out = stacked(draws.Purpose.VALIDATION, 0, count)
    scores = validation(weights, held_out)
    run.write(
        mlp.TRAINED_FILE.name, lambda path: np.savez(path, **weights), names._asdict(), scores
    )
    run.finish()


if __name__ == "__main__":
    main()
