"""Zeiss LSM, in which a thumbnail follows each page and a page holds all channels."""

import math
from dataclasses import replace

from napari_nlden.files.image import Image
from napari_nlden.files.readers.acquisition import Acquisition
from napari_nlden.files.readers.steps import even_step, micrometres, number
from napari_nlden.files.readers.tiff import pixels
from napari_nlden.files.readers.tiff.container import Container, General, Page

_COUNTS = {"M": "DimensionM", "P": "DimensionP", "T": "DimensionTime", "Z": "DimensionZ"}
# The axis that the rows of a page run along, for the types of scan in which it is not Y.
_ROWS = {1: "Z", 2: "T", 4: "Z", 5: "T", 8: "Z", 9: "Z", 10: "T"}


def recognises(tiff: Container) -> bool:
    return tiff.first.is_lsm and isinstance(tiff.file.lsm_metadata, dict)


def open_images(tiff: Container, general: General) -> list[Image]:
    info = tiff.file.lsm_metadata or {}
    rows = _ROWS.get(info.get("ScanType", 0), "Y")
    sizes = {key: max(int(info.get(name, 1)), 1) for key, name in _COUNTS.items() if key != rows}
    steps = micrometres(**{key: number(info.get(f"VoxelSize{key}")) * 1e6 for key in "ZYX"})
    stamps = list(info.get("TimeStamps", ()))[: sizes.get("T", 0)]
    steps["T"] = (number(info.get("TimeIntervall")) or even_step(stamps), "second")
    steps["Y"] = steps[rows] if rows != "T" else (None, None)
    shown = info.get("ChannelColors", {})
    colours = [(red, green, blue) for red, green, blue, _ in shown.get("Colors", ())]
    acquisition = Acquisition(sizes, steps, shown.get("ColorNames", ()), colours)
    # tifffile's own pages: it has mended their byte counts, and their offsets beyond 4 GB.
    pages = [tiff.file.pages[page.index] for page in tiff.planes]

    def stack(pages: list[Page], shape: tuple[int, ...], axes: str) -> Image:
        key = pages[0].keyframe
        source = pixels.open_pages(tiff.path, pages, shape + key.shape, len(shape))
        return Image(source, axes + key.axes.replace("S", "C"))

    if len(pages) > math.prod(sizes.values()):
        tiff.notes.append("The header counts fewer planes than the file holds; check the axes.")
        acquisition = replace(acquisition, sizes={"Q": len(pages)})
    return acquisition.arrange(dict(zip(acquisition.indices(), pages, strict=False)), stack)
