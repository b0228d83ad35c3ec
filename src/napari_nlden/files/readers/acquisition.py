"""Make images of the planes that a file holds, which need not be all that were set up."""

import math
from collections import defaultdict
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import pairwise, product
from typing import Any, TypeVar

from napari_nlden.files.image import WHITE, Colour, Image, PartialNote, Place
from napari_nlden.files.units import Step

Index = tuple[int, ...]
Plane = TypeVar("Plane")
Stack = Callable[[list[Plane], tuple[int, ...], str], Image]
"""Returns the image of these planes, in C order, given the shape and axes that count them."""
_Box = dict[str, list[int]]


@dataclass(frozen=True)
class Acquisition:
    """What a header says was to be recorded.

    ``sizes`` has the number of planes along each dimension, the slowest first. T, C, Z and Y
    become axes, and so does any name that begins with Q. The others, such as stage positions,
    tiles and views, count series. Without ``name_is_position``, the name is a mere title, in
    which the files of one series may differ.
    """

    sizes: Mapping[str, int]
    steps: Mapping[str, Step] = field(default_factory=dict)
    channels: Sequence[str] = ()
    colours: Sequence[Colour] = ()
    name: str = ""
    name_is_position: bool = True

    def indices(self) -> Iterator[Index]:
        """Yield the index of each plane in the order of recording."""
        for number in range(math.prod(self.sizes.values())):
            yield self.index(number)

    def index(self, number: int) -> Index:
        index = []
        for size in reversed(list(self.sizes.values())):
            number, at = divmod(number, size)
            index.append(at)
        return tuple(reversed(index))

    def arrange(self, planes: Mapping[Index, Plane], stack: Stack[Plane]) -> list[Image]:
        """Return images that hold each plane once, and no other.

        Planes that leave a volume or a time point incomplete become images of their own.
        """
        axes = [key for key in self.sizes if key in ("T", "C", "Z", "Y") or key.startswith("Q")]
        series: dict[tuple[tuple[str, int], ...], dict[Index, Plane]] = defaultdict(dict)
        for index, plane in planes.items():
            place = dict(zip(self.sizes, index, strict=True))
            within = tuple(place.pop(key) for key in axes)
            series[tuple(place.items())][within] = plane
        images = []
        for fixed, held in sorted(series.items()):
            label = [f"{key}{at + 1}" for key, at in fixed if self.sizes[key] > 1 or at]
            position = " ".join([self.name if self.name_is_position else "", *label]).strip()
            boxes = _boxes(held, axes)
            notes = self._notes(len(held), axes, len(boxes))
            for box in boxes:
                image = self._image(box, [held[index] for index in product(*box.values())], stack)
                parts = [_span(key, box[key]) for key in axes if self.sizes[key] > 1]
                name = " ".join([self.name, *label, *(parts if len(boxes) > 1 else [])]).strip()
                starts = {key: box[key][0] for key in axes if self.sizes[key] > 1 or box[key][0]}
                where = Place(position, starts, self.sizes, self.steps)
                images.append(replace(image, name=name, place=where).noted(*notes))
        return images

    def _image(self, box: _Box, planes: list[Plane], stack: Stack[Plane]) -> Image:
        kept = {key: along for key, along in box.items() if max(self.sizes[key], len(along)) > 1}
        image = stack(planes, tuple(map(len, kept.values())), "".join(key[0] for key in kept))
        steps = dict(self.steps)
        for key, along in kept.items():
            strides = {after - before for before, after in pairwise(along)} or {1}
            step, unit = steps.get(key, (None, None))
            steps[key] = (step * strides.pop() if step and len(strides) == 1 else None, unit)
        picked = kept.get("C", range(image.length("C")))
        return replace(
            image.calibrated(steps),
            channels=_pick(self.channels, picked, ""),
            colours=_pick(self.colours, picked, WHITE),
        )

    def _notes(self, held: int, axes: list[str], parts: int) -> list[str]:
        planned = math.prod(self.sizes[key] for key in axes)
        notes: list[str] = []
        if held < planned:
            notes.append(
                PartialNote(
                    f"The file holds {held} of the {planned} planes that were set up; "
                    "the rest lie in other files or were never recorded."
                )
            )
        if parts > 1:
            reason = "as its planes make no one regular stack"
            notes.append(PartialNote(f"The file is read in {parts} parts, {reason}."))
        return notes


def _pick(values: Sequence[Any], numbers: Sequence[int], other: Any) -> list[Any]:
    return [values[at] if at < len(values) else other for at in numbers] if values else []


def _span(key: str, along: list[int]) -> str:
    return f"{key[0]}{along[0] + 1}" + (f"-{along[-1] + 1}" if len(along) > 1 else "")


def _boxes(held: Collection[Index], axes: list[str]) -> list[_Box]:
    """Cut a set of indices into full boxes: the positions along each axis."""

    def cut(channels_before: int) -> list[_Box]:
        order = sorted(axes, key=lambda key: channels_before - 0.5 if key == "C" else place[key])
        turned = {tuple(index[place[key]] for key in order) for index in held}
        return [{key: box[order.index(key)] for key in axes} for box in _products(turned)]

    place = {key: at for at, key in enumerate(axes)}
    # Channels part before slices do, since one of them may have been taken at a single depth,
    boxes = cut(min(place.get("C", 0), place.get("Z", len(axes))))
    # and before frames, if one of them skips some.
    frames = [box.get("T", [0]) for box in boxes]
    return cut(0) if any(along[-1] - along[0] >= len(along) for along in frames) else boxes


def _products(indices: Collection[Index]) -> list[tuple[list[int], ...]]:
    if () in indices:
        return [()]
    rests: dict[int, set[Index]] = defaultdict(set)
    for index in sorted(indices):
        rests[index[0]].add(index[1:])
    alike: dict[frozenset[Index], list[int]] = defaultdict(list)
    for first, rest in rests.items():
        alike[frozenset(rest)].append(first)
    return [(firsts, *box) for rest, firsts in alike.items() for box in _products(rest)]
