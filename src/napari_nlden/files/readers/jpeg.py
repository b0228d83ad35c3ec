"""Read JPEG."""

from functools import partial
from pathlib import Path

import numpy as np
from PIL.JpegImagePlugin import JpegImageFile

from napari_nlden.compute.regions import Region
from napari_nlden.files.image import Image
from napari_nlden.files.on_disk import Source
from napari_nlden.files.readers.steps import number, steps_from_dpi

_LOSSY = "JPEG compression has changed the noise; denoise the original if you have it."


def open_images(path: Path) -> list[Image]:
    with JpegImageFile(path) as jpeg:
        mode, samples = ("L", ()) if jpeg.mode == "L" else ("RGB", (3,))
        shape = (jpeg.height, jpeg.width, *samples)
        steps = steps_from_dpi(*map(number, jpeg.info.get("dpi", (0, 0))))
    source = Source(shape, np.dtype(np.uint8), partial(_read, path, mode), shape)
    return [Image.with_steps(source, "YXS"[: len(shape)], steps, notes=[_LOSSY])]


def _read(path: Path, mode: str, region: Region) -> np.ndarray:
    with JpegImageFile(path) as jpeg:
        return np.asarray(jpeg.convert(mode))[region]
