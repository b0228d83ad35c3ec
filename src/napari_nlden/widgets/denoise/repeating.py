"""The panel's settings as a whole: taken from a result or a file, and saved as one."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

from napari.layers import Image
from qtpy.QtWidgets import QFileDialog

from napari_nlden.compute.model import Model, as_model
from napari_nlden.files import provenance, settings_file
from napari_nlden.files.batch.options import Options
from napari_nlden.files.provenance import Provenance
from napari_nlden.files.settings_file import Loaded
from napari_nlden.widgets.common import dialogues
from napari_nlden.widgets.common.controls import Choice, Column, button
from napari_nlden.widgets.common.joining_field import Joining
from napari_nlden.widgets.common.model_picker import ModelPicker
from napari_nlden.widgets.common.panel import Panel
from napari_nlden.widgets.denoise.advanced import Advanced
from napari_nlden.widgets.denoise.exchange import LayerReference
from napari_nlden.widgets.denoise.folder import FolderBatch
from napari_nlden.widgets.denoise.noise_fields import NoiseFields
from napari_nlden.widgets.denoise.strengths import Strengths
from napari_nlden.widgets.layers import headers
from napari_nlden.widgets.layers.records import records_of

_FILES = "Settings and results (*.json *.tif *.tiff *.png);;All files (*)"


class Fields(NamedTuple):
    """The controls that hold settings."""

    purpose: Choice
    joining: Joining
    model: ModelPicker
    strengths: Strengths
    noise: NoiseFields
    advanced: Advanced
    batch: FolderBatch


class Repeating(Column):
    """Two buttons, to load settings and to save them."""

    def __init__(self, panel: Panel, fields: Fields) -> None:
        self._panel, self._fields = panel, fields
        self.load = button(
            "Load settings…",
            "Take the settings from a settings file or a saved result.",
            self._open,
        )
        self.save = button(
            "Save settings…", "Write a file for this panel, Python and the command.", self._save
        )
        super().__init__(self.load, self.save, layout="horizontal")

    def use(self, results: Sequence[Image]) -> None:
        """Take the settings of a result, or of the results that are the channels of one image."""
        session, first = self._panel.session, results[0]
        records = [record for layer in results for record in records_of(layer)]
        folder = (headers.path_of(first) or Path("unsaved")).parent
        try:
            loaded = settings_file.from_records(
                records, folder, model=self._model_of(records[0]), join=self._fields.joining.letters
            )
        except ValueError as error:
            raise ValueError(f"The settings of {first.name} cannot be used: {error}.") from None
        making = session.makings.get(first)
        reference = making.layers[1]() if making and making.layers[1:] else None
        self._apply(
            loaded, first.name, reference if reference in self._panel.viewer.layers else None
        )
        if isinstance(records[0].get("source"), Mapping):  # a batch has made it
            self._fields.batch.take(loaded.options)

    def _model_of(self, record: Provenance) -> Model | None:
        """Return the loaded model that a result was made with, as an older one does not hold it."""
        session = self._panel.session
        for model in session.models.values():
            named = replace(model, name=str(record["model"]))
            if provenance.digest(named) == record.get("model_sha256"):
                return model
        return None

    def _open(self) -> None:
        name, _ = QFileDialog.getOpenFileName(self.native, "Load settings", "", _FILES)
        if name:
            with self._panel.complaining():
                loaded = settings_file.read(name)
                self._apply(loaded, Path(name).name)
                self._fields.batch.take(loaded.options)

    def _apply(self, loaded: Loaded, name: str, reference: Image | None = None) -> None:
        fields, (options, notes, missing_reference) = self._fields, loaded
        if missing_reference and reference is None:
            raise ValueError(missing_reference)
        fields.noise.state(reference or options.noise)  # first, as it alone can fail
        fields.noise.defects.value = options.remove_defects
        fields.purpose.value = options.purpose
        fields.joining.letters = fields.batch.joining.letters = options.joint or "Z"
        fields.strengths.value = options.strength
        fields.model.choose(as_model(options.model))
        fields.advanced.reset()
        if options.noise is not None or options.remove_defects:
            fields.advanced.unfold()  # none acts unseen
        said = list(notes)
        if options.axes:
            said.append(
                f"They state the axes {options.axes}; for a layer, choose those under Layer."
            )
        if "Q" in (options.joint or "").upper():
            said.append("They join an unnamed axis, which the panel does once you name it.")
        text = " ".join([f"The settings are now those of {name}.", *said])
        self._panel.status.say(text, "warning" if said else "plain")

    def _save(self) -> None:
        with self._panel.complaining():
            options = self._settings()
            kinds = {"Settings": ".json"}
            if path := dialogues.ask_where(self.native, "Save settings", Path("settings"), kinds):
                settings_file.write(path, options)
                self._panel.status.say(f"Saved {path}.")

    def _settings(self) -> Options:
        options = replace(self._fields.batch.settings(), joint=self._fields.joining.letters + "YX")
        if not isinstance(options.noise, LayerReference):
            return options
        source = options.noise.source
        if source.path is None or source.series or source.channel is not None:
            raise ValueError(
                f"The noise comes from {source.name}, which is no file of its own. Save that "
                "layer, open the file and choose it, so that the settings can name it."
            )
        return replace(options, noise=str(source.path))
