"""Make layers that lie exactly on their source."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from napari import Viewer
from napari.layers import Image, Layer
from napari.utils.transforms import CompositeAffine

from napari_nlden.compute.regions import Region
from napari_nlden.widgets.layers.incoming import KEY
from napari_nlden.widgets.layers.snapshot import Plane, Source

_COVERING = ("translucent", "translucent_no_depth", "opaque")


def covers(look: Mapping[str, Any]) -> bool:
    """Say whether a layer with these settings hides the one beneath, rather than mix with it."""
    return look["blending"] in _COVERING and look["opacity"] == 1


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


def insert_above(viewer: Viewer, below: Layer | None, layer: Layer) -> None:
    """Put a layer just above another, where it hides no other channel; keep the selection."""
    layers = viewer.layers
    selected = list(layers.selection)
    layers.insert(layers.index(below) + 1 if below in layers else len(layers), layer)
    if len(selected) > 1:
        layers.selection = selected


class Overlay:
    """A layer that is redrawn in place and taken away again, and never takes the selection."""

    def __init__(self, viewer: Viewer) -> None:
        self._viewer = viewer
        self.layer: Image | None = None

    @property
    def deleted(self) -> bool:
        """Whether the user has deleted the layer."""
        return self.layer is not None and self.layer not in self._viewer.layers

    def draw(self, below: Layer, data: np.ndarray, **keywords: Any) -> None:
        """Show ``data`` just above a layer; ``keywords`` are those of an image layer."""
        if self.layer is not None and not self.deleted:
            self.layer.data = data
            self.layer.translate = keywords["translate"]
            self.layer.contrast_limits = keywords["contrast_limits"]
            return
        selected = list(self._viewer.layers.selection)
        self.layer = Image(data, multiscale=False, metadata={KEY: "overlay"}, **keywords)
        insert_above(self._viewer, below, self.layer)
        self._viewer.layers.selection = selected

    def remove(self) -> None:
        """Take the layer away, if it is there."""
        layer, self.layer = self.layer, None
        if layer in self._viewer.layers:
            self._viewer.layers.remove(layer)
