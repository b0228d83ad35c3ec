"""Overlapping tiles, which bound the memory that a block needs.

Tiles of planes overlap, and each gives only its core. A tile of a joined stack learns its own
motion and components, so no overlap makes two of them agree: they fade into one another instead,
and lie where the array's shape puts them, so that a preview is the same as the run.
"""

import math
from collections.abc import Collection
from functools import cached_property, reduce
from typing import NamedTuple

import numpy as np

from napari_nlden.compute.regions import Region, extent
from napari_nlden.stacks.layout import Layout

# Small solves are faster by the pixel, and a thread with a tile of its own waits for no other. So
# planes are cut down towards this size for as long as the overlap adds no more than this.
_HANDY_PIXELS = 200_000
_HANDY_OVERHEAD = 1.2
FRAMES, PIXELS = 128, 5_300_000  # the most frames and pixels of a tile of a time-lapse
PLANES, VOXELS = 64, 2_700_000  # the same for a volume, whose far planes have little in common
# In 4D: the most pixels, the side that planes are given up for, and the fewest planes.
_4D_PIXELS, _4D_SIDE, _4D_PLANES = 8_400_000, 80, 12
_LONGEST_SIDE = 512  # the matrices that blur and move frames grow with the square of a side
_FADE, _DEPTH_FADE = 16, 4  # frames or pixels, and planes; the tests find no seam with these

Sizes = tuple[int, ...]
Cuts = list[tuple[slice, slice]]  # along one axis, each tile's (core, padded)


class Tile(NamedTuple):
    """The part of an array that one solve reads (``padded``), and the part it owns (``core``)."""

    core: Region
    padded: Region
    fades: Sizes  # along each axis, over how many pixels it fades into the next tile

    @property
    def output(self) -> Region:
        """The region to which it adds."""
        return self.padded if any(self.fades) else self.core

    def weights(self, axes: Collection[int]) -> np.ndarray:
        """Return its share of each pixel, by the fades along some axes."""
        factors = [np.ones(1, np.float32)] * len(self.core)
        for axis in axes:
            core, padded, fade = self.core[axis], self.padded[axis], self.fades[axis]
            share, rising = np.ones(padded.stop - padded.start), (np.arange(fade) + 0.5) / fade
            if padded.start > 0:
                share[:fade] *= rising
            if padded.stop > core.stop:
                share[-fade:] *= rising[::-1]
            factors[axis] = share.astype(np.float32)
        return reduce(np.multiply.outer, factors)


class Tiling:
    """Tiles on a grid."""

    cuts: list[Cuts]  # for each axis of the array
    fades: Sizes

    def __getitem__(self, index: tuple[int, ...]) -> Tile:
        pairs = (cuts[at] for cuts, at in zip(self.cuts, index, strict=True))
        core, padded = zip(*pairs, strict=True)
        return Tile(core, padded, self.fades)

    def tiles(self) -> list[Tile]:
        return [self[index] for index in np.ndindex(*map(len, self.cuts))]

    @property
    def sides(self) -> list[int]:
        """The shape of the largest solve."""
        return [max(span.stop - span.start for _, span in cuts) for cuts in self.cuts]

    @cached_property
    def largest(self) -> int:
        """The pixels of the largest solve."""
        return math.prod(self.sides)


class OverlapTiling(Tiling):
    """A region of an array, cut into blocks and these into tiles of about ``most_pixels``.

    ``reach`` and ``grid`` have an entry for each axis of a block. Without a ``reach`` every pixel
    may depend on every other, and a tile reads its whole block.
    """

    def __init__(
        self, layout: Layout, region: Region, reach: Sizes | None, grid: Sizes, most_pixels: int
    ) -> None:
        self.cuts, self.fades = [_each(span) for span in region], (0,) * len(region)
        reach = reach or tuple(layout.shape[axis] for axis in layout.joined)
        rules = dict(zip(layout.joined, zip(reach, grid, strict=True), strict=True))
        counts = dict.fromkeys(layout.joined, 1)

        def cut() -> tuple[int, int]:
            """Cut as ``counts`` says; return the pixels of the largest solve, and of all."""
            for axis, (overlap, step) in rules.items():
                self.cuts[axis] = _overlapping(
                    region[axis], counts[axis], overlap, step, layout.shape[axis]
                )
            sides = [extent([padded for _, padded in self.cuts[axis]]) for axis in rules]
            return math.prod(map(max, sides)), math.prod(map(sum, sides))

        largest, least = cut()
        while largest > (min(most_pixels, _HANDY_PIXELS) if len(rules) == 2 else most_pixels):
            # The axis whose cores are longest beside their overlap; none is to be mostly overlap.
            room = {at: extent(region)[at] / (counts[at] + 1) / max(rules[at]) for at in rules}
            if room[axis := max(room, key=room.__getitem__)] < 1:
                break
            counts[axis] += (more := counts[axis] // 20 + 1)
            fits, (largest, total) = largest <= most_pixels, cut()
            if fits and total > _HANDY_OVERHEAD * least:
                counts[axis] -= more
                cut()
                break


def _each(span: slice) -> Cuts:
    return [(slice(at, at + 1),) * 2 for at in range(span.start, span.stop)]


def _overlapping(wanted: slice, count: int, reach: int, grid: int, length: int) -> Cuts:
    """Return about ``count`` equal pieces, whose padding starts and ends on a grid."""
    side, cuts = math.ceil((wanted.stop - wanted.start) / count / grid) * grid, []
    for start in range(wanted.start, wanted.stop, side):
        stop = min(start + side, wanted.stop)
        low, high = (start - reach) // grid * grid, math.ceil((stop + reach) / grid) * grid
        cuts.append((slice(start, stop), slice(max(low, 0), min(high, length))))
    return cuts


def _cut(length: int, most: int, fade: int) -> Cuts:
    """Return equal pieces as (core, padded); the padding is where the next one fades in."""
    count = max(math.ceil((length - fade) / (most - fade)), 1)
    starts = [number * (length - fade) // count for number in range(count)]
    return [
        (slice(start, stop), slice(start, min(stop + fade, length)))
        for start, stop in zip(starts, [*starts[1:], length], strict=True)
    ]


class JointTiling(Tiling):
    """The tiles that hold a region. Each is larger than its core only at its far ends."""

    def __init__(self, layout: Layout, region: Region) -> None:
        first, *others, y, x = layout.joined
        deep, shape = layout.along_depth, layout.shape
        cuts = {first: _cut(shape[first], *((PLANES, _DEPTH_FADE) if deep else (FRAMES, _FADE)))}
        area = (_4D_PIXELS if others else VOXELS if deep else PIXELS) // _longest(cuts[first])
        for axis in others:
            planes = min(max(area // _4D_SIDE**2, _4D_PLANES), PLANES)
            cuts[axis] = _cut(shape[axis], planes, _DEPTH_FADE)
            area //= _longest(cuts[axis])
        height = max(math.isqrt(area), area // min(shape[x], _LONGEST_SIDE))
        cuts[y] = _cut(shape[y], min(height, _LONGEST_SIDE), _FADE)
        cuts[x] = _cut(shape[x], min(area // _longest(cuts[y]), _LONGEST_SIDE), _FADE)
        self._frames, self._region = first, region
        self.cuts, fades = [_each(span) for span in region], [0] * len(region)
        for axis, pieces in cuts.items():
            (core, padded), start, stop = pieces[0], region[axis].start, region[axis].stop
            fades[axis] = padded.stop - core.stop
            self.cuts[axis] = [x for x in pieces if x[1].start < stop and start < x[1].stop]
        self.fades = tuple(fades)

    def settled(self) -> Region:
        """Return the wanted region with all frames to which no other tile adds."""
        axis, region = self._frames, list(self._region)
        (_, first), (last, _) = self.cuts[axis][0], self.cuts[axis][-1]
        region[axis] = slice(first.start + self.fades[axis] if first.start else 0, last.stop)
        return tuple(region)


def _longest(cuts: Cuts) -> int:
    return max(padded.stop - padded.start for _, padded in cuts)
