"""Look at one plane through a model's windows, and at a time-lapse through its pixels' courses."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from napari_nlden.compute.bilevel.loss import Error, Example, draw_probe
from napari_nlden.compute.calibration import Calibration
from napari_nlden.compute.defects.holes import fill_holes
from napari_nlden.compute.features.ranking import consecutive_offsets, rank_patch_pixels
from napari_nlden.compute.features.values import radius, resolve_windows
from napari_nlden.compute.model import Model, group
from napari_nlden.compute.model.parameters import pack
from napari_nlden.compute.model.parts import Component, Feature, Pixel, Position, Ranked
from napari_nlden.compute.noise import estimate
from napari_nlden.compute.regions import centred
from napari_nlden.compute.system import System, assemble
from napari_nlden.stacks.denoiser import Denoiser
from napari_nlden.stacks.inputs import as_floats, as_image, read
from napari_nlden.stacks.layout import Layout
from napari_nlden.stacks.settings import Settings
from napari_nlden.widgets.layers.arrays import readable
from napari_nlden.widgets.layers.snapshot import Plane
from napari_nlden.widgets.windows.exchange import CONSECUTIVE, RANKED, Scheme, Scores

# The first component is brightness; a window without it would join dark pixels to bright ones.
_COMPONENTS = (0, 1, 2, 0, 3, 4, 0, 5, 6)
_MOST_FEATURES = 48
_WORTH_SIDE = 192


def scheme_model(scheme: Scheme) -> Model:
    """Return the ``"paper"`` preset with the windows of a scheme."""
    offsets = consecutive_offsets(scheme.patch_radius)
    model = replace(Model.preset("paper"), name=scheme.name, windows=group([Pixel(0, 0)]))
    model = replace(model, patch_radius=scheme.patch_radius)
    if scheme.name == CONSECUTIVE:
        return replace(model, windows=group([Pixel(*offset) for offset in offsets]))
    if scheme.name == RANKED:
        return replace(model, windows=group([Ranked(rank) for rank in range(len(offsets))]))
    windows = group([Component(rank) for rank in _COMPONENTS])
    return replace(model, windows=windows, padding="mirror", units="stabilised", sigma=1.5, lam=0.1)


class Inspection:
    """A plane that has been read, and the last equation set up on it."""

    def __init__(self, plane: Plane) -> None:
        self._plane = plane
        image = plane.source.image
        self._data = as_image(readable(image.data))
        self._layout = Layout.of(self._data.shape, image.axes, "YX")
        (values,) = read(self._data, [plane.region])
        self._image = fill_holes(as_floats(self._layout.as_block(values)))
        self._last: tuple[Model, System] | None = None

    def holds(self, plane: Plane) -> bool:
        mine = self._plane
        return (plane.source.identity, plane.region) == (mine.source.identity, mine.region)

    def windows(self, choice: Scheme | Model) -> tuple[Model, Scores, list[float]]:
        """Return a model with its windows as they fall here, patch pixels' scores, and `worth`."""
        model = scheme_model(choice) if isinstance(choice, Scheme) else choice
        model = resolve_windows(model, self._image)
        scores = {}
        if radii := [radius(f) for w in model.windows for f in w.features if isinstance(f, Pixel)]:
            scores = dict(zip(*rank_patch_pixels(self._image, max(*radii, 1)), strict=True))
        return model, scores, self.worth(model)

    def worth(self, model: Model) -> list[float]:
        """Return by what share the error would rise without each window, to first order.

        The error is estimated by SURE. The other windows take over its share of what is removed,
        ``λ(f − u) = μ Σ L_w u``, as they would in training.
        """
        image = self._image[centred(self._image.shape, (_WORTH_SIDE,) * 2)]
        calibration = self._calibration(model)
        system = assemble(model, image, calibration)
        noise = calibration.noise or estimate([image])
        u = ((system.solve().u - system.centre) / system.scale).astype(system.values.dtype)
        terms = system.graph.sensitivities(system.values - u, u, features=False)
        parts = [np.sum(term.log_weight) for term in terms]
        probe = draw_probe(image, noise, np.random.default_rng(0))
        error, gradient = Error(Example(image, image, calibration, probe))(model, ["weights"])
        counts = [pack(replace(model, windows=(w,)), ["weights"]).size for w in model.windows]
        slopes = gradient[np.cumsum([0, *counts[:-1]])]  # by each window's log weight
        rises = np.divide(parts, sum(parts) or 1) * slopes.sum() - slopes
        return (rises / (max(error - probe.var(), error / 20) or 1)).tolist()

    def features(self, model: Model, indices: Sequence[int]) -> dict[str, np.ndarray]:
        """Return the features of these windows, by name."""
        windows = tuple(model.windows[index] for index in indices)
        if (count := sum(len(window.features) for window in windows)) > _MOST_FEATURES:
            raise ValueError(
                f"That would add {count} layers. Highlight fewer windows: "
                f"at most {_MOST_FEATURES} features are added at a time."
            )
        values = self._system(replace(model, windows=windows)).graph.feature_values()
        return {
            f"window {index + 1}, {_name(feature, number)}": image
            for index, window, images in zip(indices, windows, values, strict=True)
            for number, (feature, image) in enumerate(zip(window.features, images, strict=True), 1)
        }

    def weights(self, model: Model, y: int, x: int) -> np.ndarray:
        """Return the row of the kernel that belongs to the layer's pixel ``(y, x)``."""
        rows, columns = (self._plane.region[axis] for axis in self._layout.joined)
        if not (rows.start <= y < rows.stop and columns.start <= x < columns.stop):
            raise ValueError(
                f"({y}, {x}) is outside rows {rows.start} to {rows.stop - 1} and columns "
                f"{columns.start} to {columns.stop - 1}. Click within them, or zoom in there."
            )
        pixel = np.zeros(self._image.shape)
        pixel[y - rows.start, x - columns.start] = 1
        weights = self._system(model).kernel @ pixel.ravel()
        return np.maximum(weights, 0).astype(np.float32).reshape(pixel.shape)

    def _system(self, model: Model) -> System:
        if self._last is None or self._last[0] != model:
            self._last = model, assemble(model, self._image, self._calibration(model))
        return self._last[1]

    def _calibration(self, model: Model) -> Calibration:
        denoiser = Denoiser(self._data, Settings(model, axes=self._layout.axes, joint="YX"))
        return denoiser.channel(self._layout.channel_at(self._plane.region) or 0).calibration


def _name(feature: Feature, number: int) -> str:
    if isinstance(feature, Pixel):
        return f"pixel ({feature.dy}, {feature.dx})"
    return feature.axis if isinstance(feature, Position) else f"filter {number}"
