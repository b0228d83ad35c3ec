"""Stochastic descent, for models with many parameters."""

import math
from collections.abc import Callable, Collection, Iterator, Sequence

import numpy as np

from napari_nlden.compute.bilevel.loss import Example, batch_loss
from napari_nlden.compute.model import Model
from napari_nlden.compute.model.parameters import pack, unpack

_MEAN_MEMORY = 0.9
_SQUARE_MEMORY = 0.99
_WARM_UP = 0.05
_CLIP = 3.0  # no batch counts for more than this many typical ones


def rates(model: Model, learn: Collection[str], logs: float, taps: float) -> np.ndarray:
    """Return a rate for each parameter: one for logarithms, and one for filters."""
    result = np.full(pack(model, learn).size, taps)
    result[: pack(model, set(learn) - {"filters"}).size] = logs
    return result


def adam(
    model: Model,
    learn: Collection[str],
    draw_batch: Callable[[], Sequence[Example]],
    steps: int,
    rate: float | np.ndarray,
) -> Iterator[tuple[float, Model]]:
    """Lower the mean log error by Adam; yield each batch's loss, and the model after its step.

    ``rate`` is the largest step, one for all parameters or one each as `pack` orders them. It
    rises over the first steps, then falls to zero along a cosine.
    """
    vector = pack(model, learn)
    mean, square = np.zeros_like(vector), np.zeros_like(vector)
    typical = 0.0
    for step in range(1, steps + 1):
        loss, gradient = batch_loss(model, learn, draw_batch())
        norm = float(np.linalg.norm(gradient))
        if norm > _CLIP * typical > 0:
            gradient, norm = gradient * (_CLIP * typical / norm), _CLIP * typical
        typical += (norm - typical) * ((1 - _MEAN_MEMORY) if typical else 1)
        mean += (1 - _MEAN_MEMORY) * (gradient - mean)
        square += (1 - _SQUARE_MEMORY) * (gradient**2 - square)
        deviations = np.sqrt(square / (1 - _SQUARE_MEMORY**step)) + 1e-8
        share = min(step / (_WARM_UP * steps), 1) * (1 + math.cos(math.pi * (step - 1) / steps)) / 2
        vector = vector - share * rate * mean / (1 - _MEAN_MEMORY**step) / deviations
        model = unpack(model, learn, vector)
        yield loss, model
