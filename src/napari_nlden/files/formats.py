"""Which format a file's name stands for, and which files of a folder are images."""

import os
import re
from collections.abc import Iterator
from pathlib import Path

from napari_nlden.paths import PathLike, is_link

_TIFF = ".tif .tiff .btf .tf2 .tf8"
# TIFF inside, but a result under one of these names would be taken for the maker's own file.
_MAKERS_TIFF = (
    ".lsm .stk .flex .pcoraw .qptiff .qpi .ptif .ptiff .svs .scn .ndpi .bif "
    ".avs .zif .gel .seq .eer"
)
# Longer suffixes come first, and each format's usual suffix before its others.
SUFFIXES = {
    **{f".ome{suffix}": "ome-tiff" for suffix in _TIFF.split()},
    ".ome.zarr": "zarr",
    **dict.fromkeys(f"{_TIFF} {_MAKERS_TIFF}".split(), "tiff"),
    ".zarr": "zarr",
    ".png": "png",
    ".jpg": "jpeg",
    ".jpeg": "jpeg",
    ".npy": "npy",
    ".nd2": "nd2",
    ".czi": "czi",
    ".lif": "lif",
}
WRITABLE = ("tiff", "ome-tiff", "zarr", "png")
READABLE = "TIFF, PNG, JPEG, NumPy, OME-Zarr, ND2, CZI or LIF"


def local_path(path: PathLike) -> Path:
    """Return ``path`` as a `Path`, unless it is a URL."""
    if re.match(r"[A-Za-z][\w+.-]+://", os.fspath(path)):
        raise ValueError(f"{path} is a URL, and only local paths are used; download or mount it")
    return Path(path)


def split_name(path: Path) -> tuple[str, str]:
    """Return a file's name without its image suffix, and that suffix in lower case."""
    name = path.name
    suffix = next((suffix for suffix in SUFFIXES if name.lower().endswith(suffix)), "")
    return name[: len(name) - len(suffix)], suffix


def format_of(path: Path) -> str | None:
    """Return the format that a path's name or, for Zarr, its contents show."""
    return SUFFIXES.get(split_name(path)[1]) or ("zarr" if is_zarr(path) else None)


def is_writable(path: Path) -> bool:
    return format_of(path) in WRITABLE and split_name(path)[1] not in _MAKERS_TIFF.split()


def module_name(format: str) -> str:
    """Return the module that handles a format, among the readers and among the writers."""
    return {"ome-tiff": "tiff", "zarr": "ome_zarr"}.get(format, format)


def usual_suffix(format: str) -> str:
    return next(suffix for suffix, name in SUFFIXES.items() if name == format)


def is_zarr(path: Path) -> bool:
    return any(os.path.isfile(path / name) for name in ("zarr.json", ".zgroup", ".zarray"))  # noqa: PTH113


def is_companion(path: Path) -> bool:
    """Tell whether a file is named as the OME-XML of a set of TIFFs."""
    return path.name.lower().endswith((".ome", ".ome.xml")) and path.is_file()


def is_folder(path: Path) -> bool:
    """Tell whether a path is a folder of files, and not itself an image."""
    return path.is_dir() and format_of(path) != "zarr"


def find_images(folder: Path) -> Iterator[Path]:
    """Yield the images of a folder in the order of their names, less hidden ones."""
    return (path for path, objection in survey(folder) if not objection)


def survey(folder: Path, *, recursive: bool = False) -> Iterator[tuple[Path, str]]:
    """Yield all that a folder holds but hidden files, each with any reason to leave it out."""
    for path in sorted(folder.iterdir()):
        if path.name.startswith("."):
            continue
        if is_companion(path):
            yield path, "It describes other files, and holds no pixels."
        elif not is_folder(path):
            yield path, "" if format_of(path) else "It is not named as an image that can be read."
        elif not recursive:
            yield path, "It is a subfolder, and subfolders were not asked for (--recursive)."
        elif is_link(path):
            yield path, "It is a link to a folder; give it as an input of its own."
        else:
            try:
                yield from survey(path, recursive=True)
            except PermissionError:
                yield path, "It is a folder that you may not read."
