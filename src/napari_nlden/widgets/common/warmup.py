"""Import and compile in the background, and know when that is what the user waits for."""

import importlib
import logging
import threading
from functools import cache

from napari_nlden.compute.model import Model

_WIDGETS = "napari_nlden.widgets"
_importing = threading.Lock()
_loaded = threading.Event()

compiling: list[object] = []  # one entry for each function that numba is compiling


def load() -> None:
    """Import what the jobs need. Not for the GUI thread."""
    # One thread at a time: two that enter a library's circular imports can see half-made modules.
    with _importing:
        for name in ("common.rehearsal", "denoise.job", "train.job", "windows.job"):
            importlib.import_module(f"{_WIDGETS}.{name}")
        _loaded.set()


@cache
def start(model: Model | None = None) -> None:
    """Begin to import, and to compile what this model needs, once per process."""
    threading.Thread(target=_warm, args=(model,), name="nlden-warmup").start()


def delay() -> str | None:
    """Say what holds the computation up, if anything does."""
    if not _loaded.is_set():
        return "Loading…"
    return "Compiling for this computer (first use only)…" if compiling else None


def _warm(model: Model | None) -> None:
    try:
        load()
        if model is not None:
            importlib.import_module(f"{_WIDGETS}.common.rehearsal").warm_up(model)
    except Exception:
        # The user's first job meets the same error, and reports it in the widget.
        logging.getLogger(__name__).debug("warm-up failed", exc_info=True)
