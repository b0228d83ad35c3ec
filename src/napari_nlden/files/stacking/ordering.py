"""Which series continue one another, and in what order: by their headers, or else by name."""

from collections.abc import Hashable, Iterator
from fractions import Fraction
from itertools import pairwise
from typing import NamedTuple

from napari_nlden.files import formats
from napari_nlden.files.stacking.numbering import grouped, runs
from napari_nlden.files.stacking.series import Series


class Order(NamedTuple):
    """Pieces in order, each with its index in the set or else with the number in its name."""

    pieces: list[Series]
    counts: list[Fraction]
    by_header: bool
    guessed: bool = False


def orders(pieces: list[Series], letter: str) -> Iterator[Order]:
    """Yield each piece in one order along an axis; an order may be of one piece."""
    unplaced = pieces
    if any(piece.start(letter) for piece in pieces):
        unplaced = [piece for piece in pieces if letter not in piece.image.place.starts]
        placed = [piece for piece in pieces if letter in piece.image.place.starts]
        for alike in grouped(placed, lambda piece: piece.image.place.position):
            for own in _sets(alike, letter):
                yield Order(own, [Fraction(one.start(letter)) for one in own], by_header=True)

    def kind(piece: Series) -> Hashable:
        return piece.number, piece.image.place.position, formats.split_name(piece.files[0])[1]

    for alike in grouped(unplaced, kind):
        for run in runs([piece.name for piece in alike], letter):
            yield Order([alike[at] for at in run.members], run.counts, False, run.guessed)


def _sets(pieces: list[Series], letter: str) -> Iterator[list[Series]]:
    """Yield the pieces of each set in order. Where a place is taken twice, there are several."""
    if len({piece.start(letter) for piece in pieces}) == len(pieces):
        yield sorted(pieces, key=lambda piece: piece.start(letter))
        return
    for alike in grouped(pieces, lambda piece: piece.name.texts):
        starts = [piece.start(letter) for piece in alike]
        restarts = [at for at in range(1, len(alike)) if starts[at] <= starts[at - 1]]
        yield from (alike[begin:end] for begin, end in pairwise([0, *restarts, len(alike)]))
