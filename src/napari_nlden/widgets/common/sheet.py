"""A sheet of small pictures with captions."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from qtpy.QtCore import QRectF, Qt
from qtpy.QtGui import QImage, QPainter, QPaintEvent, QResizeEvent
from qtpy.QtWidgets import QWidget

from napari_nlden.widgets.common.controls import Column

_Align = Qt.AlignmentFlag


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
