"""The record, inside each result, of what it was made from and how."""

import hashlib
import json
import os
import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from napari_nlden import __version__, paths
from napari_nlden.compute.model.presets import PRESETS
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
DEFINITION = "model_definition"
"""Where a record holds the whole of a model that is no preset, as that model's file would."""

_HASHED_BYTES = 64 * 2**20


def describe(model: "Model", **options: Any) -> Provenance:
    """Return the version, the model and the options, as they will read back from JSON."""
    from napari_nlden.compute.model.storage import to_dict

    record = {
        "software": PROGRAM,
        "version": __version__,
        "model": model.name,
        "model_sha256": digest(model),
        **options,
    }
    if not is_preset(model):
        record[DEFINITION] = to_dict(model)
    return plain(record)


def digest(model: "Model") -> str:
    """Return the SHA-256 of a model's file."""
    from napari_nlden.compute.model.storage import dumps

    return hashlib.sha256(dumps(model).encode()).hexdigest()


def is_preset(model: "Model") -> bool:
    return model.name in PRESETS and model == model.preset(model.name)


def model_of(record: Provenance) -> "Model | None":
    """Return the model that a record holds, or else today's preset of its name, if there is one."""
    from napari_nlden.compute.model import Model, storage

    if DEFINITION in record:
        document = storage.parse(json.dumps(record[DEFINITION]).encode(), "a model")
        return storage.from_document(Model, document)
    return Model.preset(record["model"]) if record.get("model") in PRESETS else None


def brief(record: Provenance) -> Provenance:
    """Return a record for people to read: without the many numbers of a model."""
    kept = {key: value for key, value in record.items() if key != DEFINITION}
    if isinstance(kept.get("channels"), list):
        kept["channels"] = list(map(brief, kept["channels"]))
    return kept


def plain(record: Provenance) -> Provenance:
    """Return a record that any JSON reader takes: NumPy's values as Python's, others as text."""

    def convert(value: Any) -> Any:
        return value.tolist() if isinstance(value, np.generic | np.ndarray) else str(value)

    return json.loads(json.dumps(record, default=convert, skipkeys=True), parse_constant=str)


def strength_of(records: Sequence[Provenance]) -> Any:
    """Return the strength that these results have, or that of each channel of their images.

    A result of one channel goes by the number that its file gave it, or else by its place. A
    channel that none of them stands for gets 0.
    """
    strengths = [record.get("strength", 1) if "model" in record else 0 for record in records]
    if all(strength == strengths[0] for strength in strengths):
        return strengths[0]
    places = [channel_of(record) for record in records]
    if not all(places):
        places = [(number, len(records)) for number in range(len(records))]
    by_channel: dict[int, Any] = {}
    for place, strength in zip(filter(None, places), strengths, strict=True):
        if isinstance(strength, list) or by_channel.setdefault(place[0], strength) != strength:
            raise ValueError("they differ in the strength of one channel, which no one run does")
    return [by_channel.get(at, 0) for at in range(max(count for _, count in filter(None, places)))]


def channel_of(record: Provenance) -> tuple[int, int] | None:
    """Return which channel of a file a layer was, and of how many, if its record says."""
    place = file.get("channel") if isinstance(file := record.get("file"), Mapping) else None
    return (int(place[0]), int(place[1])) if place else None


def is_whole_file(file: Mapping[str, Any]) -> bool:
    """Tell whether a layer was what the command reads: a first series, under the file's axes."""
    return not (file.get("series") or file.get("axes") or set(file.get("index", ())) - {None})


def stand_in(layer: object) -> str:
    """Return the name under which to save a layer that is no file, for the command to read."""
    # napari names a layer after its file, so the layer's name alone would be the raw data's.
    return re.sub(r'[\\/:*?"<>|\n]', "_", str(layer)) + " from napari.tif"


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
