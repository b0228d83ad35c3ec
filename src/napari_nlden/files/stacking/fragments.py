"""A recording that is split by size may begin a new file in the middle of a time point."""

import math
from collections.abc import Hashable
from dataclasses import replace
from functools import partial

from napari_nlden.files.stacking.numbering import grouped
from napari_nlden.files.stacking.series import Series, files_of, form_of, joined, other_axis


def mended(pieces: list[Series], letter: str) -> list[Series]:
    """Put together the time points, or depths, in whose middle a recording began a new file."""
    axes = pieces[0].image.axes
    if letter not in axes:
        return pieces
    across = [key for key in (other_axis(letter), "C") if key in axes]
    sizes = [math.prod(map(piece.image.length, across)) for piece in pieces]
    largest = max(sizes)
    whole = [piece for piece, size in zip(pieces, sizes, strict=True) if size == largest]
    parts = [piece for piece, size in zip(pieces, sizes, strict=True) if size < largest]
    for axis in across:
        parts = [
            piece
            for line in grouped(parts, partial(_cross_section, axis))
            for piece in _abutted(line, axis)
        ]
    return whole + parts


def _cross_section(axis: str, piece: Series) -> Hashable:
    return form_of(piece.image, axis), *(
        piece.start(key) for key in piece.image.axes if key != axis
    )


def _abutted(line: list[Series], axis: str) -> list[Series]:
    """Return pieces as one if each begins where another ends, and else as they are."""
    line = sorted(line, key=lambda piece: piece.start(axis))
    ends = [piece.start(axis) + piece.image.length(axis) for piece in line[:-1]]
    if not ends or ends != [piece.start(axis) for piece in line[1:]]:
        return line
    images = [piece.image for piece in line]
    image = replace(images[0], data=joined(images, axis, {}).data)
    if axis == "C":
        image = replace(
            image,
            channels=[name for one in images for name in one.channels],
            colours=[colour for one in images for colour in one.colours],
        )
    return [replace(line[0], files=files_of(line), image=image)]
