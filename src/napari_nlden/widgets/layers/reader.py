"""The npe2 reader, for the files that napari cannot open by itself."""

import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

from napari.utils.notifications import show_error

from napari_nlden.files import formats, provenance, reading
from napari_nlden.files.errors import one_line
from napari_nlden.files.image import Image
from napari_nlden.widgets.layers import headers, records
from napari_nlden.widgets.layers.arrays import pyramid
from napari_nlden.widgets.layers.outgoing import calibrated

LayerData = tuple[Any, dict[str, Any], str]

_MOST_LAYERS = 48
_OME_KEYS = (b'"multiscales"', b'"bioformats2raw.layout"', b'"plate"', b'"well"')


def get_reader(path: str | Sequence[str]) -> Callable[..., list[LayerData]] | None:
    """Return `read` for an ND2, CZI, LIF or OME-Zarr."""
    first = Path(path if isinstance(path, str) else path[0])
    if first.is_dir():
        return read if _is_ome_zarr(first) else None
    return read if formats.format_of(first) in ("nd2", "czi", "lif") else None


def _is_ome_zarr(folder: Path) -> bool:
    for name in ("zarr.json", ".zattrs"):
        with suppress(OSError):
            return any(map((folder / name).read_bytes().__contains__, _OME_KEYS))
    return False


def read(path: str | Sequence[str]) -> list[LayerData]:
    """Return a layer for each channel of each series. The first series is on top, and shown."""
    first, *others = map(Path, [path] if isinstance(path, str) else path)
    try:
        if others:
            raise ValueError("these files cannot be opened as one stack; use File > Open File(s)")
        return _read(first)
    except (ValueError, OSError) as error:
        show_error(one_line(error))  # napari itself says only that the plugin failed
        raise


def _read(path: Path) -> list[LayerData]:
    images, record = reading.open_images(path, with_labels=True), provenance.read(path)
    layers: list[LayerData] = []
    room = reading.IN_MEMORY_BYTES
    for series, image in enumerate(images):
        if len(layers) >= _MOST_LAYERS:
            warnings.warn(
                f"Only the first {series} of the {len(images)} images in {path.name} were opened. "
                "Folder to folder in Denoise takes them all.",
                stacklevel=1,
            )
            break
        name = formats.split_name(path)[0]
        if len(images) > 1:
            name += f" {image.name or series + 1}"
        for note in image.notes:
            warnings.warn(f"{name}: {note}", stacklevel=1)
        room -= image.data.nbytes
        levels = _levels(path, series, image, lazy=room < 0)
        layers[:0] = _channels(image, levels, name, series, record, str(path.absolute()))
    return layers


def _levels(path: Path, series: int, image: Image, *, lazy: bool) -> list[Any]:
    if image.levels and formats.format_of(path) == "zarr":
        return reading.read_levels(path, series)
    data = reading.load(image, lazy=lazy).data
    return pyramid([data], image.axes) if lazy else [data]


def _channels(
    image: Image,
    levels: list[Any],
    name: str,
    series: int,
    record: provenance.Provenance,
    path: str,
) -> Iterator[LayerData]:
    # Where each channel would be a layer of a long list, as in a wavelength scan, C is a slider.
    count = image.length("C") if image.length("C") <= _MOST_LAYERS else 1
    for channel in range(count) if count > 1 else [None]:
        key = headers.key_of(image, channel)
        data = [level[key] for level in levels]
        one = headers.part(image, key, data[0])
        rgb = one.axes.endswith("S") and one.length("S") in (3, 4)
        metadata = headers.as_metadata(one, series=series, channel=channel, origins=[path])
        if own := records.of_channel(record, channel):
            metadata[records.KEY] = own
        label = "" if channel is None else "".join(one.channels) or f"channel {channel + 1}"
        keywords = calibrated(one, rgb=rgb) | {
            "name": f"{name} {label}".strip(),
            "rgb": rgb,
            "multiscale": len(data) > 1,
            "blending": "additive" if count > 1 else "translucent_no_depth",
            "visible": series == 0,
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
