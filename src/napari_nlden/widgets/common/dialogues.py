"""Ask where a file is to be saved."""

import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from qtpy.QtWidgets import QFileDialog

from napari_nlden.paths import as_written

_LONGEST_STEM = 120


def ask_where(parent: Any, title: str, start: Path, kinds: Mapping[str, str]) -> Path | None:
    """Return a path with one of the endings in ``kinds``, or ``None`` if the user cancels."""
    filters = {f"{name} (*{suffix})": suffix for name, suffix in kinds.items()}
    name, chosen = QFileDialog.getSaveFileName(parent, title, str(start), ";;".join(filters))
    if not name:
        return None
    path = as_written(Path(name))
    if path.suffix.lower() in filters.values():
        return path
    path = path.with_name(path.name + filters.get(chosen, next(iter(filters.values()))))
    if path.exists():  # the dialogue has asked about replacing the typed name only
        raise ValueError(f"{path} exists; to replace it, type that name with its ending")
    return path


def file_stem(text: str) -> str:
    """Return a name that every file system takes."""
    return re.sub(r"[^\w .-]", "_", text)[:_LONGEST_STEM].strip(" .") or "unnamed"
