"""One module for each program's way of describing the pages of a TIFF."""

from importlib import import_module
from typing import Protocol, cast

from napari_nlden.files.image import Image
from napari_nlden.files.readers.tiff.container import Container, General


class Dialect(Protocol):
    """What each of these modules offers."""

    def recognises(self, tiff: Container) -> bool:
        """Tell, from the first page, whether the file is in this dialect."""

    def open_images(self, tiff: Container, general: General) -> list[Image]:
        """Return the file's images; a dialect that only adds to them starts from ``general()``."""


# The specific come first: many programs add a second header, for others, with dummy values.
_NAMES = "ndtiff micro_manager scanimage prairie lsm sem ome metaseries metamorph imagej"
DIALECTS: list[Dialect] = [cast(Dialect, import_module(f"{__name__}.{x}")) for x in _NAMES.split()]
