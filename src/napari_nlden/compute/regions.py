"""Boxes within an array."""

from collections.abc import Sequence

Region = tuple[slice, ...]  # one slice for each axis of an array


def extent(region: Sequence[slice]) -> tuple[int, ...]:
    """Return a region's shape."""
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


def centred(shape: Sequence[int], sides: Sequence[int], along: float = 0.5) -> Region:
    """Return a box of at most these sides in the middle of an array, or a share ``along`` it."""
    box = []
    for length, side in zip(shape, sides, strict=True):
        start = int(max(length - side, 0) * along)
        box.append(slice(start, start + min(length, side)))
    return tuple(box)
