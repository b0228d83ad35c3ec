"""Read TIFF, in whichever dialect it is written."""

from contextlib import suppress
from functools import partial
from pathlib import Path

import numpy as np
import tifffile

from napari_nlden.files.errors import NoImageError
from napari_nlden.files.formats import is_writable
from napari_nlden.files.image import Image
from napari_nlden.files.readers.tiff import plain
from napari_nlden.files.readers.tiff.container import PREVIEW_NOTE, Container, is_thumbnail
from napari_nlden.files.readers.tiff.dialects import DIALECTS, imagej
from napari_nlden.stacks.axes import has_channels_last

# For these, tifffile would open every file of a set, or fill missing planes with zeros.
_READ_BY_US = {"is_ome": False, "is_mmstack": False, "is_ndtiff": False, "is_scanimage": False}


def open_images(path: Path) -> list[Image]:
    with path.open("rb") as start:  # other makers use some of the same suffixes
        if start.read(2) not in (b"II", b"MM") and not is_writable(path):
            raise NoImageError(f"only {path.suffix} files that are TIFF inside can be read")
    with (
        np.errstate(divide="ignore", invalid="ignore"),  # tifffile divides the fractions of tags
        tifffile.TiffFile(path, **_READ_BY_US) as file,  # type: ignore[arg-type]
    ):
        tiff = Container(path, file)
        images = [_upright(image) for image in _open(tiff, 0)]
    by_area = sorted(images, key=lambda image: image.length("Y") * image.length("X"))
    kept = [image for image in images if not is_thumbnail(image, by_area[-1])]
    notes = tiff.notes + ([PREVIEW_NOTE] if len(kept) < len(images) else [])
    return [image.noted(*notes) for image in kept]


def is_acquired(path: Path) -> bool:
    """Tell whether a file has a microscope's header, as each file of a set has."""
    first = None
    with suppress(Exception), tifffile.TiffFile(path) as file:
        first = file.pages.first
        tiff = Container(path, file)
        return any(dialect.recognises(tiff) for dialect in DIALECTS if dialect is not imagej)
    return first is not None and (first.is_ome or first.is_micromanager)  # it may be cut short


def _open(tiff: Container, start: int) -> list[Image]:
    for at, dialect in enumerate(DIALECTS[start:], start):
        if dialect.recognises(tiff):
            return dialect.open_images(tiff, partial(_open, tiff, at + 1))
    return plain.open_images(tiff)


def _upright(image: Image) -> Image:
    """Mend what tifffile's OME and ImageJ writers make of an array with its channels last."""
    if not (image.axes.endswith("CYX") and has_channels_last(image.data.shape)):
        return image
    # The writer named the axes from the last one on, so the first ones' names are void too.
    turned = image.relabelled("Q" * (len(image.axes) - 3) + "YXC").calibrated(image.steps())
    return turned.noted(
        "Its header makes planes a few pixels wide, so the last axis is taken for channels."
    )
