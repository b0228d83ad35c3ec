"""The list in which windows are kept or dropped."""

from collections.abc import Sequence

from psygnal import Signal
from qtpy.QtCore import QSize, Qt
from qtpy.QtGui import QColor, QIcon, QPixmap
from qtpy.QtWidgets import QAbstractItemView, QListWidget, QListWidgetItem

from napari_nlden.compute.model.parts import Window
from napari_nlden.widgets.common.controls import Column, button, row
from napari_nlden.widgets.windows.pictures import colour, describe

_MOST_ROWS = 17  # the windows of a 7 × 7 patch
_ROW_HEIGHT = 17
_HARM = (
    -0.002
)  # the share by which the error falls without a window, for that to be more than chance


class WindowList(Column):
    """Each window has a box that keeps it, and may be highlighted."""

    touched = Signal()

    def __init__(self) -> None:
        self.keep = button("Keep", "Keep the highlighted windows.", lambda: self._tick(True))
        self.drop = button("Drop", "Drop the highlighted windows.", lambda: self._tick(False))
        super().__init__(row(self.keep, self.drop))
        self.harmful: list[int] = []
        self._items: list[QListWidgetItem] = []
        self.rows = QListWidget()
        self.rows.setSelectionMode(QAbstractItemView.SelectionMode.ExtendedSelection)
        self.rows.setHorizontalScrollBarPolicy(Qt.ScrollBarPolicy.ScrollBarAlwaysOff)
        self.rows.setToolTip(
            "How the estimated error changes without each window; (dy, dx) is a patch pixel.\n"
            "Untick one to drop it. Click to highlight one, and Shift-click for several."
        )
        self.native.layout().insertWidget(0, self.rows)
        self.rows.itemChanged.connect(lambda _: self.touched.emit())
        self.rows.itemSelectionChanged.connect(lambda: self.touched.emit())

    @property
    def kept(self) -> list[bool]:
        return [item.checkState() == Qt.CheckState.Checked for item in self._items]

    @property
    def highlighted(self) -> list[int]:
        return [index for index, item in enumerate(self._items) if item.isSelected()]

    def fill(self, windows: Sequence[Window], worths: Sequence[float]) -> None:
        """List these windows, all kept, with the first highlighted and the most harmful in view."""
        ranked = sorted(range(len(worths)), key=worths.__getitem__)
        self.harmful = [index for index in ranked if worths[index] < _HARM]
        with self.touched.blocked():
            self.rows.clear()
            self._items = list(map(_item, range(len(windows)), windows, worths))
            for item in self._items:
                self.rows.addItem(item)
            height = min(len(windows), _MOST_ROWS) * self.rows.sizeHintForRow(0)
            self.rows.setFixedHeight(height + 8)
            self.rows.setCurrentRow(0)
            self.rows.scrollToItem(self._items[self.harmful[0] if self.harmful else 0])
        self.touched.emit()

    def _tick(self, keep: bool) -> None:
        state = Qt.CheckState.Checked if keep else Qt.CheckState.Unchecked
        with self.touched.blocked():
            for index in self.highlighted:
                self._items[index].setCheckState(state)
        self.touched.emit()


def _item(index: int, window: Window, worth: float) -> QListWidgetItem:
    swatch = QPixmap(12, 12)
    swatch.fill(QColor(*colour(index)))
    harm = " harms" if worth < _HARM else ""
    item = QListWidgetItem(QIcon(swatch), f"{index + 1}. {worth:+.2%}{harm}, {describe(window)}")
    item.setSizeHint(QSize(0, _ROW_HEIGHT))
    item.setCheckState(Qt.CheckState.Checked)
    return item
