"""What the three widgets have in common: a scrolling body, a worker and a status line."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import TypeVar

from magicgui.widgets import Container, ProgressBar, Widget
from napari import Viewer
from psygnal import Signal
from qtpy.QtCore import QEvent, Qt, QTimer
from qtpy.QtWidgets import (
    QDockWidget,
    QFrame,
    QMainWindow,
    QScrollArea,
    QWidget,
)

from napari_nlden.widgets.common import warmup
from napari_nlden.widgets.common.controls import Column, Note, button, row
from napari_nlden.widgets.common.events import intercept
from napari_nlden.widgets.common.session import session_of
from napari_nlden.widgets.common.worker import Job, Worker, explain

Result = TypeVar("Result")

_NAME = "nlden-panel"
_WIDTH = 320
_WARM_UP_AFTER_MS = 200  # let the widget paint before imports compete for the interpreter


class Panel(Container):
    """A dock widget that runs one job at a time."""

    closed = Signal()
    """The widget has left its dock, or its viewer is closing."""

    def __init__(self, viewer: Viewer) -> None:
        super().__init__(labels=False)
        # Layers from napari's proxy would not be identical to the ones in its events.
        self.viewer: Viewer = getattr(viewer, "__wrapped__", viewer)
        self.session = session_of(self.viewer)
        self.worker = Worker(self.native)
        self.status = Note()
        self.progress = ProgressBar(tooltip="How much of the work is done.")
        self.cancel = button("Cancel", "Stop the work.", self.stop)
        self._running = row(self.progress, self.cancel)
        self._running.visible = False
        self.feedback = Column(self._running, self.status)
        self._body = Column()
        self._scroll = QScrollArea()
        self._idle_only: tuple[Widget, ...] = ()
        self._activity = ""

        self.worker.busy_changed.connect(self._show_busy)
        self.worker.progressed.connect(self._show_progress)
        self.worker.failed.connect(self.complain)
        self.native.destroyed.connect(self.worker.abandon)
        self.native_parent_changed.connect(self._moved)
        QTimer.singleShot(_WARM_UP_AFTER_MS, warmup.start)

    def lay_out(self, *widgets: Widget, idle_only: tuple[Widget, ...]) -> None:
        """Fill the panel; the controls in ``idle_only`` are disabled while a job runs."""
        self._idle_only = idle_only
        self._body.extend(widgets)
        self._body.margins = (4, 4, 4, 4)
        self._body.native.layout().addStretch()
        self.append(self._body)
        scroll = self._scroll
        scroll.setWidget(self._body.native)
        scroll.setWidgetResizable(True)
        scroll.setFrameShape(QFrame.Shape.NoFrame)
        scroll.setHorizontalScrollBarPolicy(Qt.ScrollBarPolicy.ScrollBarAlwaysOff)
        scroll.setMinimumWidth(_WIDTH)
        self.margins = (0, 0, 0, 0)
        self.native.layout().addWidget(scroll)
        self.native.setObjectName(_NAME)

    def launch(
        self, activity: str, work: Callable[[Job], Result], done: Callable[[Result], object]
    ) -> None:
        """Start a job, and say what it does."""
        self._activity = activity
        self._show_progress(0.0)
        self.worker.start(work, done)
        self._scroll.ensureWidgetVisible(self.feedback.native)

    def stop(self) -> None:
        """Cancel the job."""
        self.worker.cancel()
        self.status.say("Cancelled.")

    def complain(self, message: str) -> None:
        """Show an error."""
        self.status.say(message, "error")
        self._scroll.ensureWidgetVisible(self.feedback.native)

    @contextmanager
    def complaining(self) -> Iterator[None]:
        """Show an error raised in the block, instead of raising it."""
        try:
            yield
        except Exception as error:
            self.complain(explain(error))

    def _show_busy(self, busy: bool) -> None:
        self._running.visible = busy
        for widget in self._idle_only:
            widget.enabled = not busy

    def _show_progress(self, fraction: float) -> None:
        delay = warmup.delay()
        # A range of nothing makes the bar move by itself.
        self.progress.native.setRange(0, 0 if delay or not fraction else 1000)
        self.progress.native.setValue(round(1000 * fraction))
        if self.status.text != (text := delay or self._activity):
            self.status.say(text)

    def _moved(self) -> None:
        if self.native.parent() is None:
            self._shut()
        else:
            timer = QTimer(self.native)  # the dock is not in its window yet
            timer.setSingleShot(True)
            timer.timeout.connect(self._settle)
            timer.start(0)

    def _settle(self) -> None:
        """Watch the window, and share a tab bar with our other docks: three do not fit a laptop."""
        window, dock = self.native.window(), self.native.parent()
        intercept(window, QEvent.Type.Close, self._window_closing, owner=self.native)
        if not isinstance(window, QMainWindow) or not isinstance(dock, QDockWidget):
            return
        for other in window.findChildren(QDockWidget):
            ours = other is not dock and other.findChild(QWidget, _NAME) is not None
            if ours and not other.isFloating() and not other.isHidden():
                if dock not in window.tabifiedDockWidgets(other):
                    window.tabifyDockWidget(other, dock)
                dock.show()
                dock.raise_()
                return

    def _window_closing(self, event: QEvent) -> None:
        # viewer.close() takes the canvas down long before Qt deletes this widget. A click on the
        # window's own button does not, and the user may yet take it back.
        if not event.spontaneous():
            self._shut()

    def _shut(self) -> None:
        self.worker.cancel()
        self.closed.emit()
