"""Small pictures of one place before and after denoising, and of what was removed."""

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from napari_nlden.files.review.reopening import BeforeAfter
from napari_nlden.stacks.axes import NOUNS

_LOOKED_AT = 1024  # pixels a side, around the middle, in which the place is chosen
_CONTRAST = (0.001, 0.999)  # the quantiles of the result that become black and white
_REMOVED_DEVIATIONS = 3
_GREYS = 64  # the eye tells hardly more apart, and noise in fewer takes less room


class Pictures(NamedTuple):
    """8-bit pictures of one channel, a pixel for a pixel; the first two share their contrast."""

    before: np.ndarray | None
    after: np.ndarray
    removed: np.ndarray | None
    place: str  # where they are from, in words
    contrast: tuple[float, float]
    removed_limit: float


def pictures(pair: BeforeAfter, side: int, most_channels: int) -> Iterator[Pictures]:
    """Yield those of each channel. They are cut out, since shrinking would hide the noise."""
    image = pair.result
    for channel in range(min(image.length("C"), most_channels)):
        key = [_index(x, n, channel) for x, n in zip(image.axes, image.data.shape, strict=True)]
        after = _read(image.data, key)
        cut = _busiest(after, side)
        after = after[cut]
        before = None if pair.raw is None else _read(pair.raw.data, key)[cut]
        removed = None if before is None else before - after
        low, high = np.quantile(_finite(after), _CONTRAST).tolist()
        limit = 0.0 if removed is None else _REMOVED_DEVIATIONS * float(_finite(removed).std())
        yield Pictures(
            None if before is None else _grey(before, low, high),
            _grey(after, low, high),
            None if removed is None else _grey(removed, -limit, limit),
            _place(pair, key, cut),
            (low, high),
            limit,
        )


def _index(letter: str, length: int, channel: int) -> int | slice:
    if letter in "YX":
        start = max(length - _LOOKED_AT, 0) // 2
        return slice(start, start + _LOOKED_AT)
    return channel if letter == "C" else length // 2


def _read(data: Any, key: list[int | slice]) -> np.ndarray:
    part = data[tuple(key)]
    part = part.compute(scheduler="synchronous") if hasattr(part, "compute") else part
    values = np.array(part, float)
    values[~np.isfinite(values)] = np.nan
    return values


def _finite(values: np.ndarray) -> np.ndarray:
    known = values[np.isfinite(values)]
    return known if known.size else np.zeros(1)


def _busiest(plane: np.ndarray, side: int) -> tuple[slice, slice]:
    """Return the square whose values vary most: a sparse specimen may miss the middle."""
    rows, columns = (
        np.linspace(0, max(length - side, 0), math.ceil(length / side), dtype=int).tolist()
        for length in plane.shape
    )
    height, width = (min(length, side) for length in plane.shape)
    squares = [(slice(y, y + height), slice(x, x + width)) for y in rows for x in columns]
    return max(squares, key=lambda square: _finite(plane[square]).std())


def _grey(values: np.ndarray, low: float, high: float) -> np.ndarray:
    shares = (values - low) / (high - low) if high > low else np.full_like(values, 0.5)
    steps = np.round(np.nan_to_num(shares).clip(0, 1) * (_GREYS - 1))
    return (steps * (255 / (_GREYS - 1))).round().astype(np.uint8)


def _place(pair: BeforeAfter, key: list[int | slice], cut: tuple[slice, slice]) -> str:
    image, words = pair.result, []
    for letter, length, at in zip(image.axes, image.data.shape, key, strict=True):
        if isinstance(at, slice):
            span = cut["YX".index(letter)]
            if span.stop - span.start < length:
                words.append(
                    f"{NOUNS[letter]}s {at.start + span.start} to {at.start + span.stop - 1}"
                )
        elif letter == "C":
            name = f" ({image.channels[at]})" if image.channels else ""
            words.insert(0, f"channel {at + 1} of {length}{name}")
        else:
            words.append(f"{NOUNS[letter]} {at} of 0 to {length - 1}")
    return ", ".join(words) or "the whole image"
