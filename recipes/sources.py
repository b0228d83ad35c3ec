"""Read what a row of ``data.csv`` says of its source, and make its image from the source's bytes.

- ``repository`` is ``owner/name`` on GitHub, or ``PyPI name``.
- ``path`` is ``file (member) at version``. The member names an array or a file inside the file, and
  may be left out where there is only one. The version is a commit or a release; without it,
  GitHub's default branch is meant. On GitHub the file may be a pattern, whose matches are stacked
  in the order of their names.
- ``crop`` is empty or a NumPy index, as ``[1, :, 176:688]``. Axes of length 1 are then dropped. If
  ``, rounded`` follows, the values are rounded to integers.
"""

import io
import re
import tarfile
import zipfile
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from pathlib import PurePosixPath
from types import EllipsisType

import imageio.v3 as iio
import numpy as np
import scipy.io
import tifffile

Row = Mapping[str, str]
Crop = tuple[int | slice | EllipsisType, ...]

_SUFFIXES = (".tif", ".tiff", ".png", ".npy", ".npz", ".mat", ".h5", ".zip")
_REPOSITORY = re.compile(r"PyPI (?P<package>[\w.-]+)|[\w.-]+/[\w.-]+")
_PATH = re.compile(r"(?P<file>.+?)(?: \((?P<member>[^()]+)\))?(?: at (?P<version>[\w.]+))?")
_CROP = re.compile(r"(?:\[(?P<index>.+)\])?(?P<rounded>, rounded)?")


class SourceError(Exception):
    """A row does not lead to its image. The message says why."""


@dataclass(frozen=True)
class Request:
    """Where an image is published, and which part of the published array it is."""

    repository: str
    path: str
    on_pypi: bool = False
    version: str | None = None
    member: str | None = None
    crop: Crop = ()
    rounded: bool = False


def is_fetchable(row: Row) -> bool:
    """Tell whether a row records its source well enough for `recipes.fetch`."""
    try:
        parse(row)
    except SourceError:
        return False
    return True


def parse(row: Row) -> Request:
    """Return the request that a row describes, or raise a `SourceError` that says what it lacks."""
    for column in ("path", "crop"):
        if row[column] == "not recorded":
            raise SourceError(f"the {column} is not recorded")
    repository = _REPOSITORY.fullmatch(row["repository"])
    if not repository:
        raise SourceError(f"{row['repository']!r} is neither on GitHub nor on PyPI")
    path = _PATH.fullmatch(row["path"])
    if not path or _suffix(path["file"]) not in _SUFFIXES:
        raise SourceError(f"{row['path']!r} is no file of a kind that can be read")
    if repository["package"] and not path["version"]:
        raise SourceError("the release is not recorded")
    crop = _CROP.fullmatch(row["crop"])
    if not crop:
        raise SourceError(f"the crop {row['crop']!r} is not an index")
    return Request(
        repository=repository["package"] or row["repository"],
        path=path["file"],
        on_pypi=bool(repository["package"]),
        version=path["version"],
        member=path["member"],
        crop=tuple(map(_parse_index, crop["index"].split(","))) if crop["index"] else (),
        rounded=bool(crop["rounded"]),
    )


def _parse_index(text: str) -> int | slice | EllipsisType:
    text = text.strip()
    if text == "...":
        return ...
    if re.fullmatch(r"-?\d+", text):
        return int(text)
    if re.fullmatch(r"(-?\d+)?(:(-?\d+)?){1,2}", text):
        return slice(*(int(bound) if bound else None for bound in text.split(":")))
    raise SourceError(f"{text!r} in the crop is not an index")


def is_pattern(path: str) -> bool:
    """Tell whether a path holds a wildcard."""
    return any(sign in path for sign in "*?[")


def decode(name: str, content: bytes, member: str | None = None) -> np.ndarray:
    """Return the array that a file holds, going by the suffix of its name."""
    file = io.BytesIO(content)
    match _suffix(name):
        case ".tif" | ".tiff":
            return tifffile.imread(file)
        case ".png":
            return iio.imread(file, plugin="pillow")
        case ".npy":
            return np.load(file)
        case ".npz":
            with np.load(file) as arrays:
                return arrays[_choose(arrays.files, member)]
        case ".h5":
            return _decode_hdf5(file, member)
        case ".mat" if scipy.io.matlab.matfile_version(file)[0] == 2:
            return _decode_hdf5(file, member).T  # MATLAB 7.3 writes HDF5 with the axes reversed.
        case ".mat":
            arrays = scipy.io.loadmat(file)
            return arrays[_choose([key for key in arrays if not key.startswith("__")], member)]
        case ".zip":
            with zipfile.ZipFile(file) as archive:
                names = [one for one in archive.namelist() if _suffix(one) in _SUFFIXES]
                inner = _choose([one for one in names if not one.startswith("__MACOSX/")], member)
                return decode(inner, archive.read(inner))
    raise SourceError(f"{name!r} is no file of a kind that can be read")


def _decode_hdf5(file: io.BytesIO, member: str | None) -> np.ndarray:
    try:
        import h5py
    except ImportError:
        raise SourceError("the source is an HDF5 file; run `pip install h5py` to read it") from None
    with h5py.File(file, "r") as arrays:
        return arrays[_choose(list(arrays), member)][()]


def _choose(names: Collection[str], member: str | None) -> str:
    """Return the member that is asked for, or else the only one."""
    if member is None and len(names) == 1:
        return next(iter(names))
    if member is None or member not in names:
        raise SourceError(f"the source holds {sorted(names)}; the path must name one of them")
    return member


def from_package(name: str, content: bytes, path: str) -> bytes | None:
    """Return a file from a wheel or a source archive, or None if it is not there."""

    def is_wanted(inner: str) -> bool:
        return f"/{inner}".endswith(f"/{path}")  # A source archive puts folders in front.

    if _suffix(name) in (".whl", ".zip"):
        with zipfile.ZipFile(io.BytesIO(content)) as wheel:
            return next(map(wheel.read, filter(is_wanted, wheel.namelist())), None)
    with tarfile.open(fileobj=io.BytesIO(content)) as archive:
        for entry in archive:
            if is_wanted(entry.name) and (file := archive.extractfile(entry)):
                return file.read()
    return None


def _suffix(name: str) -> str:
    return PurePosixPath(name).suffix.lower()
