"""Read OME-Zarr 0.4 and 0.5: an image, a series of images or a plate."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pydantic
import zarr
from yaozarrs import v04, v05

from napari_nlden.files.formats import is_zarr
from napari_nlden.files.image import Image, colour_from_hex
from napari_nlden.files.on_disk import Source, check_claim, truncated
from napari_nlden.stacks.axes import axes_from_labels
from napari_nlden.stacks.inputs import guess_axes_of

Multiscale = v04.Multiscale | v05.Multiscale


def open_images(path: Path) -> list[Image]:
    root = _open_node(path)
    if isinstance(root, zarr.Array):
        source = _source(root)
        check_claim(path, source.nbytes, source.piece_bytes)  # the guess may read a chunk
        return [Image(source, guess_axes_of(source))]
    return [_open_image(*found) for found in _multiscales(root)]


def open_levels(path: Path, series: int) -> list[Source]:
    """Return every resolution of an image."""
    root = _open_node(path)
    if isinstance(root, zarr.Array):
        return [_source(root)]
    group, _, paths = list(_multiscales(root))[series]
    return _levels(group, paths)


def _open_node(path: Path) -> Any:
    """Open a local Zarr group or array for reading."""
    if not is_zarr(path):
        raise truncated("it has no zarr.json or .zgroup")
    # A store, since a plain path with "::" in it would be taken for a URL.
    return zarr.open(zarr.storage.LocalStore(path, read_only=True), mode="r")


def _ome(group: zarr.Group) -> dict[str, Any]:
    attributes: dict[str, Any] = group.attrs.asdict()
    return attributes.get("ome", attributes)


def _multiscales(group: zarr.Group) -> Iterator[tuple[zarr.Group, Multiscale, list[str]]]:
    """Yield the images in and below a group, with the paths of their levels; no label images."""
    entries = _ome(group).get("multiscales", [])
    version = v05 if "ome" in group.attrs else v04
    for entry in entries:
        try:
            # The full resolution alone: with a negative step, the levels seem out of order.
            levels = entry.get("datasets", [])
            multiscale = version.Multiscale.model_validate(entry | {"datasets": levels[:1]})
            yield group, multiscale, [level["path"] for level in levels]
        except pydantic.ValidationError as error:
            first = error.errors()[0]
            where = ".".join(map(str, ("multiscales", *first["loc"])))
            raise ValueError(f"{where}: {first['msg']}; save it as OME-Zarr 0.4 or 0.5") from error
    if not entries:
        folder = Path(group.store.root, group.path)  # type: ignore[attr-defined]
        names = [child.name for child in folder.iterdir() if is_zarr(child)]
        for name in sorted(names, key=lambda name: (len(name), name)):
            if isinstance(child := group[name], zarr.Group):
                yield from _multiscales(child)


def _levels(group: zarr.Group, paths: list[str]) -> list[Source]:
    if missing := [path for path in paths if path not in group]:
        raise truncated(f"its resolution {missing[0]!r} is missing")
    return [_source(group[path]) for path in paths]


def _source(array: Any) -> Source:
    return Source(array.shape, array.dtype, array.__getitem__, array.chunks)


def _open_image(group: zarr.Group, multiscale: Multiscale, paths: list[str]) -> Image:
    full, *lower = _levels(group, paths)
    labels = [
        axis.type if axis.type in ("time", "channel") and not _is_unknown(axis.name) else axis.name
        for axis in multiscale.axes
    ]
    scale, origin = np.ones(full.ndim), np.zeros(full.ndim)
    outer = multiscale.coordinateTransformations or []
    for transform in [*multiscale.datasets[0].coordinateTransformations, *outer]:
        factor = getattr(transform, "scale", 1.0)
        scale, origin = scale * factor, origin * factor + getattr(transform, "translation", 0.0)
    # The format demands a scale, so a 1 without a unit says nothing, unless beside other steps.
    steps = list(zip(multiscale.axes, scale, strict=True))
    scaled = any(axis.type == "space" and step != 1 and not axis.unit for axis, step in steps)
    spacing = [
        step if axis.unit or step != 1 or (scaled and axis.type == "space") else None
        for axis, step in steps
    ]
    channels = _ome(group).get("omero", {}).get("channels", [])
    return Image(
        full,
        axes_from_labels(labels, full.shape, rgb=False),
        spacing,
        [axis.unit for axis in multiscale.axes],
        channels=[channel.get("label") or "" for channel in channels],
        name=" ".join(filter(None, [group.path, multiscale.name])),
        origin=origin.tolist(),
        colours=[colour_from_hex(channel.get("color")) for channel in channels],
        levels=[level.shape for level in lower],
    )


def _is_unknown(name: str) -> bool:
    """Tell whether this is our name for an axis of unknown meaning, which had to take a type."""
    return name.rstrip("0123456789") == "q"
