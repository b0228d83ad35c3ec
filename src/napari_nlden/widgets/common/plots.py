"""A line plot and a sheet of small pictures, painted in the theme's colours."""

import math
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np
from qtpy.QtCore import QLineF, QPointF, QRectF, Qt
from qtpy.QtGui import QColor, QImage, QPainter, QPaintEvent, QPen, QResizeEvent
from qtpy.QtWidgets import QWidget

from napari_nlden.widgets.common.controls import Column

_Align = Qt.AlignmentFlag


class _Curve(QWidget):
    def __init__(self, title: str, step_name: str, logarithmic: bool) -> None:
        super().__init__()
        self.values: list[float] = []
        self.behind: list[float] = []
        self.first = 0
        self.marked = math.nan
        self.steps = ""
        self.title = title
        self._step_name = step_name
        self._logarithmic = logarithmic
        self.setFixedHeight(104)

    def paintEvent(self, event: QPaintEvent | None) -> None:
        curves = [np.array(self.behind, float), np.array(self.values, float)]
        values = np.concatenate(curves)
        values = values[np.isfinite(values) & ((values > 0) | (not self._logarithmic))]
        if not values.size:
            return
        labels = [
            f"{value:.2g}" if self._logarithmic else f"{value:.5g}"
            for value in (values.max(), values.min())
        ]
        line = self.fontMetrics().height()
        left = max(map(self.fontMetrics().horizontalAdvance, labels)) + 6
        frame = QRectF(left, line + 2, self.width() - left - 4, self.height() - line - 6)
        with QPainter(self) as painter:
            ink = self.palette().color(self.foregroundRole())
            painter.setPen(ink)
            heading = QRectF(0, 0, frame.right(), line)
            painter.drawText(heading, _Align.AlignLeft, self.title)
            steps = f"{self._step_name} {self.first} to {self.first + len(self.values) - 1}"
            painter.drawText(heading, _Align.AlignRight, self.steps or steps)
            margin = QRectF(0, frame.top(), left - 4, frame.height())
            painter.drawText(margin, _Align.AlignRight | _Align.AlignTop, labels[0])
            painter.drawText(margin, _Align.AlignRight | _Align.AlignBottom, labels[1])
            ink.setAlpha(70)
            painter.setPen(ink)
            painter.drawRect(frame)
            if 0 <= (at := (self.marked - self.first) / max(len(self.values) - 1, 1)) <= 1:
                x = frame.left() + 4 + at * (frame.width() - 8)
                painter.setPen(QColor("#d9a400"))
                painter.drawLine(QLineF(x, frame.top(), x, frame.bottom()))
            painter.setRenderHint(QPainter.RenderHint.Antialiasing)
            ink.setAlpha(130)
            limits = np.array([values.min(), values.max()])
            scale = np.log if self._logarithmic else np.asarray
            for curve, pen in zip(curves, (QPen(ink, 1), QPen(QColor("#2a8fe0"), 2)), strict=True):
                with np.errstate(all="ignore"):
                    points = _scatter(scale(curve), scale(limits), frame)
                painter.setPen(pen)
                # Qt takes seconds over one long, thick line that crosses itself.
                painter.drawLines(list(map(QLineF, points, points[1:])))
            if points and not self.behind:
                painter.drawEllipse(points[-1], 2, 2)


def _scatter(values: np.ndarray, limits: np.ndarray, frame: QRectF) -> list[QPointF]:
    xs = np.linspace(frame.left() + 4, frame.right() - 4, len(values))
    ys = frame.bottom() - 4 - (values - limits[0]) / (np.ptp(limits) or 1) * (frame.height() - 8)
    return [QPointF(x, y) for x, y in zip(xs, ys, strict=True) if math.isfinite(y)]


class Plot(Column):
    """One value per step; hidden while there are none."""

    def __init__(self, title: str, step_name: str, tooltip: str, *, log: bool = False) -> None:
        super().__init__()
        self._curve = _Curve(title, step_name, log)
        self.native.layout().addWidget(self._curve)
        self.tooltip = tooltip
        self.draw([])

    def draw(
        self, values: Iterable[float], *, behind: Iterable[float] = (), first: int = 0, **words: str
    ) -> None:
        """Plot these values from step ``first`` on; ``words`` may be a ``title`` and ``steps``."""
        curve = self._curve
        self.values = list(values)
        self.behind = list(behind)
        curve.values = self.values
        curve.behind = self.behind
        curve.first = first
        curve.title = words.get("title", curve.title)
        curve.steps = words.get("steps", "")
        self._curve.update()
        self.visible = bool(self.values)

    def mark(self, step: float) -> None:
        self._curve.marked = step
        self._curve.update()


class Picture(NamedTuple):
    """A few pixels to show enlarged: ``colours`` is RGBA, of type uint8."""

    caption: str
    colours: np.ndarray


class _Tiles(QWidget):
    def __init__(self) -> None:
        super().__init__()
        self.pictures: Sequence[Picture] = ()

    def _grid(self) -> tuple[int, int, int]:
        """Return the number of columns, and the width and height of a cell."""
        columns = min(max(len(self.pictures), 2), 4 if len(self.pictures) <= 8 else 5)
        width = min(self.width() // columns, 124)
        return columns, width, width + self.fontMetrics().height()

    def fit(self) -> None:
        columns, _, height = self._grid()
        self.setFixedHeight(math.ceil(len(self.pictures) / columns) * height)
        self.update()

    def resizeEvent(self, event: QResizeEvent | None) -> None:
        self.fit()

    def paintEvent(self, event: QPaintEvent | None) -> None:
        columns, width, height = self._grid()
        with QPainter(self) as painter:
            painter.setPen(self.palette().color(self.foregroundRole()))
            for index, (caption, colours) in enumerate(self.pictures):
                x = index % columns * width
                y = index // columns * height
                pixels = colours.tobytes()
                rows, cols = colours.shape[:2]
                image = QImage(pixels, cols, rows, 4 * cols, QImage.Format.Format_RGBA8888)
                painter.drawImage(QRectF(x + 2, y + 2, width - 4, width - 4), image)
                painter.drawText(
                    QRectF(x, y + width - 2, width, height - width), _Align.AlignCenter, caption
                )


class Sheet(Column):
    """Captioned pictures in a grid."""

    def __init__(self, tooltip: str) -> None:
        super().__init__()
        self._tiles = _Tiles()
        self.native.layout().addWidget(self._tiles)
        self.tooltip = tooltip

    def draw(self, pictures: Sequence[Picture]) -> None:
        self.pictures = self._tiles.pictures = pictures
        self._tiles.fit()
