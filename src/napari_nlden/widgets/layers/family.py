"""Which layers were made from which, and showing one of them in place of the others."""

import weakref
from collections.abc import Collection, Sequence
from typing import Any

import numpy as np
from napari import Viewer
from napari.layers import Image, Layer

from napari_nlden.files.provenance import KEY

_COVERING = ("translucent", "translucent_no_depth", "opaque")

_sources: weakref.WeakKeyDictionary[Layer, weakref.ref[Layer]] = weakref.WeakKeyDictionary()


def adopt(source: Layer, made: Layer) -> None:
    """Note that a layer is a result, or a preview, of another."""
    _sources[made] = weakref.ref(source)


def source_of(viewer: Viewer, layer: Layer) -> Any:
    """Return the layer that this one stands for: its source if that is still there, or itself."""
    source = _sources[layer]() if layer in _sources else None
    return source if source is not None and source in viewer.layers else layer


def made_from(viewer: Viewer, source: Layer) -> list[Image]:
    """Return what was made from a layer, from the bottom up."""
    return [x for x in viewer.layers if x in _sources and _sources[x]() is source]


def selected(viewer: Viewer) -> list[Layer]:
    """Return the selected layers from the bottom up, with its source in place of a result."""
    layers = viewer.layers
    return list(dict.fromkeys(source_of(viewer, x) for x in layers if x in layers.selection))


def reveal(viewer: Viewer, layer: Image, spared: Collection[Layer] = ()) -> dict[Layer, bool]:
    """Show a layer, and hide what would cover it or add to it; other channels stay.

    Returns whether each layer that was changed had been visible. ``spared`` are left alone.
    """
    layers = viewer.layers
    source = source_of(viewer, layer)
    rivals = [*made_from(viewer, source), *made_from(viewer, layer)]
    if not covers(layer):
        rivals.append(source)
    side_by_side = getattr(viewer, "canvas", viewer).grid.enabled  # napari 0.9 moved the grid
    for other in [] if side_by_side else list(layers)[layers.index(layer) + 1 :]:
        if covers(other) and _overlap(layer, other) and source_of(viewer, other) not in spared:
            rivals.append(other)
    wanted = dict.fromkeys(rivals, False) | {layer: True}
    before = {one: one.visible for one, shown in wanted.items() if one.visible != shown}
    for one in before:
        one.visible = wanted[one]
    return before


def show_source(event: Any) -> None:
    """Show the source of a result that was in view and has been deleted from a list of layers."""
    layer, source = event.value, _sources.get(event.value, lambda: None)()
    if source is not None and layer.visible and layer.metadata.get(KEY) != "overlay":
        rivals = (x for x in event.source if x.visible and _sources.get(x) == _sources[layer])
        source.visible = source.visible or not any(rivals)


def other_channels(viewer: Viewer, layers: Sequence[Layer]) -> list[Layer]:
    """Return the raw channels that are shown with these, and have no result."""
    shown = [x for x in viewer.layers if isinstance(x, Image) and (x.visible or x in layers)]
    shown = [x for x in shown if x.data.shape in [y.data.shape for y in shown if y in layers]]
    raw = [x for x in shown if KEY not in x.metadata and not made_from(viewer, x)]
    return raw if any(x.blending == "additive" for x in shown) else []


def covers(layer: Layer) -> bool:
    """Tell whether nothing beneath a layer shows through it."""
    return isinstance(layer, Image) and layer.blending in _COVERING and layer.opacity == 1


def _overlap(first: Layer, second: Layer) -> bool:
    (low, high), (other_low, other_high) = (x.extent.world[:, -2:] for x in (first, second))
    return bool(np.all((low <= other_high) & (other_low <= high)))
