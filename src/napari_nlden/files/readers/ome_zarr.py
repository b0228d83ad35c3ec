"""Read OME-Zarr 0.4 and 0.5: an image, a series of images or a plate."""

import re
from collections.abc import Iterator
from contextlib import suppress
from itertools import islice, takewhile
from pathlib import Path, PurePosixPath
from typing import Any

import numpy as np
import pydantic
import zarr
from yaozarrs import v04, v05

from napari_nlden.files.errors import NoImageError, a_few
from napari_nlden.files.formats import is_zarr
from napari_nlden.files.image import Image, colour_from_hex
from napari_nlden.files.on_disk import Source, check_claim, truncated
from napari_nlden.files.stamps import Stamp
from napari_nlden.refusals import AdvisedError
from napari_nlden.stacks.axes import axes_from_labels, letter_of
from napari_nlden.stacks.inputs import guess_axes_of

Multiscale = v04.Multiscale | v05.Multiscale


def open_images(path: Path, *, with_labels: bool = False) -> list[Image]:
    """Return the images; for viewing, ``with_labels`` adds the label images beside them, last."""
    root = _open_node(path)
    if isinstance(root, zarr.Array):
        source = _source(root)
        check_claim(path, source.nbytes, source.piece_bytes)  # the guess may read a chunk
        return [Image(source, guess_axes_of(source))]
    contents = _Contents(root)
    groups = contents.images + (contents.labels if with_labels else [])
    images = [_open_image(*found) for group in groups for found in _multiscales(group)]
    notes = []
    if missing := contents.missing():
        if not groups:
            raise truncated(f"all that it lists is missing: {a_few(missing)}")
        notes.append(f"The store lists wells or images that are missing: {a_few(missing)}.")
    if contents.labels and not images:
        raise NoImageError(
            "it holds only label images, whose values number objects; "
            "give the image that they were made from"
        )
    left_out = [group.path for group in contents.labels] + contents.attached_labels
    if left_out and not with_labels:
        notes.append(f"Label images are left out: {a_few(left_out)}.")
    return [image if at else image.noted(*notes) for at, image in enumerate(images)]


def open_levels(path: Path, series: int) -> list[Source]:
    """Return every resolution of an image."""
    root = _open_node(path)
    if isinstance(root, zarr.Array):
        return [_source(root)]
    contents = _Contents(root)
    found = (one for group in contents.images + contents.labels for one in _multiscales(group))
    group, _, paths = next(islice(found, series, None))
    return _levels(group, paths)


def _open_node(path: Path) -> Any:
    if not is_zarr(path):
        raise truncated("it has no zarr.json or .zgroup")
    # A store, since a plain path with "::" in it would be taken for a URL.
    return zarr.open(zarr.storage.LocalStore(path, read_only=True), mode="r")


def _ome(group: zarr.Group) -> dict[str, Any]:
    attributes: dict[str, Any] = group.attrs.asdict()
    return attributes.get("ome", attributes)


class _Contents:
    """The groups in and below a group that are images or label images, and what they list."""

    def __init__(self, root: zarr.Group) -> None:
        self.images: list[zarr.Group] = []
        self.labels: list[zarr.Group] = []
        self.attached_labels: list[str] = []
        self._listed: list[PurePosixPath] = []
        self._store = Path(root.store.root)  # type: ignore[attr-defined]
        above = takewhile(is_zarr, self._store.parents)
        self._visit(root, any(folder.name == "labels" for folder in above))

    def _visit(self, group: zarr.Group, label: bool) -> None:
        ome = _ome(group)
        folder = self._store / group.path
        place = PurePosixPath(group.path)
        label = label or folder.name == "labels" or "image-label" in ome
        if ome.get("multiscales"):
            (self.labels if label else self.images).append(group)
            self.attached_labels += [str(place / "labels" / x) for x in _nodes(folder / "labels")]
            return
        with suppress(OSError, KeyError, TypeError, ValueError):  # the images do not need the list
            self._listed += [place / path for path in _listed(group, folder)]
        for name in _nodes(folder):
            if isinstance(child := group[name], zarr.Group):
                self._visit(child, label)

    def missing(self) -> list[str]:
        """Return the listed paths that lead to no image; a well stands for its fields."""
        held = [PurePosixPath(group.path) for group in self.images + self.labels]
        found = {part for path in held for part in (path, *path.parents)}
        lost = dict.fromkeys(path for path in self._listed if path not in found)
        return [str(path) for path in lost if path.parent not in lost]


def _nodes(folder: Path) -> list[str]:
    names = [child.name for child in folder.iterdir() if is_zarr(child)] if folder.is_dir() else []
    return sorted(names, key=lambda name: (len(name), name))


def _listed(group: zarr.Group, folder: Path) -> list[str]:
    """Return the paths of a plate's wells, a well's fields or the series of bioformats2raw."""
    ome = _ome(group)
    for kind, parts in (("plate", "wells"), ("well", "images")):
        if kind in ome:
            return [part["path"] for part in ome[kind][parts]]
    if "bioformats2raw.layout" not in ome:
        return []
    if isinstance(index := group.get("OME"), zarr.Group) and "series" in _ome(index):
        return _ome(index)["series"]
    xml = (folder / "OME" / "METADATA.ome.xml").read_bytes()
    return [str(at) for at, _ in enumerate(re.finditer(rb"<(\w+:)?Image\s", xml))]


def _multiscales(group: zarr.Group) -> Iterator[tuple[zarr.Group, Multiscale, list[str]]]:
    """Yield the images of a group, with the paths of their levels."""
    version = v05 if "ome" in group.attrs else v04
    for entry in _ome(group)["multiscales"]:
        try:
            # The full resolution alone: with a negative step, the levels seem out of order.
            levels = entry.get("datasets", [])
            multiscale = version.Multiscale.model_validate(entry | {"datasets": levels[:1]})
            yield group, multiscale, [level["path"] for level in levels]
        except pydantic.ValidationError as error:
            first = error.errors()[0]
            where = ".".join(map(str, ("multiscales", *first["loc"])))
            raise AdvisedError(
                f"{where}: {first['msg']}; save it as OME-Zarr 0.4 or 0.5"
            ) from error


def _levels(group: zarr.Group, paths: list[str]) -> list[Source]:
    if missing := [path for path in paths if path not in group]:
        raise truncated(f"its resolution {missing[0]!r} is missing")
    return [_source(group[path]) for path in paths]


def _source(array: Any) -> Source:
    header = "zarr.json" if array.metadata.zarr_format == 3 else ".zarray"
    folder = Path(array.store.root, array.path)
    source = Source(array.shape, array.dtype, array.__getitem__, array.chunks, (folder,))
    return Stamp.of(folder / header).guard(source)


def _open_image(group: zarr.Group, multiscale: Multiscale, paths: list[str]) -> Image:
    full, *lower = _levels(group, paths)
    scale = np.ones(full.ndim)
    origin = np.zeros(full.ndim)
    outer = multiscale.coordinateTransformations or []
    for transform in [*multiscale.datasets[0].coordinateTransformations, *outer]:
        factor = getattr(transform, "scale", 1.0)
        scale = scale * factor
        origin = origin * factor + getattr(transform, "translation", 0.0)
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
        axes_from_labels(_labels(multiscale), full.shape, rgb=False),
        spacing,
        [axis.unit for axis in multiscale.axes],
        channels=[channel.get("label") or "" for channel in channels],
        name=" ".join(filter(None, [group.path, multiscale.name])),
        origin=origin.tolist(),
        colours=[colour_from_hex(channel.get("color")) for channel in channels],
        levels=[level.shape for level in lower],
    )


def _labels(multiscale: Multiscale) -> list[str]:
    """Return what each axis is. Its type says that, and its name only which direction in space."""
    labels = [axis.name for axis in multiscale.axes]
    spatial = []
    for at, axis in enumerate(multiscale.axes):
        if _is_unknown(axis.name):
            continue
        if axis.type in ("time", "channel"):
            labels[at] = str(axis.type)
        elif axis.type == "space":
            spatial.append(at)
    # The format orders space as Z, Y, X, which holds for the axes that their names do not place.
    free = ["Z", "Y", "X"]
    for at in list(spatial):
        if (letter := letter_of(labels[at])) in free:
            free.remove(letter)
            spatial.remove(at)
    for at, letter in zip(reversed(spatial), reversed(free), strict=False):
        labels[at] = letter
    return labels


def _is_unknown(name: str) -> bool:
    """Tell whether this is our name for an axis of unknown meaning, which had to take a type."""
    return name.rstrip("0123456789") == "q"
