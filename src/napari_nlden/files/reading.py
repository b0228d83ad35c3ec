"""Read every series of a file, with its axes, calibration and channel names."""

import errno
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from importlib import import_module
from pathlib import Path
from typing import Any

import numpy as np

from napari_nlden.compute.regions import Region
from napari_nlden.files import formats
from napari_nlden.files.errors import NoImageError, one_line
from napari_nlden.files.image import Image
from napari_nlden.files.on_disk import Source, check_claim, truncated
from napari_nlden.files.stamps import Stamp
from napari_nlden.paths import PathLike
from napari_nlden.refusals import AdvisedError

IN_MEMORY_BYTES = 128 * 2**20
"""Pixels up to this size are read at once; more stay on disk, as dask arrays."""

_VENDORS = ("nd2", "czi", "lif")


def imread(path: PathLike, *, series: int = 0) -> Any:
    """Read one series of a microscope's file.

    Parameters
    ----------
    path, series
        A file or an OME-Zarr folder, and which of its images to read, counted from 0.

    Returns
    -------
    numpy.ndarray or dask.array.Array
        The pixels, with all their axes and in their own type; lazy above 128 MiB.

    Examples
    --------
    >>> np.save("plane.npy", np.zeros((32, 48)))
    >>> imread("plane.npy").shape
    (32, 48)
    """
    images = open_images(path, with_labels=True)
    if not -len(images) <= series < len(images):
        raise ValueError(f"series is {series}, but {path} holds {len(images)}; count from 0")
    return load(images[series], lazy=images[series].data.nbytes > IN_MEMORY_BYTES).data


def read_levels(path: PathLike, series: int = 0) -> list[Source]:
    """Return the pyramid of an OME-Zarr image, the full resolution first."""
    from napari_nlden.files.readers.ome_zarr import open_levels

    path = formats.local_path(path)
    with _blamed_on(path):
        return open_levels(path.absolute(), series)


def open_images(path: PathLike, *, with_labels: bool = False) -> list[Image]:
    """Check a file's headers and return its series, each with a `Source` for data.

    The label images of an OME-Zarr are not for denoising; ``with_labels`` adds them, last.
    """
    path = formats.local_path(path)
    if not path.exists():
        raise FileNotFoundError(errno.ENOENT, "no such file or folder", str(path))
    options = {"with_labels": with_labels} if formats.format_of(path) == "zarr" else {}
    with _blamed_on(path):
        stamp = Stamp.of(path) if path.is_file() else None  # a Zarr store's arrays have their own
        try:
            images = _reader(path).open_images(path.absolute(), **options)
        except MemoryError as error:  # no pixel has been read yet
            raise truncated("a part of its header is too long to fit in memory") from error
        if not images:
            raise ValueError("it holds no image")
        sources = [stamp.guard(image.data) if stamp else image.data for image in images]
        piece = max(source.piece_bytes for source in sources)
        check_claim(path, sum(source.nbytes for source in sources), piece)
    return [
        replace(image, data=replace(source, read=_BlamingReader(path, source)))
        for image, source in zip(images, sources, strict=True)
    ]


def stands_for(path: Path) -> list[Path]:
    """Return the files that an OME companion file describes, or any other path itself."""
    if not formats.is_companion(path):
        return [path]
    from napari_nlden.files.readers.tiff.dialects.ome import members

    with _blamed_on(path):
        if not (found := members(path)):
            raise AdvisedError("none of the files that it lists lies beside it; give their folder")
    return found


def load(image: Image, *, lazy: bool) -> Image:
    return replace(image, data=image.data.lazy() if lazy else image.data[:])


def _reader(path: Path) -> Any:
    format = formats.format_of(path)
    if format is None:
        raise AdvisedError(f"it is not named as a {formats.READABLE} file; export it as OME-TIFF")
    try:
        return import_module(f"napari_nlden.files.readers.{formats.module_name(format)}")
    except ImportError as error:
        if format not in _VENDORS:
            raise
        remedy = 'run: pip install "napari-nlden[formats]"'
        if format == "czi":
            remedy += ". On Python 3.14 or an Intel Mac, export the file as OME-TIFF instead"
        missing = f"{format.upper()} files need a library that is missing ({error})"
        raise AdvisedError(f"{missing}; {remedy}") from error


@contextmanager
def _blamed_on(path: Path) -> Iterator[None]:
    # A decoder may raise anything at all on a damaged file.
    try:
        yield
    except (MemoryError, PermissionError):
        raise
    except NoImageError as error:
        raise NoImageError(f"cannot denoise {path}: {error}") from error
    except AdvisedError as error:
        raise AdvisedError(f"cannot read {path}: {one_line(error)}") from error
    except Exception as error:
        advice = "if the file is cut short or damaged, copy or export it again"
        raise AdvisedError(f"cannot read {path}: {one_line(error)}; {advice}") from error


@dataclass(frozen=True)
class _BlamingReader:
    """Names the file in an error that arises long after it was opened."""

    path: Path
    source: Source

    def __call__(self, region: Region) -> np.ndarray:
        with _blamed_on(self.path):
            return self.source.read(region)
