"""Make one stack of series in order, and say where it is not what it seems."""

import math
from collections import Counter
from collections.abc import Iterator
from dataclasses import replace
from fractions import Fraction
from itertools import pairwise
from statistics import median_low

from napari_nlden import paths
from napari_nlden.files.errors import a_few
from napari_nlden.files.image import Image, PartialNote
from napari_nlden.files.stacking.numbering import shared_stem
from napari_nlden.files.stacking.ordering import Order
from napari_nlden.files.stacking.series import Series, files_of, form_of, joined, other_axis
from napari_nlden.files.units import Step

_MOST_NOTES = 5  # of the files' own, which may differ in a number each
# Halfway between one step and two: time stamps in names jitter, and that is no gap.
_GAP_IN_STEPS = Fraction(3, 2)
# Each file may have measured its step from its own time stamps, which differ by up to this share.
_SAME_STEP = 0.01


def stacked(order: Order, letter: str) -> Iterator[Series]:
    """Yield the stack of the pieces of the commonest form, and each other piece by itself."""
    forms = [form_of(piece.image, letter) for piece in order.pieces]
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
        elif (other := other_axis(letter)) in piece.image.place.starts:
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


def _stack(order: Order, letter: str, doubts: list[str]) -> Series:
    files = files_of(order.pieces)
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
    for key in (letter, other_axis(letter)):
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
    image = joined(images, letter, steps)
    planned = max(one.place.sizes.get(letter, 0) for one in images) if order.by_header else 0
    if planned >= (image.length(letter) + 1) * stride:
        doubts.append(
            f"The header lists {planned} along {letter}, and {image.length(letter)} are here."
        )
    how = "their headers" if order.by_header else "the numbers in their names"
    said = f"{len(files)} files make one stack along {letter}, in the order of {how}: "
    said += f"{files[0].name} to {files[-1].name}."
    notes = [note for one in images for note in one.notes if not isinstance(note, PartialNote)]
    stem = shared_stem([piece.name for piece in order.pieces])
    return replace(
        order.pieces[0],
        files=files,
        image=replace(image, notes=[said, *doubts, *list(dict.fromkeys(notes))[:_MOST_NOTES]]),
        label=order.pieces[0].label and (images[0].place.position or order.pieces[0].label),
        stem=stem or paths.resolved(files[0].parent).name,
        doubtful=bool(doubts),
    )


def _gaps(order: Order, letter: str) -> tuple[Fraction, list[str]]:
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
