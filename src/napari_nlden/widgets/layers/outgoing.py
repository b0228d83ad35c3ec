"""Make layers that lie exactly on their source."""

from typing import Any

import numpy as np
from napari import Viewer
from napari.layers import Image, Layer
from napari.utils.transforms import CompositeAffine

from napari_nlden.compute.regions import Region
from napari_nlden.files import image as files_image
from napari_nlden.widgets.layers import family
from napari_nlden.widgets.layers.arrays import Plane, Source
from napari_nlden.widgets.layers.records import KEY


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
    place = source.place
    to_physical = CompositeAffine(
        place["scale"], place["translate"], rotate=place["rotate"], shear=place["shear"]
    )
    corner = [span.start for span in region[: len(place["scale"])]]
    return {**place, "translate": to_physical(corner)}


def placed_plane(plane: Plane, values: np.ndarray) -> tuple[np.ndarray, dict[str, Any]]:
    """Return the data and keywords of a grey layer that lays ``values`` (Y, X) on a plane."""
    axes = plane.source.image.axes
    shape = [span.stop - span.start for span in plane.region[: len(plane.source.place["scale"])]]
    data = values if axes.index("Y") < axes.index("X") else values.T
    return data.reshape(shape), placed(plane.source, plane.region) | {"rgb": False}


def insert_above(viewer: Viewer, below: Layer, layer: Layer) -> None:
    """Put a layer just above another and its results."""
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
        """Whether the user has deleted the layer."""
        return self.layer is not None and self.layer not in self._viewer.layers

    def draw(self, below: Layer, data: np.ndarray, **keywords: Any) -> Image:
        """Show ``data`` just above a layer; ``keywords`` are those of an image layer."""
        if self.layer is not None and not self.deleted:
            self.layer.data = data
            self.layer.translate = keywords["translate"]
            self.layer.contrast_limits = keywords["contrast_limits"]
            return self.layer
        selected = list(self._viewer.layers.selection)
        self.layer = Image(data, multiscale=False, metadata={KEY: "overlay"}, **keywords)
        family.adopt(below, self.layer)
        insert_above(self._viewer, below, self.layer)
        self._viewer.layers.selection = selected
        return self.layer

    def remove(self) -> None:
        """Take the layer away, if it is there."""
        layer, self.layer = self.layer, None
        if layer in self._viewer.layers:
            self._viewer.layers.remove(layer)
