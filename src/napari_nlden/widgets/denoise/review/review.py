"""Look over a batch: a click or an arrow key shows an image, raw and denoised."""

import time
from collections.abc import Iterable
from pathlib import Path

from napari.layers import Image, Layer
from psygnal import Signal
from qtpy.QtCore import Qt
from qtpy.QtWidgets import QApplication, QFileDialog, QWidget

from napari_nlden.files.review.entries import Entry, read_entries, tally, worst_first
from napari_nlden.widgets.common.controls import Column, Note, button, row
from napari_nlden.widgets.common.panel import Panel
from napari_nlden.widgets.common.worker import Job, explain
from napari_nlden.widgets.denoise.review.of_layers import LayerEntry, save_page
from napari_nlden.widgets.denoise.review.opening import Opened, as_layers
from napari_nlden.widgets.denoise.review.table import EntryTable
from napari_nlden.widgets.layers import family
from napari_nlden.widgets.layers.incoming import is_source
from napari_nlden.widgets.layers.outgoing import PAUSE_MS, look_at

_REPORTS = "Reports (nlden-report*.csv);;CSV files (*.csv)"


class Review(Column):
    """Hidden while it has no entries. The layers that it opens give way to those of the next."""

    began = Signal()  # the first image of a batch is about to be shown
    leaving = Signal()  # the layers of an image are about to be removed

    def __init__(self, panel: Panel) -> None:
        self._panel = panel
        self.tally = Note()
        self.table = EntryTable()
        self.remarks = Note()
        self.page = button(
            "Save as a web page…",
            "One file with each image before and after, its residual and its verdict.",
            lambda: save_page(panel, self.table.entries, self._folder),
        )
        self.dismiss = button(
            "Close", "Close the table and the images that it has opened.", lambda: self.fill([])
        )
        super().__init__(self.tally, row(self.page, self.dismiss), self.remarks)
        self.native.layout().insertWidget(1, self.table)
        self.worker = panel.second_worker()
        self.opened: list[Layer] = []
        self._hidden: dict[Layer, bool] = {}  # whether each was visible before the review
        self._folder = Path()
        self._has_begun = False
        if (selection := self.table.selectionModel()) is not None:
            selection.selectionChanged.connect(lambda *_: self._show())
        panel.worker.busy_changed.connect(lambda busy: setattr(self.page, "enabled", not busy))
        panel.closed.connect(self._unhide)
        if isinstance(application := QApplication.instance(), QApplication):
            panel.listen(application.focusChanged, self._keep_the_keys)
        self.fill([])

    def fill(self, entries: Iterable[Entry], folder: Path = Path()) -> None:
        """Show these entries, the gravest first. ``folder`` is proposed for their web page."""
        self.worker.cancel()
        self._close_files()
        self._unhide()
        self._folder, self._has_begun = folder, False
        self.table.fill(ordered := worst_first(entries))
        self.tally.say(f"{tally(ordered)}. Click one to see it.")
        self.remarks.say("")
        self.visible = bool(ordered)
        if ordered:
            self._panel.show_part(self)

    def open_report(self) -> None:
        """Ask for the report of an earlier run, and show its entries."""
        name, _ = QFileDialog.getOpenFileName(
            self.native, "Open a report", str(self._folder), _REPORTS
        )

        def show(entries: Iterable[Entry]) -> None:
            self.fill(entries, Path(name).parent)
            self._panel.status.say("" if self.table.entries else f"{name} lists no image.")

        if name:
            self._panel.launch("Reading the report…", lambda _: read_entries(Path(name)), show)

    def _show(self) -> None:
        self.worker.cancel()
        if (entry := self.table.current) is None:
            return
        self.tally.say(f"{tally(self.table.entries)}.")
        # Beneath the table, the summary of a result gives its verdict.
        is_told = entry.state in ("done", "warning")
        self.remarks.say(
            "" if is_told else entry.remarks, "error" if entry.state == "failed" else "plain"
        )
        if isinstance(entry, LayerEntry):
            self._show_layer(entry)
            return
        self._close_files()
        if (reopen := entry.open) is None:
            return

        def work(job: Job) -> Opened | Exception:
            time.sleep(PAUSE_MS / 1000)  # which also spares the rows that an arrow key runs past
            job.check()
            try:
                return as_layers(reopen())
            except Exception as error:
                return error

        self.worker.start(work, lambda opened: self._show_files(entry, opened))

    def _show_layer(self, entry: LayerEntry) -> None:
        if layers := entry.layers_in(self._panel.viewer):
            self._focus(layers)
        else:
            self.remarks.say(f"{entry.remarks} Its layer has been deleted.", "warning")

    def _show_files(self, entry: Entry, opened: Opened | Exception) -> None:
        if isinstance(opened, Exception):
            self.remarks.say(f"{entry.remarks}\nIt cannot be shown: {explain(opened)}", "error")
            return
        viewer = self._panel.viewer
        # Beside a layer without units napari would warn. The header keeps the pixel size.
        is_plain = any(str(layer.units[-1]) == "pixel" for layer in viewer.layers)
        bare = dict.fromkeys(("units", "scale", "translate") if is_plain else ())
        raw, results = ([Image(x, **given | bare) for x, given, _ in each] for each in opened[:2])
        for source, result in zip(raw, results, strict=False):
            family.adopt(source, result)
        self.opened = [*raw, *results]
        viewer.layers.extend(self.opened)
        self._focus(results)
        self.remarks.say(opened.note, "warning")
        look_at(viewer, results[0])

    def _focus(self, layers: Iterable[Layer]) -> None:
        """Select these layers, and show no other image."""
        viewer, layers = self._panel.viewer, [*layers]
        if not self._has_begun:
            self._has_begun = True
            self.began.emit()
        for other in filter(is_source, viewer.layers):
            if other not in self.opened:
                self._hidden.setdefault(other, other.visible)
            other.visible = other in layers
        viewer.layers.selection = layers
        self.table.setFocus()

    def _keep_the_keys(self, before: QWidget | None, now: QWidget | None) -> None:
        """Take back the focus, which napari gives to its canvas when a notification goes."""
        if before is not self.table or now is None or now.window() is not before.window():
            return
        is_clicked = QApplication.mouseButtons() != Qt.MouseButton.NoButton
        if not is_clicked and not self._panel.native.isAncestorOf(now):
            self._panel.after(0, self.table.setFocus)

    def _unhide(self) -> None:
        hidden, self._hidden = self._hidden, {}
        for layer, visible in hidden.items():
            layer.visible = visible

    def _close_files(self) -> None:
        """Remove what was opened before the next image comes, whose units may be others."""
        layers, opened, self.opened = self._panel.viewer.layers, self.opened, []
        if opened:
            self.leaving.emit()
        for layer in filter(layers.__contains__, reversed(opened)):
            layers.remove(layer)
