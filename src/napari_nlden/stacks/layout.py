"""How an array falls into channels, and each channel into blocks that are denoised apart."""

import itertools
from dataclasses import dataclass, replace

import numpy as np

from napari_nlden.compute.regions import Region, extent, overlap
from napari_nlden.stacks.axes import Spacing, parse_axes, parse_joint, parse_spacing


@dataclass(frozen=True)
class Layout:
    """The roles of an array's axes."""

    # shape, axes: the array's shape, and a letter for each axis.
    shape: tuple[int, ...]
    axes: str
    # The positions of the axes that make a block, in the block's order: up to two, then Y, X.
    joined: tuple[int, ...]
    # The distance between pixels along each axis of a block; ``None`` for one that is not space.
    spacing: tuple[float | None, ...]
    # The positions of the axes that every tile holds whole.
    uncut: tuple[int, ...] = ()

    @classmethod
    def of(
        cls,
        shape: tuple[int, ...],
        axes: str | None = None,
        joint: str | None = None,
        spacing: Spacing | None = None,
    ) -> "Layout":
        """Check and interpret the arguments of `denoise`."""
        axes = parse_axes(axes, shape)
        joint = parse_joint(joint, axes)
        joined = tuple(
            axis
            for letter in "QTZYX"
            for axis, given in enumerate(axes)
            if given == letter and letter in joint and (shape[axis] > 1 or letter in "YX")
        )
        if len(joined) > 4:
            raise ValueError(f"joint {joint!r} joins {len(joined)} axes; join at most two with YX")
        known = parse_spacing(spacing, axes)
        pixel = known.get("X", known.get("Y", 1.0))
        steps = [known.get(axes[axis], pixel) if axes[axis] in "ZYX" else None for axis in joined]
        return cls(tuple(shape), axes, joined, tuple(steps))

    def planes(self) -> "Layout":
        """Return the layout in which each plane is a block of its own."""
        return Layout(self.shape, self.axes, self.joined[-2:], self.spacing[-2:])

    def together(self) -> "Layout":
        """Return the layout in which a tile is part of one plane, in all channels."""
        uncut = tuple(axis for axis, letter in enumerate(self.axes) if letter in "CS")
        return replace(self.planes(), uncut=uncut)

    @property
    def along_depth(self) -> bool:
        """Whether a block's first axis is depth, and not time."""
        return self.axes[self.joined[0]] == "Z"

    @property
    def whole(self) -> Region:
        return tuple(slice(0, length) for length in self.shape)

    def clip(self, region: Region | None) -> Region:
        """Return a region with plain bounds that lie inside the array; ``None`` is all of it."""
        if region is None:
            return self.whole
        if len(region) != len(self.shape) or any(span.step not in (None, 1) for span in region):
            raise ValueError(f"region is {region}; give a slice without a step for each axis")
        bounds = (span.indices(length) for span, length in zip(region, self.shape, strict=True))
        return tuple(slice(start, max(start, stop)) for start, stop, _ in bounds)

    @property
    def channels(self) -> list[Region]:
        """The region of each channel, in the array's order. Alpha is no channel."""
        choices = [
            _each(slice(0, self._colours(axis))) if self.axes[axis] in "CS" else [span]
            for axis, span in enumerate(self.whole)
        ]
        return list(itertools.product(*choices))

    def channels_in(self, region: Region) -> list[int]:
        """Return the numbers of the channels that a region holds."""
        shapes = (extent(overlap(channel, region)) for channel in self.channels)
        return [number for number, shape in enumerate(shapes) if min(shape) > 0]

    def channel_at(self, region: Region) -> int | None:
        """Return the number of the channel in which a region starts, or ``None`` for alpha."""
        number = 0
        for axis, letter in enumerate(self.axes):
            if letter in "CS":
                if region[axis].start >= self._colours(axis):
                    return None
                number = number * self._colours(axis) + region[axis].start
        return number

    def _colours(self, axis: int) -> int:
        # The last of two samples (grey) or four (RGB) is alpha.
        has_alpha = self.axes[axis] == "S" and self.shape[axis] in (2, 4)
        return self.shape[axis] - 1 if has_alpha else self.shape[axis]

    def blocks(self, region: Region) -> list[Region]:
        """Cut a region into its blocks: one for each index along the axes that are not joined."""
        choices = [
            [span] if axis in self.joined else _each(span) for axis, span in enumerate(region)
        ]
        return list(itertools.product(*choices))

    def as_block(self, values: np.ndarray) -> np.ndarray:
        """Return a view of one block's values with only the joined axes, Y and X last."""
        return values.transpose(self._apart + self.joined)[(0,) * len(self._apart)]

    def from_block(self, block: np.ndarray) -> np.ndarray:
        """Undo `as_block`."""
        return block[(None,) * len(self._apart)].transpose(np.argsort(self._apart + self.joined))

    @property
    def _apart(self) -> tuple[int, ...]:
        return tuple(axis for axis in range(len(self.shape)) if axis not in self.joined)


def _each(span: slice) -> list[slice]:
    return [slice(index, index + 1) for index in range(span.start, span.stop)]
