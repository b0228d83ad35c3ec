"""Overlapping tiles, which bound the memory that a block needs.

Each stretch learns its own motion and basis, so no overlap makes two of them agree, and a cut
would show as a step. They lie where the array's shape puts them, whatever region is wanted, so a
preview is the same as the run.
"""

import math
from dataclasses import dataclass
from functools import cached_property, reduce
from itertools import product

import numpy as np

from napari_nlden.compute.compiled import threads
from napari_nlden.compute.regions import Region, extent
from napari_nlden.stacks.layout import Layout

# Small solves are faster by the pixel, and a thread with a tile of its own waits for no other. So
# planes are cut down towards this size for as long as the overlap adds no more than this.
_HANDY_PIXELS = 200_000
_HANDY_OVERHEAD = 1.2
FRAMES, PIXELS = 128, 5_300_000  # the most frames and pixels of a stretch of a time-lapse
PLANES, VOXELS = 64, 2_700_000  # the same for a volume, whose far planes have little in common
# In 4D: the most pixels, the side that planes are given up for, and the fewest planes.
_4D_PIXELS, _4D_SIDE, _4D_PLANES = 8_400_000, 80, 12
# The time and memory of the matrices that blur and move frames grow with the square of a side.
_LONGEST_SIDE = 512
_FADE, _DEPTH_FADE = 16, 4


@dataclass(frozen=True)
class Tile:
    """The part of an array that one solve reads (``padded``), and the part it gives (``core``)."""

    core: Region
    padded: Region

    @property
    def pixels(self) -> int:
        """The size of the solve."""
        return math.prod(extent(self.padded))


@dataclass(frozen=True)
class _Axis:
    """The stretch of one axis that is wanted, and the overlap that a cut across it needs."""

    wanted: slice
    length: int
    reach: int
    grid: int

    def cut(self, side: int) -> list[tuple[slice, slice]]:
        """Return the (core, padded) slices for cores of this side."""
        first = self.wanted.start
        return [
            (slice(first + start, first + stop), self._pad(first + start, first + stop))
            for start, stop in threads.spans(self.wanted.stop - first, side)
        ]

    def _pad(self, start: int, stop: int) -> slice:
        low = (start - self.reach) // self.grid * self.grid
        return slice(max(low, 0), min(self._round_up(stop + self.reach), self.length))

    def _round_up(self, length: float) -> int:
        return math.ceil(length / self.grid) * self.grid

    def smaller(self, side: int) -> int | None:
        """Return the next side down that cuts evenly; none that is mostly overlap."""
        length = self.wanted.stop - self.wanted.start
        count = math.ceil(math.ceil(length / side) * 1.05)
        smaller = min(self._round_up(length / count), self._round_up(side) - self.grid)
        return smaller if smaller >= max(self.reach, self.grid) else None

    def cost(self, side: int) -> tuple[int, int]:
        """Return the longest padded side, and the sum of them all."""
        lengths = [padded.stop - padded.start for _, padded in self.cut(side)]
        return max(lengths), sum(lengths)


class Tiles:
    """Tiles on a grid."""

    cuts: list[list[tuple[slice, slice]]]
    """For each axis of the array, the (core, padded) slices along it."""

    def __getitem__(self, index: tuple[int, ...]) -> Tile:
        return Tile(
            *zip(*(cuts[at] for cuts, at in zip(self.cuts, index, strict=True)), strict=True)
        )

    def tiles(self) -> list[Tile]:
        return [Tile(*zip(*pairs, strict=True)) for pairs in product(*self.cuts)]

    @property
    def sides(self) -> list[int]:
        """The shape of the largest solve."""
        return [max(span.stop - span.start for _, span in cuts) for cuts in self.cuts]

    @cached_property
    def largest(self) -> int:
        """The pixels of the largest solve."""
        return math.prod(self.sides)


class Tiling(Tiles):
    """A region of an array, cut into blocks and these into tiles of about ``most_pixels``.

    ``reach`` and ``grid`` have an entry for each axis of a block. Without a ``reach`` every pixel
    may depend on every other, and a tile reads its whole block.
    """

    def __init__(
        self,
        layout: Layout,
        region: Region,
        reach: tuple[int, ...] | None,
        grid: tuple[int, ...],
        most_pixels: int,
    ) -> None:
        reach = reach or tuple(layout.shape[axis] for axis in layout.joined)
        joined = [
            _Axis(region[axis], layout.shape[axis], overlap, step)
            for axis, overlap, step in zip(layout.joined, reach, grid, strict=True)
        ]
        self.cuts = [
            _Axis(span, length, 0, 1).cut(1) if axis not in layout.joined else []
            for axis, (span, length) in enumerate(zip(region, layout.shape, strict=True))
        ]
        sides = [axis.wanted.stop - axis.wanted.start for axis in joined]
        sides = _shrink(joined, sides, most_pixels)
        for at, axis, side in zip(layout.joined, joined, sides, strict=True):
            self.cuts[at] = axis.cut(side)


def _shrink(axes: list[_Axis], sides: list[int], most_pixels: int) -> list[int]:
    """Shrink the core step by step, along whichever axis adds the least overlap for its gain."""

    def cost(sides: list[int]) -> tuple[int, int]:
        longest, summed = zip(*map(_Axis.cost, axes, sides), strict=True)
        return math.prod(longest), math.prod(summed)

    pixels, work = cost(sides)
    least_work = work
    goal = min(most_pixels, _HANDY_PIXELS) if len(axes) == 2 else most_pixels
    while pixels > goal:
        options = []
        for at, axis in enumerate(axes):
            side: int | None = sides[at]
            while side and (side := axis.smaller(side)):
                trial = [*sides[:at], side, *sides[at + 1 :]]
                fewer, more = cost(trial)
                if fewer < pixels:
                    price = math.log(more / work) / math.log(pixels / fewer)
                    options.append((price, trial, fewer, more))
                    break
        if not options:
            break
        _, trial, fewer, more = min(options)
        if pixels <= most_pixels and more > _HANDY_OVERHEAD * least_work:
            break
        sides, pixels, work = trial, fewer, more
    return sides


def _cut(length: int, most: int, fade: int) -> list[tuple[slice, slice]]:
    """Return equal pieces as (core, padded); the padding is where the next one fades in."""
    count = max(math.ceil((length - fade) / (most - fade)), 1)
    starts = [number * (length - fade) // count for number in range(count)]
    return [
        (slice(start, stop), slice(start, min(stop + fade, length)))
        for start, stop in zip(starts, [*starts[1:], length], strict=True)
    ]


class Stretches(Tiles):
    """The stretches that hold a region. Each is larger than its core only at its far ends."""

    def __init__(self, layout: Layout, region: Region) -> None:
        first, *others, y, x = layout.joined
        deep, shape = layout.axes[first] == "Z", layout.shape
        cuts = {first: _cut(shape[first], *((PLANES, _DEPTH_FADE) if deep else (FRAMES, _FADE)))}
        area = (_4D_PIXELS if others else VOXELS if deep else PIXELS) // _longest(cuts[first])
        for axis in others:
            planes = min(max(area // _4D_SIDE**2, _4D_PLANES), PLANES)
            cuts[axis] = _cut(shape[axis], planes, _DEPTH_FADE)
            area //= _longest(cuts[axis])
        height = max(math.isqrt(area), area // min(shape[x], _LONGEST_SIDE))
        cuts[y] = _cut(shape[y], min(height, _LONGEST_SIDE), _FADE)
        cuts[x] = _cut(shape[x], min(area // _longest(cuts[y]), _LONGEST_SIDE), _FADE)
        self.time, self._region = first, region
        self._fades = {axis: pieces[0][1].stop - pieces[0][0].stop for axis, pieces in cuts.items()}
        self.cuts = [
            [cut for cut in cuts[axis] if cut[1].start < span.stop and span.start < cut[1].stop]
            if axis in cuts
            else [(slice(at, at + 1),) * 2 for at in range(span.start, span.stop)]
            for axis, span in enumerate(region)
        ]

    def settled(self) -> Region:
        """Return the wanted region with all frames to which no other stretch adds."""
        (_, first), (last, _) = self.cuts[self.time][0], self.cuts[self.time][-1]
        frames = slice(first.start and first.start + self._fades[self.time], last.stop)
        return (*self._region[: self.time], frames, *self._region[self.time + 1 :])

    def weights(self, tile: Tile, *, time: bool) -> np.ndarray:
        """Return a tile's share of each pixel, by its fade in time or by those in space."""
        factors = []
        for axis, (core, padded) in enumerate(zip(tile.core, tile.padded, strict=True)):
            share = np.ones(padded.stop - padded.start if (axis == self.time) == time else 1)
            if (axis == self.time) == time and (fade := self._fades.get(axis, 0)):
                rising = (np.arange(fade) + 0.5) / fade
                if padded.start > 0:
                    share[:fade] *= rising
                if padded.stop > core.stop:
                    share[-fade:] *= rising[::-1]
            factors.append(share.astype(np.float32))
        return reduce(np.multiply.outer, factors)


def _longest(cuts: list[tuple[slice, slice]]) -> int:
    return max(padded.stop - padded.start for _, padded in cuts)
