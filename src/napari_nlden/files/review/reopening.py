"""Open a batch's result again, with the raw image that it was made from."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from itertools import compress
from pathlib import Path
from typing import NamedTuple

from napari_nlden.files import formats, provenance
from napari_nlden.files.batch.identity import source_of
from napari_nlden.files.batch.planning import series_of
from napari_nlden.files.errors import EXPECTED, one_line
from napari_nlden.files.image import Image
from napari_nlden.files.provenance import Provenance
from napari_nlden.files.reading import load, open_images
from napari_nlden.files.stacking import stacks
from napari_nlden.files.stacking.series import Series

_RGB = ((255, 0, 0), (0, 255, 0), (0, 0, 255), (255, 255, 255))


class BeforeAfter(NamedTuple):
    """Two images of one shape and the same axes. The ``note`` says why ``raw`` is missing."""

    raw: Image | None
    result: Image
    record: Provenance
    note: str = ""
    files: tuple[Path, ...] = ()  # of the raw image, and last of the result


def reopen(source: Path, output: Path) -> BeforeAfter:
    """Return a result and its raw image as dask arrays. ``source`` is a stack's first file."""
    record = provenance.read(output)
    result = comparable(load(open_images(output)[0], lazy=True))
    try:
        series = _series(source, record)
        if provenance.identify(*series.files)["contents"] != source_of(record).get("contents"):
            raise ValueError(f"{source.name} has changed since this result was made")
        raw = comparable(load(series.image, lazy=True))
        if raw.data.shape != result.data.shape:
            raise ValueError("its axes cannot be matched with those of the result")
    except EXPECTED as error:
        note = f"The raw image cannot be shown: {one_line(error)}."
        return BeforeAfter(None, result, record, note, (output,))
    return BeforeAfter(replace(result, data=raw.data), result, record, "", (*series.files, output))


def comparable(image: Image) -> Image:
    """Return an image as every format would give it: colours as channels, in one order of axes."""
    if "S" in image.axes and image.length("C") == 1:
        colours = _RGB[: image.length("S")] if image.length("S") in (3, 4) else ()
        image = image.relabelled(image.axes.replace("C", "Q").replace("S", "C"))
        image = replace(image, colours=colours)
    image = image.sorted("Q", "T", "Z", "C", "Y", "X", "S")
    kept = [n > 1 or letter in "YX" for letter, n in zip(image.axes, image.data.shape, strict=True)]

    return replace(
        image,
        data=image.data[tuple(slice(None) if keep else 0 for keep in kept)],
        axes="".join(compress(image.axes, kept)),
        spacing=list(compress(image.spacing, kept)),
        units=list(compress(image.units, kept)),
        origin=list(compress(image.origin, kept)),
        levels=(),
    )


def _series(source: Path, record: Provenance) -> Series:
    """Return what the batch has read: a series of a file, or a stack that begins with one."""
    axes, letter = record.get("axes"), record.get("stack")
    found = series_of(source, axes, letter)
    if letter:
        found = stacks([*found, *_beside(source, axes, letter)], letter)
    number = source_of(record).get("series")
    for series in found:
        if (series.files[0], series.number) == (source, number):
            return series
    raise ValueError(f"{source.name} no longer holds that image")


def _beside(source: Path, axes: str | None, letter: str) -> Iterator[Series]:
    for path in formats.find_images(source.parent):
        with suppress(*EXPECTED):  # it has failed in the batch too
            yield from series_of(path, axes, letter) if path != source else ()
