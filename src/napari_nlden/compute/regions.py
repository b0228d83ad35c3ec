"""Boxes within an array."""

from collections.abc import Sequence

Region = tuple[slice, ...]
"""One slice for each axis of an array."""


def extent(region: Sequence[slice]) -> tuple[int, ...]:
    """Return the shape of a region."""
    return tuple(part.stop - part.start for part in region)


def within(region: Region, outer: Region) -> Region:
    """Return a region's place in an array that holds only ``outer``."""
    return tuple(
        slice(span.start - frame.start, span.stop - frame.start)
        for span, frame in zip(region, outer, strict=True)
    )
