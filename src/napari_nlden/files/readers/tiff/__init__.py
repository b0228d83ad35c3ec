"""Read TIFF, in whichever dialect it is written."""

from functools import partial
from pathlib import Path

import tifffile

from napari_nlden.files.image import Image
from napari_nlden.files.readers.tiff import plain
from napari_nlden.files.readers.tiff.container import Container
from napari_nlden.files.readers.tiff.dialects import DIALECTS
from napari_nlden.stacks.axes import has_channels_last

# For these, tifffile would open every file of a set, or fill missing planes with zeros.
_READ_BY_US = {"is_ome": False, "is_mmstack": False, "is_ndtiff": False, "is_scanimage": False}


def open_images(path: Path) -> list[Image]:
    with tifffile.TiffFile(path, **_READ_BY_US) as file:  # type: ignore[arg-type]
        tiff = Container(path, file)
        return [_upright(image).noted(*tiff.notes) for image in _open(tiff, 0)]


def _open(tiff: Container, start: int) -> list[Image]:
    for at, dialect in enumerate(DIALECTS[start:], start):
        if dialect.recognises(tiff):
            return dialect.open_images(tiff, partial(_open, tiff, at + 1))
    return plain.open_images(tiff)


def _upright(image: Image) -> Image:
    """Mend what tifffile's OME and ImageJ writers make of an array with its channels last."""
    if image.axes.endswith("CYX") and has_channels_last(image.data.shape):
        return image.relabelled(image.axes[:-3] + "YXC").noted(
            "Its header makes planes a few pixels wide, so the last axis is taken for channels."
        )
    return image
