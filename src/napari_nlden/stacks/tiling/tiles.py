"""Overlapping tiles, which bound the memory that a block needs."""

import math
from dataclasses import dataclass
from functools import cached_property
from itertools import product

from napari_nlden.compute.compiled import threads
from napari_nlden.compute.regions import Region, extent
from napari_nlden.stacks.layout import Layout

# Small solves are faster by the pixel, and a thread with a tile of its own waits for no other. So
# planes are cut down towards this size for as long as the overlap adds no more than this.
_HANDY_PIXELS = 200_000
_HANDY_OVERHEAD = 1.2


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
        """Return every tile."""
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
