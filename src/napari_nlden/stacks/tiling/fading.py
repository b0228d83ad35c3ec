"""Tiles of a joined stack, which fade into one another.

Each learns its own motion and components, so no overlap makes two of them agree. They lie where
the array's shape puts them, so that a preview is the same as the run.
"""

import math

from napari_nlden.compute.regions import Region
from napari_nlden.stacks.layout import Layout
from napari_nlden.stacks.tiling.tiles import Cuts, Tiling, single_cuts

FRAMES, PIXELS = 128, 5_300_000  # the most frames and pixels of a tile of a time-lapse
PLANES, VOXELS = 64, 2_700_000  # the same for a volume, whose far planes have little in common
# In 4D: the most pixels, the side that planes are given up for, and the fewest planes.
_4D_PIXELS, _4D_SIDE, _4D_PLANES = 8_400_000, 80, 12
_LONGEST_SIDE = 512  # the matrices that blur and move frames grow with the square of a side
_FADE, _DEPTH_FADE = 16, 4  # frames or pixels, and planes; the tests find no seam with these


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
        self.cuts, fades = [single_cuts(span) for span in region], [0] * len(region)
        for axis, pieces in cuts.items():
            (core, padded), start, stop = pieces[0], region[axis].start, region[axis].stop
            fades[axis] = padded.stop - core.stop
            self.cuts[axis] = [x for x in pieces if x[1].start < stop and start < x[1].stop]
        self.fades = tuple(fades)
        self.ndim = len(layout.joined)

    def settled(self) -> Region:
        """Return the wanted region with all frames to which no other tile adds."""
        axis, region = self._frames, list(self._region)
        (_, first), (last, _) = self.cuts[axis][0], self.cuts[axis][-1]
        region[axis] = slice(first.start + self.fades[axis] if first.start else 0, last.stop)
        return tuple(region)


def _longest(cuts: Cuts) -> int:
    return max(padded.stop - padded.start for _, padded in cuts)
