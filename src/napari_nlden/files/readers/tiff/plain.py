"""A TIFF of no dialect that we know, as tifffile reads it."""

import json
import math
from collections import defaultdict
from itertools import groupby, pairwise
from typing import Any

import numpy as np
import tifffile

from napari_nlden.files.image import Image
from napari_nlden.files.on_disk import concatenated
from napari_nlden.files.readers.palette import apply_palette, tiff_palette
from napari_nlden.files.readers.tiff import container
from napari_nlden.files.readers.tiff.container import Container, Page, is_preview, kind
from napari_nlden.refusals import AdvisedError
from napari_nlden.stacks.axes import has_channels_last

_INVERTED = {"LUTs": [np.tile(np.arange(256, dtype=np.uint8)[::-1], (3, 1))]}
_SLIDE_PICTURES = ("Thumbnail", "Label", "Macro")
_SLIDES = {"bif", "ndpi", "philips", "qpi", "scn", "svs"}


def open_images(tiff: Container) -> list[Image]:
    file = tiff.file
    if file.is_shaped and _appended_one_by_one(tiff):
        file.is_shaped = False  # or each frame would be a series, found in quadratic time
    if not file.is_shaped:
        layouts = {page.keyframe.index for page in tiff.pages}
        file.is_uniform = len(layouts) == 1 and not tiff.first.subifds
    found = _own_series(tiff) if _changes_layout(tiff) else file.series
    found = [series for series in found if not _is_extra(series)] or found
    for series in list(found):
        unmarked = [
            level
            for level in series.levels[1:]
            if not (is_preview(level.keyframe) or level.keyframe.is_subifd)
        ]
        # tifffile takes any image of half the size for a level, also that of a binned camera.
        if len(unmarked) == 1 and series.kind == "generic" and 9 * unmarked[0].size > series.size:
            series.levels.remove(unmarked[0])
            found.append(unmarked[0])
        elif unmarked:
            tiff.notes.append(container.PREVIEW_NOTE)
    pieces = [(series, _open_series(tiff, series)) for series in found]
    runs = groupby(pieces, lambda piece: _recording(*piece))
    return [_joined([image for _, image in run]) for _, run in runs]


def _appended_one_by_one(tiff: Container) -> bool:
    """Tell whether the first and the last page each describe one and the same bare plane."""
    first = tiff.first
    last = tiff.tagged(len(tiff) - 1)
    return (
        len(tiff) > 1
        and first.shaped_description == last.shaped_description
        and _header(first).get("shape") == list(first.shape)
        and set(_header(first).get("axes", "")) <= set("YXS")
        and first.axes in ("YX", "YXS")
        and len(set(map(kind, tiff.pages))) == 1
    )


def _changes_layout(tiff: Container) -> bool:
    """Tell whether storage or pixel size change within a series, which tifffile cannot read."""
    if _SLIDES & tiff.first.flags or (tiff.file.is_shaped and tiff.is_one_run) or not tiff.is_mixed:
        return False
    return not tiff.file.is_shaped or any(
        page.keyframe is not before.keyframe and not tiff.tagged(page.index).is_shaped
        for before, page in pairwise(tiff.planes)
    )


def _own_series(tiff: Container) -> list[tifffile.TiffPageSeries]:
    """Return the pages that each description counts, and the rest, by kind and pixel size."""
    groups: dict[object, list[Page]] = defaultdict(list)
    scales: dict[object, object] = {}
    start, left = 0, 0
    for page in tiff.planes:
        if tiff.file.is_shaped and (own := tiff.tagged(page.index)).is_shaped:
            start = page.index
            left = math.prod(_header(own).get("shape", [math.inf]))
        key = (start, left > 0, kind(page))
        left = left - page.size
        # A writer may state the pixel size only once.
        scales[key] = tuple(container.tagged_steps(page.keyframe).values()) or scales.get(key)
        groups[key, scales[key]].append(page)
    return [_series_of([tiff.tagged(first.index), *rest]) for first, *rest in groups.values()]


def _series_of(pages: list[Page]) -> tifffile.TiffPageSeries:
    """Return pages of one kind as a series, in the shape that the first one states if it fits."""
    key, header = pages[0], _header(pages[0])
    shape = tuple(header.get("shape", ()))
    leading = len(shape) - key.ndim
    if shape[leading:] != key.shape or math.prod(shape[:leading]) != len(pages):
        header, leading = {}, int(len(pages) > 1)
        shape = (len(pages),) * leading + key.shape
    axes = header.get("axes") or "Q" * leading + key.axes
    named = {"name": header.get("name", ""), "kind": "shaped" if header else "generic"}
    return tifffile.TiffPageSeries(pages, shape, key.dtype, axes, **named)


def _header(page: tifffile.TiffPage) -> dict[str, Any]:
    text = page.shaped_description or ""
    return json.loads(text) if text.startswith("{") else {}


def _is_extra(series: tifffile.TiffPageSeries) -> bool:
    is_slide = series.kind not in ("shaped", "generic", "uniform")
    return is_preview(series.keyframe) or (is_slide and series.name in _SLIDE_PICTURES)


def _open_series(tiff: Container, series: tifffile.TiffPageSeries) -> Image:
    if series.transform is not None:
        raise AdvisedError(
            "its intensities are stored on a nonlinear scale; save it again from Fiji"
        )
    key, image = series.keyframe, tiff.series(series)
    header = _header(key) if series.kind == "shaped" else {}
    axes = image.axes
    if series.kind == "shaped" and "S" in axes[:-1]:
        # tifffile has long stored any stack of 3 or 4 frames as planar RGB(A).
        axes = axes.replace("S", "Q" if "C" in axes else "C")
    elif set(axes) == set("QYX") and "axes" not in header and has_channels_last(series.shape):
        axes = "Q" * (len(axes) - 3) + "YXC"
    ours = header.get("calibration", {}) if tiff.is_ours else {}
    image = Image.with_steps(
        image.data,
        axes,
        ours.get("steps", container.tagged_steps(key)),
        name=series.name,
        channels=ours.get("channels", ()),
        levels=[level.shape for level in series.levels[1:]],
        imagej=_INVERTED if key.photometric == tifffile.PHOTOMETRIC.MINISWHITE else {},
    )
    if key.photometric == tifffile.PHOTOMETRIC.PALETTE and key.colormap is not None:
        return apply_palette(image, tiff_palette(key.colormap))
    return image


def _recording(series: tifffile.TiffPageSeries, image: Image) -> object:
    """Return what is equal for pieces that a script appended to one recording."""
    if series.kind != "shaped" or image.levels:
        return id(series)
    named = set(_header(series.keyframe).get("axes", "")) - set("QTYXS")
    # A first axis without a meaning, or of time, is the one along which pieces follow each other.
    frame = image.axes[0] not in "YX" and (not named or image.axes[0] in "QT")
    steps = [step for letter, step in image.steps().items() if letter in "YX"]
    return image.name, image.data.dtype, image.axes[frame:], image.data.shape[frame:], steps


def _joined(pieces: list[Image]) -> Image:
    """Return the pieces of one recording as one image."""
    if len(pieces) == 1:
        return pieces[0]
    shortest = min(pieces, key=lambda piece: len(piece.axes))
    firsts = {piece.axes[0] for piece in pieces}
    alike = len({(piece.axes, piece.data.shape) for piece in pieces}) == 1
    has_frames = shortest.axes[0] in "QT" or (not alike and shortest.axes[0] not in "YX")
    frame = slice(1 if has_frames else 0, None)  # the axes that one frame has
    source = concatenated([piece.data for piece in pieces], shortest.data.shape[frame])
    axes = ("T" if "T" in firsts else "Q") + shortest.axes[frame]
    return Image.with_steps(
        source, axes, shortest.steps(), name=shortest.name, imagej=shortest.imagej
    )
