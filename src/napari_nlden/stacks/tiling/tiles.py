"""Tiles, which bound the memory that a block needs. `overlapping` and `fading` cut them."""

import math
from collections.abc import Collection
from functools import cached_property, reduce
from typing import NamedTuple

import numpy as np

from napari_nlden.compute.regions import Region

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
            core = self.core[axis]
            padded = self.padded[axis]
            fade = self.fades[axis]
            share = np.ones(padded.stop - padded.start)
            rising = (np.arange(fade) + 0.5) / fade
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
    ndim: int  # how many axes a tile spans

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


def single_cuts(span: slice) -> Cuts:
    """Return a cut for each index of a span."""
    return [(slice(at, at + 1),) * 2 for at in range(span.start, span.stop)]
