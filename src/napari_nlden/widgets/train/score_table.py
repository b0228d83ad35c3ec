"""The table of scores after training."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

from qtpy.QtCore import Qt
from qtpy.QtWidgets import QAbstractItemView, QHeaderView, QTableWidget, QTableWidgetItem

from napari_nlden.widgets.common.controls import Column

if TYPE_CHECKING:
    from napari_nlden.compute.bilevel.report import Score

_HEADINGS = ("PSNR, dB\nSSIM", "Noisy", "Before", "Trained", "“auto”")
_SPLITS = {"training": "trained on", "validation": "held out"}
_MOST_ROWS = 3


class ScoreTable(Column):
    """One row a score; hidden while there are none."""

    def __init__(self) -> None:
        super().__init__()
        self.cells = QTableWidget(0, len(_HEADINGS))
        self.cells.setHorizontalHeaderLabels(_HEADINGS)
        self.cells.setEditTriggers(QAbstractItemView.EditTrigger.NoEditTriggers)
        self.cells.setToolTip(
            "How close each image is to its target: PSNR above, SSIM beneath. Higher is closer.\n"
            "Trust the held-out rows: training has not seen those images."
        )
        self._header = QHeaderView(Qt.Orientation.Horizontal)
        self.cells.setHorizontalHeader(self._header)
        self._header.setSectionResizeMode(QHeaderView.ResizeMode.ResizeToContents)
        self._header.setSectionResizeMode(0, QHeaderView.ResizeMode.Stretch)
        if (numbers := self.cells.verticalHeader()) is not None:
            numbers.hide()
        self.native.layout().addWidget(self.cells)
        self.fill([], [])

    def fill(self, scores: Sequence["Score"], auto_scores: Sequence["Score"]) -> None:
        self.cells.setRowCount(len(scores))
        height = 2 * self.cells.fontMetrics().height() + 6
        for index, (score, auto) in enumerate(zip(scores, auto_scores, strict=True)):
            psnrs = score.psnr_before, score.psnr_initial, score.psnr_after, auto.psnr_initial
            ssims = score.ssim_before, score.ssim_initial, score.ssim_after, auto.ssim_initial
            texts = [f"{psnr:.2f}\n{ssim:.3f}" for psnr, ssim in zip(psnrs, ssims, strict=True)]
            for column, text in enumerate([f"{_SPLITS[score.split]}\n{score.name}", *texts]):
                self.cells.setItem(index, column, QTableWidgetItem(text))
            self.cells.setRowHeight(index, height)
        rows = min(len(scores), _MOST_ROWS)
        self.cells.setFixedHeight(self._header.sizeHint().height() + rows * height + 6)
        self.visible = bool(scores)
