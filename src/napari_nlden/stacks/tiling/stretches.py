"""Tiles of a joined stack: stretches of time, depth and field that fade into one another.

Each stretch learns its own motion and basis, so no overlap makes two of them agree, and a cut
would show as a step. They lie where the array's shape puts them, whatever region is wanted, so a
preview is the same as the run.
"""

import math
from functools import reduce

import numpy as np

from napari_nlden.compute.regions import Region
from napari_nlden.stacks.layout import Layout
from napari_nlden.stacks.tiling.tiles import Tile, Tiles

FRAMES, PIXELS = 128, 5_300_000
"""The most frames and pixels of a stretch of a time-lapse."""
PLANES, VOXELS = 64, 2_700_000
"""The same for a volume, whose far planes have little in common."""
# In 4D: the most pixels, the side that planes are given up for, and the fewest planes.
_4D_PIXELS, _4D_SIDE, _4D_PLANES = 8_400_000, 80, 12
# The time and memory of the matrices that blur and move frames grow with the square of a side.
_LONGEST_SIDE = 512
_FADE, _DEPTH_FADE = 16, 4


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
