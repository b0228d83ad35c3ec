"""Model files: the fields of a `Model` as versioned JSON.

The layout is derived from the dataclasses themselves, so the two cannot drift apart. A field
marked ``since`` is written only when it is set, and a file has the lowest version that holds it.
"""

import json
import math
import os
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import MISSING, Field, fields, is_dataclass
from functools import cache
from pathlib import Path
from types import NoneType, UnionType
from typing import Any, Literal, TypeVar, Union, get_args, get_origin, get_type_hints

from napari_nlden import atomic
from napari_nlden.compute.model.parts import LIMITS

FORMAT = "napari-nlden model"
VERSION = 2
MAX_BYTES = 16 * 2**20
# More than any model within the limits has, and few enough to check in a second.
_MOST_VALUES = 2**17

Stored = TypeVar("Stored")

_LINE_WIDTH = 100
_hints = cache(get_type_hints)


def to_dict(model: Any) -> dict[str, Any]:
    """Return the contents of the model's file, as plain lists, dicts and numbers."""
    version = max(field.metadata.get("since", 1) for field in _written(model))
    return {"format": FORMAT, "version": version, **_plain(model)}


def dumps(model: Any) -> str:
    """Return the text of the model's file; equal models give equal text."""
    return laid_out(to_dict(model))


def laid_out(document: dict[str, Any]) -> str:
    """Return JSON that people can read and edit, with a line for each key."""
    return _lay_out(document, "") + "\n"


def save(model: Any, path: str | os.PathLike[str]) -> None:
    """Write the model's file, whole or not at all."""
    text = dumps(model)
    _check_size(text.encode(), path)
    atomic.write_text(path, text)


def load(kind: type[Stored], path: str | os.PathLike[str]) -> Stored:
    """Read a model file; a `ValueError` names the file and the field that is wrong."""
    if not Path(path).is_file():
        problem = "is not a file" if Path(path).exists() else "does not exist"
        raise FileNotFoundError(f"{path} {problem}; give the path of a saved model (.json)")
    with Path(path).open("rb") as file:
        data = file.read(MAX_BYTES + 1)
    _check_size(data, path)
    with _prefixed(f"{path}: "):
        return from_document(kind, parse(data, "a model"))


def from_document(kind: type[Stored], document: Any) -> Stored:
    """Return the model that `parse` has found in a file, or within another document."""
    return _build(kind, _body(document), "")


def _check_size(data: bytes, path: str | os.PathLike[str]) -> None:
    if len(data) > MAX_BYTES:
        raise ValueError(f"{path}: over {MAX_BYTES // 2**20} MB is too large for a model file")
    if data.count(b",") > _MOST_VALUES:
        limits = ", ".join(f"{most:,} {name}" for name, most in LIMITS.items())
        raise ValueError(f"{path}: too many values for a model, which has at most {limits}")


def _written(part: Any) -> list[Field[Any]]:
    """The fields of version 1, even at their defaults, which may change; and others if set."""
    return [
        field
        for field in fields(part)
        if "since" not in field.metadata or getattr(part, field.name) != field.default
    ]


def _plain(value: Any) -> Any:
    if isinstance(value, tuple):
        return [_plain(item) for item in value]
    if not is_dataclass(value):
        return value
    items = {field.name: _plain(getattr(value, field.name)) for field in _written(value)}
    # What a reader looks for comes before the long tables.
    order = sorted(items, key=lambda name: (name not in ("kind", "name"), _depth(items[name])))
    return {name: items[name] for name in order}


def _depth(value: Any) -> int:
    if isinstance(value, dict):
        value = list(value.values())
    return 1 + max(map(_depth, value), default=0) if isinstance(value, list) else 0


def _lay_out(value: Any, indent: str) -> str:
    """Give each row of numbers, and whatever else is short, a line of its own."""
    line = json.dumps(value, ensure_ascii=False, allow_nan=False)
    is_row = isinstance(value, list) and _depth(value) == 1
    if is_row or not isinstance(value, list | dict) or len(indent + line) <= _LINE_WIDTH:
        return line
    inner = indent + "  "
    if isinstance(value, list):
        brackets = "[]"
        items = [_lay_out(item, inner) for item in value]
    else:
        brackets = "{}"
        items = [f'"{key}": {_lay_out(item, inner)}' for key, item in value.items()]
    return f"{brackets[0]}\n{inner}" + f",\n{inner}".join(items) + f"\n{indent}{brackets[1]}"


class _Object(dict[str, Any]):
    """A JSON object that remembers which names it held twice."""

    def __init__(self, pairs: list[tuple[str, Any]]) -> None:
        super().__init__(pairs)
        self.repeated = [name for name, n in Counter(name for name, _ in pairs).items() if n > 1]


def parse(data: bytes, what: str) -> Any:
    """Return the JSON of a file that should hold ``what``. Objects list ``repeated`` keys."""
    try:
        # Given bytes, json tells UTF-8, UTF-16 and UTF-32 apart, with or without a BOM.
        return json.loads(data, object_pairs_hook=_Object)
    except UnicodeDecodeError:
        raise ValueError(
            f"not UTF-8 or UTF-16 text; if it holds {what}, save it as UTF-8"
        ) from None
    except json.JSONDecodeError as error:
        raise ValueError(
            f"not valid JSON at line {error.lineno}, column {error.colno} ({error.msg}); "
            "mend that line, or save the file again"
        ) from None
    except RecursionError:
        raise ValueError(f"nested too deeply to hold {what}") from None


def _body(document: Any) -> _Object:
    """Check the header, and return the rest."""
    if not isinstance(document, _Object) or document.pop("format", None) != FORMAT:
        raise ValueError(f'not a model file, which holds "format": "{FORMAT}"')
    version = _build(int, document.pop("version", None), "version")
    if version > VERSION:
        raise ValueError(
            f"version is {version}, but this napari-nlden reads model files up to version "
            f"{VERSION}; upgrade it with: pip install --upgrade napari-nlden"
        )
    if version < 1:
        raise ValueError(f"version is {version}; model files start at version 1")
    return document


def _build(hint: Any, value: Any, where: str) -> Any:
    """Turn the JSON ``value`` at the field ``where`` into the type ``hint``."""
    origin = get_origin(hint)
    if origin in (Union, UnionType):
        return _build_either(get_args(hint), value, where)
    if origin is tuple:
        return _build_tuple(get_args(hint), value, where)
    if origin is Literal:
        return _choose(get_args(hint), value, where)
    if is_dataclass(hint):
        return _build_part(hint, value, where)
    if hint is float and type(value) in (int, float) and abs(value) < 1e308:
        return float(value)
    if hint is int and type(value) is float and math.isfinite(value) and value.is_integer():
        return int(value)
    if hint is not float and type(value) is hint:
        return value
    words = {float: "a finite number", int: "a whole number", str: "text", bool: "true or false"}
    raise _mistyped(value, where, words[hint])


def _build_either(hints: tuple[Any, ...], value: Any, where: str) -> Any:
    if value is None and NoneType in hints:
        return None
    options = [hint for hint in hints if hint is not NoneType]
    if len(options) == 1:
        return _build(options[0], value, where)
    if not isinstance(value, _Object):
        raise _mistyped(value, where, "an object in braces")
    kinds = {part.kind: part for part in options}
    return _build(kinds[_choose(tuple(kinds), value.get("kind"), f"{where}.kind")], value, where)


def _build_tuple(hints: tuple[Any, ...], value: Any, where: str) -> tuple[Any, ...]:
    if not isinstance(value, list):
        raise _mistyped(value, where, "a list in square brackets")
    if hints[-1] is Ellipsis:
        hints = hints[:1] * len(value)
    if len(value) != len(hints):
        raise _mistyped(value, where, f"a list of {len(hints)} entries")
    return tuple(_build(hint, value[at], f"{where}[{at}]") for at, hint in enumerate(hints))


def _build_part(part: Any, value: Any, where: str) -> Any:
    if not isinstance(value, _Object):
        raise _mistyped(value, where, "an object in braces")
    prefix = f"{where}." if where else ""
    hints = _hints(part)
    known = {field.name: field for field in fields(part)}
    if value.repeated:
        raise ValueError(f"{prefix}{value.repeated[0]} is given twice; keep one")
    for name in value:
        if name not in known:
            raise ValueError(f"{prefix}{name[:40]} is no field; choose from {', '.join(known)}")
    for name, field in known.items():
        if name not in value and field.default is MISSING and field.default_factory is MISSING:
            raise ValueError(f"{prefix}{name} is missing; add it, or save the model again")
    arguments = {name: _build(hints[name], item, prefix + name) for name, item in value.items()}
    with _prefixed(f"in {where}, " if where else ""):
        return part(**arguments)


def _choose(choices: tuple[Any, ...], value: Any, where: str) -> Any:
    if value not in choices:
        raise _mistyped(value, where, " or ".join(map(json.dumps, choices)))
    return value


def _mistyped(value: Any, where: str, expected: str) -> ValueError:
    if isinstance(value, list | dict):
        shown = f"a list of {len(value)}" if isinstance(value, list) else "an object"
    else:
        shown = "missing or null" if value is None else json.dumps(value)[:40]
    return ValueError(f"{where} is {shown}; it must be {expected}")


@contextmanager
def _prefixed(prefix: str) -> Iterator[None]:
    try:
        yield
    except ValueError as error:
        raise ValueError(f"{prefix}{error}") from None
