"""What each axis of an array means: one letter from ``TCZYXS``, or ``Q`` for any other."""

import math
from collections.abc import Mapping, Sequence
from numbers import Real

from napari_nlden.refusals import AdvisedError

LETTERS = "TCZYXSQ"
# What users read for one step along an axis; each takes an s in the plural.
NOUNS = {"T": "frame", "Z": "slice", "Q": "image", "S": "sample", "Y": "row", "X": "column"}
Spacing = Sequence[float | None] | Mapping[str, float | None]

_MOST_CHANNELS = 8  # a longer last axis is a row of pixels
_SHORTEST_SIDE = 16  # of a plane that has channels after it
_WORDS = {
    "T": ("t", "time", "times", "timepoint", "timepoints", "frame", "frames"),
    "C": ("c", "ch", "channel", "channels"),
    "Z": ("z", "depth", "plane", "planes", "pln", "slice", "slices"),
    "Y": ("y", "row", "rows", "height"),
    "X": ("x", "col", "cols", "column", "columns", "width"),
    "S": ("s", "rgb", "rgba", "samples"),
}
_LETTER_OF = {word: letter for letter, words in _WORDS.items() for word in words}


def guess_axes(shape: Sequence[int], *, rgb: bool | None = None) -> str:
    """Return the axes of an array that nothing describes.

    The last two are YX, and the rest are Q. After Y and X, a trailing axis of length 3 or 4 is
    S, and another short one is C. Axes of length 1 are passed over while longer ones can take
    their place. ``rgb`` says whether the last axis is S or in the plane, where that is known.
    """
    letters = ["Q"] * len(shape)
    if rgb or (rgb is None and len(shape) > 2 and shape[-1] in (3, 4)):
        letters[-1] = "S"
    elif rgb is None and has_channels_last(shape):
        letters[-1] = "C"
    return _complete(letters, shape)


def has_channels_last(shape: Sequence[int]) -> bool:
    """Tell whether the last axis is too short for a row, and the two before it make a plane."""
    if len(shape) <= 2:
        return False
    return 2 <= shape[-1] <= _MOST_CHANNELS and min(shape[-3:-1]) >= _SHORTEST_SIDE


def axes_from_labels(
    labels: Sequence[object], shape: Sequence[int], *, rgb: bool | None = None
) -> str:
    """Return the axes that labels such as ``("time", "z (µm)", "y", "x")`` stand for.

    Unknown and repeated labels become Q, or Y and X where those are missing. With ``rgb`` the
    last axis is S and needs no label.
    """
    letters = ["Q"] * len(shape)
    labelled = len(shape)
    if rgb:
        letters[-1] = "S"
        labelled -= 1
    for axis, label in enumerate(labels[:labelled]):
        letter = letter_of(label)
        if letter not in letters:
            letters[axis] = letter
    return guess_axes(shape, rgb=rgb) if set(letters) <= {"Q"} else _complete(letters, shape)


def is_named(labels: object) -> bool:
    """Tell whether these are labels, of which one names an axis."""
    return isinstance(labels, tuple) and any(letter_of(label) != "Q" for label in labels)


def letter_of(label: object) -> str:
    """Return the axis that a label names, or Q."""
    words = str(label).lower().replace("(", " ").replace("[", " ").split()
    return _LETTER_OF.get(words[0], "Q") if words else "Q"


def _complete(letters: list[str], shape: Sequence[int]) -> str:
    """Give Y and X, where they are missing, to the last free axes."""
    for letter in "XY":
        if letter in letters:
            continue
        free = [axis for axis, given in enumerate(letters) if given == "Q"]
        free = free or [axis for axis, given in enumerate(letters) if given not in "YX"]
        if not free:
            raise AdvisedError(
                f"the image has shape {tuple(shape)} but needs rows and columns; "
                "give a single line as image[None]"
            )
        long = [axis for axis in free if shape[axis] > 1]
        missing = {"Y", "X"} - set(letters)
        candidates = long if len(long) >= len(missing) else free
        letters[candidates[-1]] = letter
    return "".join(letters)


def parse_axes(axes: str | None, shape: Sequence[int]) -> str:
    """Return ``axes`` in capitals once they fit the shape, or a guess for ``None``."""
    if axes is None:
        return guess_axes(shape)
    letters = _letters("axes", axes)
    if len(letters) != len(shape):
        raise ValueError(
            f"axes {axes!r} names {len(letters)} axes but the image has shape {tuple(shape)}; "
            "give one letter for each axis"
        )
    for letter in LETTERS[:-1]:
        if letters.count(letter) > 1:
            raise ValueError(f"axes {axes!r} repeats {letter}; only Q may stand more than once")
    if "Y" not in letters or "X" not in letters:
        raise ValueError(f"axes {axes!r} must hold both Y and X, the image's rows and columns")
    return letters


class WherePresent(str):
    """A ``joint`` that is meant for many images, so an axis that one lacks is passed over."""


def parse_joint(joint: str | None, axes: str) -> str:
    """Return the letters along which pixels may be neighbours, in the order of ``axes``.

    Y and X always are; by default so is Z.
    """
    letters = "Z" if joint is None else _letters("joint", joint)
    if "C" in letters or "S" in letters:
        raise ValueError(
            f"joint {joint!r} holds a channel axis; each channel has its own noise, "
            "so choose from T, Z, Q, Y and X"
        )
    absent = sorted(set(letters) - set(axes))
    if absent and joint is not None and not isinstance(joint, WherePresent):
        raise ValueError(
            f"joint {joint!r} holds {absent[0]}, but the axes are {axes!r}; "
            f"name that axis in axes, or leave {absent[0]} out"
        )
    return "".join(letter for letter in dict.fromkeys(axes) if letter in letters + "YX")


def parse_spacing(spacing: Spacing | None, axes: str) -> dict[str, float]:
    """Return the known distances between pixels along Z, Y and X, by letter.

    ``spacing`` is a mapping by letter, or has one entry for each axis, or for each of Z, Y and X
    that is present. ``None`` stands for an unknown distance.
    """
    if spacing is None:
        return {}
    spatial = [letter for letter in axes if letter in "ZYX"]
    if isinstance(spacing, Mapping):
        given = {_letters("spacing", key): value for key, value in spacing.items()}
        if wrong := [key for key in given if len(key) != 1 or key not in axes]:
            raise ValueError(f"spacing holds {wrong[0]!r}; use the letters of the axes {axes!r}")
    elif hasattr(spacing, "__len__") and len(spacing) in (len(axes), len(spatial)):
        given = dict(zip(axes if len(spacing) == len(axes) else spatial, spacing, strict=True))
    else:
        raise ValueError(
            f"spacing is {spacing!r}; give one number for each of the axes {axes!r}, "
            "or a mapping such as {'Y': 0.1, 'X': 0.1}"
        )
    known = {letter: value for letter in spatial if (value := given.get(letter)) is not None}
    for letter, value in known.items():
        if not isinstance(value, Real) or not 0 < abs(value) < math.inf:
            raise ValueError(f"spacing along {letter} is {value!r}; give a finite number above 0")
    # A viewer flips an axis by a negative scale.
    return {letter: abs(float(value)) for letter, value in known.items()}


def _letters(name: str, text: str) -> str:
    if not isinstance(text, str):
        raise TypeError(f"{name} takes letters such as 'ZYX', not {text!r}")
    if unknown := [letter for letter in text.upper() if letter not in LETTERS]:
        raise ValueError(
            f"{name} {text!r} holds {unknown[0]!r}; use T (time), C (channel), Z, Y, X, "
            "S (RGB or RGBA) and Q (any other axis)"
        )
    return text.upper()
