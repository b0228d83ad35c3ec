"""Write an uncompressed TIFF, which can be filled in any order and by many writers."""

import errno
import json
import math
import shutil
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import tifffile

from napari_nlden.compute.compiled.progress import Progress
from napari_nlden.compute.regions import Region, extent
from napari_nlden.files.formats import format_of
from napari_nlden.files.image import Image
from napari_nlden.files.on_disk import describe_bytes, indices
from napari_nlden.files.provenance import SOFTWARE, TIFF_TAG, Provenance, brief
from napari_nlden.files.writers import tiff_headers
from napari_nlden.files.writers.filling import store

_ROWS = 2048


def write(path: Path, image: Image, provenance: Provenance, progress: Progress) -> None:
    image, header = tiff_headers.describe(
        image, brief(provenance), ome=format_of(path) == "ome-tiff"
    )
    data = image.data
    if data.nbytes > (free := shutil.disk_usage(path.parent).free):
        need = f"{describe_bytes(data.nbytes)} are needed and {describe_bytes(free)} are free"
        raise OSError(errno.ENOSPC, f"No space left on device ({need})")
    dtype = data.dtype.newbyteorder("<")
    # Given a name, tifffile would ask for its final path, which not every drive tells.
    with path.open("wb") as file:
        written = tifffile.imwrite(
            file,
            shape=data.shape,
            dtype=dtype,
            byteorder="<",
            software=SOFTWARE,
            extratags=[(TIFF_TAG, "s", 0, json.dumps(provenance), True)] if provenance else [],
            returnoffset=True,
            **header,
        )
    assert written is not None  # uncompressed pixels lie in one run
    block = [
        _ROWS if letter == "Y" else length if letter in "XS" else 1
        for letter, length in zip(image.axes, data.shape, strict=True)
    ]
    store(data, _Pixels(path, written[0], data.shape, dtype), block, progress)


@dataclass(frozen=True)
class _Pixels:
    """The array inside a file. Not a memory map, which would crash the process on a full disk."""

    path: Path
    offset: int
    shape: tuple[int, ...]
    dtype: np.dtype

    def __setitem__(self, region: Region, values: np.ndarray) -> None:
        partial = [at for at, length in enumerate(extent(region)) if length < self.shape[at]]
        outer = max(partial, default=0)
        runs = np.ascontiguousarray(values, self.dtype).reshape(-1, math.prod(values.shape[outer:]))
        corner = tuple(part.start for part in region[outer:])
        with self.path.open("r+b") as file:
            for run, index in zip(runs, indices(region[:outer]), strict=True):
                first = int(np.ravel_multi_index(index + corner, self.shape))
                file.seek(self.offset + first * self.dtype.itemsize)
                file.write(run.data)
