"""Train the network that corrects the noise's spectrum.

Run ``python -m recipes.noise``. It reads ``pairs/train``, ``pairs/more`` and ``clean``, less the
fields that `data.is_held_out` names.
"""

from collections.abc import Iterator
from functools import reduce
from pathlib import Path

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.random import Generator
from tqdm import tqdm

from napari_nlden.compute.bilevel.descent import Adam
from napari_nlden.compute.noise import mlp
from napari_nlden.compute.noise.frequencies import DCT, RADIUS
from napari_nlden.compute.noise.mlp_inputs import corner, even_out, fill_notches
from napari_nlden.compute.noise.patches import measure
from napari_nlden.compute.noise.reading import Reading, readings
from napari_nlden.compute.scales import halve
from recipes import data, draws
from recipes.noise_cases import KINDS, Cases

FREQUENCIES = 32  # kept of each reading
IMAGE_UNITS, UNITS = 192, 64
BATCH, RATE, DECAY = 64, 3e-3, 0.05
NONE = -3.0  # the logarithm of a share of the highest frequencies that is as good as no noise
# Too little noise stays in the image, but too much erases texture. These are the slopes of the
# pinball loss below and above the truth, for the cautious reading and for the generous one.
UNDER, OVER = np.float32([0.56, 0.8]), np.float32([0.44, 0.2])
# For the cautious one it steepens by this much with each factor of e too much, up to so many,
# from the error on at which harm begins.
_STEEPER, _STEEPEST, _HARMLESS = np.float32([2.5, 0.0]), 3.0, 0.4
# Where the noise is nearly all there is, what a reading misses is nearly all the error left.
# So a near miss, up to this logarithm, then costs so many times more.
_NEAR, _IF_ALONE, _ALL_BLOCKS = 0.8, 3.0, 3


def true_spectrum(reading: Reading, noisy: np.ndarray, residual: np.ndarray) -> np.ndarray:
    """Return the residual's energy over the curve's variance; bright blocks count somewhat more."""
    if noisy.ndim > 2:
        noisy, residual = noisy[:2].mean(axis=0), (residual[1] - residual[0]) / np.sqrt(2)
    step = 8 if len(noisy) > 100 else 4
    levels, blocks = (
        sliding_window_view(image, (16, 16))[::step, ::step].reshape(-1, 16, 16)
        for image in (noisy, residual)
    )
    deviations = np.sqrt(reading.nlf.at(levels.mean(axis=(1, 2))))
    energies = np.square(DCT @ blocks @ DCT.T).reshape(-1, 256)
    return (1 / deviations) @ energies / deviations.sum()


def lessons(number: int, count: int) -> Iterator[tuple[np.ndarray, ...]]:
    """Yield the inputs of some frequencies of each reading, their bases, and the truth.

    The truth is relative to the far corner of the spectrum, and so are the bases.
    """
    rng = draws.seeded(draws.Purpose.NOISE_NETWORK, number)
    cases = Cases(rng, 1 + count // 50)
    for kind in tqdm(rng.choice(list(KINDS), count, p=list(KINDS.values())), "simulating"):
        noisy, clean = cases.draw(kind)
        residual = noisy - clean
        for reading in readings([noisy], measure([noisy])):
            homogeneous, own, shared, bases = reading.inputs
            floor = np.log(corner(reading.seen.homogeneous))
            true = fill_notches(true_spectrum(reading, noisy, residual))
            truth = even_out(np.log(true + 1e-9 * np.exp(homogeneous)))
            # Frequencies count by the noise that they hold, and by what could be taken for it.
            seeming = np.minimum(homogeneous, homogeneous[(RADIUS > 2) & (RADIUS < 5)].mean())
            odds = np.exp([truth / 2, seeming / 2]) / np.sqrt(RADIUS + 2)
            odds *= (2.5 if kind == "real" else 0) < RADIUS
            odds = np.mean(odds / odds.sum(axis=1, keepdims=True), axis=0)
            chosen = rng.choice(256, FREQUENCIES, p=odds)
            least = np.maximum(floor + NONE, homogeneous + 4 * NONE)
            right = np.stack([truth, least], axis=1)[chosen] - floor
            yield own[chosen], shared[None], bases[chosen] - floor, right
            if kind in ("drawn", "sharp", "spots", "dim"):  # raw noise is settled at the full size
                break
            noisy, residual = halve(noisy), halve(residual)


def gradients(
    weights: dict, own: np.ndarray, shared: np.ndarray, bases: np.ndarray, right: np.ndarray
) -> dict:
    """Differentiate a loss that grows as the error, and more steeply for too much noise.

    ``right`` has the truth, and the least noise that is worth telling from none.
    """
    image, first, second, terms = mlp.layers(weights, own, shared, bases)
    largest = reduce(np.maximum, np.moveaxis(terms, -1, 0))
    terms = np.exp(np.maximum(terms - largest[..., None], -20))
    answer = terms @ np.ones(bases.shape[-1], np.float32)
    truth, least = right[..., :1], right[..., 1:]
    error = largest + np.log(answer) - np.maximum(truth, least)
    error = np.where(truth > least, error, np.maximum(error, 0))
    slope = np.clip(5 * error, -UNDER, OVER)
    slope *= 1 + _STEEPER * np.clip(error - _HARMLESS, 0, _STEEPEST)
    alone = np.exp(5 * np.minimum(truth - bases[..., _ALL_BLOCKS, None], 0))
    slope *= np.where((error < 0) & (error > -_NEAR), 1 + _IF_ALONE * alone, 1)
    by_answer = (terms * (slope / answer)[..., None]).reshape(*own.shape[:2], -1)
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


def fit(rng: Generator, found: list[tuple[np.ndarray, ...]], steps: int) -> dict:
    """Run Adam with weight decay, on inputs of the image that are scaled to unit spread."""
    own, shared, bases, right = (np.array(part, np.float32) for part in zip(*found, strict=True))
    centre, spread = shared.mean(axis=(0, 1)), shared.std(axis=(0, 1)) + 0.05
    shared = (shared - centre) / spread
    shapes = {"shared": (shared.shape[-1], IMAGE_UNITS), "image": (IMAGE_UNITS, UNITS)}
    shapes |= {"own": (own.shape[-1], UNITS), "second": (UNITS, UNITS)}
    shapes |= {"output": (UNITS, len(UNDER) * bases.shape[-1])}
    weights = {name: rng.normal(0, shape[0] ** -0.5, shape) for name, shape in shapes.items()}
    weights |= {"shared_bias": np.full(IMAGE_UNITS, 0.1), "second_bias": np.full(UNITS, 0.1)}
    weights = {name: value.astype(np.float32) for name, value in weights.items()}
    weights["output"] /= 10
    optimisers = {name: Adam(steps) for name in weights}
    for _ in tqdm(range(steps), "fitting"):
        batch = rng.integers(len(own), size=BATCH)
        jittered = shared[batch] + 0.15 * rng.standard_normal(shared[batch].shape, np.float32)
        slopes = gradients(weights, own[batch], jittered, bases[batch], right[batch])
        for name, slope in slopes.items():
            step = optimisers[name].step(slope)
            weights[name] -= RATE * (step + DECAY * optimisers[name].rate * weights[name])
    weights["shared"] /= spread[:, None]
    weights["shared_bias"] -= centre @ weights["shared"]
    return weights


def main() -> None:
    options = data.parser(__doc__)
    options.add_argument("--output", type=Path, help="by default in build/trained")
    args = options.parse_args()
    rounds, count, steps = (1, 100, 10) if args.quick else (18, 2000, 70_000)
    found = [lesson for number in range(rounds) for lesson in lessons(number, count)]
    np.savez(
        args.output or data.destination(mlp.WEIGHTS.name),
        **fit(np.random.default_rng(0), found, steps),
    )


if __name__ == "__main__":
    main()
