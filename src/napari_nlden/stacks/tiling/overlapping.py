"""Tiles of planes, which overlap by a model's reach. Each gives only its core."""

import math

from napari_nlden.compute.regions import Region, extent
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
        self.cuts, self.fades = [single_cuts(span) for span in region], (0,) * len(region)
        self.ndim = len(layout.joined)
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


def _overlapping(wanted: slice, count: int, reach: int, grid: int, length: int) -> Cuts:
    """Return about ``count`` equal pieces, whose padding starts and ends on a grid."""
    side, cuts = math.ceil((wanted.stop - wanted.start) / count / grid) * grid, []
    for start in range(wanted.start, wanted.stop, side):
        stop = min(start + side, wanted.stop)
        low, high = (start - reach) // grid * grid, math.ceil((stop + reach) / grid) * grid
        cuts.append((slice(start, stop), slice(max(low, 0), min(high, length))))
    return cuts
