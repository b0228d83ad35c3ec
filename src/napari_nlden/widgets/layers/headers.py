"""What a layer's file says about it, which napari's own reader leaves out.

The layer itself is left as it is: a new scale would move it from under its labels and shapes.
"""

import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import fields, replace
from pathlib import Path
from types import SimpleNamespace
from typing import Any, TypedDict
from weakref import WeakKeyDictionary

from napari.layers import Image, Layer

from napari_nlden.files import formats, provenance, reading
from napari_nlden.files import image as files_image
from napari_nlden.files.provenance import Provenance
from napari_nlden.widgets.layers.arrays import full_data

HEADER = "nlden_header"
"""Where the metadata of a layer that we made keeps the header that goes with it."""

Key = tuple[int | slice, ...]
"""Takes a layer's pixels out of a file's: an index or a whole slice for each axis."""

_ASSUMED = files_image.Assumption("The pixel size is that of the first of the stacked files.")
DERIVED = re.compile(r" (layer \d+|[a-z]+-proj)( \[\d+\])?$")  # how napari names such layers
Found = tuple[files_image.Image, Provenance] | None
"""The header and the record of a layer's file, if that can be read."""

_found: WeakKeyDictionary[Layer, Found] = WeakKeyDictionary()


def unread(layers: Sequence[Layer]) -> list[Layer]:
    images = [x for x in layers if isinstance(x, Image) and x not in _found]
    return [x for x in images if HEADER not in x.metadata and path_of(x) is not None]


def path_of(layer: Layer) -> Path | None:
    """Return the file that a layer was opened from, if it is of a kind that we read."""
    path = layer.metadata.get(HEADER, {}).get("path") or layer.source.path
    if not path and (parent := layer.source.parent and layer.source.parent()):
        return path_of(parent)  # of a duplicate
    return Path(path).absolute() if path and formats.format_of(Path(path)) else None


def read_headers(layers: Sequence[Layer]) -> dict[Layer, Found]:
    """Look at the files of these layers, for `keep`. Not for the GUI thread."""
    found: dict[Layer, Found] = {}
    for layer in layers:
        path = path_of(layer) or Path()
        try:
            found[layer] = reading.open_images(path)[0], provenance.read(path)
        except (OSError, ValueError, MemoryError):  # the user is then asked for the axes
            found[layer] = None
    return found


def keep(found: Mapping[Layer, Found]) -> None:
    """Give layers their headers. Only on the GUI thread, or their axes could change under it."""
    _found.update(found)


def header_of(layer: Image) -> files_image.Image | None:
    """Return the axes, calibration and channels that go with a layer, while its shape agrees."""
    shape = tuple(full_data(layer).shape)
    if stored := layer.metadata.get(HEADER):
        header = files_image.Image(SimpleNamespace(shape=tuple(stored["shape"])), **stored["image"])
        return header if header.data.shape == shape else _reduced(header, shape, layer.name)
    if (found := _found.get(layer)) is None:
        return None
    if not (keys := list(keys_to(found[0], shape))):
        return _stacked(found[0], shape)
    header = part(found[0], keys[0], SimpleNamespace(shape=shape))
    if layer.rgb and header.axes[-1] not in "SC":
        return None
    return header if len(keys) == 1 else replace(header, channels=(), colours=())


def is_whole(layer: Image) -> bool:
    """Tell a layer from its parts and projections, which have a copy of its metadata."""
    shape = tuple(full_data(layer).shape)
    return tuple(layer.metadata.get(HEADER, {}).get("shape", shape)) == shape


def _reduced(
    header: files_image.Image, shape: tuple[int, ...], name: str
) -> files_image.Image | None:
    """Return the header of what napari has split off or projected: a first axis less, or RGB."""
    whole = header.data.shape
    rest = (slice(None),) * len(shape)
    header = replace(header, imagej={})
    data = SimpleNamespace(shape=shape)
    if whole[:-1] == shape and header.axes[-1] == "S":
        return part(header, (*rest, 0), data)
    if whole[1:] != shape or header.axes[0] in "YX":
        return None
    if whole[0] == whole[1] and not DERIVED.search(name):  # either axis may have gone
        return None
    return part(replace(header, channels=(), colours=()), (0, *rest), data)


def _stacked(first: files_image.Image, shape: tuple[int, ...]) -> files_image.Image | None:
    """Return the header of files that napari has opened as a stack, from that of the first."""
    if (key := next(keys_to(first, shape[1:]), None)) is None or not shape[2:]:
        return None
    one = part(first, key, SimpleNamespace(shape=shape[1:]))
    data = SimpleNamespace(shape=shape)
    notes = [_ASSUMED] if one.steps() else []
    return files_image.Image.with_steps(data, "Q" + one.axes, one.steps(), notes=notes)


class Whence(TypedDict, total=False):
    """Where a layer's pixels came from, as its metadata keeps it beside the header."""

    origins: Sequence[str]  # the files that saving must not replace
    path: str | None
    series: int
    all_series: list[str]  # their names
    channel: int | None


def as_metadata(image: files_image.Image, whence: Whence) -> dict[str, Any]:
    """Return an image's header as plain values, which survive a copy of the layer."""
    names = [field.name for field in fields(image) if field.name not in ("data", "levels", "place")]
    values = {name: getattr(image, name) for name in names}
    return {HEADER: {"shape": tuple(image.data.shape), "image": values, **whence}}


def stored_record(layer: Image) -> Provenance:
    """Return the record in a layer's file: an empty one unless that is a result of ours."""
    found = _found.get(layer)
    fits = found is not None and any(keys_to(found[0], tuple(full_data(layer).shape)))
    return found[1] if found and fits else {}


def key_of(image: files_image.Image, channel: int | None) -> Key:
    """Return the key to one channel, or to all, that leaves out the axes of length 1."""
    return tuple(
        channel
        if letter == "C" and channel is not None
        else (0 if length == 1 and letter not in "YX" else slice(None))
        for letter, length in zip(image.axes, image.data.shape, strict=True)
    )


def keys_to(image: files_image.Image, shape: tuple[int, ...]) -> Iterator[Key]:
    """Yield each key that gives this shape: to the whole image, or else to each channel."""
    if tuple(image.data.shape) == shape:
        yield (slice(None),) * len(shape)
        return
    channels = range(image.length("C")) if image.length("C") > 1 else ()
    for key in (key_of(image, channel) for channel in (None, *channels)):
        if tuple(_kept(image.data.shape, key)) == shape:
            yield key


def part(image: files_image.Image, key: Key, data: Any) -> files_image.Image:
    """Return the header of ``data``, which is ``image.data[key]``."""
    channel = key[image.axes.index("C")] if "C" in image.axes else slice(None)
    whole = isinstance(channel, slice) or image.length("C") == 1
    chosen = channel if isinstance(channel, slice) else slice(channel, channel + 1)
    return replace(
        image,
        data=data,
        axes="".join(_kept(image.axes, key)),
        spacing=_kept(image.spacing, key),
        units=_kept(image.units, key),
        origin=_kept(image.origin, key),
        channels=image.channels[chosen],
        colours=image.colours[chosen],
        levels=(),
        imagej=image.imagej if whole else {},
    )


def _kept(values: Sequence[Any], key: Key) -> list[Any]:
    return [value for value, index in zip(values, key, strict=True) if isinstance(index, slice)]
