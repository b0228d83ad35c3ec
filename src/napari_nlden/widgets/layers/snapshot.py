"""A layer as plain data, which a job may keep after the layer is changed or deleted."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from napari_nlden.compute.regions import Region
from napari_nlden.files.image import Image
from napari_nlden.stacks.settings import Strength


@dataclass(frozen=True, eq=False)
class Source:
    """What is read from an image layer before any work starts."""

    image: Image  # the name, the full-resolution pixels, the axes and the calibration
    coarser: tuple[Any, ...]  # the other levels of a multiscale layer
    joint: str  # the letters of the axes along which pixels may be neighbours
    place: Mapping[str, Any]  # the keywords that put another layer where this one lies
    look: Mapping[str, Any]  # and those that make it look the same
    metadata: Mapping[str, Any]
    path: Path | None  # these three are where the layer says that it was read from
    series: int
    channel: int | None
    was_denoised: bool
    layer: Callable[[], Any]  # a weak reference
    # For ratios of channels that are layers of their own: all of those, and this one's place.
    together: tuple["Source", ...] = ()
    number: int = 0
    # What the panel asks for this layer alone: the part to work on, and its channels' strength.
    region: Region | None = None
    strength: Strength | None = None

    @property
    def name(self) -> str:
        return self.image.name

    @property
    def is_8_bit_colour(self) -> bool:
        return self.look["rgb"] and self.image.data.dtype == np.uint8

    def lies_on(self, other: "Source") -> bool:
        return all(np.array_equal(value, other.place[name]) for name, value in self.place.items())

    @property
    def identity(self) -> tuple[object, ...]:
        """Equal for two sources that denoise alike, for as long as both exist."""
        others = tuple(one.identity for one in self.together)
        return id(self.image.data), self.image.axes, self.image.spacing, self.joint, others


@dataclass(frozen=True)
class Plane:
    """One plane of one channel of a layer, or a part of it."""

    source: Source
    region: Region
