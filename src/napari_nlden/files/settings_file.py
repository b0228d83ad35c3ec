"""Settings files, which the widget, Python and the command share. A saved result serves as one.

They hold the `Options` of a run, except the pixel size: that belongs to one image, and would be
wrong for the next.
"""

import json
import os
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

from napari_nlden import atomic, paths
from napari_nlden.compute.model import Model, ModelLike, as_model, storage
from napari_nlden.compute.model.presets import PRESETS
from napari_nlden.files import formats, noise, provenance
from napari_nlden.files.batch.options import DTYPES, FORMATS, STACKS, Options
from napari_nlden.files.provenance import Provenance
from napari_nlden.files.writing import check_json_path
from napari_nlden.paths import PathLike
from napari_nlden.stacks.axes import WherePresent
from napari_nlden.stacks.settings import Strength

FORMAT = "napari-nlden settings"
VERSION = 1

_NUMBERS = (int, float, list)
# What each key may hold in JSON, and those words for an error.
_KEYS: dict[str, tuple[tuple[type, ...], str]] = {
    "purpose": ((str,), '"view", "measure" or "ratio"'),
    "strength": (_NUMBERS, "a number, or a list with one for each channel"),
    "joint": ((str,), 'letters such as "TZYX"'),
    "noise": ((str, *_NUMBERS), '"estimate", "white", standard deviations, or an image\'s path'),
    "remove_defects": ((bool,), "true or false"),
    "axes": ((str,), 'letters such as "TYX"'),
    "stack": ((str,), " or ".join(map(json.dumps, STACKS))),
    "dtype": ((str,), " or ".join(map(json.dumps, DTYPES))),
    "output_format": ((str,), " or ".join(map(json.dumps, FORMATS))),
    "assess": ((bool,), "true or false"),
    "model": ((str, dict), "a preset, the path of a model file, or such a file's contents"),
}
_FIELDS = {"output_format": "format"}  # where `Options` has another name for a key
_ALWAYS_WRITTEN = ("purpose", "strength", "joint", "noise", "remove_defects", "model")


class Loaded(NamedTuple):
    """Stored options, and why they may not give what they once gave."""

    options: Options
    notes: tuple[str, ...] = ()
    missing_reference: str = ""  # what to do if the image of the noise is not where it should be


def load_settings(path: PathLike) -> dict[str, Any]:
    """Read a settings file, or the settings with which a saved result was made.

    Parameters
    ----------
    path
        A file from `save_settings`, from ``nlden denoise --save-settings`` or from the widget; or
        a result that the command or the widget has saved.

    Returns
    -------
    dict
        Arguments for `denoise` and `assess`. Their ``joint`` passes over an axis that an image
        lacks. They hold ``axes`` only if those were stated, and never a ``spacing``.

    Examples
    --------
    >>> import napari_nlden as nlden
    >>> save_settings("lab.json", "fast", purpose="measure", joint="TZYX")
    >>> nlden.denoise(np.ones((32, 32)), **load_settings("lab.json")).shape
    (32, 32)
    """
    options, notes, missing_reference = read(path)
    if missing_reference:
        raise FileNotFoundError(missing_reference)
    for note in notes:
        warnings.warn(note, stacklevel=2)
    arguments = {name: getattr(options, name) for name in _ALWAYS_WRITTEN}
    arguments["noise"] = noise.as_argument(noise.parse(options.noise))
    if options.axes is not None and options.stack is None:  # else they are one file's of many
        arguments["axes"] = options.axes
    return arguments


def save_settings(
    path: PathLike,
    model: ModelLike = "auto",
    *,
    axes: str | None = None,
    joint: str | None = None,
    strength: Strength = 1.0,
    noise: Any = None,
    remove_defects: bool = False,
    purpose: str = "view",
) -> None:
    """Write a settings file, for `load_settings`, ``nlden denoise --settings`` and the widget.

    Parameters
    ----------
    path
        Where to write it. It replaces only another settings file.
    model, axes, joint, strength, remove_defects, purpose
        As for `denoise`. A model that is no preset goes into the file whole.
    noise
        ``"white"``, standard deviations, or the path of the image whose estimate is to serve.

    Returns
    -------
    None

    Examples
    --------
    >>> save_settings("lab.json", strength=[1, 0.5])
    >>> load_settings("lab.json")["strength"]
    (1.0, 0.5)
    """
    options = Options(
        model=model,
        axes=axes,
        joint=joint,
        strength=strength,
        noise=os.fspath(noise) if isinstance(noise, os.PathLike) else noise,
        remove_defects=remove_defects,
        purpose=purpose,
    )
    write(formats.local_path(path), options)


def read(name: PathLike, *, model: ModelLike | None = None) -> Loaded:
    """Read a settings file or a result. A ``model`` takes the place of the stored one."""
    path = formats.local_path(name)
    if not path.exists():
        raise FileNotFoundError(f"{path} does not exist; give a settings file or a saved result")
    try:
        if formats.format_of(path):
            record = provenance.read(path)
            return from_records(record.get("channels", [record]), path.parent, model=model)
        return Loaded(_options(_body(_document(path)), path.parent, model))
    except ValueError as error:
        raise ValueError(f"{path}: {error}") from None


def write(path: Path, options: Options) -> None:
    """Write a settings file, whole or not at all."""
    check_path(path)
    model, usual = as_model(options.model), Options()
    values = {key: getattr(options, _FIELDS.get(key, key)) for key in _KEYS}
    values = {
        key: value
        for key, value in values.items()
        if key in _ALWAYS_WRITTEN or value != getattr(usual, _FIELDS.get(key, key))
    }
    values["joint"] = None if options.joint is None else options.joint.upper()
    values["noise"] = _stored_noise(options.noise, path.parent)
    values["model"] = model.name if provenance.is_preset(model) else storage.to_dict(model)
    document = provenance.plain({"format": FORMAT, "version": VERSION, **values})
    text = storage.laid_out(document)
    _options(_body(storage.parse(text.encode(), "settings")), path.parent, model)  # it reads back
    atomic.write_text(path, text)


def check_path(path: Path) -> None:
    """Refuse to save settings where they would replace anything but other settings."""
    check_json_path(path, _document, "settings")


def from_records(
    records: Sequence[Provenance], folder: Path, *, model: ModelLike | None = None, join: str = "Z"
) -> Loaded:
    """Return the options of a result in ``folder``, from its record or those of its channels.

    A result from napari says nothing of the axes that it lacks; of those, ``join`` are joined.
    """
    made = [one for one in records if isinstance(one, Mapping) and "model" in one]
    if not made:
        raise ValueError("it is no result of napari-nlden, or another program has saved it since")
    first, notes = made[0], list[str]()
    values, *others = (_of_record(record, join) for record in made)
    for key in values.keys() - {"strength"}:
        if any(other[key] != values[key] for other in others):
            raise ValueError(f"its channels differ in {key}, which one run cannot repeat")
    if len({str(record.get("model_sha256")) for record in made}) > 1:
        raise ValueError("its channels differ in the model, which one run cannot repeat")
    values["strength"] = provenance.strength_of(records)
    if model is None:
        if (model := provenance.model_of(first)) is None:
            raise ValueError(
                f"it was made with the model “{first['model']}”, which results hold only from "
                "version 0.4.0 on; give that model's file as well"
            )
        if provenance.digest(model) != first.get("model_sha256"):
            notes.append(
                f"The model “{model.name}” has changed since version {first.get('version')}, "
                "which made this result, so new results will differ a little."
            )
    if isinstance(first.get("source"), Mapping) and first.get("spacing"):
        notes.append("That run was given a voxel size, which is not taken over.")
    options = _options(values, folder, model)
    reference, missing = first.get("noise_from"), ""
    if isinstance(reference, Mapping) and not Path(str(options.noise)).exists():
        missing = (
            f"That run took the noise from {reference.get('source')}. Put that image at "
            f"{options.noise}, or state the noise anew."
        )
    return Loaded(options, tuple(notes), missing)


def _of_record(record: Provenance, join: str) -> dict[str, Any]:
    """Return the keys of a settings file, but for the model, as a record has them."""
    values = {key: record.get(key) for key in _KEYS if key != "model"}
    values["noise"] = record.get("noise_from")
    if isinstance(reference := values["noise"], Mapping):
        values["noise"] = _reference(reference)
    if not isinstance(record.get("source"), Mapping):  # made in napari, from a layer
        file = record.get("file")
        values["axes"] = file.get("axes") if isinstance(file, Mapping) else None
        lacking = [letter for letter in join if letter not in str(record.get("axes"))]
        values["joint"] = "".join(dict.fromkeys([*lacking, *str(record.get("joint") or "YX")]))
    return values


def _reference(reference: Mapping[str, Any]) -> str:
    """Return the path of the image that the noise came from; of a mere layer, one to save it at."""
    file = reference.get("file")
    if isinstance(file, Mapping) and provenance.is_whole_file(file):
        return str(Path(str(file.get("folder", "")), str(file.get("name"))))
    return provenance.stand_in(reference.get("source"))


def _document(path: Path) -> Any:
    if not path.is_file() or path.stat().st_size > storage.MAX_BYTES:
        raise ValueError("neither a settings file nor a saved result")
    document = storage.parse(path.read_bytes(), "settings")
    found = document.get("format") if isinstance(document, dict) else None
    if found == storage.FORMAT:
        raise ValueError("this is a model file, and no settings file; give it as the model")
    if found != FORMAT:
        raise ValueError(f'not a settings file, which holds "format": "{FORMAT}"')
    return document


def _body(document: Any) -> dict[str, Any]:
    """Check the version and the keys, and return the settings themselves."""
    if document.repeated:
        raise ValueError(f"{document.repeated[0][:40]} is given twice; keep one")
    version = document.get("version")
    if type(version) not in (int, float) or version not in range(1, 10**6):
        raise ValueError(f'version is {json.dumps(version)[:40]}; write "version": {VERSION}')
    if version > VERSION:
        raise ValueError(
            f"version is {version}, but this napari-nlden reads settings up to version {VERSION}; "
            "upgrade it with: pip install --upgrade napari-nlden"
        )
    values = {key: value for key, value in document.items() if key not in ("format", "version")}
    if unknown := [key for key in values if key not in _KEYS]:
        raise ValueError(f"{unknown[0][:40]} is no setting; choose from {', '.join(_KEYS)}")
    return values


def _options(values: Mapping[str, Any], folder: Path, model: ModelLike | None) -> Options:
    """Check settings, of which ``None`` means the default. Paths start from ``folder``."""
    given = {key: value for key, value in values.items() if value is not None}
    for key, value in given.items():
        kinds, words = _KEYS[key]
        is_list_of_others = type(value) is list and not set(map(type, value)) <= {int, float}
        is_right = isinstance(value, kinds) and (bool in kinds or type(value) is not bool)
        if is_list_of_others or not is_right:
            raise ValueError(f"{key} is {json.dumps(value)[:40]}; it must be {words}")
    if given.get("output_format", FORMATS[0]) not in FORMATS:  # `Options` has another name for it
        raise ValueError(f"output_format must be {_KEYS['output_format'][1]}")
    given["model"] = _model(given.get("model", "auto"), folder) if model is None else model
    given["noise"] = _noise(given.get("noise", "estimate"), folder)
    options = Options(**{_FIELDS.get(key, key): value for key, value in given.items()})
    return options if options.joint is None else replace(options, joint=WherePresent(options.joint))


def _model(stored: Any, folder: Path) -> Model:
    if isinstance(stored, str):
        return as_model(stored if stored in PRESETS or not Path(stored).suffix else folder / stored)
    try:
        return storage.from_document(Model, stored)
    except ValueError as error:
        raise ValueError(f"in the model, {error}") from None


def _noise(stored: Any, folder: Path) -> "noise.StatedNoise | str":
    """Return the stated noise; a reference stays a path, which is read only if it is used."""
    if isinstance(stored, str) and formats.format_of(Path(stored)):
        return str(folder / stored)
    return noise.parse(",".join(map(str, stored)) if isinstance(stored, list) else str(stored))


def _stored_noise(stated: Any, folder: Path) -> Any:
    """Return the noise for a file in ``folder``; a reference within that gets a relative path."""
    if isinstance(stated, str) and formats.format_of(Path(stated)):
        reference, folder = paths.resolved(stated), paths.resolved(folder)
        is_within = reference.is_relative_to(folder)
        return reference.relative_to(folder).as_posix() if is_within else str(reference)
    stated = noise.parse(stated)
    each = stated if isinstance(stated, list | tuple) else [stated]
    if any(hasattr(one, "spectrum") for one in each):
        raise ValueError("noise is an estimate, which no file holds; give its image's path instead")
    return "estimate" if stated is None else noise.as_argument(stated)
