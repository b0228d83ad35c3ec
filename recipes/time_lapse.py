"""Train the rule that fuses the estimates of a time-lapse.

Run it again after the presets have changed. It reads only simulated movies.
"""

import json
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from numpy.random import Generator

from napari_nlden.compute.bilevel.descent import Adam
from napari_nlden.compute.compiled.blas import serial_blas
from napari_nlden.compute.joining import fusion
from napari_nlden.compute.joining.fusion import INPUTS, TERMS, Mlp
from napari_nlden.compute.joining.joint_tile import TRAINED_FILE, JointTile
from recipes import movies
from recipes.data import destination, parser
from recipes.draws import Purpose, seeded
from recipes.joint_tiles import gather, joint_tiles

UNITS = 40
_SAMPLES, _BATCH, _RATE = 12_000, 2048, 0.006


class Example:
    """A movie, taken as far as the merging; ``truth`` is the clean movie less the scene."""

    def __init__(self, tile: JointTile, truth: np.ndarray) -> None:
        scene, self.stacks = tile.estimates(lambda fraction: None)
        self.tile, self.truth = tile, truth - scene

    def coefficients(self, rng: Generator) -> Iterator[np.ndarray]:
        """Yield rows of cues, terms, the right correction, and the share of the movie's error."""
        starts = fusion.starts(self.truth.shape[1])[::2]
        error = np.mean(((self.stacks[1] + self.stacks[2]) / 2 - self.truth) ** 2)
        for rows in (np.s_[:, start : start + 16] for start in starts):
            stacks = [stack[rows] for stack in (*self.stacks, self.truth)]
            band = fusion.Band(stacks, self.tile.pixels[rows], self.tile.variance.noise.spectrum)
            if not len(band.ranks):
                continue
            given, truth = band.coefficients[:TERMS], band.coefficients[TERMS]
            inputs, terms = (
                fusion.inputs(given, band.ranks, band.shared[band.owners]),
                fusion.terms(given),
            )
            variance = np.square(band.basis * band.deviation).sum(axis=1)[band.active]
            share = np.outer(variance, band.colour**2) / error / band.first.size / len(starts)
            # Drawn as often as the rule can matter there.
            odds = (share * (np.square(terms[1:]).sum(axis=0) + 0.03)).astype(float)
            odds /= odds.sum()
            count = _SAMPLES // len(starts)
            table = np.stack(
                [*inputs, *terms, truth - given[1:3].mean(axis=0), share / odds / count]
            )
            drawn = rng.choice(odds.size, count, p=odds.ravel())
            yield table.reshape(len(table), -1)[:, drawn].T.astype(np.float32)


def examples(seed: int, kind: str | None = None) -> list[Example]:
    """Return the tiles of one stack to train on."""
    stack = movies.stack(seeded(Purpose.JOINING, seed), kind=kind)
    return [Example(tile, truth) for tile, truth, _ in joint_tiles(stack)]


def _rows(seed: int) -> list[np.ndarray]:
    rng, kind = np.random.default_rng(seed), None if seed % 3 else "living"  # where it matters most
    return [rows for example in examples(seed, kind)[:1] for rows in example.coefficients(rng)]


def fit_mlp(table: np.ndarray, steps: int, rng: Generator) -> Mlp:
    """Lower the weighted squared error by Adam."""
    # Inputs of mean 0 and variance 1 learn faster; the last input is the constant.
    scaling = np.diag(1 / np.append(table[:, : INPUTS - 1].std(axis=0), 1)).astype(np.float32)
    scaling[-1, :-1] = -table[:, : INPUTS - 1].mean(axis=0) * np.diag(scaling)[:-1]
    hidden = rng.normal(0, 0.3, (UNITS, INPUTS)).astype(np.float32)
    output = np.zeros((TERMS, UNITS), np.float32)
    optimisers = Adam(steps), Adam(steps)
    for _ in range(steps):
        batch = table[rng.integers(len(table), size=_BATCH)]
        inputs, terms, right, share = np.hsplit(batch, [INPUTS, -2, -1])
        inputs = inputs @ scaling
        units = np.maximum(inputs @ hidden.T, 0)
        weights = units @ output.T
        slope = ((weights.clip(-1, 1) * terms).sum(axis=1, keepdims=True) - right) * share * terms
        slope *= (np.abs(weights) < 1) | (slope * weights > 0)
        gradients = ((slope @ output) * (units > 0)).T @ inputs, slope.T @ units
        for values, gradient, adam in zip((hidden, output), gradients, optimisers, strict=True):
            values -= _RATE * adam.step(gradient)
    return Mlp(hidden @ scaling.T, output)


def main() -> None:
    options = parser(__doc__)
    options.add_argument("--output", type=Path, help="by default in build/trained")
    arguments = options.parse_args()
    count, steps = (4, 300) if arguments.quick else (450, 24_000)
    with serial_blas():
        mlp = fit_mlp(np.vstack(gather(_rows, range(count))), steps, np.random.default_rng(0))
    lines = (
        f'  "{name}": {json.dumps(np.float64(one).round(5).tolist())}'
        for name, one in mlp._asdict().items()
    )
    output = arguments.output or destination(TRAINED_FILE.name)
    output.write_text("{\n" + ",\n".join(lines).replace("], [", "],\n    [") + "\n}\n")


if __name__ == "__main__":
    main()
