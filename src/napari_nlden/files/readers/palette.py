"""Palettes: a look-up table over intensities, or a list of unrelated colours."""

from dataclasses import replace
from functools import partial

import numpy as np

from napari_nlden.compute.regions import Region
from napari_nlden.files.image import Image
from napari_nlden.files.on_disk import Source

# In a look-up table, neighbouring entries differ by no more than this, out of 255.
_SMOOTH_STEP = 32


def apply_palette(image: Image, palette: np.ndarray) -> Image:
    """Return the image as intensities if its 8-bit (n, 3 or 4) palette is a ramp, else as RGB.

    Averaging the indices of unrelated colours would give nonsense.
    """
    source = image.data
    if np.abs(np.diff(palette.astype(int), axis=0)).max(initial=0) <= _SMOOTH_STEP:
        table = np.pad(palette[:256, :3], ((0, max(256 - len(palette), 0)), (0, 0)), "edge")
        return replace(image, imagej={"LUTs": [table.T]})
    samples = palette.shape[1:]
    read = partial(_look_up, source, palette)
    return replace(
        image,
        data=Source(source.shape + samples, palette.dtype, read, source.piece + samples),
        axes=image.axes + "S",
        spacing=(*image.spacing, None),
        units=(*image.units, None),
        origin=(*image.origin, None),
    )


def _look_up(source: Source, palette: np.ndarray, region: Region) -> np.ndarray:
    return palette[:, region[-1]].take(source[region[:-1]], axis=0, mode="clip")
