"""A model's trainable numbers as one vector; positive ones go in as logarithms.

===========  ==========================================================================
``lam``      λ
``sigma``    σ
``weights``  per window: its weight, its width, its offsets' weights, its positions' scales
``filters``  the taps of every filter, then the MLP of the Wiener step
===========  ==========================================================================
"""

from collections.abc import Collection, Iterator
from dataclasses import replace
from itertools import islice

import numpy as np

from napari_nlden.compute.model.definition import Model
from napari_nlden.compute.model.parts import Feature, Filter, Matrix, Position, Wiener, Window

GROUPS = ("lam", "sigma", "weights", "filters")


def join(groups: dict[str, list], learn: Collection[str]) -> np.ndarray:
    """Flatten the groups that are learned, in the order of `GROUPS`."""
    parts = [np.ravel(part) for name in GROUPS if name in learn for part in groups[name]]
    return np.concatenate([np.zeros(0), *parts])


def pack(model: Model, learn: Collection[str]) -> np.ndarray:
    """Return the numbers of ``model`` that belong to the groups in ``learn``."""
    weights, tables = [], []
    for window in model.windows:
        scales = [feature.scale for feature in window.features if isinstance(feature, Position)]
        weights += [window.weight, window.width, *(entry[2] for entry in window.support), *scales]
        for feature in window.features:
            if isinstance(feature, Filter):
                tables += [feature.image, feature.pilot]
    if model.wiener is not None:
        tables += [model.wiener.hidden, model.wiener.output]
    groups = {"lam": [model.lam], "sigma": [model.sigma], "weights": weights}
    return join(
        {name: [np.log(part)] for name, part in groups.items()} | {"filters": tables}, learn
    )


def unpack(model: Model, learn: Collection[str], vector: np.ndarray) -> Model:
    """Return ``model`` with the numbers of ``vector``: the inverse of `pack`."""
    numbers = iter(np.asarray(vector, float).tolist())
    if "lam" in learn:
        model = replace(model, lam=_positive(numbers))
    if "sigma" in learn:
        model = replace(model, sigma=_positive(numbers))
    if "weights" in learn:
        model = replace(model, windows=tuple(_weighted(item, numbers) for item in model.windows))
    if "filters" in learn:
        windows = tuple(
            replace(window, features=tuple(_filtered(item, numbers) for item in window.features))
            for window in model.windows
        )
        mlp = model.wiener and Wiener(
            _table(model.wiener.hidden, numbers), _table(model.wiener.output, numbers)
        )
        model = replace(model, windows=windows, wiener=mlp)
    return model


def _positive(numbers: Iterator[float]) -> float:
    return float(np.exp(next(numbers)))


def _table(like: Matrix, numbers: Iterator[float]) -> Matrix:
    return tuple(tuple(islice(numbers, len(row))) for row in like)


def _weighted(window: Window, numbers: Iterator[float]) -> Window:
    weight = _positive(numbers)
    width = _positive(numbers)
    support = tuple((dy, dx, _positive(numbers)) for dy, dx, _ in window.support)
    features = tuple(
        replace(feature, scale=_positive(numbers)) if isinstance(feature, Position) else feature
        for feature in window.features
    )
    return Window(features, weight, width, support)


def _filtered(feature: Feature, numbers: Iterator[float]) -> Feature:
    if not isinstance(feature, Filter):
        return feature
    return Filter(_table(feature.image, numbers), _table(feature.pilot, numbers))
