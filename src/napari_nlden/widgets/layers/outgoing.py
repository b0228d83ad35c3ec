"""Make layers that lie exactly on their source."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from napari import Viewer
from napari.layers import Image, Layer
from napari.utils.transforms import CompositeAffine

from napari_nlden.compute.regions import Region, extent
from napari_nlden.files import image as files_image
from napari_nlden.widgets.layers import family
from napari_nlden.widgets.layers.incoming import camera_of, unit_ratios
from napari_nlden.widgets.layers.records import KEY
from napari_nlden.widgets.layers.snapshot import Plane, Source

# Under software OpenGL, adding a layer sooner than this after removing one can crash napari.
PAUSE_MS = 100
_MARK_SHARE = 50  # a mark reaches over one part in so many of the image


def labels_for(axes: str, *, rgb: bool) -> tuple[str, ...]:
    """Return the axis labels for these letters; an unnamed axis keeps napari's number."""
    axes = axes[: len(axes) - rgb]
    return tuple(str(at - len(axes)) if key == "Q" else key.lower() for at, key in enumerate(axes))


def calibrated(image: files_image.Image, *, rgb: bool) -> dict[str, Any]:
    """Return the keywords that give a layer the axes and the calibration of an image."""
    count = len(image.axes) - rgb
    starts = zip(image.origin, image.spacing, strict=True)
    return {
        "axis_labels": labels_for(image.axes, rgb=rgb),
        "scale": [step or 1.0 for step in image.spacing[:count]],
        "units": [unit or "pixel" for unit in image.units[:count]],
        "translate": [(start or 0.0) if step else 0.0 for start, step in starts][:count],
    }


def placed(source: Source, region: Region) -> dict[str, Any]:
    """Return the keywords that lay a crop of a source on that part of it."""
    corner = [span.start for span in region[: len(source.place["scale"])]]
    return {**source.place, "translate": corner_of(source.place, corner)}


def corner_of(place: Mapping[str, Any], pixel: Any) -> np.ndarray:
    """Return the ``translate`` of a layer whose first pixel lies on this one of another."""
    to_physical = CompositeAffine(
        place["scale"], place["translate"], rotate=place["rotate"], shear=place["shear"]
    )
    return to_physical(pixel)


def placed_plane(plane: Plane, values: np.ndarray) -> tuple[np.ndarray, dict[str, Any]]:
    """Return the data and keywords of a grey layer that lays ``values`` (Y, X) on a plane."""
    axes = plane.source.image.axes
    shape = [span.stop - span.start for span in plane.region[: len(plane.source.place["scale"])]]
    data = values if axes.index("Y") < axes.index("X") else values.T
    return data.reshape(shape), placed(plane.source, plane.region) | {"rgb": False}


def look_at(viewer: Viewer, layer: Image) -> None:
    """Fill the canvas with the middle plane of a layer, whatever other layers there are."""
    viewer.reset_view()
    lows, highs = layer.extent.world / unit_ratios(viewer, layer)
    viewer.dims.set_point(
        range(viewer.dims.ndim - layer.ndim, viewer.dims.ndim), (lows + highs) / 2
    )
    if viewer.dims.ndisplay == 2:
        camera = camera_of(viewer)
        spans = np.array([end - start for start, end, _ in viewer.dims.range])[-2:]
        camera.zoom *= max(spans) / max(max((highs - lows)[-2:]), 1e-30)
        camera.center = (0, *((lows + highs) / 2)[-2:])


def insert_above(viewer: Viewer, below: Layer, layer: Layer) -> None:
    layers = viewer.layers
    beneath = [x for x in (below, *family.made_from(viewer, below)) if x in layers]
    layers.insert(max(map(layers.index, beneath), default=len(layers) - 1) + 1, layer)


class Overlay:
    """A layer that is redrawn in place and taken away again, and never takes the selection."""

    def __init__(self, viewer: Viewer) -> None:
        self._viewer = viewer
        self.layer: Image | None = None

    @property
    def deleted(self) -> bool:
        return self.layer is not None and self.layer not in self._viewer.layers

    def draw(self, below: Layer | None, data: Any, **keywords: Any) -> Image:
        """Show ``data`` in place of a layer, or on top; ``keywords`` are an image layer's."""
        if self.layer is not None and not self.deleted:
            self.layer.data = data
            self.layer.translate = keywords["translate"]
            self.layer.contrast_limits = keywords["contrast_limits"]
            return self.layer
        selected = list(self._viewer.layers.selection)
        self.layer = Image(
            data, multiscale=isinstance(data, list), metadata={KEY: "overlay"}, **keywords
        )
        if below is not None:
            family.adopt(below, self.layer)
        insert_above(self._viewer, below or self._viewer.layers[-1], self.layer)
        self._viewer.layers.selection = selected
        return self.layer

    def mark(self, source: Source, y: int, x: int) -> None:
        """Draw a square around one pixel of a source, in all its planes."""
        axes = source.image.axes
        shape = source.image.data.shape[: len(source.place["scale"])]
        reach = max(source.image.length("X") // _MARK_SHARE, 3)
        centre = {"Y": y, "X": x}
        region, distance = [], np.zeros(())
        for letter, length in zip(axes, shape, strict=False):
            at = centre.get(letter)
            span = (
                range(length)
                if at is None
                else range(max(at - reach, 0), min(at + reach + 1, length))
            )
            region.append(slice(span.start, span.stop))
            distance = np.maximum.outer(
                distance, [0] if at is None else np.abs(np.array(span) - at)
            )
        square = np.broadcast_to(np.uint8(distance > 0.85 * reach), extent(region))
        look = {
            "colormap": "yellow",
            "blending": "additive",
            "contrast_limits": (0, 1),
            "rgb": False,
        }
        self.draw(None, square, name="clicked pixel", **look, **placed(source, tuple(region)))

    def remove(self) -> None:
        layer, self.layer = self.layer, None
        if layer in self._viewer.layers:
            self._viewer.layers.remove(layer)
