"""Put a result into the viewer."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from typing import Any

from napari import Viewer
from napari.layers import Image, Layer

from napari_nlden.stacks.axes import axes_from_labels
from napari_nlden.widgets.denoise.exchange import Denoised
from napari_nlden.widgets.layers import family, headers
from napari_nlden.widgets.layers.origins import origins_of
from napari_nlden.widgets.layers.outgoing import insert_above, labels_for, placed
from napari_nlden.widgets.layers.records import KEY


def add_denoised(
    viewer: Viewer, original: Layer, result: Denoised, together: Collection[Layer]
) -> Image:
    """Show a result, and add what was removed if that was kept.

    ``original`` may be deleted by now. The layers that are denoised ``together`` stay in view.
    """
    source, region = result.source, result.source.region
    # The layer's own place says where a part begins, so the header keeps the origin of the whole.
    image = replace(source.image.cropped(region, result.levels[0]), origin=source.image.origin)
    place = placed(source, region) if region else source.place
    header = headers.as_metadata(image, {"origins": origins_of(original)})
    metadata = {**source.metadata, **header, KEY: dict(result.record)}
    # While hidden, a lazy result computes no plane but the one that the sliders point at.
    keywords = {**place, **source.look, "metadata": metadata, "visible": False}
    rgb = source.look["rgb"]
    if axes_from_labels(keywords["axis_labels"], image.data.shape, rgb=rgb) != image.axes:
        keywords["axis_labels"] = labels_for(image.axes, rgb=rgb)
    denoised = _image(result.levels, keywords | {"name": f"{source.name} denoised"})
    if original in viewer.layers and isinstance(original, Image):
        denoised.contrast_limits_range = original.contrast_limits_range
        denoised.contrast_limits = source.look["contrast_limits"]
    family.adopt(original, denoised)
    selected = list(viewer.layers.selection)
    insert_above(viewer, original, denoised)
    if result.removed:
        keywords |= {
            "name": f"{source.name} removed",
            "metadata": metadata | {KEY: {**result.record, "removed": True}},
            "colormap": "gray",
            "contrast_limits": (-result.removed_limit, result.removed_limit),
            "gamma": 1.0,
            "blending": "translucent",
        }
        removed = _image(result.removed, keywords)
        family.adopt(original, removed)
        insert_above(viewer, denoised, removed)
    # Results end up selected, so that napari's own Save takes them.
    others = [x for x in selected if family.source_of(viewer, x) is not original]
    viewer.layers.selection = [*others, denoised] if len(together) > 1 else [denoised]
    family.reveal(viewer, denoised, spared=together)
    viewer.layers.events.removed.connect(family.show_source)
    return denoised


def _image(levels: Sequence[Any], keywords: Mapping[str, Any]) -> Image:
    multiscale = len(levels) > 1
    return Image(list(levels) if multiscale else levels[0], multiscale=multiscale, **keywords)
