"""Tiles of a joined stack, which fade into one another.

Each learns its own motion and components, so no overlap makes two of them agree. They lie where
the array's shape puts them, so that a preview is the same as the run.
"""

import math

from napari_nlden.compute.regions import Region
from napari_nlden.stacks.layout import Layout
from napari_nlden.stacks.tiling.tiles import Cuts, Tiling, single_cuts

# The most that a tile holds. The counts of pixels bound its memory.
FRAMES = 128  # of a time-lapse
PIXELS = 5_300_000
PLANES = 64  # of a volume, whose far planes have little in common
VOXELS = 2_700_000
_4D_PIXELS = 8_400_000
_LONGEST_SIDE = 512  # the matrices that blur and move frames grow with the square of a side
# In 4D a tile gives up planes to keep this side, but it keeps at least so many planes.
_4D_SIDE = 80
_4D_PLANES = 12
# How far tiles fade into one another.
_FADE = 16  # frames, or pixels
_DEPTH_FADE = 4  # planes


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
        self._frame_axis = layout.joined[0]
        self._region = region
        self.ndim = len(layout.joined)
        self.cuts = [single_cuts(span) for span in region]
        fades = [0] * len(region)
        for axis, pieces in _cuts_of_array(layout).items():
            first_core, first_padded = pieces[0]
            fades[axis] = first_padded.stop - first_core.stop  # 0 if there is only one piece
            wanted = region[axis]
            self.cuts[axis] = [
                (core, padded)
                for core, padded in pieces
                if padded.start < wanted.stop and wanted.start < padded.stop
            ]
        self.fades = tuple(fades)

    def settled(self) -> Region:
        """Return the wanted region with all frames to which no other tile adds."""
        axis = self._frame_axis
        first_core, _ = self.cuts[axis][0]
        last_core, _ = self.cuts[axis][-1]
        start = first_core.start + self.fades[axis] if first_core.start > 0 else 0
        region = list(self._region)
        region[axis] = slice(start, last_core.stop)
        return tuple(region)


def _cuts_of_array(layout: Layout) -> dict[int, Cuts]:
    """Cut each joined axis: frames first, then planes, then Y and X in the room that is left."""
    first, *depth, y, x = layout.joined
    shape = layout.shape
    if layout.along_depth:
        cuts = {first: _cut(shape[first], PLANES, _DEPTH_FADE)}
        pixels = VOXELS
    else:
        cuts = {first: _cut(shape[first], FRAMES, _FADE)}
        pixels = PIXELS
    if depth:
        pixels = _4D_PIXELS
    area = pixels // _longest(cuts[first])
    for axis in depth:
        planes = min(max(area // _4D_SIDE**2, _4D_PLANES), PLANES)
        cuts[axis] = _cut(shape[axis], planes, _DEPTH_FADE)
        area //= _longest(cuts[axis])
    # Square, unless the image is so narrow that a tile may be taller.
    height = max(math.isqrt(area), area // min(shape[x], _LONGEST_SIDE))
    cuts[y] = _cut(shape[y], min(height, _LONGEST_SIDE), _FADE)
    width = area // _longest(cuts[y])
    cuts[x] = _cut(shape[x], min(width, _LONGEST_SIDE), _FADE)
    return cuts


def _longest(cuts: Cuts) -> int:
    return max(padded.stop - padded.start for _, padded in cuts)
