"""Boxes within an array."""

from collections.abc import Sequence

import numpy as np

Region = tuple[slice, ...]  # one slice for each axis of an array


def extent(region: Sequence[slice]) -> tuple[int, ...]:
    return tuple(part.stop - part.start for part in region)


def within(region: Region, outer: Region) -> Region:
    """Return a region's place in an array that holds only ``outer``."""
    return tuple(
        slice(span.start - frame.start, span.stop - frame.start)
        for span, frame in zip(region, outer, strict=True)
    )


def overlap(first: Region, second: Region) -> Region:
    """Return what two regions share; a side of it is 0 or less where they share nothing."""
    pairs = zip(first, second, strict=True)
    return tuple(slice(max(a.start, b.start), min(a.stop, b.stop)) for a, b in pairs)


def central(plane: np.ndarray, side: int) -> np.ndarray:
    """Return the middle of a plane, at most ``side`` pixels each way."""
    top, left = (max(length - side, 0) // 2 for length in plane.shape)
    return plane[top : top + side, left : left + side]
