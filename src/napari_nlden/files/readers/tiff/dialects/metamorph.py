"""MetaMorph's stacks, and its TIFFs with the same tags on every page."""

from typing import Any

import numpy as np

from napari_nlden.files.image import Image
from napari_nlden.files.readers.steps import even_step, micrometres, number
from napari_nlden.files.readers.tiff.container import Container, General
from napari_nlden.files.units import Step
from napari_nlden.refusals import AdvisedError

CALIBRATION_TAG = 33628
_PLANES = 33629


def recognises(tiff: Container) -> bool:
    return tiff.first.is_stk


def open_images(tiff: Container, general: General) -> list[Image]:
    tables = [tiff.tagged(page.index).tags.valueof(_PLANES) for page in tiff.planes]
    tables = [table for table in tables if isinstance(table, dict)]
    if tables and len(tables[0]["ZDistance"]) == len(tiff.planes):  # each page may repeat it
        del tables[1:]
    distances, days, milliseconds = (
        np.concatenate([[], *(table[key] for table in tables)])
        for key in ("ZDistance", "DateCreated", "TimeCreated")
    )
    # A stack lists one page, with all its planes behind that page's pixels.
    tiff.file.is_stk = len(tiff.planes) == 1
    if tiff.file.is_stk and len(distances) > 1 and not tiff.first.is_final:
        raise AdvisedError("compressed MetaMorph stacks cannot be read; save it uncompressed")
    tiff.file.is_shaped = tiff.file.is_imagej = False
    images = general() if not tiff.file.is_stk else [tiff.series(tiff.file.series[0])]
    steps = micrometres(Z=np.median(np.abs(distances)) if distances.size else 0)
    times = (days - days[:1]) * 86400 + milliseconds / 1000
    steps |= {"T": (even_step(times.tolist()), "second")} | _calibration(tiff)
    letter = "Z" if steps["Z"][0] else "T" if times.size > 1 and (np.diff(times) > 0).all() else "Q"
    return [
        image.relabelled(letter + image.axes[1:]).calibrated(steps)
        if image.axes[0] in "QTZ"
        else image.calibrated(steps)
        for image in images
    ]


def _calibration(tiff: Container) -> dict[str, Step]:
    """Return the pixel size, unless the calibration is off and holds a dummy."""
    tags: Any = tiff.first.tags.valueof(CALIBRATION_TAG)
    if not isinstance(tags, dict) or not tags.get("SpatialCalibration", True):
        return {}
    height, width = (tags.get(f"{key}Calibration") for key in "YX")
    return pixel_size(height, width, tags.get("CalibrationUnits"))


def pixel_size(height: object, width: object, unit: str | None) -> dict[str, Step]:
    """Return a calibration as MetaMorph states it, perhaps with a decimal comma."""
    unit = unit or "µm"
    sizes = [number(str(size).replace(",", ".")) for size in (height, width)]
    return (
        {} if unit.lower().startswith("pixel") else {"Y": (sizes[0], unit), "X": (sizes[1], unit)}
    )
