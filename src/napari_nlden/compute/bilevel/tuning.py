"""Tune a local model on random crops, and keep only what helps on held-out ones."""

import math
from collections.abc import Collection, Sequence
from dataclasses import replace
from itertools import product

import numpy as np
from numpy.random import Generator

from napari_nlden.compute.bilevel.descent import adam, rates
from napari_nlden.compute.bilevel.loss import Error, Example, Report, draw_probe
from napari_nlden.compute.bilevel.out_of_distribution import out_of_distribution
from napari_nlden.compute.compiled import threads
from napari_nlden.compute.model import Model
from napari_nlden.compute.model.parameters import pack, unpack
from napari_nlden.compute.regions import within
from napari_nlden.compute.restore import restore

# All set by hand on the training pairs.
STEPS = 200  # of Adam
_BATCH = 4  # crops in a step
_CELL = 80  # their side, in pixels
_MARGIN = 8  # context around a cell, which is denoised but not scored; at the smallest size
_HELD_OUT = 24  # the most validation crops
_CHECKS = 20  # how often they are scored
_STANDARD_ERRORS = 2.0  # by which a model must lead on them
_FORGOTTEN = 0.0115  # what one image may cost on other specimens, as a logarithm: 0.05 dB
_LOG_RATE = 0.02  # the learning rate of logarithms
_TAP_RATE = 0.002  # that of filters and the MLP

Box = tuple[slice, slice]


class _Cells:
    """The examples cut into squares: a few held out, and the others to draw crops from.

    A square is drawn as often as its share of its channel's error. The mean log error of crops
    then has the gradient of the mean log error of whole channels, and empty background does
    not count for more than it does there.
    """

    def __init__(self, model: Model, channels: Sequence[Sequence[Example]], rng: Generator) -> None:
        self._rng = rng
        self._examples = [example for channel in channels for example in channel]
        self._cells = [
            (index, box)
            for index, example in enumerate(self._examples)
            for box in _squares(example.image.shape)
        ]
        errors = iter(threads.map_parallel(lambda item: _errors(model, item), self._examples))
        totals = [np.concatenate([next(errors) for _ in channel]) for channel in channels]
        self._odds = np.concatenate([total / (total.sum() or 1) for total in totals])
        usable = np.count_nonzero(self._odds)
        if usable < 2:
            raise ValueError("the images hold too few noisy pixels to train on; give larger ones")
        count = min(_HELD_OUT, math.ceil(usable / 4))
        marks = (np.arange(count) + 0.5) / count * self._odds.sum()
        held = np.unique(np.searchsorted(self._odds.cumsum(), marks))
        self.held_out = [self._crop(*self._cells[cell]) for cell in held]
        self._hide(held)

    def draw(self) -> list[Example]:
        """Return a batch of crops, shifted and mirrored at random."""
        batch = []
        for cell in self._rng.choice(len(self._cells), _BATCH, p=self._odds):
            index, box = self._cells[cell]
            rows, columns = map(self._shift, box, self._examples[index].image.shape)
            batch.append(self._crop(index, (rows, columns)))
        return batch

    def _hide(self, cells: np.ndarray) -> None:
        self._examples = [replace(item, target=item.target.copy()) for item in self._examples]
        for index, box in (self._cells[cell] for cell in cells):
            self._examples[index].target[box] = np.nan
        self._odds[cells] = 0
        self._odds /= self._odds.sum()

    def _shift(self, span: slice, length: int) -> slice:
        most = (span.stop - span.start) // 3
        shift = np.clip(self._rng.integers(-most, most + 1), -span.start, length - span.stop)
        return slice(span.start + shift, span.stop + shift)

    def _crop(self, index: int, box: Box) -> Example:
        example = self._examples[index]
        margin = _MARGIN << (noise.halvings if (noise := example.calibration.noise) else 0)
        outer = tuple(slice(max(span.start - margin, 0), span.stop + margin) for span in box)
        target = np.full_like(example.target[outer], np.nan)
        target[within(box, outer)] = example.target[box]
        # Mirroring leaves the noise spectrum as it was estimated; turning would not.
        mirrored = tuple(axis for axis in (0, 1) if self._rng.integers(2))
        image = np.flip(example.image[outer], mirrored).copy()
        noise = example.calibration.noise
        probe = None if example.probe is None or not noise else draw_probe(image, noise, self._rng)
        weights = np.flip(np.broadcast_to(example.weights, example.image.shape)[outer], mirrored)
        return Example(image, np.flip(target, mirrored), example.calibration, probe, weights)


def _squares(shape: tuple[int, ...]) -> list[Box]:
    fewest = int(np.clip(min(shape) // 24, 2, 4))
    edges = [
        np.linspace(0, side, max(round(side / _CELL), fewest) + 1).astype(int) for side in shape
    ]
    rows, columns = (list(map(slice, edge[:-1], edge[1:])) for edge in edges)
    return list(product(rows, columns))


def _errors(model: Model, example: Example) -> np.ndarray:
    """Return the model's summed squared error in each square."""
    u = restore(example.image, model, example.calibration).u
    squares = example.weights * np.square(u - example.target, dtype=float)
    return np.array([np.nansum(squares[box]) for box in _squares(u.shape)])


def tune(
    model: Model,
    learn: Collection[str],
    channels: Sequence[Sequence[Example]],
    report: Report,
    steps: int = STEPS,
) -> None:
    """Take Adam steps from ``model``, and ``report`` the best model on the held-out crops.

    ``channels`` holds the examples of each channel of each pair.
    """
    rng = np.random.default_rng(0)
    cells = _Cells(model, channels, rng)
    others = out_of_distribution(model, channels[0][0], rng)
    rate = rates(model, learn, _LOG_RATE, _TAP_RATE)
    best = model
    lowest = _log_errors(model, cells.held_out)
    report(0.0, math.exp(lowest.mean()), best)
    # Crops of one image cannot show what carries over to the next, so few images get only part of
    # the way. What is gained on them grows with the step, and what is lost elsewhere as its square.
    start = pack(model, learn)
    share = len(channels) / (len(channels) + 1)
    allowed = _log_errors(model, others) + _FORGOTTEN * len(channels) ** 2
    for step, (_, reached) in enumerate(adam(model, learn, cells.draw, steps, rate), 1):
        if (steps - step) % max(steps // _CHECKS, 1) == 0:
            for part in share / 2.0 ** np.arange(4):
                trial = unpack(model, learn, start + part * (pack(reached, learn) - start))
                if (_log_errors(trial, others) <= allowed).all():
                    if _is_clear(lowest - (errors := _log_errors(trial, cells.held_out))):
                        best, lowest = trial, errors
                    break
            report(step / steps, math.exp(lowest.mean()), best)


def _log_errors(model: Model, examples: Sequence[Example]) -> np.ndarray:
    errors = threads.map_parallel(lambda example: Error(example)(model)[0], examples)
    # An estimate without a target may, on a small crop, come out at 0 or below.
    return np.log(np.maximum(errors, np.finfo(float).tiny))


def _is_clear(leads: np.ndarray) -> bool:
    """Say whether gains on the held-out crops are beyond chance, and so likely to carry over."""
    standard_error = leads.std() / math.sqrt(max(leads.size - 1, 1))
    return bool(leads.mean() > _STANDARD_ERRORS * standard_error)
