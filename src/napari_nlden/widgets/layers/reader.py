"""The npe2 reader, for the files that napari cannot open by itself."""

import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
from napari.utils.notifications import show_error

from napari_nlden.files import formats, provenance, reading
from napari_nlden.files.batch.report import latest_report
from napari_nlden.files.errors import one_line
from napari_nlden.files.image import Image
from napari_nlden.files.on_disk import Source
from napari_nlden.widgets.layers import headers, records
from napari_nlden.widgets.layers.arrays import pyramid
from napari_nlden.widgets.layers.outgoing import calibrated

LayerData = tuple[Any, dict[str, Any], str]

_MOST_LAYERS = 48
_OME_KEYS = (b'"multiscales"', b'"bioformats2raw.layout"', b'"plate"', b'"well"')


def get_reader(path: str | Sequence[str]) -> Callable[..., list[LayerData]] | None:
    """Return `read` for an ND2, CZI, LIF or OME-Zarr, or for the output folder of a batch."""
    first = Path(path if isinstance(path, str) else path[0])
    if first.is_dir():
        return read if _is_ome_zarr(first) or _holds_results(first) else None
    return read if formats.format_of(first) in ("nd2", "czi", "lif") else None


def _is_ome_zarr(folder: Path) -> bool:
    for name in ("zarr.json", ".zattrs"):
        with suppress(OSError):
            return any(map((folder / name).read_bytes().__contains__, _OME_KEYS))
    return False


def _holds_results(folder: Path) -> bool:
    """napari's own reader would take the report for an image, and fail."""
    return formats.is_folder(folder) and latest_report(folder).is_file()


def read(path: str | Sequence[str]) -> list[LayerData]:
    """Return a layer for each channel of each series. The first series is on top, and shown."""
    first, *others = map(Path, [path] if isinstance(path, str) else path)
    try:
        if others:
            raise ValueError("these files cannot be opened as one stack; use File > Open File(s)")
        return _read_results(first) if _holds_results(first) else read_series(first)
    except (ValueError, OSError) as error:
        show_error(one_line(error))  # napari itself says only that the plugin failed
        raise


def _read_results(folder: Path) -> list[LayerData]:
    """Return the images of a folder and its subfolders. The first is on top, and shown."""
    files = [path for path, objection in formats.survey(folder, recursive=True) if not objection]
    layers: list[LayerData] = []
    room, opened = 4 * reading.IN_MEMORY_BYTES, 0
    for file in files:
        if len(layers) >= _MOST_LAYERS:
            break
        try:
            made = read_series(file, room=min(room, reading.IN_MEMORY_BYTES))
        except (ValueError, OSError) as error:
            warnings.warn(one_line(error), stacklevel=1)
            continue
        room -= sum(data.nbytes for data, *_ in made if isinstance(data, np.ndarray))
        layers[:0] = [(x, look | {"visible": not opened}, kind) for x, look, kind in made]
        opened += 1
    if not layers:
        raise ValueError(f"{folder} holds the report of a batch, but no image that can be read")
    if opened < len(files):
        rest = "To step through all, press Open a report under Folder to folder in Denoise."
        warnings.warn(f"{opened} of {len(files)} images were opened. {rest}", stacklevel=1)
    return layers


def read_series(path: Path, wanted: int = 0, room: int | None = None) -> list[LayerData]:
    """Return the layers of one series, above those of any later ones that share its sliders.

    Pixels beyond ``room`` bytes stay on disk.
    """
    images = reading.open_images(path, with_labels=True)
    record = provenance.read(path)
    grids = [
        (image.axes.replace("C", ""), image.steps(), *map(image.length, "TZYX")) for image in images
    ]
    names = [image.name or str(number) for number, image in enumerate(images, 1)]
    layers: list[LayerData] = []
    room = reading.IN_MEMORY_BYTES if room is None else room
    notes = dict[str, str]()
    opened = 0
    for series, image in enumerate(images[wanted:], wanted):
        if grids[series] != grids[wanted] or len(layers) >= _MOST_LAYERS:
            continue
        name = formats.split_name(path)[0] + (f" {names[series]}" if len(images) > 1 else "")
        notes |= {note: name for note in image.notes if note not in notes}
        room = room - image.data.nbytes
        opened = opened + 1
        if image.levels and formats.format_of(path) == "zarr":
            levels = reading.read_levels(path, series)
        else:
            levels = [image.data if room < 0 else image.data[:]]
        file = str(path.absolute())
        whence = headers.Whence(origins=[file], path=file, series=series, all_series=names)
        made = channels(image, levels, name, record, whence)
        layers[:0] = [(x, look | {"visible": series == wanted}, kind) for x, look, kind in made]
    if opened < len(images) and not wanted:
        rest = "Series in Denoise opens the others, and Folder to folder takes them all."
        notes[f"{opened} of its {len(images)} series were opened. {rest}"] = path.name
    for note, name in notes.items():
        warnings.warn(f"{name}: {note}", stacklevel=1)
    return layers


def channels(
    image: Image,
    levels: list[Any],
    name: str,
    record: provenance.Provenance,
    whence: headers.Whence,
) -> Iterator[LayerData]:
    """Yield a coloured, calibrated layer for each channel."""
    # Where each channel would be a layer of a long list, as in a wavelength scan, C is a slider.
    count = image.length("C") if image.length("C") <= _MOST_LAYERS else 1
    for channel in range(count) if count > 1 else [None]:
        key = headers.key_of(image, channel)
        data = [x.at(key).lazy() if isinstance(x, Source) else x[key] for x in levels]
        one = headers.part(image, key, data[0])
        if len(levels) == 1 and isinstance(levels[0], Source):
            data = pyramid(data, one.axes)
        rgb = one.axes.endswith("S") and one.length("S") in (3, 4)
        metadata = headers.as_metadata(one, whence | {"channel": channel})
        if own := records.of_channel(record, channel):
            metadata[records.KEY] = own
        label = "" if channel is None else "".join(one.channels) or f"channel {channel + 1}"
        keywords = calibrated(one, rgb=rgb) | {
            "name": f"{name} {label}".strip(),
            "rgb": rgb,
            "multiscale": len(data) > 1,
            "blending": "additive" if count > 1 else "translucent_no_depth",
            "metadata": metadata,
        }
        if not rgb:
            keywords["colormap"] = _colormap(one, channel)
        yield data if len(data) > 1 else data[0], keywords, "image"


def _colormap(image: Image, channel: int | None) -> str:
    if len(image.colours) != 1 or not any(image.colours[0]):
        spare = ("magenta", "green", "cyan", "yellow", "red", "blue")
        return "gray" if channel is None else spare[channel % len(spare)]
    colour = image.colours[0]
    return "gray" if len(set(colour)) == 1 else f"#{bytes(colour).hex()}"
