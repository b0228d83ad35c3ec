"""The lower resolutions of an image."""

import math
from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np

from napari_nlden.atomic import patiently
from napari_nlden.compute.compiled.progress import Progress
from napari_nlden.compute.regions import Region, extent
from napari_nlden.files.dtypes import convert
from napari_nlden.files.image import Image
from napari_nlden.files.writers.filling import for_each, regions

Shape = tuple[int, ...]
_SMALLEST_SIDE = 256


def plan(image: Image) -> list[tuple[Shape, Shape]]:
    """Return each level's shape, and the factors that it shrinks the one before it by.

    The levels are the image's own, as far as their factors are whole. Further ones halve Y and X.
    """
    levels = [(tuple(image.data.shape), (1,) * len(image.axes))]
    for shape in image.levels:
        factors = tuple(map(_factor, levels[-1][0], shape))
        if not all(factors) or math.prod(factors) == 1:
            break
        levels.append((shape, factors))
    plane = [image.axes.index(letter) for letter in "YX"]
    while max((above := levels[-1][0])[axis] for axis in plane) > _SMALLEST_SIDE:
        factors = tuple(1 + (axis in plane and length > 1) for axis, length in enumerate(above))
        shape = tuple(-(-length // by) for length, by in zip(above, factors, strict=True))
        levels.append((shape, factors))
    return levels


def _factor(above: int, below: int) -> int:
    """Return the whole number that turns one length into the other, or 0 if there is none."""
    near = (round(above / below), math.floor(above / below), math.ceil(above / below))
    return next((by for by in near if by and below in (above // by, -(-above // by))), 0)


def shrink(above: Any, below: Any, factors: Sequence[int], progress: Progress) -> None:
    """Fill a Zarr array with the block means of the one above it."""

    def fill(region: Region) -> None:
        wide = [
            slice(part.start * by, part.stop * by) for part, by in zip(region, factors, strict=True)
        ]
        values = above[tuple(wide)]
        lacking = [(0, full - got) for full, got in zip(extent(wide), values.shape, strict=True)]
        values = np.pad(values, lacking, "edge").astype(np.result_type(values, np.float32))
        for axis, by in enumerate(factors):
            if by > 1:
                parts = (values[(slice(None),) * axis + (slice(at, None, by),)] for at in range(by))
                with np.errstate(invalid="ignore"):  # infinities of both signs
                    values = sum(part / by for part in parts)
        patiently(partial(below.__setitem__, region, convert(values, below.dtype)))

    for_each(regions(below.shape, below.chunks), fill, progress)
