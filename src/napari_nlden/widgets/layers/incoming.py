"""Read layers: their pixels, their axes, and the part of them that is in view."""

import math
import re
import weakref
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from napari import Viewer
from napari.layers import Image, Layer

from napari_nlden.compute.regions import Region
from napari_nlden.files import image as files_image
from napari_nlden.files import units
from napari_nlden.stacks.axes import axes_from_labels, guess_axes, is_named
from napari_nlden.widgets.layers.arrays import full_data
from napari_nlden.widgets.layers.headers import HEADER, header_of, path_of
from napari_nlden.widgets.layers.records import KEY, records_of
from napari_nlden.widgets.layers.snapshot import Source
from napari_nlden.widgets.session import Session

_PLACE = ("scale", "translate", "rotate", "shear", "units", "axis_labels")
_LOOK = ("rgb", "colormap", "contrast_limits", "gamma", "blending", "opacity", "interpolation2d")
_LOOK_3D = ("interpolation3d", "rendering", "depiction", "iso_threshold", "attenuation")


def is_source(layer: Layer) -> bool:
    """Say whether a layer is an image, and not one of our passing overlays."""
    return isinstance(layer, Image) and layer.metadata.get(KEY) != "overlay"


def are_channels(layers: Sequence[Layer]) -> bool:
    """Tell whether layers are shown as the channels of one image: alike, and added together."""
    if not all(isinstance(layer, Image) for layer in layers):
        return False
    are_added = all(layer.blending == "additive" for layer in layers[1:])
    kinds = {
        (x.data.shape, path_of(x), x.metadata.get(HEADER, {}).get("series", 0)) for x in layers
    }
    return are_added and len(kinds) == 1


def axes_of(layer: Image, session: Session | None = None) -> str:
    """Return the axes that the user gave a layer, or else those that its labels or file name."""
    if session is not None and layer in session.axes:
        return session.axes[layer]
    parent: Any = layer.source.parent and layer.source.parent()  # of a duplicate
    if session is not None and parent and parent in session.axes and parent.ndim == layer.ndim:
        return session.axes[parent]
    shape = full_data(layer).shape
    header = header_of(layer)
    labelled = axes_from_labels(layer.axis_labels, shape, rgb=layer.rgb)
    is_unlabelled = all(re.fullmatch(r"(axis )?-?\d+", str(x)) for x in layer.axis_labels)
    if is_unlabelled and is_named(names := getattr(full_data(layer), "dims", ())):  # xarray
        labelled = axes_from_labels(names, shape, rgb=layer.rgb)
        is_unlabelled = False
    if header is None:
        # Whether three or four trailing samples are colour, napari or the user has decided.
        return guess_axes(shape) if is_unlabelled and shape[-1] not in (3, 4) else labelled
    if is_unlabelled:
        return header.axes
    pairs = zip(labelled, header.axes, strict=True)
    return "".join(filed if own == "Q" and filed not in labelled else own for own, filed in pairs)


def look_of(layer: Image) -> dict[str, Any]:
    plane = {name: getattr(layer.plane, name) for name in ("position", "normal", "thickness")}
    names = (*_LOOK, *_LOOK_3D, "projection_mode")
    return {name: getattr(layer, name) for name in names} | {"plane": plane}


def place_of(layer: Image) -> dict[str, Any]:
    """Return the keywords that put another layer where this one lies."""
    place = {name: getattr(layer, name) for name in _PLACE}
    return place | {"affine": layer.affine.affine_matrix.copy()}


def read_layer(layer: Layer, session: Session, join: str = "Z") -> Source:
    """Take what a job needs from a layer; ``join`` holds the letters to join where they occur."""
    if not isinstance(layer, Image):
        raise TypeError(
            f"a {type(layer).__name__} layer holds no noise; choose the image that it belongs to"
        )
    image = _image_of(layer, axes_of(layer, session))
    return Source(
        image,
        coarser=tuple(layer.data)[1:] if layer.multiscale else (),
        joint="".join(letter for letter in join + "YX" if letter in image.axes),
        place=place_of(layer),
        look=look_of(layer),
        metadata=dict(layer.metadata),
        path=path_of(layer),
        series=layer.metadata.get(HEADER, {}).get("series", 0),
        channel=layer.metadata.get(HEADER, {}).get("channel"),
        was_denoised=bool(records_of(layer)),
        layer=weakref.ref(layer),
    )


def _image_of(layer: Image, axes: str) -> files_image.Image:
    """Return a layer with its own calibration; in space or time where it has none, its file's."""
    header, data = header_of(layer), full_data(layer)
    image = files_image.Image(data, axes) if header is None else header.relabelled(axes)
    spacing = list(image.spacing)
    names = list(image.units)
    origin = list(image.origin)
    corner = np.array(layer.data_to_world(np.zeros(layer.ndim)))
    steps = [math.dist(layer.data_to_world(step), corner) for step in np.eye(layer.ndim)]
    steps = np.copysign(steps, layer.scale).tolist()
    given = [None if unit.dimensionless or str(unit) == "pixel" else unit for unit in layer.units]
    for letters in ("T", "ZYX"):
        group = [axis for axis in range(layer.ndim) if image.axes[axis] in letters]
        has_unit = any(given[axis] is not None for axis in group)
        if not has_unit and np.allclose([steps[axis] for axis in group], 1, rtol=1e-9):
            for axis in group:
                if corner[axis]:
                    origin[axis] = (origin[axis] or 0) + corner[axis] * (spacing[axis] or 1)
            continue
        if not has_unit and all(math.isclose(steps[at], spacing[at] or 1) for at in group):
            for axis in group:  # splitting a layer keeps its scale, and drops the units
                origin[axis] = corner[axis]
            continue
        for axis in group:
            name = units.unit_name(given[axis], image.axes[axis])
            # Beside axes with units, a step of one pixel is unknown, as is one of another kind.
            known = (
                name or not has_unit or (given[axis] is None and not math.isclose(steps[axis], 1))
            )
            spacing[axis] = steps[axis] if known else None
            names[axis] = name
            origin[axis] = corner[axis]
    return replace(image, data=data, spacing=spacing, units=names, origin=origin, name=layer.name)


def camera_of(viewer: Viewer) -> Any:
    return getattr(viewer, "scene", viewer).camera  # napari 0.10 moved the camera


def is_drawing(viewer: Viewer) -> bool:
    """Tell whether the mouse is editing a layer, and not panning the view."""
    return getattr(viewer.layers.selection.active, "mode", "pan_zoom") != "pan_zoom"


def unit_ratios(viewer: Viewer, layer: Layer) -> np.ndarray:
    """Return how many of a layer's units make one of the world's, which all layers share."""
    world = getattr(viewer.dims, "units", None)  # an older napari converts nothing
    if world is None or len(world) < layer.ndim:
        return np.ones(layer.ndim)
    pairs = zip(world[-layer.ndim :], layer.units, strict=True)
    return np.array([(1 * a).m_as(b) if a.is_compatible_with(b) else 1 for a, b in pairs])


def place_at(viewer: Viewer, layer: Image, position: Any) -> np.ndarray:
    """Return a point of the world in a layer's pixels, with their fractions."""
    position = np.asarray(position)[-layer.ndim :] * unit_ratios(viewer, layer)
    return np.asarray(layer.world_to_data(position))


def pixel_at(viewer: Viewer, layer: Image, position: Any) -> list[int]:
    """Return the indices of the layer's pixel at a point of the world, which may lie outside."""
    return np.round(place_at(viewer, layer, position)).astype(int).tolist()


def region_in_view(viewer: Viewer, layer: Image, most_pixels: int) -> tuple[Region, bool]:
    """Return the part of a layer that is on screen, and whether that was cut to its middle."""
    shape = np.array(full_data(layer).shape)
    dims = viewer.dims
    lead = viewer.dims.ndim - layer.ndim
    shown = [axis - lead for axis in dims.order if axis >= lead][-dims.ndisplay :]
    start = np.clip(pixel_at(viewer, layer, dims.point), 0, shape[: layer.ndim] - 1)
    stop = start + 1
    start[shown], stop[shown] = 0, shape[shown]
    # napari's corner pixels are wrong for a layer whose units it converts.
    cornered = dims.ndisplay == 2 and np.allclose(unit_ratios(viewer, layer)[shown], 1)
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
