"""Take the files of a folder as stacks along T or Z, whose pixels stay on disk."""

import math
import re
from collections import Counter
from collections.abc import Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import partial
from itertools import pairwise
from pathlib import Path
from statistics import median_low
from typing import NamedTuple

from napari_nlden.files import formats, numbering
from napari_nlden.files.errors import a_few
from napari_nlden.files.image import Image
from napari_nlden.files.numbering import Name, grouped
from napari_nlden.files.on_disk import concatenated
from napari_nlden.files.readers.acquisition import PARTIAL_NOTES
from napari_nlden.files.units import Step

_MOST_NOTES = 5  # of the files' own, which may differ in a number each
# Halfway between one step and two: time stamps in names jitter, and that is no gap.
_GAP_IN_STEPS = Fraction(3, 2)
# Each file may have measured its step from its own time stamps, which differ by up to this share.
_SAME_STEP = 0.01


@dataclass(frozen=True, eq=False)
class Series:
    """What gives one result: a series of a file, or a stack of such series.

    Attributes
    ----------
    files, image
        The files in order, and what they hold.
    stem
        What to call the result.
    number
        Which series of its first file it begins with, from 1.
    label
        What tells it from the other series of that file, if there are any.
    doubtful
        Whether the image's notes should be read before it is used.
    """

    files: Sequence[Path]
    image: Image
    stem: str
    number: int = 1
    label: str = ""
    doubtful: bool = False

    @property
    def name(self) -> Name:
        """The numbers in the name of its first file."""
        return Name.of(formats.split_name(self.files[0])[0])

    def start(self, letter: str) -> int:
        """Return where its header places it along an axis of its set; 0 if it does not."""
        return self.image.place.starts.get(letter, 0)


class _Order(NamedTuple):
    """Pieces in order, each with its index in the set or else with the number in its name."""

    pieces: list[Series]
    counts: list[Fraction]
    by_header: bool
    guessed: bool = False


def stacks(pieces: Sequence[Series], letter: str) -> list[Series]:
    """Return a stack for each channel and place that the pieces show, and each piece of none."""
    sets = grouped(pieces, lambda piece: (piece.image.place.position, piece.image.axes))
    pieces = [piece for alike in sets for piece in _mended(alike, letter)]
    pieces = sorted(pieces, key=lambda piece: (piece.name.numbers, piece.name.texts))
    channels = Counter(piece.image.channels for piece in pieces)

    def kind(piece: Series) -> Hashable:
        image = piece.image
        # An ImageJ label that no other file repeats names the plane, not its channel.
        is_label = "Labels" in image.imagej and channels[image.channels] == 1
        others = {key: at for key, at in image.place.starts.items() if key != letter and at}
        return () if is_label else image.channels, frozenset(others.items())

    found = [
        series
        for alike in grouped(pieces, kind)
        for order in _orders(alike, letter)
        for series in _stacked(order, letter)
    ]
    stems = Counter(series.stem for series in found)
    found = [_set_apart(series) if stems[series.stem] > 1 else series for series in found]
    turns = {file: turn for turn, piece in enumerate(pieces) for file in piece.files}
    return sorted(found, key=lambda series: (turns[series.files[0]], series.number))


def _mended(pieces: list[Series], letter: str) -> list[Series]:
    """Put together the time points, or depths, in whose middle a recording began a new file."""
    axes = pieces[0].image.axes
    if letter not in axes:
        return pieces
    across = [key for key in (_other(letter), "C") if key in axes]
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
    return _form(piece.image, axis), *(piece.start(key) for key in piece.image.axes if key != axis)


def _abutted(line: list[Series], axis: str) -> list[Series]:
    """Return pieces as one if each begins where another ends, and else as they are."""
    line = sorted(line, key=lambda piece: piece.start(axis))
    ends = [piece.start(axis) + piece.image.length(axis) for piece in line[:-1]]
    if not ends or ends != [piece.start(axis) for piece in line[1:]]:
        return line
    images = [piece.image for piece in line]
    image = replace(images[0], data=_joined(images, axis, {}).data)
    if axis == "C":
        image = replace(
            image,
            channels=[name for one in images for name in one.channels],
            colours=[colour for one in images for colour in one.colours],
        )
    files = list(dict.fromkeys(file for piece in line for file in piece.files))
    return [replace(line[0], files=files, image=image)]


def _set_apart(series: Series) -> Series:
    """Name a stack by its position and channel too, where the names of its files do not."""
    if len(series.files) == 1:
        return series
    words = [series.label or f"s{series.number}" * (series.number > 1), *series.image.channels]
    suffixes = [re.sub(r"\W+", "_", word)[:40] for word in words if word not in series.stem]
    return replace(series, stem="_".join([series.stem, *suffixes]))


def _orders(pieces: list[Series], letter: str) -> Iterator[_Order]:
    unplaced = pieces
    if any(piece.start(letter) for piece in pieces):
        unplaced = [piece for piece in pieces if letter not in piece.image.place.starts]
        placed = [piece for piece in pieces if letter in piece.image.place.starts]
        for alike in grouped(placed, lambda piece: piece.image.place.position):
            for own in _sets(alike, letter):
                yield _Order(own, [Fraction(one.start(letter)) for one in own], by_header=True)

    def kind(piece: Series) -> Hashable:
        return piece.number, piece.image.place.position, formats.split_name(piece.files[0])[1]

    for alike in grouped(unplaced, kind):
        for run in numbering.runs([piece.name for piece in alike], letter):
            yield _Order([alike[at] for at in run.members], run.counts, False, run.guessed)


def _sets(pieces: list[Series], letter: str) -> Iterator[list[Series]]:
    """Yield the pieces of each set in order. Where a place is taken twice, there are several."""
    if len({piece.start(letter) for piece in pieces}) == len(pieces):
        yield sorted(pieces, key=lambda piece: piece.start(letter))
        return
    for alike in grouped(pieces, lambda piece: piece.name.texts):
        starts = [piece.start(letter) for piece in alike]
        restarts = [at for at in range(1, len(alike)) if starts[at] <= starts[at - 1]]
        yield from (alike[begin:end] for begin, end in pairwise([0, *restarts, len(alike)]))


def _form(image: Image, letter: str) -> str:
    """Describe what the pieces of one stack must share."""
    axes = image.axes.replace(letter, "")
    shape = [n for key, n in zip(image.axes, image.data.shape, strict=True) if key != letter]
    size = image.pixel_size()
    pixel = f", pixels of {size[0]:.4g}x{size[1]:.4g} µm" if size else ""
    return f"{'x'.join(map(str, shape))} ({axes}, {image.data.dtype}{pixel})"


def _stacked(order: _Order, letter: str) -> Iterator[Series]:
    """Yield the stack of the pieces of the commonest form, and each other piece by itself."""
    forms = [_form(piece.image, letter) for piece in order.pieces]
    ((usual, count),) = Counter(forms).most_common(1)
    fits = [form == usual and count > 1 for form in forms]
    misfits = []
    for piece, form, fit in zip(order.pieces, forms, fits, strict=True):
        if fit:
            continue
        misfits.append(f"{piece.files[0].name} is {form}")
        why = f"No other file continues it along {letter}"
        if len(forms) > 1:
            why = f"It is {form}, unlike the files before or after it"
        elif (other := _other(letter)) in piece.image.place.starts:
            why += f" (its header counts along {other})"
        image = piece.image.noted(f"{why}, so it was denoised by itself.")
        yield replace(piece, image=image, doubtful=len(forms) > 1)
    if count == 1:
        return
    order = order._replace(
        pieces=[piece for piece, fit in zip(order.pieces, fits, strict=True) if fit],
        counts=[number for number, fit in zip(order.counts, fits, strict=True) if fit],
    )
    doubts = [f"Its files are {usual}, but {a_few(misfits)}: not in the stack."] if misfits else []
    yield _stack(order, letter, doubts)


def _stack(order: _Order, letter: str, doubts: list[str]) -> Series:
    files = list(dict.fromkeys(file for piece in order.pieces for file in piece.files))
    stride, gaps = _gaps(order, letter)
    if gaps:
        doubts.append(
            f"The numbers jump or repeat {a_few(gaps)}. No plane was put in, "
            f"so the result states no step along {letter}."
        )
    if order.guessed:
        doubts.append(f"Check that the number which rises in these names counts {letter}.")
    images = [piece.image for piece in order.pieces]
    steps: dict[str, Step] = {}
    for key in (letter, _other(letter)):
        known = _steps(images, key)
        agree = all(
            math.isclose(x, known[0][0], rel_tol=_SAME_STEP) and u == known[0][1] for x, u in known
        )
        steps[key] = known[0] if known and agree else (None, None)
        if not agree and key in letter + images[0].axes:
            doubts.append(f"The files differ in their step along {key}, so the result states none.")
    step, unit = steps[letter]
    # A header's count is of planes. What a name's counts is known only if it skips none.
    holds = not gaps and (order.by_header or stride == 1)
    steps[letter] = (float(step * stride) if step and holds else None, unit)
    image = _joined(images, letter, steps)
    planned = max(one.place.sizes.get(letter, 0) for one in images) if order.by_header else 0
    if planned >= (image.length(letter) + 1) * stride:
        doubts.append(
            f"The header lists {planned} along {letter}, and {image.length(letter)} are here."
        )
    how = "their headers" if order.by_header else "the numbers in their names"
    said = f"{len(files)} files make one stack along {letter}, in the order of {how}: "
    said += f"{files[0].name} to {files[-1].name}."
    notes = [note for one in images for note in one.notes if not note.endswith(PARTIAL_NOTES)]
    stem = numbering.shared_stem([piece.name for piece in order.pieces])
    return replace(
        order.pieces[0],
        files=files,
        image=replace(image, notes=[said, *doubts, *list(dict.fromkeys(notes))[:_MOST_NOTES]]),
        label=order.pieces[0].label and (images[0].place.position or order.pieces[0].label),
        stem=stem or files[0].parent.resolve().name,
        doubtful=bool(doubts),
    )


def _gaps(order: _Order, letter: str) -> tuple[Fraction, list[str]]:
    """Return the usual rise of the count from one piece to the next, and where it is another."""
    rises = [after - before for before, after in pairwise(order.counts)]
    if order.by_header:  # from the last plane of a piece
        lengths = (piece.image.length(letter) for piece in order.pieces)
        rises = [rise - length + 1 for rise, length in zip(rises, lengths, strict=False)]
    has_several = order.by_header and any(one.image.length(letter) > 1 for one in order.pieces)
    usual = Fraction(1) if min(rises) == 1 or has_several else median_low(rises)
    tolerance = Fraction() if order.by_header else (_GAP_IN_STEPS - 1) * usual
    return usual, [
        f"between {before.files[0].name} and {after.files[0].name}"
        for rise, (before, after) in zip(rises, pairwise(order.pieces), strict=True)
        if abs(rise - usual) > tolerance or rise == 0
    ]


def _steps(images: list[Image], letter: str) -> list[tuple[float, str | None]]:
    """Return the steps that pieces state along an axis; if some span it, only theirs."""
    # A single plane knows only the step that was set, which may not have been kept.
    images = [image for image in images if image.length(letter) > 1] or images
    stated = (image.steps().get(letter) or image.place.steps.get(letter) for image in images)
    return [(abs(step[0]), step[1]) for step in stated if step and step[0]]


def _other(letter: str) -> str:
    return "Z" if letter == "T" else "T"


def _joined(images: list[Image], letter: str, steps: Mapping[str, Step]) -> Image:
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
