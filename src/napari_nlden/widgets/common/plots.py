"""A chart in a panel, in the theme's colours, with a button that exports it."""

import math
from pathlib import Path

import numpy as np
from qtpy.QtGui import QImage, QPainter, QPaintEvent
from qtpy.QtWidgets import QWidget

from napari_nlden.widgets.common import charts, dialogues
from napari_nlden.widgets.common.charts import Chart
from napari_nlden.widgets.common.controls import Column, button
from napari_nlden.widgets.common.panel import Panel

_KINDS = {"Picture": ".png", "Numbers": ".csv"}


class _Picture(QWidget):
    """Has a chart drawn off the GUI thread, once it is seen. Only then does Matplotlib load."""

    def __init__(self, panel: Panel, height: int) -> None:
        super().__init__()
        self.chart: Chart | None = None
        self.mark = -math.inf
        self.image = QImage()
        self._worker = panel.second_worker()
        self._begun: tuple[Chart | None, tuple[object, ...]] = None, ()
        self.setFixedHeight(height)

    def paintEvent(self, event: QPaintEvent | None) -> None:
        if (chart := self.chart) is None:
            return
        ink = self.palette().color(self.foregroundRole()).name()
        how = (self.width(), self.height()), self.devicePixelRatioF(), ink, self.mark
        is_stale = chart is not self._begun[0] or how != self._begun[1]
        if is_stale and not self._worker.busy:
            self._begun = chart, how
            self._worker.start(lambda _: charts.pixels(chart, *how), self._show)
        with QPainter(self) as painter:
            painter.drawImage(self.rect(), self.image)

    def _show(self, colours: np.ndarray) -> None:
        rows, columns = colours.shape[:2]
        kind = QImage.Format.Format_RGBA8888
        self.image = QImage(colours.tobytes(), columns, rows, 4 * columns, kind).copy()
        self.update()


class Plot(Column):
    """Hidden while it has no chart."""

    def __init__(self, panel: Panel, tooltip: str, height: int = 150) -> None:
        self._panel = panel
        self.picture = _Picture(panel, height)
        self.export = button(
            "Export…", "Save the plot as a PNG, or its numbers as CSV.", self._export
        )
        super().__init__(self.export)
        self.native.layout().insertWidget(0, self.picture)
        self.tooltip = tooltip
        self._saver = panel.second_worker()
        self.draw(None)

    @property
    def chart(self) -> Chart | None:
        return self.picture.chart

    @property
    def values(self) -> list[float]:
        """The heights of the last curve."""
        return list(self.chart.curves[-1].y) if self.chart else []

    def draw(self, chart: Chart | None) -> None:
        if chart is None:
            self.picture.image = QImage()
        self.picture.chart = chart
        self.picture.update()
        self.visible = chart is not None

    def mark(self, x: float) -> None:
        self.picture.mark = x
        self.picture.update()

    def _export(self) -> None:
        chart, status = self.chart, self._panel.status
        assert chart is not None
        with self._panel.complaining():
            start = Path(dialogues.file_stem(chart.title))
            if path := dialogues.ask_where(self.native, "Export the plot", start, _KINDS):
                self._saver.start(
                    lambda _: charts.save(chart, path), lambda _: status.say(f"Saved {path}.")
                )
