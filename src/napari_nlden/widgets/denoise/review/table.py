"""A table of entries that stays quick however long it is: Qt asks only for the rows in view."""

from collections.abc import Sequence
from html import escape
from typing import Any

from qtpy.QtCore import QAbstractTableModel, QModelIndex, Qt
from qtpy.QtGui import QColor
from qtpy.QtWidgets import QAbstractItemView, QHeaderView, QTableView

from napari_nlden.files.review.entries import Entry
from napari_nlden.widgets.common.controls import TONES

_HEADINGS = ("State", "Image")
_TONES = {"failed": "error", "warning": "warning", "done": "good"}
_MOST_ROWS = 6
_Role = Qt.ItemDataRole


class _Rows(QAbstractTableModel):
    entries: Sequence[Entry] = ()

    def rowCount(self, parent: Any = None) -> int:
        return len(self.entries)

    def columnCount(self, parent: Any = None) -> int:
        return len(_HEADINGS)

    def data(self, index: QModelIndex, role: int = _Role.DisplayRole) -> Any:
        entry = self.entries[index.row()]
        if role == _Role.DisplayRole:
            return (entry.state, entry.name)[index.column()]
        if role == _Role.ToolTipRole:  # which Qt may read as markup
            return f"<p>{escape(entry.name)}</p><p>{escape(entry.remarks)}</p>"
        if role == _Role.DecorationRole and index.column() == 0:
            return QColor(TONES.get(_TONES.get(entry.state, ""), "grey"))
        return None


class EntryTable(QTableView):
    """Shows each entry's state and name."""

    def __init__(self) -> None:
        super().__init__()
        self._rows = _Rows(self)
        self.setModel(self._rows)
        self.setToolTip("Click an image, or step through with the arrow keys.")
        self.setSelectionBehavior(QAbstractItemView.SelectionBehavior.SelectRows)
        self.setSelectionMode(QAbstractItemView.SelectionMode.SingleSelection)
        self.setTextElideMode(Qt.TextElideMode.ElideLeft)
        self.setTabKeyNavigation(False)
        self.setShowGrid(False)
        self.setWordWrap(False)
        self._height = self.fontMetrics().height() + 6
        columns, rows = QHeaderView(Qt.Orientation.Horizontal), QHeaderView(Qt.Orientation.Vertical)
        self.setHorizontalHeader(columns)
        self.setVerticalHeader(rows)
        columns.setStretchLastSection(True)
        columns.resizeSection(0, 88)
        rows.setMinimumSectionSize(self._height)
        rows.setDefaultSectionSize(self._height)
        columns.hide()
        rows.hide()

    @property
    def entries(self) -> Sequence[Entry]:
        return self._rows.entries

    @property
    def current(self) -> Entry | None:
        chosen = self.selectedIndexes()
        return self.entries[chosen[0].row()] if chosen else None

    def fill(self, entries: Sequence[Entry]) -> None:
        self._rows.beginResetModel()
        self._rows.entries = entries
        self._rows.endResetModel()
        self.setFixedHeight(min(len(entries), _MOST_ROWS) * self._height + 8)
