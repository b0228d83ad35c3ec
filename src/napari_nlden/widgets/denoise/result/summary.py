"""The selected results: their verdict and settings, and ways to compare, save and repeat them."""

import copy
import re
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace
from itertools import count
from pathlib import Path

import numpy as np
from magicgui.widgets import CheckBox
from napari.layers import Image, Layer
from qtpy.QtWidgets import QApplication, QFileDialog

from napari_nlden.compute.model import Model
from napari_nlden.compute.model.presets import PRESETS
from napari_nlden.files import provenance
from napari_nlden.files.formats import SUFFIXES
from napari_nlden.widgets.common.controls import Column, Fold, Note, button, row
from napari_nlden.widgets.common.model_picker import save_model
from napari_nlden.widgets.common.panel import Panel
from napari_nlden.widgets.denoise.exchange import noise_in_words, verdict_in_words
from napari_nlden.widgets.denoise.preview import Preview
from napari_nlden.widgets.denoise.result import scripts
from napari_nlden.widgets.denoise.result.check import Check
from napari_nlden.widgets.denoise.result.compare import Flip, Trace
from napari_nlden.widgets.layers import family, writer
from napari_nlden.widgets.layers.records import records_of

_MOST_LINES = 3


class Summary(Column):
    """Follows the selection, in which a source stands for its newest result."""

    def __init__(self, panel: Panel, preview: Preview, check: Check) -> None:
        self._panel = panel
        self._preview = preview
        self.check = check
        self.results: list[Image] = []
        self.verdict = Note()
        self.settings = Note()
        self.noise = Note()
        self._noise_fold = Fold(
            "Noise", "The noise that was estimated in the raw image.", self.noise
        )
        self.flip = Flip(panel)
        self.trace = Trace(panel)
        self.save = button(
            "Save…",
            "Save with the pixel size and the record; channels go into one file.",
            self._save,
        )
        self.own_type = CheckBox(
            text="Save in the input's type", tooltip="Rounded and clipped, not as 32-bit floats."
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
        tooltip = "Copy a script, a command or a paragraph for a paper."
        self.repeat = Fold("Repeat and cite", tooltip, row(self.python, self.command), self.methods)
        judging = self.verdict, row(self.flip, self.save), self.own_type, check, self.trace
        super().__init__(*judging, self.settings, self._noise_fold, self.repeat)
        layers = panel.viewer.layers
        for event in (
            layers.selection.events.changed,
            layers.events.removed,
            panel.session.axes_changed,
        ):
            panel.listen(event, self.refresh)
        panel.worker.busy_changed.connect(self.refresh)
        preview.redrawn.connect(self.refresh)
        check.answer.changed.connect(self.refresh)
        self.refresh()

    @property
    def records(self) -> list[provenance.Provenance]:
        return [record for layer in self.results for record in records_of(layer)]

    def refresh(self, *_: object) -> None:
        """Show the results that are selected by now, or what can be done with the preview."""
        viewer = self._panel.viewer
        if self.trace.mark.is_arriving:  # which takes the selection for a moment
            return
        found = (self._result_for(x) for x in viewer.layers if x in viewer.layers.selection)
        results = [] if self._preview.value else [x for x in found if x is not None]
        self.results = list(dict.fromkeys(results))
        pairs = [(family.source_of(viewer, x), x) for x in self.results if _is_denoised(x)]
        pairs = [(source, made) for source, made in pairs if source is not made]
        self.flip.offer(pairs or self._preview.pairs)
        self.trace.offer(pairs)
        records = self.records
        self.verdict.say(*verdict_in_words(records))
        self.noise.say(noise_in_words(records or self._preview.records))
        self._noise_fold.visible = bool(self.noise.text)
        names = ", ".join(dict.fromkeys(str(record.get("source")) for record in records))
        alike = len({scripts.settings(record | {"source": ""}) for record in records}) == 1
        if alike and isinstance(records[0].get("source"), str):
            records = [records[0] | {"source": names}]
        self.settings.say(
            "\n".join(list(dict.fromkeys(map(scripts.settings, records)))[:_MOST_LINES])
        )
        self.save.visible = self.repeat.visible = bool(records)
        self.own_type.visible = bool(records) and all("input_type" in one for one in self.records)
        self.save.enabled = self.check.run.enabled = not self._panel.worker.busy
        self.visible = bool(records or self._preview.pairs or self.check.answer.text)

    def _result_for(self, layer: Layer) -> Image | None:
        if isinstance(layer, Image) and records_of(layer):
            return layer
        made = list(filter(_is_denoised, family.made_from(self._panel.viewer, layer)))
        return made[-1] if made else None

    def _save(self) -> None:
        panel, results = self._panel, self.results
        kinds = {f"{name} (*{suffix})": suffix for name, suffix in writer.SUFFIXES.items()}
        record = self.records[0]
        file = record.get("file", {})
        stem = results[0].name
        if len(results) > 1 and "name" in file:
            stem = f"{file['name'].partition('.')[0]} denoised"
        start = _unused(Path(file.get("folder", "")), re.sub(r"[^\w -]", "_", stem))
        name, kind = QFileDialog.getSaveFileName(panel.native, "Save", str(start), ";;".join(kinds))
        if not name:
            return
        with panel.complaining():
            path = writer.with_suffix(Path(name), kinds.get(kind, ".tif"))
            types = [one.get("input_type", "float32") for one in self.records]
            dtype = np.result_type(*types) if self.own_type.value else None
            write, losses = writer.prepare(path, results, panel.session, dtype)

            def report(_: None) -> None:
                tone = "warning" if losses else "plain"
                panel.status.say("\n".join([f"Saved {path}.", *losses]), tone)

            panel.launch("Saving…", lambda job: write(job.progress), report)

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

    def _copy(self, command: bool) -> None:
        with self._panel.complaining():
            records = [self._renamed(x, one) for x in self.results for one in records_of(x)]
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
        name = str(record["model"])
        digest = record.get("model_sha256")
        if name in PRESETS and provenance.describe(Model.preset(name))["model_sha256"] == digest:
            return name
        if (model := self._panel.session.used.get(str(digest))) is None:
            if name in PRESETS:
                note(
                    f"“{name}” has changed: the same result needs version {record.get('version')}."
                )
                return name
            note(f"It needs the model “{name}” as {name}.json.")
            return f"{name}.json"
        if self._file_of(model) is None:
            self._panel.status.say(f"The script needs the model “{name}” as a file.")
            save_model(self._panel, model)
        return self._file_of(model)

    def _file_of(self, model: Model) -> str | None:
        for path in self._panel.session.model_files:
            with suppress(OSError, ValueError):  # it may have been moved or replaced since
                if replace(Model.load(path), name=model.name) == model:
                    return str(path)
        return None


def _unused(folder: Path, stem: str) -> Path:
    """Return a name, less its ending, that says "result" and is no image's in this folder."""
    stem += "" if re.search("denoised|removed", stem) else " denoised"
    paths = (folder / (stem if number == 1 else f"{stem} {number}") for number in count(1))
    return next(x for x in paths if not any(Path(f"{x}{end}").exists() for end in SUFFIXES))


def _is_denoised(layer: Layer) -> bool:
    return any(not record.get("removed") for record in records_of(layer))
