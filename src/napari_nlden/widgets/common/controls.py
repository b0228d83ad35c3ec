"""Small controls that the three widgets share."""

import math
import re
from collections.abc import Callable
from pathlib import Path
from typing import Any

from magicgui.widgets import ComboBox, Container, Label, LineEdit, PushButton, Slider, Widget
from psygnal import Signal
from qtpy import QtWidgets
from qtpy.QtCore import QEvent, Qt
from qtpy.QtWidgets import QComboBox, QSizePolicy, QStyle

from napari_nlden.widgets.common.events import intercept

_LABEL_WIDTH = 96
_ARROW_WIDTH = 46
_LONG_WORD = re.compile(r"([^\s/-]{12,27}_|[^\s/-]{28})(?=[^\s/-]{4})")
TONES = {"plain": "", "good": "#3fa55b", "warning": "#d9a400", "error": "#e0484e"}


class Column(Container):
    """Controls one above the other, with no margin."""

    def __init__(self, *widgets: Widget, layout: str = "vertical") -> None:
        super().__init__(widgets=widgets, labels=False, layout=layout)
        self.margins = (0, 0, 0, 0)
        self.native.layout().setSpacing(4)


def row(*widgets: Widget) -> Column:
    return Column(*widgets, layout="horizontal")


def labelled(label: str, widget: Widget) -> Column:
    """Put a label, which shares the control's tooltip, to the left of a control."""
    caption = Label(value=label, tooltip=widget.tooltip)
    caption.native.setTextFormat(Qt.TextFormat.PlainText)  # it may be a channel's name
    caption.native.setMinimumWidth(_LABEL_WIDTH)
    caption.native.setSizePolicy(QSizePolicy.Policy.Fixed, QSizePolicy.Policy.Preferred)
    for control in (widget.native, *widget.native.findChildren(QtWidgets.QWidget)):
        if isinstance(control, QComboBox | QtWidgets.QAbstractSpinBox | QtWidgets.QSlider):
            intercept(control, QEvent.Type.Wheel, _pass_on)
    return row(caption, widget)


def _pass_on(event: QEvent) -> bool:
    """Let the wheel scroll the panel, rather than change the control that it passes over."""
    event.ignore()
    return True


def button(text: str, tooltip: str, action: Callable[[], object]) -> PushButton:
    """Make a button that calls ``action``."""
    widget = PushButton(text=text, tooltip=tooltip)
    widget.changed.connect(lambda: action())
    return widget


class Choice(ComboBox):
    """A drop-down list that a long entry does not widen, and a renamed entry does not reset."""

    def __init__(self, choices: Any, tooltip: str) -> None:
        super().__init__(choices=choices, tooltip=tooltip)
        policy = QComboBox.SizeAdjustPolicy.AdjustToMinimumContentsLengthWithIcon
        self.native.setSizeAdjustPolicy(policy)
        self.native.setMinimumContentsLength(8)
        self.native.setSizePolicy(QSizePolicy.Policy.Expanding, QSizePolicy.Policy.Fixed)
        self.native.view().setTextElideMode(Qt.TextElideMode.ElideMiddle)
        intercept(self.native, QEvent.Type.Paint, self._paint)

    def _paint(self, _: QEvent) -> bool:
        """Shorten a long entry in its middle: the names of layers differ at their ends."""
        box = self.native
        option = QtWidgets.QStyleOptionComboBox()
        box.initStyleOption(option)
        middle = Qt.TextElideMode.ElideMiddle
        room = box.width() - _ARROW_WIDTH
        option.currentText = box.fontMetrics().elidedText(option.currentText, middle, room)
        with QtWidgets.QStylePainter(box) as painter:
            painter.drawComplexControl(QStyle.ComplexControl.CC_ComboBox, option)
            painter.drawControl(QStyle.ControlElement.CE_ComboBoxLabel, option)
        return True

    def reset_choices(self, *_: Any) -> None:
        before = self.value
        with self.changed.blocked():
            self.native.clear()  # magicgui would put a new or renamed entry last
            super().reset_choices()
            if before is not None and before in self.choices:
                self.value = before
        if self.value != before:
            self.changed.emit(self.value)


class Note(Label):
    """Wrapped text that is never read as markup, and takes no room while it is empty."""

    def __init__(self, text: str = "") -> None:
        super().__init__()
        self.native.setTextFormat(Qt.TextFormat.PlainText)
        self.native.setWordWrap(True)
        self.native.setTextInteractionFlags(Qt.TextInteractionFlag.TextSelectableByMouse)
        self.native.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Fixed)
        intercept(self.native, QEvent.Type.Resize, lambda _: self._fit())
        self.say(text)

    def say(self, text: str, tone: str = "plain") -> None:
        """Show ``text``; any tone but ``"plain"`` gets a coloured bar at its side."""
        self.text = text
        self.value = _LONG_WORD.sub("\\1\u200b", text)  # or a long file name would be cut off
        colour = TONES[tone]
        bar = f"QLabel {{border-left: 3px solid {colour}; border-radius: 0; padding-left: 3px}}"
        self.native.setStyleSheet(bar if colour else "")
        self._fit()
        self.visible = bool(text)

    def _fit(self) -> None:
        """Be as high as the wrapped text, which nested layouts get wrong."""
        self.native.setMinimumHeight(0)
        self.native.setFixedHeight(max(self.native.heightForWidth(self.native.width()), 0))


class Fold(Column):
    """Controls under a heading, hidden until the heading is clicked."""

    def __init__(self, title: str, tooltip: str, *widgets: Widget) -> None:
        self._title = title
        self.heading = button("", tooltip, lambda: self.unfold(not self.unfolded))
        self.heading.native.setStyleSheet("QPushButton {text-align: left; background: transparent}")
        self._content = Column(*widgets)
        super().__init__(self.heading, self._content)
        self.unfold(False)

    def unfold(self, shown: bool = True) -> None:
        self.heading.text = f"{'▾' if shown else '▸'} {self._title}"
        self._content.visible = self.unfolded = shown


class LogField(Column):
    """A positive number on a logarithmic slider, with a box that takes ``1e-9`` as typed."""

    _STEPS = 20  # per decade
    edited = Signal()

    def __init__(self, low: float, high: float, tooltip: str) -> None:
        self._number = low
        self._limits = (low, high)
        self.slider = Slider(
            min=self._position(low), max=self._position(high), readout=False, tooltip=tooltip
        )
        self.box = LineEdit(tooltip=f"{tooltip}\nFrom {low:g} to {high:g}.")
        self.box.native.setFixedWidth(68)
        super().__init__(self.slider, self.box, layout="horizontal")
        self.tooltip = tooltip
        self.slider.changed.connect(lambda position: self._edit(10 ** (position / self._STEPS)))
        self.box.native.editingFinished.connect(self._read_box)

    @property
    def number(self) -> float:
        """The value, which keeps all its digits until the user edits it."""
        return self._number

    @number.setter
    def number(self, value: float) -> None:
        self._number = value
        self.box.value = f"{value:.3g}"
        with self.slider.changed.blocked():
            self.slider.value = self._position(self._clip(value))

    def _position(self, value: float) -> int:
        return round(math.log10(value) * self._STEPS)

    def _clip(self, value: float) -> float:
        return min(max(value, self._limits[0]), self._limits[1])

    def _edit(self, value: float) -> None:
        self.number = self._clip(value)
        self.edited.emit()

    def _read_box(self) -> None:
        try:
            value = float(self.box.value.replace(",", "."))
        except ValueError:
            value = math.nan
        if math.isfinite(value) and self.box.value != f"{self._number:.3g}":
            self._edit(value)
        else:
            self.number = self._number


class FolderField(Column):
    """A folder, typed or browsed for; ``role`` is what an error calls it."""

    def __init__(self, role: str, tooltip: str) -> None:
        self._role = role
        self.box = LineEdit(tooltip=tooltip)
        browse = button("…", f"Browse for the {role}.", self._browse)
        browse.native.setFixedWidth(28)
        super().__init__(self.box, browse, layout="horizontal")
        self.tooltip = tooltip

    @property
    def path(self) -> Path:
        """The folder; an empty box is an error, not the working directory."""
        if not (text := self.box.value.strip().strip('"')):
            raise ValueError(f"Choose the {self._role} first.")
        return Path(text).expanduser()

    def _browse(self) -> None:
        title = f"Choose the {self._role}"
        if name := QtWidgets.QFileDialog.getExistingDirectory(self.native, title, self.box.value):
            self.box.value = name
