"""What the widgets of one viewer share, so that nothing is typed twice."""

from collections.abc import Callable, Iterable
from contextlib import suppress
from dataclasses import replace
from itertools import count
from pathlib import Path
from typing import Any, NamedTuple
from weakref import WeakKeyDictionary

from napari.components import ViewerModel
from napari.layers import Layer
from psygnal import Signal

from napari_nlden.compute.model import Model
from napari_nlden.compute.model.presets import PRESETS
from napari_nlden.files.provenance import KEY


class Making(NamedTuple):
    """What a result was made with: all that decides it, and its source and any reference layer."""

    settings: tuple[object, ...]
    layers: list[Callable[[], Any]]


class Checked(NamedTuple):
    """The answer of a check, and the settings of the `Making` that it tested."""

    settings: tuple[object, ...]
    sentence: str
    tested: str


class Session:
    """The models that the user has made or loaded, and the axes they have given."""

    model_added = Signal()
    model_saved = Signal()
    model_chosen = Signal(str)
    axes_changed = Signal()

    def __init__(self) -> None:
        self.models: dict[str, Model] = {}
        self.default = PRESETS[0]  # the model that a widget starts on
        self.model_files: list[Path] = []
        self.join = "TZ"  # as in Denoise
        self.makings: WeakKeyDictionary[Layer, Making] = WeakKeyDictionary()
        self.checks: WeakKeyDictionary[Layer, Checked] = WeakKeyDictionary()  # a source's latest
        self.axes: WeakKeyDictionary[Layer, str] = WeakKeyDictionary()

    def add(self, model: Model, name: str, *, choose: bool = True) -> Model:
        """Offer a model to every widget, under ``name`` or a numbered form of it."""
        for number in count(1):
            model = replace(model, name=name if number == 1 else f"{name} {number}")
            if model.name not in PRESETS and self.models.setdefault(model.name, model) == model:
                break
        self.model_added.emit()
        if choose:
            self.choose(model.name)
        return model

    def choose(self, name: str) -> None:
        self.default = name
        self.model_chosen.emit(name)

    def set_axes(self, layers: Iterable[Layer], axes: str) -> None:
        self.axes.update(dict.fromkeys(layers, axes))
        self.axes_changed.emit()

    def record_checks(self) -> None:
        """Put each check into the records of the results that have its settings."""
        for layer, making in self.makings.items():
            checked = (
                found for source, found in self.checks.items() if source is making.layers[0]()
            )
            for settings, sentence, tested in checked:
                if settings == making.settings:
                    layer.metadata[KEY] |= {"assessment": sentence, "tested": tested}

    def file_of(self, model: Model) -> Path | None:
        """Return a file that a model was loaded from or saved to, and that still holds it."""
        for path in reversed(self.model_files):
            with suppress(OSError, ValueError):  # it may have been moved or replaced since
                if replace(Model.load(path), name=model.name) == model:
                    return path
        return None

    def model(self, name: str) -> Model:
        return self.models[name] if name in self.models else Model.preset(name)


_sessions: WeakKeyDictionary[ViewerModel, Session] = WeakKeyDictionary()


def session_of(viewer: ViewerModel) -> Session:
    return _sessions.setdefault(viewer, Session())
