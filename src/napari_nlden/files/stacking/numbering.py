"""Which files continue one another, and in what order, by the numbers in their names."""

import re
from collections import defaultdict
from collections.abc import Callable, Hashable, Iterable, Iterator, Sequence
from datetime import datetime
from fractions import Fraction
from itertools import chain, pairwise, zip_longest
from typing import NamedTuple, TypeVar

Item = TypeVar("Item")

# The words that acquisition programs put before a number. "sk" is Harmony's, and "m" ZEN's.
_WORDS = {
    "T": "t tp time timepoint frame sk",
    "Z": "z slice plane section",
    "C": "c ch chan channel w wave cam camera",
    "place": "s p pos position stage xy x y well f field fov tile m row col",
}
_MEANINGS = {word: meaning for meaning, words in _WORDS.items() for word in words.split()}
# A bare number with at most so many values may count channels, so any longer count goes first.
_MOST_CHANNELS = 4
_MOMENT = r"(?:19|20)\d\d[-_.]?\d\d[-_.]?\d\d[-_T ]?\d\d[-_.h]?\d\d[-_.m]?\d\d(?:[-_.]\d{3})?(?!\d)"
_NUMBER = re.compile(rf"({_MOMENT}|(?:(?<=[_ =])-)?\d+(?:\.\d+)?)")
_LAST_WORD = re.compile(r"([A-Z]?[a-z]+|[A-Z]+)[-_ ]?$")
# Names put into the usual words: Micro-Manager 1.4 has none, and Harmony's "p" is a plane.
_SCHEMES = {r"^img_(\d{9})_(.*)_(\d{3})$": r"img_t\1_\2_z\3", r"^(r\d+c\d+f\d+)p(?=\d+-ch)": r"\1z"}


class Name(NamedTuple):
    """A file's stem, as its numbers and the texts before, between and after them."""

    texts: tuple[str, ...]
    digits: tuple[str, ...]
    numbers: tuple[Fraction, ...]

    @classmethod
    def of(cls, stem: str) -> "Name":
        for scheme, usual in _SCHEMES.items():
            stem = re.sub(scheme, usual, stem)
        parts = _NUMBER.split(stem)
        return cls(tuple(parts[::2]), tuple(parts[1::2]), tuple(map(_value, parts[1::2])))

    def meaning(self, column: int) -> str | None:
        """Return what the word at a number says that it counts: a key of `_WORDS`, if any."""
        text, meaning = self.texts[column], None
        word = _LAST_WORD.search(text)
        # In "000z_0001" the letter belongs to the number before it.
        if word and not (column > 0 and word.start() == 0 and not text[-1].isalpha()):
            is_frame = word[1] in ("f", "F") and len(self.digits) == 1  # else a field
            meaning = None if is_frame else _MEANINGS.get(word[1].lower())
        is_wavelength = self.texts[column + 1].lower().startswith("nm") and meaning != "Z"
        return "C" if is_wavelength else meaning


class Run(NamedTuple):
    """Names that continue one another."""

    # members, counts: their indices in order, and the number of each.
    members: list[int]
    counts: list[Fraction]
    # Whether another number could have been the counter, or its word is for something else.
    guessed: bool = False


def grouped(items: Iterable[Item], key: Callable[[Item], Hashable]) -> list[list[Item]]:
    """Return the items that share each key, in the order in which they come."""
    groups = defaultdict(list)
    for item in items:
        groups[key(item)].append(item)
    return list(groups.values())


def _value(digits: str) -> Fraction:
    """Return a number, or for a date with its time of day the milliseconds since 1900."""
    if not re.fullmatch(_MOMENT, digits):
        return Fraction(digits)
    bare = re.sub(r"\D", "", digits)
    try:
        moment = datetime.strptime(bare[:14], "%Y%m%d%H%M%S") - datetime(1900, 1, 1)
    except ValueError:
        return Fraction(bare)
    return Fraction(1000 * int(moment.total_seconds()) + int(bare[14:] or 0))


def runs(names: Sequence[Name], letter: str) -> Iterator[Run]:
    """Yield each name in one run along the axis T or Z; a run may be of one name.

    The names of a run differ only in its counter, and in any clock that rises with that.
    """
    for alike in grouped(range(len(names)), lambda at: names[at].texts):
        columns = zip(*(names[at].numbers for at in alike), strict=True)
        counts = {column: len(set(values)) for column, values in enumerate(columns)}
        meanings = {column: names[alike[0]].meaning(column) for column in counts}
        ranks = {
            column: (meaning == letter, meaning is None, min(count, _MOST_CHANNELS + 1), column)
            for column, count in counts.items()
            if (meaning := meanings[column]) != "C" and count > 1
        }
        if not ranks:
            yield from (Run([at], [Fraction()]) for at in alike)
            continue
        counter = max(ranks, key=ranks.__getitem__)
        for members, splitters in _split(names, alike, counter):
            has_rival = any(meanings[column] != "C" for column in splitters)
            guessed = has_rival if meanings[counter] is None else meanings[counter] != letter
            yield Run(members, [names[at].numbers[counter] for at in members], guessed)


def _split(
    names: Sequence[Name], members: list[int], counter: int, splitters: tuple[int, ...] = ()
) -> Iterator[tuple[list[int], tuple[int, ...]]]:
    """Part names by each number that is neither counter nor clock; yield them with those."""
    members = sorted(members, key=lambda at: names[at].numbers[counter])
    columns = list(zip(*(names[at].numbers for at in members), strict=True))
    is_unique = len(set(columns[counter])) == len(members)

    def is_clock(column: int) -> bool:
        values = columns[column]
        rises = all(a <= b for a, b in pairwise(values)) and 2 * len(set(values)) > len(values)
        return is_unique and rises and names[members[0]].meaning(column) not in ("C", "place")

    others = [
        column
        for column, values in enumerate(columns)
        if column != counter and len(set(values)) > 1 and not is_clock(column)
    ]
    if not others:
        yield members, splitters
        return
    splitter = min(others, key=lambda column: len(set(columns[column])))
    for part in grouped(members, lambda at: names[at].numbers[splitter]):
        yield from _split(names, part, counter, (*splitters, splitter))


def shared_stem(names: Sequence[Name]) -> str:
    """Return what names have in common: ``"img_c1"`` for ``img_t1_c1`` and ``img_t2_c1``."""
    first = names[0]
    if any(name.texts != first.texts for name in names):
        # A recording that was split numbers its files from the second on.
        head, *rest = ("".join(chain(*zip_longest(n.texts, n.digits, fillvalue=""))) for n in names)
        return head if all(stem.startswith(head) for stem in rest) else ""
    stem = ""
    for column, (text, digits) in enumerate(zip(first.texts, first.digits, strict=False)):
        if all(name.digits[column] == digits for name in names):
            stem += text + digits
        else:
            text = _LAST_WORD.sub("", text) if first.meaning(column) else text
            has_unit = first.texts[column + 1][:1].isalpha()
            stem += text if has_unit else text.rstrip("-_ .")
    return (stem + first.texts[-1]).replace("()", "").strip("-_ .")
