"""Settings that last from one start of napari to the next, in a file beside napari's own."""

import json
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any

from napari.settings import get_settings

from napari_nlden import atomic


def remember(section: str, **controls: Any) -> list[str]:
    """Keep each control's value as it changes; return the names of those that were restored."""
    restored, kept = [], _load()
    for name, control in controls.items():
        default = control.value
        stored = kept.get(f"{section}.{name}")
        with suppress(ValueError):  # no longer one of the choices, or out of range
            if type(stored) is type(default) and stored != default:
                control.value = stored
                restored.append(name.replace("_", " "))
        control.changed.connect(partial(_store, f"{section}.{name}"))
    return restored


def _path() -> Path | None:
    own = get_settings().config_path
    return Path(own).with_name("napari-nlden.json") if own else None


def _load() -> dict[str, Any]:
    with suppress(OSError, ValueError, TypeError):  # a missing or damaged file means the defaults
        return dict(json.loads(path.read_bytes())) if (path := _path()) else {}
    return {}


def _store(key: str, value: object) -> None:
    with suppress(OSError):  # a home that is read-only
        if path := _path():
            atomic.write_text(path, json.dumps(_load() | {key: value}, indent=1), precious=False)
