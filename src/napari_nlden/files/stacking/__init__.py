"""Take the files of a folder as stacks along T or Z, whose pixels stay on disk."""

import re
from collections import Counter
from collections.abc import Hashable, Sequence
from dataclasses import replace

from napari_nlden.files.stacking.assembling import stacked
from napari_nlden.files.stacking.fragments import mended
from napari_nlden.files.stacking.numbering import grouped
from napari_nlden.files.stacking.ordering import orders
from napari_nlden.files.stacking.series import Series


def stacks(pieces: Sequence[Series], letter: str) -> list[Series]:
    """Return a stack for each channel and place that the pieces show, and each piece of none."""
    sets = grouped(pieces, lambda piece: (piece.image.place.position, piece.image.axes))
    pieces = [piece for alike in sets for piece in mended(alike, letter)]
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
        for order in orders(alike, letter)
        for series in stacked(order, letter)
    ]
    stems = Counter(series.stem for series in found)
    found = [_set_apart(series) if stems[series.stem] > 1 else series for series in found]
    turns = {file: turn for turn, piece in enumerate(pieces) for file in piece.files}
    return sorted(found, key=lambda series: (turns[series.files[0]], series.number))


def _set_apart(series: Series) -> Series:
    """Name a stack by its position and channel too, where the names of its files do not."""
    if len(series.files) == 1:
        return series
    number = f"s{series.number}" if series.number > 1 else ""
    words = [series.label or number, *series.image.channels]
    suffixes = [re.sub(r"\W+", "_", word)[:40] for word in words if word not in series.stem]
    return replace(series, stem="_".join([series.stem, *suffixes]))
