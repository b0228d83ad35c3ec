"""The selected results: their verdict and settings, and ways to compare, save and repeat them."""

import copy
from collections.abc import Callable, Sequence
from functools import partial

from magicgui.widgets import CheckBox
from napari.layers import Image, Layer
from qtpy.QtWidgets import QApplication

from napari_nlden.files import provenance
from napari_nlden.widgets.common.controls import Column, Fold, Note, button, row
from napari_nlden.widgets.common.model_picker import save_model
from napari_nlden.widgets.common.panel import Panel
from napari_nlden.widgets.denoise.exchange import noise_in_words, verdict_in_words
from napari_nlden.widgets.denoise.preview import Preview
from napari_nlden.widgets.denoise.result import scripts
from napari_nlden.widgets.denoise.result.check import Check
from napari_nlden.widgets.denoise.result.compare import Flip
from napari_nlden.widgets.denoise.result.reunion import Reunion
from napari_nlden.widgets.denoise.result.saving import Saving
from napari_nlden.widgets.denoise.result.split import Split
from napari_nlden.widgets.denoise.result.traces import Trace
from napari_nlden.widgets.denoise.review.of_layers import LayerEntry, save_page
from napari_nlden.widgets.layers import family
from napari_nlden.widgets.layers.incoming import are_channels, is_source
from napari_nlden.widgets.layers.records import by_image, records_of

_MOST_LINES = 3


class Summary(Column):
    """Follows the selection, in which a source stands for its newest result."""

    def __init__(
        self, panel: Panel, preview: Preview, check: Check, use: Callable[[list[Image]], object]
    ) -> None:
        self._panel = panel
        self._preview = preview
        self.check = check
        self.results: list[Image] = []
        self.verdict = Note()
        self.settings = Note()
        self.noise = Note()
        tooltip = "The settings, and the noise that was estimated in the raw image."
        self._details = Fold("How it was made", tooltip, self.settings, self.noise)
        self.flip = Flip(panel)
        self.split = Split(panel)
        self.trace = Trace(panel)
        self.saving = Saving(panel)
        self.use = button(
            "Use these settings",
            "Set the panel as it was for this result.",
            lambda: panel.informed(lambda: use(self.results)),
        )
        self.python = button(
            "Copy as Python", "A script that makes this result again.", lambda: self._copy(False)
        )
        self.command = button(
            "Copy as command", "A command that makes this result again.", lambda: self._copy(True)
        )
        self.methods = button(
            "Copy methods text", "The version, the settings and the citation.", self._copy_methods
        )
        self.page = button(
            "Save as a web page…", "Before, after, the residual and the verdict.", self._save_page
        )
        self.repeat = Fold(
            "Repeat and cite",
            "Copy a script, a command or a paragraph for a paper.",
            row(self.python, self.command),
            row(self.methods, self.page),
        )
        judging = self.verdict, row(self.flip, self.split), self.saving, self.use, self.trace
        super().__init__(*judging, check, self._details, self.repeat)
        layers = panel.viewer.layers
        for event in (
            layers.selection.events.changed,
            layers.events.removed,
            panel.session.axes_changed,
        ):
            panel.listen(event, self.refresh)
        self.reunion = Reunion(panel)
        for signal in (panel.worker.busy_changed, preview.redrawn, self.reunion.found):
            signal.connect(self.refresh)
        check.answer.changed.connect(self._show_or_hide)
        self.flip.changed.connect(partial(_untick, self.split))
        self.split.changed.connect(partial(_untick, self.flip))
        self.refresh()

    @property
    def records(self) -> list[provenance.Provenance]:
        return [record for layer in self.results for record in records_of(layer)]

    def refresh(self, *_: object) -> None:
        """Show the results that are selected by now, or what can be done with the preview."""
        viewer, before = self._panel.viewer, self.results
        # Shapes are selected to be drawn, and an overlay is for a moment as it is added.
        selected = [x for x in viewer.layers if x in viewer.layers.selection and is_source(x)]
        found = map(self._result_for, selected or filter(viewer.layers.__contains__, before))
        results = [] if self._preview.value else [x for x in found if x is not None]
        self.results = list(dict.fromkeys(results))
        pairs = [(family.source_of(viewer, x), x) for x in self.results if _is_denoised(x)]
        pairs = [(source, made) for source, made in pairs if source is not made]
        compared = pairs or self._preview.pairs
        self.flip.offer(compared)
        self.split.offer(compared if are_channels([source for source, _ in compared]) else ())
        self.trace.offer(pairs)
        records = self.records
        self.verdict.say(*verdict_in_words(records or self._preview.records))
        self.noise.say(noise_in_words(records or self._preview.records))
        self.settings.say(_settings_in_words(records))
        self._details.visible = bool(self.noise.text or self.settings.text)
        self.check.recall(records)
        self.saving.offer(self.results)
        self.use.visible = self.repeat.visible = bool(records)
        for one in (self.use, self.page, self.check.run):
            one.enabled = not self._panel.worker.busy
        self._show_or_hide()

    def _show_or_hide(self) -> None:
        self.visible = bool(self.results or self._preview.pairs or self.check.answer.text)

    def _result_for(self, layer: Layer) -> Image | None:
        if isinstance(layer, Image) and records_of(layer):
            return layer
        made = list(filter(_is_denoised, family.made_from(self._panel.viewer, layer)))
        return made[-1] if made else None

    def _save_page(self) -> None:
        results = list(filter(_is_denoised, self.results))
        save_page(self._panel, LayerEntry.of_results(results))

    def _renamed(self, layer: Image, record: provenance.Provenance) -> provenance.Provenance:
        """Return a record under the names that its source and reference layers have by now."""
        if (making := self._panel.session.makings.get(layer)) is None:
            return record
        record = copy.deepcopy(record)
        for part, source in zip((record, record["noise_from"]), making.layers, strict=False):
            if "file" not in part and source() not in self._panel.viewer.layers:
                raise ValueError(f"The layer {part['source']} is gone, so no script can read it.")
            if "file" not in part:
                part["source"] = source().name
        return record

    def _with_other_channels(self) -> list[Image]:
        """Add the newest results of the other channels: one command writes all of a file."""
        layers = list(self.results)
        for other in reversed(self._panel.viewer.layers):
            is_candidate = other not in layers and _is_denoised(other)
            if is_candidate and len(by_image([*layers, other])) == len(by_image(layers)):
                layers.append(other)
        return layers

    def _copy(self, command: bool) -> None:
        with self._panel.complaining():
            layers = self._with_other_channels() if command else self.results
            records = [self._renamed(x, one) for x in layers for one in records_of(x)]
            models, notes = [], list[str]()
            for record in records:
                if (model := self._model(record, notes.append)) is None:
                    return
                models.append(model)
                notes.append(scripts.caveat(record, command=command))
            text = (scripts.command if command else scripts.python)(records, models)
            self._to_clipboard(text, notes)

    def _copy_methods(self) -> None:
        with self._panel.complaining():
            self._to_clipboard(scripts.methods(self.records), [])

    def _to_clipboard(self, text: str, notes: Sequence[str]) -> None:
        if (clipboard := QApplication.clipboard()) is not None:
            clipboard.setText(text)
        self._panel.status.say(" ".join(["Copied.", *filter(None, dict.fromkeys(notes))]))

    def _model(self, record: provenance.Provenance, note: Callable[[str], object]) -> str | None:
        """Return what names a record's model in a script; one that is in no file is saved first."""
        name, model = str(record["model"]), provenance.model_of(record)
        if model is None:
            note(f"It needs the model “{name}” as {name}.json.")
            return f"{name}.json"
        if provenance.is_preset(model):
            if provenance.digest(model) != record.get("model_sha256"):
                note(
                    f"“{name}” has changed: the same result needs version {record.get('version')}."
                )
            return name
        session = self._panel.session
        if session.file_of(model) is None:
            self._panel.status.say(f"The script needs the model “{name}” as a file.")
            save_model(self._panel, model)
        return str(path) if (path := session.file_of(model)) else None


def _settings_in_words(records: list[provenance.Provenance]) -> str:
    names = ", ".join(dict.fromkeys(str(record.get("source")) for record in records))
    alike = len({scripts.settings(record | {"source": ""}) for record in records}) == 1
    if alike and isinstance(records[0].get("source"), str):
        records = [records[0] | {"source": names}]
    return "\n".join(list(dict.fromkeys(map(scripts.settings, records)))[:_MOST_LINES])


def _untick(other: CheckBox, is_ticked: bool) -> None:
    """Keep two boxes from being ticked at once."""
    if is_ticked:
        other.value = False


def _is_denoised(layer: Layer) -> bool:
    return any(not record.get("removed") for record in records_of(layer))
