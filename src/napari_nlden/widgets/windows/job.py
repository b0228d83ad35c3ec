"""Look at one plane through a model's windows, and at a time-lapse through its pixels' courses."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from napari_nlden.compute.features.ranking import consecutive_offsets, rank_patch_pixels
from napari_nlden.compute.features.values import radius, resolve_windows
from napari_nlden.compute.model import Model, group
from napari_nlden.compute.model.parts import Component, Feature, Pixel, Position, Ranked
from napari_nlden.compute.regions import Region
from napari_nlden.compute.system import System, assemble
from napari_nlden.compute.temporal.signatures import Signatures
from napari_nlden.compute.temporal.stretch import trained
from napari_nlden.compute.temporal.warping import fill_unseen
from napari_nlden.stacks.channels.borders import fill_holes
from napari_nlden.stacks.denoiser import Denoiser
from napari_nlden.stacks.inputs import as_floats, as_image, read
from napari_nlden.stacks.layout import Layout
from napari_nlden.widgets.layers.arrays import Plane, readable
from napari_nlden.widgets.windows.exchange import Scheme

# The first component is brightness; a window without it would join dark pixels to bright ones.
_COMPONENTS = (0, 1, 2, 0, 3, 4, 0, 5, 6)
_MOST_FEATURES = 48
_COURSES_SIDE = 256


def scheme_model(scheme: Scheme) -> Model:
    """Return the ``"paper"`` preset with the windows of a scheme."""
    offsets = consecutive_offsets(scheme.patch_radius)
    model = replace(Model.preset("paper"), name=scheme.name, windows=group([Pixel(0, 0)]))
    model = replace(model, patch_radius=scheme.patch_radius)
    if scheme.name == "consecutive pixels":
        return replace(model, windows=group([Pixel(*offset) for offset in offsets]))
    if scheme.name == "mutual information":
        return replace(model, windows=group([Ranked(rank) for rank in range(len(offsets))]))
    windows = group([Component(rank) for rank in _COMPONENTS])
    return replace(model, windows=windows, padding="mirror", units="stabilised", sigma=1.5, lam=0.1)


class Inspection:
    """A plane that has been read, and the last equation set up on it."""

    def __init__(self, plane: Plane) -> None:
        self._plane, image = plane, plane.source.image
        self._data = as_image(readable(image.data))
        self._layout = Layout.of(self._data.shape, image.axes, "YX")
        (values,) = read(self._data, [plane.region])
        self._image = fill_holes(as_floats(self._layout.as_block(values)))
        self._last: tuple[Model, System] | None = None

    def holds(self, plane: Plane) -> bool:
        """Say whether this is the plane that was read."""
        mine = self._plane
        return (plane.source.identity, plane.region) == (mine.source.identity, mine.region)

    def windows(self, choice: Scheme | Model) -> tuple[Model, dict[tuple[int, int], float]]:
        """Return a model with its windows as they fall here, and the score of each patch pixel."""
        model = scheme_model(choice) if isinstance(choice, Scheme) else choice
        model = resolve_windows(model, self._image)
        radii = [radius(f) for w in model.windows for f in w.features if isinstance(f, Pixel)]
        if not radii:
            return model, {}
        offsets, scores = rank_patch_pixels(self._image, max(*radii, 1))
        return model, {(dy, dx): float(s) for (dy, dx), s in zip(offsets, scores, strict=True)}

    def features(self, model: Model, indices: Sequence[int]) -> dict[str, np.ndarray]:
        """Return the features of these windows, by name."""
        windows = tuple(model.windows[index] for index in indices)
        if (count := sum(len(window.features) for window in windows)) > _MOST_FEATURES:
            raise ValueError(
                f"That would add {count} layers. Highlight fewer windows: "
                f"at most {_MOST_FEATURES} features are added at a time."
            )
        values = self._system(replace(model, windows=windows)).features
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
            denoiser = Denoiser(self._data, model, axes=self._layout.axes, joint="YX")
            calibration = denoiser.calibration(self._layout.channel_at(self._plane.region) or 0)
            self._last = model, assemble(model, self._image, calibration)
        return self._last[1]


class Courses:
    """The pixels around a click in a time-lapse, compared by their course through time."""

    def __init__(self, plane: Plane, y: int, x: int) -> None:
        image, region = plane.source.image, list(plane.region)
        self._rows, self._columns = map(image.axes.index, "YX")
        for axis, at in ((self._rows, y), (self._columns, x)):
            length = image.data.shape[axis]
            if not 0 <= at < length:
                raise ValueError(f"({y}, {x}) is outside the image. Click within it.")
            start = max(min(at - _COURSES_SIDE // 2, length - _COURSES_SIDE), 0)
            region[axis] = slice(start, min(start + _COURSES_SIDE, length))
        denoiser = Denoiser(readable(image.data), axes=image.axes, joint="TYX")
        self._source, self._stretch = plane.source, denoiser.widen(tuple(region))
        self._behaviour = Behaviour(denoiser, tuple(region))

    def holds(self, plane: Plane, y: int, x: int) -> bool:
        """Say whether a pixel of a plane lies within the frames and the area that were read."""
        point = [span.start for span in plane.region]
        point[self._rows], point[self._columns] = y, x
        return plane.source.identity == self._source.identity and all(
            span.start <= at < span.stop for span, at in zip(self._stretch, point, strict=True)
        )

    def weights(self, plane: Plane, y: int, x: int) -> tuple[Plane, np.ndarray]:
        """Return the part of a plane that was read, and how alike each pixel is to ``(y, x)``."""
        region = list(plane.region)
        rows = region[self._rows] = self._stretch[self._rows]
        columns = region[self._columns] = self._stretch[self._columns]
        weights = self._behaviour.weights(y - rows.start, x - columns.start)
        return Plane(plane.source, tuple(region)), weights


def _name(feature: Feature, number: int) -> str:
    if isinstance(feature, Pixel):
        return f"pixel ({feature.dy}, {feature.dx})"
    return feature.axis if isinstance(feature, Position) else f"filter {number}"


class Behaviour:
    """The signatures of the pixels of one plane, over the stretch of frames around it.

    ``denoiser`` joins time. ``plane`` is one index long on every axis but Y and X.
    """

    def __init__(self, denoiser: Denoiser, plane: Region) -> None:
        layout = denoiser.layout
        if not denoiser.in_stretches or layout.spacing[0]:
            raise ValueError("time is not joined, so pixels have no course to compare")
        noise = denoiser.calibration(layout.channel_at(plane) or 0).noise
        if noise is None or noise.sigma == 0:
            raise ValueError("this channel holds no measurable noise, so nothing is compared")
        frames = as_floats(layout.as_block(denoiser.denoise(denoiser.widen(plane)).data))
        frames = frames.reshape(len(frames), *frames.shape[-2:])
        scene = fill_unseen(frames)[1]
        variance = noise.variance(scene.mean(axis=0)).astype(np.float32)
        self._shape = variance.shape
        self._kernel = Signatures(frames - scene, variance).kernel(trained().window)

    def weights(self, y: int, x: int) -> np.ndarray:
        """Return the kernel's row for a pixel, counted from the plane's corner, scaled to 1."""
        pixel = np.zeros(self._shape, np.float32)
        pixel[y, x] = 1
        row = np.maximum(self._kernel @ pixel.ravel(), 0).reshape(self._shape)
        row[y, x] = row.max() or 1
        return row / row[y, x]
