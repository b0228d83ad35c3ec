"""Write an image, whole or not at all, in the format that its name asks for."""

import errno
import json
import math
import secrets
from collections.abc import Callable
from importlib import import_module
from pathlib import Path

import numpy as np

from napari_nlden import atomic, paths, scratch
from napari_nlden.compute.compiled.progress import Progress, Tracker
from napari_nlden.compute.model import Model
from napari_nlden.files import formats
from napari_nlden.files.image import Image
from napari_nlden.files.provenance import PROGRAM, Provenance, marks, plain
from napari_nlden.files.writers.tiff_headers import OME_TYPES
from napari_nlden.paths import PathLike

_ADVICE = {
    errno.ENOSPC: "free some space or write to another disk",
    errno.EACCES: "close it if it is open in another program, or write to another folder",
    errno.ENAMETOOLONG: "choose a shorter name, or a folder nearer the top of the drive",
}
# Characters below a Zarr store: of a chunk's key, and of the name that zarr first writes it under.
_CHUNK_KEY = 24
_CHUNK_DRAFT = 41
_LITTER = (".DS_Store", "._", "Thumbs.db", "desktop.ini")  # what file managers leave in a folder


def write_image(
    path: PathLike,
    image: Image,
    *,
    provenance: Provenance | None = None,
    progress: Progress | None = None,
    last_check: Callable[[], None] | None = None,
) -> None:
    """Write ``.tif``, ``.ome.tif``, ``.ome.zarr`` or ``.png``.

    A dask array is computed once, chunk by chunk. After an error, or a cancel by raising from
    ``progress``, whatever was at ``path`` is still there. ``last_check`` is called when the draft
    is complete, and raises if that must not take the place of ``path`` after all.
    """
    path = paths.as_written(formats.local_path(path)).absolute()
    format = check_writable(path, image, image.data.dtype)
    writer = import_module(f"napari_nlden.files.writers.{formats.module_name(format)}")
    tracker = Tracker(progress)
    try:
        with atomic.replacing(path) as draft:
            writer.write(draft, image, plain(provenance or {}), tracker.part(1.0))
            tracker.finish()
            if last_check is not None:
                last_check()
    except atomic.KeptError:
        raise
    except OSError as error:
        tracker.poll()  # the caller's own exception passes unchanged
        raise _with_advice(error, path) from error


def _with_advice(error: OSError, path: Path) -> OSError:
    advice = _ADVICE.get(error.errno or 0, "write to another folder")
    return OSError(error.errno, f"cannot write {path}: {error.strerror or error}; {advice}")


def prepare_folder(folder: Path) -> None:
    """Make a folder, and find out before the work, not after it, whether it takes files."""
    check_outside_stores(folder)
    try:
        with scratch.folder_beside(paths.resolved(folder) / secrets.token_hex(4)) as hidden:
            (hidden / "a").touch()
    except OSError as error:
        message = f"cannot write to {folder}: {error.strerror}; choose another folder"
        raise OSError(error.errno, message) from error


def writable_format(path: Path) -> str:
    """Return the format that a name asks for, if we write it."""
    format = formats.format_of(path)
    if format is None or not formats.is_writable(path):
        suffixes = ", ".join(map(formats.usual_suffix, formats.WRITABLE))
        raise ValueError(f"cannot write {path.name}; end the name in one of {suffixes}")
    return format


def check_writable(path: Path, image: Image, dtype: np.dtype) -> str:
    """Return the format of ``path``, or say why this image cannot go there in this type."""
    format = writable_format(path)
    check_outside_stores(paths.resolved(path).parent)
    try:
        below = (_CHUNK_KEY, _CHUNK_KEY + _CHUNK_DRAFT) if format == "zarr" else (0, 0)
        atomic.check_length(path, *below)
    except OSError as error:
        raise _with_advice(error, path) from error
    if path.is_dir() and any(path.iterdir()):
        _check_ours(path)
    if format == "ome-tiff" and dtype.name not in OME_TYPES:
        raise ValueError(f"OME-TIFF cannot hold {dtype}; write float32, plain TIFF or OME-Zarr")
    if format == "ome-tiff" and image.axes.count("Q") > 1:
        raise ValueError(f"OME-TIFF cannot hold the axes {image.axes}; name them, or write TIFF")
    if format == "png" and not fits_png(image, dtype):
        raise ValueError(
            f"PNG holds one grey or RGB plane of uint8 or uint16, not {dtype} of shape "
            f"{image.data.shape} ({image.axes}); write TIFF instead"
        )
    return format


def check_model_path(path: Path) -> None:
    """Refuse to save a model where it would replace anything but another model."""
    check_json_path(path, Model.load, "a model")


def check_json_path(path: Path, load: Callable[[Path], object], what: str) -> None:
    """Refuse to save ``what`` over an image, a folder, or a file that ``load`` rejects."""
    path = paths.as_written(path)
    if path.is_dir() or formats.format_of(path):
        kind = "a folder" if path.is_dir() else "named as an image"
        raise ValueError(f"{path} is {kind}, and so no name for {what}; end it in .json")
    check_outside_stores(paths.resolved(path).parent)
    try:
        if path.is_file() and path.stat().st_size:
            load(path)
    except ValueError:
        noun = what.removeprefix("a ")
        raise ValueError(f"{path} holds no {noun}; choose another name") from None


def check_outside_stores(folder: Path) -> None:
    """Refuse a folder that belongs to a Zarr store, where a new file would pass for part of it."""
    folder = paths.resolved(folder)
    if stores := list(filter(formats.is_zarr, (folder, *folder.parents))):
        raise ValueError(f"cannot write into the Zarr store {stores[-1]}; choose a place beside it")


def _check_ours(folder: Path) -> None:
    """Refuse to replace a folder, unless it is a store that holds only what we wrote."""
    try:
        attributes = json.loads((folder / "zarr.json").read_bytes())["attributes"]
        levels = [level["path"] for level in attributes["ome"]["multiscales"][0]["datasets"]]
    except (OSError, ValueError, LookupError, TypeError):
        levels = []
    if not (levels and marks(folder)[0]):
        kind = "a Zarr store" if formats.is_zarr(folder) else "a folder of other files"
        raise ValueError(f"{folder} is {kind}, and no result of {PROGRAM}; choose another name")
    written = {folder / level / part for level in ("", *levels) for part in ("", "zarr.json", "c")}
    for entry in (*folder.glob("*"), *(x for level in levels for x in (folder / level).glob("*"))):
        if entry not in written and not entry.name.startswith(_LITTER):
            raise ValueError(
                f"{entry} was added to this result, and would be lost with it; "
                "choose another name, or move that out first"
            )


def fits_png(image: Image, dtype: np.dtype) -> bool:
    is_plane = math.prod(map(image.length, "YXS")) == math.prod(image.data.shape)
    return is_plane and image.length("S") <= 4 and dtype.name in ("uint8", "uint16")
