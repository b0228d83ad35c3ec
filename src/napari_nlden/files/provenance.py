"""The record, inside each result, of what it was made from and how."""

import hashlib
import json
import os
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from napari_nlden import __version__, paths
from napari_nlden.files.formats import format_of
from napari_nlden.files.on_disk import files_in

if TYPE_CHECKING:
    from napari_nlden.compute.model import Model

Provenance = dict[str, Any]

PROGRAM = "napari-nlden"
SOFTWARE = f"{PROGRAM} {__version__}"
KEY = "nlden"
TIFF_TAG = 37395
"""ImageHistory. Fiji drops it on saving, so a result that a user has edited is no longer ours."""

_HASHED_BYTES = 64 * 2**20


def describe(model: "Model", **options: Any) -> Provenance:
    """Return the version, the model and the options, as they will read back from JSON."""
    from napari_nlden.compute.model.storage import dumps

    record = {
        "software": PROGRAM,
        "version": __version__,
        "model": model.name,
        "model_sha256": hashlib.sha256(dumps(model).encode()).hexdigest(),
        **options,
    }
    return plain(record)


def plain(record: Provenance) -> Provenance:
    """Return a record that any JSON reader takes: NumPy's values as Python's, others as text."""

    def convert(value: Any) -> Any:
        return value.tolist() if isinstance(value, np.generic | np.ndarray) else str(value)

    return json.loads(json.dumps(record, default=convert, skipkeys=True), parse_constant=str)


def sentence(provenance: Provenance) -> str:
    """Return the gist of a record for a person."""
    model = f", model {provenance['model']}" if "model" in provenance else ""
    return f"Denoised by {PROGRAM} {provenance.get('version', __version__)}{model}"


def identify(first: Path, *others: Path) -> Provenance:
    """Return a file's name, and digests of where it is and of what it holds.

    Several files are named by their folder. Large ones are known by their sizes and times of
    change, which saves reading them twice.
    """
    source = first.parent if others else first
    files = {file: file.stat() for one in (first, *others) for file in sorted(files_in(one))}
    small = sum(status.st_size for status in files.values()) <= _HASHED_BYTES
    contents = hashlib.sha256()
    for file, status in files.items():
        contents.update(os.fsencode(f"{file.relative_to(source).as_posix()} {status.st_size} "))
        contents.update(file.read_bytes() if small else str(status.st_mtime_ns).encode())
    place = hashlib.sha256(os.fsencode(paths.resolved(first)))
    name = paths.resolved(source).name if others else source.name
    return {"name": name, "place": place.hexdigest(), "contents": contents.hexdigest()}


def read(path: Path) -> Provenance:
    """Return the record in a file that we wrote; an empty one for any other."""
    return marks(path)[1]


def marks(path: Path) -> tuple[bool, Provenance]:
    """Return whether we wrote a file or store, and its record if it has one."""
    try:
        program, record = _read(path)
        return bool(record) or program.startswith(PROGRAM), {**record}
    except Exception:  # whatever is wrong with the file, it is not known to be ours
        return False, {}


def _read(path: Path) -> tuple[str, Any]:
    if format_of(path) == "zarr":
        attributes = json.loads((path / "zarr.json").read_bytes())["attributes"]
        return attributes.get("_creator", {}).get("name", ""), attributes.get(KEY, {})
    if format_of(path) == "png":
        from PIL import PngImagePlugin

        with PngImagePlugin.PngImageFile(path) as png:
            return png.info.get("Software", ""), json.loads(png.info.get(KEY, "{}"))
    import tifffile

    with tifffile.TiffFile(path) as tiff:
        return tiff.pages.first.software, json.loads(tiff.pages.first.tags.valueof(TIFF_TAG, "{}"))
