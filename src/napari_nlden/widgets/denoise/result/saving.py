"""Save results: as the channels of one file, or each image in a file of its own."""

import re
from collections.abc import Callable, Collection, Sequence
from functools import partial
from itertools import count
from pathlib import Path

import numpy as np
from magicgui.widgets import CheckBox
from napari.layers import Image
from qtpy.QtWidgets import QFileDialog

from napari_nlden import paths
from napari_nlden.compute.compiled.progress import Progress
from napari_nlden.files.errors import a_few
from napari_nlden.files.formats import SUFFIXES
from napari_nlden.widgets.common.controls import Choice, Column, button, row
from napari_nlden.widgets.common.dialogues import file_stem
from napari_nlden.widgets.common.panel import Panel
from napari_nlden.widgets.common.worker import Job, explain
from napari_nlden.widgets.layers import writer
from napari_nlden.widgets.layers.records import by_image, image_name, records_of


class Saving(Column):
    """The buttons for the results that were last given to `offer`."""

    def __init__(self, panel: Panel) -> None:
        self._panel = panel
        self._results: Sequence[Image] = ()
        self.save = button("", "Save one file, with the pixel size and the record.", self._save)
        self.each = button(
            "Save each…",
            "Save a file for each image into a folder. The channels of a file stay together.",
            self._save_each,
        )
        self.format = Choice(list(writer.SUFFIXES.items()), "The format of each file.")
        self._each_row = row(self.each, self.format)
        self.own_type = CheckBox(
            text="Save in the input's type", tooltip="Rounded and clipped, not as 32-bit floats."
        )
        super().__init__(self._each_row, row(self.save, self.own_type))

    def offer(self, results: Sequence[Image]) -> None:
        self._results = results
        self.visible = bool(results)
        self._each_row.visible = len(results) > 1
        self.save.text = f"Save as {len(results)} channels…" if len(results) > 1 else "Save…"
        self.own_type.text = "In the input's type" if results[1:] else "Save in the input's type"
        self.own_type.visible = all("input_type" in one for x in results for one in records_of(x))
        self.save.enabled = self.each.enabled = not self._panel.worker.busy

    def _save(self) -> None:
        panel, results = self._panel, self._results
        kinds = {f"{name} (*{suffix})": suffix for name, suffix in writer.SUFFIXES.items()}
        start = _unused(_folder(results), _stem(results))
        name, kind = QFileDialog.getSaveFileName(panel.native, "Save", str(start), ";;".join(kinds))
        if not name:
            return
        with panel.complaining():
            path = writer.with_suffix(Path(name), kinds.get(kind, ".tif"))
            write, losses = self._prepare(path, results)

            def report(_: None) -> None:
                tone = "warning" if losses else "plain"
                panel.status.say("\n".join([f"Saved {path}.", *losses]), tone)

            panel.launch("Saving…", lambda job: write(job.progress), report)

    def _save_each(self) -> None:
        panel, title = self._panel, "Choose the folder for the results"
        if not (
            name := QFileDialog.getExistingDirectory(
                panel.native, title, str(_folder(self._results))
            )
        ):
            return
        images = by_image(self._results)
        writes, losses, failures, taken = {}, [], [], set[str]()
        for layers in images:
            stem = _unused(Path(name), _stem(layers), taken)
            taken.add(paths.folded(stem.name))
            try:
                writes[stem.name], lost = self._prepare(Path(f"{stem}{self.format.value}"), layers)
                losses.append(lost)
            except (ValueError, OSError) as error:
                failures.append(f"{stem.name}: {explain(error)}")

        def work(job: Job) -> None:
            for number, (stem, write) in enumerate(writes.items()):
                try:
                    write(job.part(number / len(writes), (number + 1) / len(writes)))
                except Exception as error:
                    failures.append(f"{stem}: {explain(error)}")

        def report(_: None) -> None:
            lost = [loss for each in losses for loss in each]
            lines = [f"Saved {len(images) - len(failures)} of {len(images)} files in {name}."]
            lines += [a_few(one) for one in (failures, lost) if one]
            panel.status.say(
                "\n".join(lines), "error" if failures else "warning" if lost else "plain"
            )

        panel.launch("Saving…", work, report, partial(list, failures))

    def _prepare(
        self, path: Path, layers: Sequence[Image]
    ) -> tuple[Callable[[Progress], None], list[str]]:
        types = [one.get("input_type", "float32") for x in layers for one in records_of(x)]
        dtype = np.result_type(*types) if self.own_type.value else None
        return writer.prepare(path, layers, self._panel.session, dtype)


def _folder(layers: Sequence[Image]) -> Path:
    return Path(records_of(layers[0])[0].get("file", {}).get("folder", ""))


def _stem(layers: Sequence[Image]) -> str:
    """Name a file after its one layer, or after the file whose channels it holds."""
    return file_stem(layers[0].name if len(layers) == 1 else f"{image_name(layers[0])} denoised")


def _unused(folder: Path, stem: str, taken: Collection[str] = ()) -> Path:
    """Return a name, less its ending, that says "result" and is no image's in this folder."""
    stem += "" if re.search("denoised|removed", stem) else " denoised"
    names = (stem if number == 1 else f"{stem} {number}" for number in count(1))
    free = (folder / name for name in names if paths.folded(name) not in taken)
    return next(x for x in free if not any(Path(f"{x}{end}").exists() for end in SUFFIXES))
