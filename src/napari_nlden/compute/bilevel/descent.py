"""Stochastic descent, for models with many parameters."""

import math
from collections.abc import Callable, Collection, Iterator, Sequence
from typing import Any

import numpy as np

from napari_nlden.compute.bilevel.loss import batch_loss
from napari_nlden.compute.model import Model
from napari_nlden.compute.model.parameters import pack, unpack

_MEAN_MEMORY = 0.9  # Adam's β₁
_SQUARE_MEMORY = 0.99  # its β₂, lowered to suit runs of 200 steps
_WARM_UP = 0.05  # share of the steps
_CLIP = 3.0  # no batch counts for more than this many typical ones


class Adam:
    """Kingma and Ba's optimiser (arXiv:1412.6980). Its ``rate`` warms up, then follows a cosine."""

    def __init__(self, steps: int) -> None:
        self._steps = steps
        self._step = 0
        self.rate = 0.0
        self._mean = self._square = np.zeros((), np.float32)

    def step(self, gradient: np.ndarray) -> np.ndarray:
        """Return what to subtract from the parameters, at a largest learning rate of 1."""
        cosine = (1 + math.cos(math.pi * self._step / self._steps)) / 2
        self._step = step = self._step + 1
        self.rate = min(step / (_WARM_UP * self._steps), 1) * cosine
        self._mean = self._mean + (1 - _MEAN_MEMORY) * (gradient - self._mean)
        self._square = self._square + (1 - _SQUARE_MEMORY) * (gradient**2 - self._square)
        deviations = np.sqrt(self._square / (1 - _SQUARE_MEMORY**step)) + 1e-8
        return self.rate * self._mean / (1 - _MEAN_MEMORY**step) / deviations


def rates(model: Model, learn: Collection[str], logs: float, taps: float) -> np.ndarray:
    """Return a rate for each parameter: one for logarithms, and one for filters."""
    result = np.full(pack(model, learn).size, taps)
    result[: pack(model, set(learn) - {"filters"}).size] = logs
    return result


def adam(
    model: Model,
    learn: Collection[str],
    draw_batch: Callable[[], Sequence[Any]],
    steps: int,
    rate: float | np.ndarray,
    loss_of: Callable[
        [Model, Collection[str], Sequence[Any]], tuple[float, np.ndarray]
    ] = batch_loss,
) -> Iterator[tuple[float, Model]]:
    """Lower the mean log error by Adam; yield each batch's loss, and the model after its step.

    ``rate`` is the largest step, one for all parameters or one each as `pack` orders them.
    ``loss_of`` takes what ``draw_batch`` gives, and returns the loss and its gradient.
    """
    vector = pack(model, learn)
    optimiser = Adam(steps)
    typical = 0.0
    for _ in range(steps):
        loss, gradient = loss_of(model, learn, draw_batch())
        norm = float(np.linalg.norm(gradient))
        if norm > _CLIP * typical > 0:
            gradient = gradient * (_CLIP * typical / norm)
            norm = _CLIP * typical
        typical += (norm - typical) * ((1 - _MEAN_MEMORY) if typical else 1)
        vector = vector - rate * optimiser.step(gradient)
        model = unpack(model, learn, vector)
        yield loss, model
