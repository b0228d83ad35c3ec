"""An entry's raw image and result as the makings of layers. Not for the GUI thread."""

from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from napari_nlden.files import formats
from napari_nlden.files.batch.identity import source_of
from napari_nlden.files.image import Image
from napari_nlden.files.provenance import Provenance
from napari_nlden.files.reading import IN_MEMORY_BYTES
from napari_nlden.files.review.reopening import BeforeAfter
from napari_nlden.stacks.inputs import middle
from napari_nlden.widgets.layers import headers, reader
from napari_nlden.widgets.layers.arrays import pyramid

_CONTRAST = (0.001, 0.9995)  # the quantiles of the result that become black and white
_WHOLE_PIXELS = 2**24  # up to which those are taken from all of a channel


class Opened(NamedTuple):
    """Each channel, raw and denoised. There is no raw one if the ``note`` says so."""

    raw: list[reader.LayerData]
    results: list[reader.LayerData]
    note: str


def as_layers(pair: BeforeAfter) -> Opened:
    """Return layers that have the same colour and contrast before and after."""
    *sources, output = pair.files
    name = formats.split_name(output)[0]
    results = _layers(pair.result, f"{name} denoised", pair.record, [output])
    raw = []
    if pair.raw is not None:
        series = int(source_of(pair.record)["series"]) - 1
        raw = _layers(pair.raw, name, {}, sources, series)
    for number, (data, look, _) in enumerate(results):
        limits = _contrast(data[0] if look["multiscale"] else data, look)
        for _, keywords, _ in (results[number], *raw[number : number + 1]):
            keywords["contrast_limits"] = limits
    return Opened(raw, results, pair.note)


def _layers(
    image: Image, name: str, record: Provenance, files: list[Path], series: int = 0
) -> list[reader.LayerData]:
    if image.data.nbytes > IN_MEMORY_BYTES:
        levels = pyramid([image.data], image.axes)
    else:
        levels = [image.data.compute(scheduler="synchronous")]
    path = None if files[1:] else str(files[0])
    whence = headers.Whence(origins=list(map(str, files)), path=path, series=series)
    return list(reader.channels(replace(image, data=levels[0]), levels, name, record, whence))


def _contrast(data: np.ndarray, keywords: dict) -> tuple[float, float]:
    axes = keywords["metadata"][headers.HEADER]["image"]["axes"]
    is_small = isinstance(data, np.ndarray) and data.size <= _WHOLE_PIXELS
    values = np.asarray(data if is_small else data[middle(data.shape, axes)]).ravel()[::7]
    values = values[np.isfinite(values)]
    low, high = np.quantile(values.astype(float), _CONTRAST).tolist() if values.size else (0.0, 1.0)
    return low, high if high > low else low + 1
