"""Where the shapes that a user has drawn lie on an image layer."""

import math
from typing import NamedTuple

import numpy as np
from napari import Viewer
from napari.layers import Image, Shapes

from napari_nlden.widgets.layers.arrays import full_data
from napari_nlden.widgets.layers.incoming import place_at, unit_ratios

_CLOSED = ("rectangle", "polygon", "ellipse")
_ELLIPSE = np.linspace(0, 2 * np.pi, 96, endpoint=False)


class Area(NamedTuple):
    """A closed shape: its corners as (Y, X), and the box of pixels whose centres it may hold."""

    number: int  # among the shapes of its layer, from 1
    outline: np.ndarray
    rows: slice
    columns: slice

    def mask(self) -> np.ndarray:
        """Return which pixels of its box it holds."""
        from skimage.draw import polygon2mask

        shape = self.rows.stop - self.rows.start, self.columns.stop - self.columns.start
        return polygon2mask(shape, self.outline - (self.rows.start, self.columns.start))


def areas_on(viewer: Viewer, shapes: Shapes, layer: Image, axes: str) -> list[Area]:
    """Return the closed shapes that hold some of a layer's pixels."""
    plane = [axes.index("Y"), axes.index("X")]
    lengths = [full_data(layer).shape[axis] for axis in plane]
    point, ratios, found = np.array(viewer.dims.point), unit_ratios(viewer, shapes), []

    def on_layer(corner: np.ndarray) -> np.ndarray:
        point[-shapes.ndim :] = shapes.data_to_world(corner) / ratios
        return place_at(viewer, layer, point)[plane]

    for number, (corners, kind) in enumerate(zip(shapes.data, shapes.shape_type, strict=True), 1):
        if kind not in _CLOSED:
            continue
        outline = np.array(list(map(on_layer, corners))).round(4)
        if kind == "ellipse":  # which napari keeps as the box around it
            radii = (outline[[1, 3]] - outline[0]) / 2
            outline = outline.mean(axis=0) + np.c_[np.cos(_ELLIPSE), np.sin(_ELLIPSE)] @ radii
        rows, columns = (
            slice(max(math.ceil(along.min()), 0), min(math.floor(along.max()) + 1, length))
            for along, length in zip(outline.T, lengths, strict=True)
        )
        if rows.start < rows.stop and columns.start < columns.stop:
            found.append(Area(number, outline, rows, columns))
    return found


def blank_for(layer: Image, name: str) -> Shapes:
    """Return a layer to draw on, which lies on all planes of an image."""
    place = {key: getattr(layer, key)[-2:] for key in ("scale", "translate", "units")}
    return Shapes(ndim=2, name=name, face_color="transparent", edge_color="yellow", **place)
