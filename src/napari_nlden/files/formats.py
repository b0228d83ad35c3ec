"""Which format a file's name stands for, and which files of a folder are images."""

import os
import re
import unicodedata
from collections.abc import Iterator
from pathlib import Path

# Longer suffixes come first, and each format's usual suffix before its others.
_FORMAT_OF = {
    ".ome.tif": "ome-tiff",
    ".ome.tiff": "ome-tiff",
    ".ome.btf": "ome-tiff",
    ".ome.zarr": "zarr",
    ".tif": "tiff",
    ".tiff": "tiff",
    ".btf": "tiff",
    ".zarr": "zarr",
    ".png": "png",
    ".nd2": "nd2",
    ".czi": "czi",
    ".lif": "lif",
}
WRITABLE = ("tiff", "ome-tiff", "zarr", "png")
READABLE = "TIFF, PNG, OME-Zarr, ND2, CZI or LIF"
PathLike = str | os.PathLike[str]


def local_path(path: PathLike) -> Path:
    """Return ``path`` as a `Path`, unless it is a URL."""
    if re.match(r"[A-Za-z][\w+.-]+://", os.fspath(path)):
        raise ValueError(f"{path} is a URL, and only local paths are used; download or mount it")
    return Path(path)


def folded(name: str) -> str:
    """Return what is equal for any two names that some file system takes for the same."""
    return unicodedata.normalize("NFC", name).casefold()


def split_name(path: Path) -> tuple[str, str]:
    """Return a file's name without its image suffix, and that suffix in lower case."""
    name = path.name
    suffix = next((suffix for suffix in _FORMAT_OF if name.lower().endswith(suffix)), "")
    return name[: len(name) - len(suffix)], suffix


def format_of(path: Path) -> str | None:
    """Return the format that a path's name or, for Zarr, its contents show."""
    return _FORMAT_OF.get(split_name(path)[1]) or ("zarr" if is_zarr(path) else None)


def module_name(format: str) -> str:
    """Return the module that handles a format, among the readers and among the writers."""
    return {"ome-tiff": "tiff", "zarr": "ome_zarr"}.get(format, format)


def usual_suffix(format: str) -> str:
    """Return the suffix that a format is written with."""
    return next(suffix for suffix, name in _FORMAT_OF.items() if name == format)


def is_zarr(path: Path) -> bool:
    """Tell whether a folder is a Zarr group or array."""
    return any(os.path.isfile(path / name) for name in ("zarr.json", ".zgroup", ".zarray"))  # noqa: PTH113


def is_folder(path: Path) -> bool:
    """Tell whether a path is a folder of files, and not itself an image."""
    return path.is_dir() and format_of(path) != "zarr"


def find_images(folder: Path, *, recursive: bool = False) -> Iterator[Path]:
    """Yield the images of a folder in the order of their names, less hidden ones."""
    for path in sorted(folder.iterdir()):
        if path.name.startswith("."):
            continue
        if not is_folder(path):
            if format_of(path):
                yield path
        elif recursive and not path.is_symlink():
            yield from find_images(path, recursive=True)
