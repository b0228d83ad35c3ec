"""A series of a file or of several: how they compare, in what order they follow, and join."""

from collections.abc import Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property
from itertools import pairwise
from pathlib import Path
from typing import NamedTuple

from napari_nlden.files import formats
from napari_nlden.files.image import Image
from napari_nlden.files.on_disk import concatenated
from napari_nlden.files.stacking.numbering import Name, grouped, runs
from napari_nlden.files.units import Step


@dataclass(frozen=True, eq=False)
class Series:
    """What gives one result: a series of a file, or a stack of such series."""

    # files, image: the files in order, and what they hold.
    files: tuple[Path, ...]
    image: Image
    stem: str  # what to call the result
    number: int = 1  # which series of its first file it begins with, from 1
    label: str = ""  # what tells it from the other series of that file, if there are any
    doubtful: bool = False  # whether the image's notes should be read before it is used

    @cached_property
    def name(self) -> Name:
        return Name.of(formats.split_name(self.files[0])[0])

    def start(self, letter: str) -> int:
        """Return where its header places it along an axis of its set; 0 if it does not."""
        return self.image.place.starts.get(letter, 0)


def files_of(pieces: Sequence[Series]) -> tuple[Path, ...]:
    """Return the files that these pieces lie in, each once and in order."""
    return tuple(dict.fromkeys(file for piece in pieces for file in piece.files))


def other_axis(letter: str) -> str:
    return "Z" if letter == "T" else "T"


def form_of(image: Image, letter: str) -> str:
    """Describe what the pieces of one stack must share."""
    axes = image.axes.replace(letter, "")
    shape = [n for key, n in zip(image.axes, image.data.shape, strict=True) if key != letter]
    size = image.pixel_size()
    pixel = f", pixels of {size[0]:.4g}x{size[1]:.4g} µm" if size else ""
    return f"{'x'.join(map(str, shape))} ({axes}, {image.data.dtype}{pixel})"


def joined(images: list[Image], letter: str, steps: Mapping[str, Step]) -> Image:
    """Return images end to end along an axis, with ``steps`` in place of the first one's."""
    first = images[0]
    axes = first.axes if letter in first.axes else letter + first.axes
    frame = tuple(n for key, n in zip(first.axes, first.data.shape, strict=True) if key != letter)
    at = axes.index(letter)
    source = concatenated([image.data for image in images], frame, at)
    return Image.with_steps(
        source,
        axes,
        {**first.steps(), **steps},
        channels=first.channels if len({image.channels for image in images}) == 1 else (),
        colours=first.colours,
        origin=(None,) * (len(axes) - len(first.axes)) + tuple(first.origin),
        # Labels and overlays are those of one file's planes.
        imagej={key: first.imagej[key] for key in ("LUTs", "mode") if key in first.imagej},
    )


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
