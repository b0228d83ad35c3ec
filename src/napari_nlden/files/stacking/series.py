"""A series of a file or of several: how they compare, in what order they follow, and join."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

from napari_nlden.files import formats
from napari_nlden.files.image import Image
from napari_nlden.files.on_disk import concatenated
from napari_nlden.files.stacking.numbering import Name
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
