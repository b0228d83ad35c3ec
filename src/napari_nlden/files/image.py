"""An array together with what its file says about it."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field, replace
from typing import Any

from napari_nlden.compute.regions import Region
from napari_nlden.files import units
from napari_nlden.files.units import Step
from napari_nlden.stacks.axes import parse_axes

Colour = tuple[int, int, int]
WHITE = (255, 255, 255)


class PartialNote(str):
    """A note that holds for one file of a set, and not for the stack that the set makes."""


class Assumption(str):
    """A note on a calibration that no header states. Whoever saves the image is told again."""


@dataclass(frozen=True)
class Place:
    """Where an image lies in an acquisition that may span several files, as its header says."""

    position: str = ""  # what sets its series apart from the others of the acquisition
    # starts, sizes, steps: by axis letter: the index of its first plane, and the acquisition's
    # length and step.
    starts: Mapping[str, int] = field(default_factory=dict)
    sizes: Mapping[str, int] = field(default_factory=dict)
    steps: Mapping[str, Step] = field(default_factory=dict)

    def relabelled(self, letters: Mapping[str, str]) -> "Place":
        """Return the place with some axes under new letters, which have no step."""

        def moved(values: Mapping[str, int]) -> dict[str, int]:
            kept = {key: value for key, value in values.items() if key not in letters}
            return kept | {letters[key]: value for key, value in values.items() if key in letters}

        changed = {*letters, *letters.values()}
        steps = {key: step for key, step in self.steps.items() if key not in changed}
        return Place(self.position, moved(self.starts), moved(self.sizes), steps)


@dataclass(frozen=True, eq=False)
class Image:
    """One series of a file."""

    # The pixels: a NumPy or dask array, or a `Source` while only the header has been read.
    data: Any
    axes: str  # one letter of ``TCZYXSQ`` for each axis
    # spacing, units, origin: for each axis: the step between pixels, its unit, and where the first
    # pixel lies. ``None`` is unknown; an empty tuple is unknown throughout.
    spacing: Sequence[float | None] = ()
    units: Sequence[str | None] = ()
    # channels, colours: the name and the 8-bit RGB colour of each channel, or empty.
    channels: Sequence[str] = ()
    name: str = ""  # what the file calls the series
    origin: Sequence[float | None] = ()
    _: KW_ONLY
    colours: Sequence[Colour] = ()
    # The shapes of the lower resolutions, if the file has a pyramid.
    levels: Sequence[tuple[int, ...]] = ()
    # What only Fiji shows (look-up tables, slice labels, overlays), to be handed on.
    imagej: Mapping[str, Any] = field(default_factory=dict)
    notes: Sequence[str] = ()  # sentences for the user about how the file was read
    place: Place = field(default_factory=Place)  # where it lies among the files of a set

    def __post_init__(self) -> None:
        axes = parse_axes(self.axes, self.data.shape)
        unknown = (None,) * len(axes)
        spacing = tuple(_finite(step) or None for step in self.spacing) or unknown
        per_axis = zip(self.units or unknown, axes, spacing, strict=True)
        count = self.data.shape[axes.index("C")] if "C" in axes else 1
        tidy = {
            "axes": axes,
            "spacing": spacing,
            "units": tuple(
                units.unit_name(unit, letter) if step else None for unit, letter, step in per_axis
            ),
            "origin": tuple(map(_finite, self.origin)) or unknown,
            "channels": tuple(self.channels) if _describes(self.channels, count) else (),
            "colours": tuple(self.colours) if _describes(self.colours, count) else (),
            "notes": tuple(dict.fromkeys(self.notes)),
        }
        for name, value in tidy.items():
            object.__setattr__(self, name, value)

    @classmethod
    def with_steps(cls, data: Any, axes: str, steps: Mapping[str, Step], **rest: Any) -> "Image":
        spacing, names = zip(*(steps.get(letter, (None, None)) for letter in axes), strict=True)
        return cls(data, axes, spacing, names, **rest)

    def calibrated(self, steps: Mapping[str, Step]) -> "Image":
        """Return the image with these steps, by axis letter, wherever they are known."""
        own = zip(self.axes, self.spacing, self.units, strict=True)
        merged = [
            steps[key] if steps.get(key, (0,))[0] else (step, unit) for key, step, unit in own
        ]
        spacing, names = zip(*merged, strict=True)
        return replace(self, spacing=spacing, units=names)

    def cropped(self, region: Region | None, data: Any) -> "Image":
        """Return the image of a region, whose pixels are ``data``; by default that of all."""
        if region is None:
            return replace(self, data=data)
        per_axis = zip(self.origin, self.spacing, region, strict=True)
        origin = [(at or 0) + span.start * step if step else at for at, step, span in per_axis]
        # Labels and overlays are those of the whole.
        imagej = {key: self.imagej[key] for key in ("LUTs", "mode") if key in self.imagej}
        return replace(self, data=data, origin=origin, levels=(), imagej=imagej)

    def noted(self, *notes: str) -> "Image":
        return replace(self, notes=(*self.notes, *notes)) if notes else self

    def length(self, letter: str) -> int:
        """Return the number of pixels along an axis; 1 if there is no such axis."""
        return self.data.shape[self.axes.index(letter)] if letter in self.axes else 1

    def steps(self) -> dict[str, tuple[float, str | None]]:
        """Return the known steps and their units, by axis letter."""
        per_axis = zip(self.axes, self.spacing, self.units, strict=True)
        return {letter: (abs(step), unit) for letter, step, unit in per_axis if step}

    def voxel_size(self) -> dict[str, float]:
        """Return the known steps along Z, Y and X, in micrometres where they have a unit."""
        steps = self.steps().items()
        return {key: step * units.size(unit) for key, (step, unit) in steps if key in "ZYX"}

    def pixel_size(self) -> tuple[float, float] | None:
        """Return the steps along X and Y in micrometres, if both are known and have a unit."""
        if not all(self.units[self.axes.index(letter)] for letter in "XY"):
            return None
        size = self.voxel_size()
        return size["X"], size["Y"]

    def relabelled(self, axes: str) -> "Image":
        """Return the image under other axis letters, less what held only under the old ones."""
        axes = parse_axes(axes, self.data.shape)
        if axes == self.axes:
            return self
        kept = [
            old == new or {old, new} <= set("ZYX") for old, new in zip(self.axes, axes, strict=True)
        ]
        spacing = [step if keep else None for step, keep in zip(self.spacing, kept, strict=True)]
        changes = {old: new for old, new in zip(self.axes, axes, strict=True) if old != new}
        image = replace(self, axes=axes, spacing=spacing, place=self.place.relabelled(changes))
        if axes.find("C") != self.axes.find("C"):
            return replace(image, channels=(), colours=(), imagej={})
        return image

    def transposed(self, order: Sequence[int]) -> "Image":
        """Return the image with its axes in another order, as `numpy.transpose` takes it."""

        def pick(values: Sequence[Any]) -> tuple[Any, ...]:
            return tuple(values[axis] for axis in order)

        return replace(
            self,
            data=self.data.transpose(order),
            axes="".join(pick(self.axes)),
            spacing=pick(self.spacing),
            units=pick(self.units),
            origin=pick(self.origin),
            levels=[pick(shape) for shape in self.levels],
        )

    def sorted(self, *groups: str) -> "Image":
        """Return the image with its axes in the order of ``groups``, as they are within each."""
        rank = {letter: at for at, group in enumerate(groups) for letter in group}
        return self.transposed(sorted(range(len(self.axes)), key=lambda at: rank[self.axes[at]]))


def _finite(value: float | None) -> float | None:
    return float(value) if value is not None and math.isfinite(value) else None


def _describes(values: Sequence[object], count: int) -> bool:
    return len(values) == count and any(values)


def colour_from_hex(text: str | None) -> Colour:
    """Return the colour that the last six hexadecimal digits give, or white."""
    try:
        red, green, blue = bytes.fromhex((text or "")[-6:])
    except ValueError:
        return WHITE
    return red, green, blue
