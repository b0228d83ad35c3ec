"""A layer as plain data, which a job may keep after the layer is changed or deleted."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from napari_nlden.compute.regions import Region
from napari_nlden.files.image import Image


@dataclass(frozen=True, eq=False)
class Source:
    """What is read from an image layer before any work starts.

    Attributes
    ----------
    image
        The name, the full-resolution pixels, the axes and the calibration.
    coarser
        The other levels of a multiscale layer.
    joint
        The letters of the axes along which pixels may be neighbours.
    place, look
        The keywords that put another layer where this one lies, and that make it look the same.
    metadata
        The layer's own.
    path, series, channel
        Where the layer says that it was read from.
    was_denoised
        Whether the layer is a result already.
    """

    image: Image
    coarser: tuple[Any, ...]
    joint: str
    place: Mapping[str, Any]
    look: Mapping[str, Any]
    metadata: Mapping[str, Any]
    path: Path | None
    series: int
    channel: int | None
    was_denoised: bool

    @property
    def name(self) -> str:
        """The layer's name."""
        return self.image.name

    @property
    def multiscale(self) -> bool:
        """Whether the layer's data is a list of levels."""
        return bool(self.coarser)

    @property
    def is_8_bit_colour(self) -> bool:
        """Whether the layer is RGB or RGBA of 8 bits."""
        return self.look["rgb"] and self.image.data.dtype == np.uint8

    def lies_on(self, other: "Source") -> bool:
        """Say whether two sources have the same place in the world."""
        return all(np.array_equal(value, other.place[name]) for name, value in self.place.items())

    @property
    def identity(self) -> tuple[object, ...]:
        """Equal for two sources that denoise alike, for as long as both exist."""
        return id(self.image.data), self.image.axes, self.image.spacing, self.joint


@dataclass(frozen=True)
class Plane:
    """One plane of one channel of a layer, or a part of it."""

    source: Source
    region: Region
