"""Read layers: their pixels, their axes, and the part of them that is in view."""

import math
from typing import Any

import numpy as np
from napari import Viewer
from napari.layers import Image, Layer

from napari_nlden.compute.regions import Region
from napari_nlden.files import image as files_image
from napari_nlden.stacks.axes import axes_from_labels
from napari_nlden.widgets.common.session import Session
from napari_nlden.widgets.layers.snapshot import Source

KEY = "nlden"
"""Where a layer's metadata tells how we made it."""

_PLACE = ("scale", "translate", "rotate", "shear", "units", "axis_labels")
_LOOK = (
    "rgb",
    "colormap",
    "contrast_limits",
    "gamma",
    "blending",
    "opacity",
    "interpolation2d",
    "interpolation3d",
    "rendering",
    "depiction",
    "iso_threshold",
    "attenuation",
    "projection_mode",
)


def is_source(layer: Layer) -> bool:
    """Say whether a layer is an image, and not one of our passing overlays."""
    return isinstance(layer, Image) and layer.metadata.get(KEY) != "overlay"


def full_data(layer: Image) -> Any:
    """Return a layer's pixels at full resolution."""
    return layer.data[0] if layer.multiscale else layer.data


def axes_of(layer: Image, session: Session) -> str:
    """Return the axes that the user typed for a layer, or else those that its labels name."""
    if layer in session.axes:
        return session.axes[layer]
    return axes_from_labels(layer.axis_labels, full_data(layer).shape, rgb=layer.rgb)


def look_of(layer: Image) -> dict[str, Any]:
    """Return a layer's display settings."""
    plane = {name: getattr(layer.plane, name) for name in ("position", "normal", "thickness")}
    return {name: getattr(layer, name) for name in _LOOK} | {"plane": plane}


def read_layer(layer: Layer, session: Session, join: str = "Z") -> Source:
    """Take what a job needs from a layer; ``join`` holds the letters to join where they occur."""
    if not isinstance(layer, Image):
        raise TypeError(
            f"a {type(layer).__name__} layer holds no noise; choose the image that it belongs to"
        )
    axes = axes_of(layer, session)
    origin = np.array(layer.data_to_world(np.zeros(layer.ndim)))
    steps = [math.dist(layer.data_to_world(step), origin) for step in np.eye(layer.ndim)]
    colour = [None] * layer.rgb
    image = files_image.Image(
        full_data(layer),
        axes,
        spacing=[*steps, *colour],
        units=[*map(str, layer.units), *colour],
        origin=[*origin, *colour],
        name=layer.name,
    )
    place = {name: getattr(layer, name) for name in _PLACE}
    return Source(
        image,
        coarser=tuple(layer.data)[1:] if layer.multiscale else (),
        joint="".join(letter for letter in join + "YX" if letter in axes),
        place=place | {"affine": layer.affine.affine_matrix.copy()},
        look=look_of(layer),
        metadata=dict(layer.metadata),
    )


def _unit_ratios(viewer: Viewer, layer: Image) -> np.ndarray:
    """Return how many of a layer's units make one of the world's, which all layers share."""
    world = getattr(viewer.dims, "units", None)  # an older napari converts nothing
    if world is None or len(world) < layer.ndim:
        return np.ones(layer.ndim)
    pairs = zip(world[-layer.ndim :], layer.units, strict=True)
    return np.array([(1 * a).m_as(b) if a.is_compatible_with(b) else 1 for a, b in pairs])


def pixel_at(viewer: Viewer, layer: Image, position: Any) -> list[int]:
    """Return the indices of the layer's pixel at a point of the world, which may lie outside."""
    position = np.asarray(position)[-layer.ndim :] * _unit_ratios(viewer, layer)
    return np.round(layer.world_to_data(position)).astype(int).tolist()


def region_in_view(viewer: Viewer, layer: Image, most_pixels: int) -> tuple[Region, bool]:
    """Return the part of a layer that is on screen, and whether that was cut to its middle."""
    shape = np.array(full_data(layer).shape)
    dims, lead = viewer.dims, viewer.dims.ndim - layer.ndim
    shown = [axis - lead for axis in dims.order if axis >= lead][-dims.ndisplay :]
    start = np.clip(pixel_at(viewer, layer, dims.point), 0, shape[: layer.ndim] - 1)
    stop = start + 1
    start[shown], stop[shown] = 0, shape[shown]
    # napari's corner pixels are wrong for a layer whose units it converts.
    cornered = dims.ndisplay == 2 and np.allclose(_unit_ratios(viewer, layer)[shown], 1)
    if cornered and np.ptp(layer.corner_pixels[:, shown], axis=0).any():
        first, last = layer.corner_pixels[:, shown]
        factors = layer.downsample_factors[layer.data_level][shown]
        start[shown] = np.minimum(first * factors, shape[shown] - 1)
        stop[shown] = np.minimum(np.ceil((last + 1) * factors), shape[shown])
    lengths = stop - start
    while math.prod(lengths.tolist()) > most_pixels:
        lengths[lengths.argmax()] *= 0.9
    cut = bool((lengths < stop - start).any())
    start += (stop - start - lengths) // 2
    spans = map(slice, start.tolist(), (start + lengths).tolist())
    return (*spans, *(slice(0, int(length)) for length in shape[layer.ndim :])), cut


def plane_in_view(viewer: Viewer, layer: Image, axes: str, side: int) -> Region:
    """Return the plane that the sliders point at; if it is large, a square in mid-view."""
    shape = full_data(layer).shape
    in_view, _ = region_in_view(viewer, layer, math.prod(shape))
    point = [*pixel_at(viewer, layer, viewer.dims.point), 0]  # of colours, the first
    spans = []
    for letter, length, seen, index in zip(axes, shape, in_view, point, strict=False):
        size = min(side, length) if letter in "YX" else 1
        start = (seen.start + seen.stop - size) // 2 if letter in "YX" else index
        start = min(max(start, 0), length - size)
        spans.append(slice(start, start + size))
    return tuple(spans)
