"""The list of models, and the dialogues that load and save one."""

from pathlib import Path

from psygnal import Signal
from qtpy.QtWidgets import QFileDialog

from napari_nlden.compute.model import Model
from napari_nlden.compute.model.presets import PRESETS
from napari_nlden.files import provenance
from napari_nlden.files.errors import one_line
from napari_nlden.files.writing import check_model_path
from napari_nlden.paths import as_written
from napari_nlden.widgets.common.controls import Choice
from napari_nlden.widgets.common.panel import Panel

_LOAD = "Load a model file…"
_FILES = "Models (*.json);;All files (*)"
_TOOLTIP = """auto: the best result on microscopy.
fast: nearly as good, and quicker.
global: compares each pixel with the whole plane.
paper: the published model, with σ in units of the noise. It removes little noise.
paper-literal: exactly as published, with σ = 40 grey values; for small 8-bit images.
Models from Train and Feature windows appear here too."""


class ModelPicker(Choice):
    """The presets, then the session's models; the last entry loads one from a file."""

    picked = Signal()

    def __init__(self, panel: Panel) -> None:
        self._panel = panel
        session = panel.session
        super().__init__(lambda _: [*PRESETS, *session.models, _LOAD], _TOOLTIP)
        self.follows = True
        """Whether a model that is chosen for the session becomes the choice here."""
        self.value = self._name = session.default
        self.changed.connect(self._choose)
        panel.listen(session.model_added, self.reset_choices)
        panel.listen(session.model_chosen, self._follow)

    @property
    def model(self) -> Model:
        return self._panel.session.model(self._name)

    def load(self) -> None:
        """Ask for a model file, and choose its model."""
        name, _ = QFileDialog.getOpenFileName(self.native, "Load a model", "", _FILES)
        if name:
            with self._panel.complaining():
                self.open(Path(name))
                self._panel.status.say(f"Loaded {Path(name).name}.")

    def open(self, path: Path) -> None:
        model = Model.load(path)
        self._panel.session.model_files.append(path.absolute())
        self.value = self._panel.session.add(model, path.stem).name

    def choose(self, model: Model) -> None:
        """Choose a model, which is listed first unless it is a preset."""
        session = self._panel.session
        if not provenance.is_preset(model):
            model = session.add(model, model.name, choose=False)
        self.value = model.name

    def _choose(self, name: str) -> None:
        if name == _LOAD:
            with self.changed.blocked():
                self.value = self._name
            self.load()
        else:
            self._name = name
            self.picked.emit()

    def _follow(self, name: str) -> None:
        if self.follows:
            self.value = name


class LastingModel:
    """A picker's choice as it lasts to the next start: a preset's name, or a model file's path."""

    changed = Signal(str)

    def __init__(self, panel: Panel, picker: ModelPicker) -> None:
        self._panel, self._picker = panel, picker
        self.trouble = ""
        picker.picked.connect(self._tell)
        panel.listen(panel.session.model_saved, self._tell)

    @property
    def value(self) -> str:
        model = self._picker.model
        path = self._panel.session.file_of(model)
        return model.name if model.name in PRESETS else str(path or PRESETS[0])

    @value.setter
    def value(self, stored: str) -> None:
        if stored in PRESETS:
            self._picker.value = stored
            return
        if not Path(stored).is_absolute():  # the name of a model that was never saved
            raise ValueError(stored)
        try:
            self._picker.open(Path(stored))
        except (OSError, ValueError) as error:
            self.trouble = f"The model that you used last cannot be loaded: {one_line(error)}."
            raise ValueError(stored) from error

    def _tell(self) -> None:
        self.changed.emit(self.value)


def save_model(panel: Panel, model: Model) -> None:
    """Ask where to save a model, and save it."""
    stem = "".join(letter if letter.isalnum() else "-" for letter in model.name)
    name, _ = QFileDialog.getSaveFileName(panel.native, "Save the model", f"{stem}.json", _FILES)
    if not name:
        return
    path = as_written(Path(name))
    # The dialogue has asked about replacing the typed name only.
    if not path.suffix and not path.with_suffix(".json").exists():
        path = path.with_suffix(".json")
    with panel.complaining():
        check_model_path(path)
        model.save(path)
        panel.session.model_files.append(path.absolute())
        panel.session.model_saved.emit()
        panel.status.say(f"Saved {path}.")
