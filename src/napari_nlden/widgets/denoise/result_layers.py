"""Put a result into the viewer."""

from collections.abc import Mapping, Sequence
from typing import Any

from napari import Viewer
from napari.layers import Image, Layer

from napari_nlden.widgets.denoise.exchange import Denoised
from napari_nlden.widgets.layers.incoming import KEY
from napari_nlden.widgets.layers.outgoing import covers, insert_above


def add_denoised(viewer: Viewer, original: Layer, result: Denoised) -> None:
    """Add a result, and what was removed if that was kept. ``original`` may be deleted by now."""
    source = result.source
    metadata = {**source.metadata, KEY: dict(result.record)}
    keywords = {**source.place, **source.look, "metadata": metadata}
    denoised = _image(result.levels, keywords | {"name": f"{source.name} denoised"})
    if original in viewer.layers and isinstance(original, Image):
        denoised.contrast_limits_range = original.contrast_limits_range
        denoised.contrast_limits = source.look["contrast_limits"]
    insert_above(viewer, original, denoised)
    if not covers(source.look):
        original.visible = False
    if result.removed:
        keywords |= {
            "name": f"{source.name} removed",
            "metadata": dict(metadata),
            "colormap": "gray",
            "contrast_limits": (-result.removed_limit, result.removed_limit),
            "gamma": 1.0,
            "blending": "translucent",
            "visible": False,
        }
        insert_above(viewer, denoised, _image(result.removed, keywords))
        if len(viewer.layers.selection) == 1:
            viewer.layers.selection.active = denoised


def _image(levels: Sequence[Any], keywords: Mapping[str, Any]) -> Image:
    multiscale = len(levels) > 1
    return Image(list(levels) if multiscale else levels[0], multiscale=multiscale, **keywords)
