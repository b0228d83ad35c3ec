"""Tiles of planes, which overlap by a model's reach. Each gives only its core."""

import math
from dataclasses import dataclass, replace

from napari_nlden.compute.regions import Region
from napari_nlden.stacks.layout import Layout
from napari_nlden.stacks.tiling.tiles import Cuts, Sizes, Tiling, single_cuts

# Small solves are faster by the pixel, and a thread with a tile of its own waits for no other. So
# planes are cut down towards this size for as long as the overlap adds no more than this.
_HANDY_PIXELS = 200_000
_HANDY_OVERHEAD = 1.2


class OverlapTiling(Tiling):
    """A region of an array, cut into blocks and these into tiles of about ``most_pixels``.

    ``reach`` and ``grid`` have an entry for each axis of a block. Without a ``reach`` every pixel
    may depend on every other, and a tile reads its whole block.
    """

    def __init__(
        self, layout: Layout, region: Region, reach: Sizes | None, grid: Sizes, most_pixels: int
    ) -> None:
        reach = reach or tuple(layout.shape[axis] for axis in layout.joined)
        axes = [
            _Axis(region[axis], layout.shape[axis], overlap, step)
            for axis, overlap, step in zip(layout.joined, reach, grid, strict=True)
        ]
        self.ndim = len(axes)
        self.fades = (0,) * len(region)
        self.cuts = [single_cuts(span) for span in region]
        for position in layout.uncut:
            self.cuts[position] = [(region[position], slice(0, layout.shape[position]))]
        for position, axis in zip(layout.joined, _divided(axes, most_pixels), strict=True):
            self.cuts[position] = axis.cuts()


@dataclass(frozen=True)
class _Axis:
    """One axis of a block, and the number of pieces into which it is cut."""

    wanted: slice
    length: int  # of the array
    reach: int
    grid: int
    pieces: int = 1

    def cuts(self) -> Cuts:
        """Return about equal pieces, whose padding starts and ends on the grid."""
        wanted, grid = self.wanted, self.grid
        side = math.ceil((wanted.stop - wanted.start) / self.pieces / grid) * grid
        cuts = []
        for start in range(wanted.start, wanted.stop, side):
            stop = min(start + side, wanted.stop)
            low = (start - self.reach) // grid * grid
            high = math.ceil((stop + self.reach) / grid) * grid
            cuts.append((slice(start, stop), slice(max(low, 0), min(high, self.length))))
        return cuts

    def padded_sides(self) -> list[int]:
        return [padded.stop - padded.start for _, padded in self.cuts()]

    def room(self) -> float:
        """Return how many overlaps long a core would be, with one more piece."""
        core = (self.wanted.stop - self.wanted.start) / (self.pieces + 1)
        return core / max(self.reach, self.grid)


def _divided(axes: list[_Axis], most_pixels: int) -> list[_Axis]:
    """Cut the axis with the most room into more pieces, until the tiles are small enough."""
    goal = min(most_pixels, _HANDY_PIXELS) if len(axes) == 2 else most_pixels
    uncut_total = _total(axes)
    while _largest(axes) > goal:
        position = max(range(len(axes)), key=lambda at: axes[at].room())
        axis = axes[position]
        if axis.room() < 1:  # tiles would be mostly overlap
            break
        finer = list(axes)
        finer[position] = replace(axis, pieces=axis.pieces + axis.pieces // 20 + 1)  # 5 % more
        if _largest(axes) <= most_pixels and _total(finer) > _HANDY_OVERHEAD * uncut_total:
            break
        axes = finer
    return axes


def _largest(axes: list[_Axis]) -> int:
    """Return the pixels of the largest tile."""
    return math.prod(max(axis.padded_sides()) for axis in axes)


def _total(axes: list[_Axis]) -> int:
    """Return the pixels of all tiles of a block, with their overlaps."""
    return math.prod(sum(axis.padded_sides()) for axis in axes)
