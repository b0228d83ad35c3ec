"""From a model's description of its features to their values on an image."""

from dataclasses import replace

import numpy as np

from napari_nlden.compute.features.filters import Padded
from napari_nlden.compute.features.ranking import principal_filters, rank_patch_pixels
from napari_nlden.compute.kernels.base import Crop
from napari_nlden.compute.model import Model, parts
from napari_nlden.compute.model.parts import Feature, Filter, Pixel, Position, Ranked, Window


def resolve_windows(model: Model, image: np.ndarray) -> Model:
    """Replace `Ranked` and `Component` features by the pixels and filters they are in ``image``."""
    features = [feature for window in model.windows for feature in window.features]
    found: dict[Feature, Feature] = {}
    if any(isinstance(feature, Ranked) for feature in features):
        offsets, _ = rank_patch_pixels(image, model.patch_radius)
        found |= {Ranked(rank): Pixel(*offset) for rank, offset in enumerate(offsets)}
    if ranks := [feature.rank for feature in features if isinstance(feature, parts.Component)]:
        filters, _ = principal_filters(image, model.patch_radius, max(ranks) + 1)
        found |= {parts.Component(rank): Filter(taps.tolist()) for rank, taps in enumerate(filters)}
    if not found:
        return model
    windows = (
        replace(window, features=tuple(found.get(feature, feature) for feature in window.features))
        for window in model.windows
    )
    return replace(model, windows=tuple(windows))


def radius(feature: Feature) -> int:
    """Return how far from its pixel a resolved feature looks."""
    if isinstance(feature, Pixel):
        return max(abs(feature.dy), abs(feature.dx))
    return max(len(feature.image), len(feature.pilot)) // 2 if isinstance(feature, Filter) else 0


def needs_image(window: Window) -> bool:
    """Say whether a resolved window reads the noisy image, and not the pilot alone."""
    return any(
        isinstance(feature, Pixel) or (isinstance(feature, Filter) and bool(feature.image))
        for feature in window.features
    )


class Features:
    """The features of one resolved window, and derivatives through them.

    ``image`` and ``pilot`` are in the model's units. Filters and shifts act within each plane.
    """

    def __init__(self, window: Window, image: Padded, pilot: Padded) -> None:
        self._window = window
        self._sources = {"image": image, "pilot": pilot}
        self._shape = pilot.shape
        self._dtype = pilot.values.dtype

    def shared(self) -> list[np.ndarray | Crop]:
        """Return the features of a plane; patch pixels are crops that share one array."""
        image = self._sources["image"]
        return [
            Crop(image.values, image.margin + f.dy, image.margin + f.dx, self._shape[-2:])
            if isinstance(f, Pixel)
            else self._fill(f, np.zeros(self._shape, self._dtype))
            for f in self._window.features
        ]

    def stacked(self) -> np.ndarray:
        """Return the features along the first axis of one array."""
        out = np.zeros((len(self._window.features), *self._shape), self._dtype)
        for feature, target in zip(self._window.features, out, strict=True):
            self._fill(feature, target)
        return out

    def backpropagate(self, grads: np.ndarray, grad_pilot: np.ndarray) -> list[np.ndarray]:
        """Turn derivatives by the features into those by each table of taps, in order.

        The derivative by the padded pilot is added to ``grad_pilot``.
        """
        targets = {"image": np.zeros_like(self._sources["image"].values), "pilot": grad_pilot}
        return [
            self._sources[name].backpropagate(taps, grad, targets[name])
            for feature, grad in zip(self._window.features, grads, strict=True)
            for name, taps in _tables(feature)
        ]

    def backpropagate_positions(self, grads: np.ndarray) -> list[float]:
        """Turn derivatives by the features into those by the logarithm of each position's scale."""
        return [
            float(np.sum(grad * self._coordinate(feature)))
            for feature, grad in zip(self._window.features, grads, strict=True)
            if isinstance(feature, Position)
        ]

    def _coordinate(self, feature: Position) -> np.ndarray:
        rows, columns = np.ogrid[: self._shape[-2], : self._shape[-1]]
        return feature.scale * (rows if feature.axis == "y" else columns)

    def _fill(self, feature: Feature, out: np.ndarray) -> np.ndarray:
        if isinstance(feature, Position):
            out[...] = self._coordinate(feature)
        elif isinstance(feature, Pixel):
            image = self._sources["image"]
            corner = image.values[..., image.margin + feature.dy :, image.margin + feature.dx :]
            out[...] = corner[..., : self._shape[-2], : self._shape[-1]]
        for name, taps in _tables(feature):
            self._sources[name].correlate(taps, out)
        return out


def _tables(feature: Feature) -> list[tuple[str, np.ndarray]]:
    if not isinstance(feature, Filter):
        return []
    tables = {"image": feature.image, "pilot": feature.pilot}
    return [(name, np.array(taps)) for name, taps in tables.items() if taps]
