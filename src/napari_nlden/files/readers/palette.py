"""Palettes: a look-up table over intensities, or a list of unrelated colours."""

from dataclasses import replace
from functools import partial

import numpy as np

from napari_nlden.compute.regions import Region
from napari_nlden.files.image import Image
from napari_nlden.files.on_disk import Source

# In a look-up table, neighbouring entries differ by no more than this, out of 255.
_SMOOTH_STEP = 32


def tiff_palette(colormap: np.ndarray) -> np.ndarray:
    """Return TIFF's colour map as a palette; some programs store 8 bits where 16 are due."""
    colormap = np.reshape(colormap, (3, -1))
    return (colormap >> 8 if colormap.max() > 255 else colormap).T.astype(np.uint8)


def look_up_table(palette: np.ndarray) -> np.ndarray:
    """Return a palette of any length as ImageJ's (3, 256) table."""
    last = len(palette) - 1
    return palette[np.linspace(0, max(last, 255), 256).astype(int).clip(max=last), :3].T


def apply_palette(image: Image, palette: np.ndarray) -> Image:
    """Return the image as intensities if its 8-bit (n, 3 or 4) palette is a ramp, else as RGB.

    Averaging the indices of unrelated colours would give nonsense. Nobody lists such colours
    for more than 8 bits.
    """
    source = image.data
    jump = np.abs(np.diff(palette.astype(int), axis=0)).max(initial=0)
    if jump <= _SMOOTH_STEP or source.dtype.itemsize > 1:
        return replace(image, imagej={"LUTs": [look_up_table(palette)]})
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
