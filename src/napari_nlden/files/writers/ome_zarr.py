"""Write OME-Zarr 0.5, with its pyramid."""

import math
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import zarr
from yaozarrs import v05
from yaozarrs.write.v05 import prepare_image

from napari_nlden.atomic import patiently
from napari_nlden.compute.compiled.progress import Progress, Tracker
from napari_nlden.compute.regions import Region
from napari_nlden.files.image import Image
from napari_nlden.files.provenance import KEY, PROGRAM, Provenance
from napari_nlden.files.writers.filling import store
from napari_nlden.files.writers.pyramid import plan, shrink

_SLOTS = "TCZYX"
_TYPES = {"T": "time", "C": "channel", "Z": "space", "Y": "space", "X": "space"}
_CHUNK_SIDE = 1024
_CHUNK_BYTES = 2**20
_WINDOW_PLANES = 16  # along each of T and Z
_RGBA = {"R": (255, 0, 0), "G": (0, 255, 0), "B": (0, 0, 255), "A": (255, 255, 255)}


def write(path: Path, image: Image, provenance: Provenance, progress: Progress) -> None:
    image = image.transposed(stored_order(image.axes))
    slots = _slots(image.axes)
    data = image.data
    lazy = not isinstance(data, np.ndarray)
    # No two tasks may share a Zarr chunk. Tiles are regular as a rule, and then stay as they are.
    data = data.rechunk(data.chunksize) if lazy else data
    chunks = _chunks(image, data.chunksize if lazy else data.shape)
    levels = plan(image)
    factors = [shrink for _, shrink in levels]
    # yaozarrs takes the levels of a flipped axis to be out of order, so it sees no signs.
    unsigned = replace(image, spacing=[step and abs(step) for step in image.spacing])
    prepare = partial(
        prepare_image,
        path,
        v05.Image(multiscales=[_multiscale(unsigned, slots, factors)]),
        [(shape, data.dtype) for shape, _ in levels],
        # With no record, the creator tells a later write that it may replace this store.
        extra_attributes={KEY: provenance} if provenance else {"_creator": {"name": PROGRAM}},
        chunks=chunks,
        writer="zarr",
        compression="blosc-lz4",
        overwrite=True,  # what a refused attempt has left
    )
    _, created = patiently(prepare)
    arrays = list(created.values())

    # Each level comes from the stored one above it, so the data is computed only once.
    tracker = Tracker(progress)
    pyramid_share = 0.05 if lazy else 0.3
    store(data, _Patient(arrays[0]), chunks, tracker.part(1 - pyramid_share))
    for above, below, by in zip(arrays, arrays[1:], factors[1:], strict=False):
        share = pyramid_share * below.size / sum(array.size for array in arrays[1:])
        shrink(above, below, by, tracker.part(share))
    group = zarr.open_group(zarr.storage.LocalStore(path))
    ome: Any = group.attrs["ome"]
    ome["multiscales"][0]["datasets"] = _datasets(image, factors)
    if channels := _channels(image, slots, arrays[-1]):
        ome["omero"] = v05.Omero.model_validate({"channels": channels}).model_dump(
            exclude_none=True
        )
    patiently(partial(group.update_attributes, {"ome": ome}))


@dataclass(frozen=True)
class _Patient:
    """An array to write to. zarr renames each file into place, which a virus scanner may refuse."""

    array: Any

    def __setitem__(self, region: Region, values: np.ndarray) -> None:
        patiently(partial(self.array.__setitem__, region, values))


def stored_order(axes: str) -> list[int]:
    """Return the transposition that puts these axes in the order that the format demands."""
    slots = _slots(axes)
    return sorted(range(len(slots)), key=lambda axis: _SLOTS.index(slots[axis]))


def _slots(axes: str) -> str:
    """Return which of the format's five axes each of ours becomes; Q takes one that is free."""
    named = axes.replace("S", "C")
    free = [slot for slot in "CTZ" if slot not in named][: named.count("Q")]
    if len(free) < named.count("Q") or named.count("C") > 1:
        raise ValueError(
            f"OME-Zarr holds one time axis, one channel or RGB axis and three of space, but the "
            f"axes are {axes}; write TIFF instead"
        )
    for slot in sorted(free, key=_SLOTS.index):
        named = named.replace("Q", slot, 1)
    return named


def _chunks(image: Image, block: tuple[int, ...]) -> tuple[int, ...]:
    """Return a chunk shape that every block is made up of."""

    def fitting(axis: int, most: int) -> int:
        if block[axis] == image.data.shape[axis]:
            return min(block[axis], most)
        sizes = [size for size in range(1, block[axis] + 1) if block[axis] % size == 0]
        return max((size for size in sizes if most // 4 <= size <= most), default=block[axis])

    chunks = [fitting(at, _CHUNK_SIDE) if key in "YX" else 1 for at, key in enumerate(image.axes)]
    if "Z" in image.axes:  # the tiles of a volume are narrow, and single planes of them tiny
        depth = image.axes.index("Z")
        room = max(_CHUNK_BYTES // (math.prod(chunks) * image.data.dtype.itemsize), 1)
        chunks[depth] = fitting(depth, room)
    return tuple(chunks)


def _multiscale(image: Image, slots: str, factors: list[tuple[int, ...]]) -> v05.Multiscale:
    axes = []
    for axis, (letter, slot, unit) in enumerate(zip(image.axes, slots, image.units, strict=True)):
        name = f"q{axis}" if letter == "Q" else slot.lower()
        kind = "other" if (letter, slot) == ("Q", "C") else _TYPES[slot]
        axes.append({"name": name, "type": kind, "unit": unit})
    datasets = _datasets(image, factors)
    return v05.Multiscale.model_validate(
        {"name": image.name or None, "axes": axes, "datasets": datasets, "type": "mean"}
    )


def _datasets(image: Image, factors: list[tuple[int, ...]]) -> list[dict[str, Any]]:
    step = np.array([value or 1.0 for value in image.spacing])
    origin = np.array([value or 0.0 for value in image.origin])
    datasets = []
    for number, factor in enumerate(np.cumprod(factors, axis=0)):
        # A mean lies at the centre of the pixels that it is taken over.
        transforms = [
            {"type": "scale", "scale": (step * factor).tolist()},
            {"type": "translation", "translation": (origin + step * (factor - 1) / 2).tolist()},
        ]
        datasets.append({"path": str(number), "coordinateTransformations": transforms})
    return datasets


def _channels(image: Image, slots: str, smallest: Any) -> list[dict[str, Any]]:
    """Return the names and colours of the channels, with the contrast that viewers demand."""
    names = list(image.channels)
    colours = list(image.colours)
    if image.length("S") >= 3:
        names = list(_RGBA)[: image.length("S")]
        colours = [_RGBA[name] for name in names]
    if "Q" in image.axes and image.axes[slots.find("C")] == "Q":
        return []
    channels = []
    for number in range(max(len(names), len(colours))):
        low, high = _window(smallest, slots, number)
        channels.append(
            {
                "label": names[number] if names else None,
                "color": bytes(colours[number]).hex() if colours else "ffffff",
                "window": {"min": min(low, 0.0), "max": high, "start": low, "end": high},
                "active": True,
            }
        )
    return channels


def _window(level: Any, slots: str, channel: int) -> tuple[float, float]:
    """Return the range of a channel's values, from planes throughout the series."""
    region: list[Any] = [
        slice(None) if slot in "YX" else channel if slot == "C" else _spread(length)
        for slot, length in zip(slots, level.shape, strict=True)
    ]
    values = level.oindex[tuple(region)]
    values = values[np.isfinite(values)]
    low, high = (float(values.min()), float(values.max())) if values.size else (0.0, 0.0)
    return low, high if high > low else low + 1


def _spread(length: int) -> np.ndarray:
    return np.linspace(0, length - 1, min(length, _WINDOW_PLANES)).round().astype(int)
