"""What the three widgets have in common: a scrolling body, a worker and a status line."""

import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from typing import Any, TypeVar

from magicgui.widgets import Container, ProgressBar, Widget
from napari import Viewer
from napari.layers import Layer
from psygnal import Signal
from qtpy.QtCore import QEvent, Qt, QTimer
from qtpy.QtWidgets import QDockWidget, QFrame, QMainWindow, QScrollArea, QWidget

from napari_nlden.compute.model import Model
from napari_nlden.widgets.common import settings, warmup
from napari_nlden.widgets.common.controls import Column, Note, button, row
from napari_nlden.widgets.common.events import intercept
from napari_nlden.widgets.common.worker import Job, Worker, explain
from napari_nlden.widgets.layers import headers
from napari_nlden.widgets.layers.arrays import full_data
from napari_nlden.widgets.layers.incoming import read_layer
from napari_nlden.widgets.layers.origins import origins_of
from napari_nlden.widgets.session import session_of

Result = TypeVar("Result")

_NAME = "nlden-panel"
_WIDTH = 320
_LONG_SECONDS = 5
_LAYOUT_MS = 50
_WARM_UP_AFTER_MS = 200  # let the widget paint before imports compete for the interpreter


def duration(seconds: float) -> str:
    """Return a rough length of time, such as "about 3 min"."""
    if seconds < 1:
        return "under a second"
    if seconds <= 90:
        return f"about {seconds:.0f} s"
    return (
        f"about {seconds / 60:.0f} min" if seconds <= 90 * 60 else f"about {seconds / 3600:.1f} h"
    )


class Panel(Container):
    """A dock widget that runs one job at a time."""

    closed = Signal()  # the widget has left its dock, or its viewer is closing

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
        self._so_far: Callable[[], Sequence[str]] = tuple
        self._header_reader = self.second_worker()

        self.worker.busy_changed.connect(self._show_busy)
        self.worker.progressed.connect(self._show_progress)
        self.worker.failed.connect(self.complain)
        self.native.destroyed.connect(self.worker.abandon)
        self.native_parent_changed.connect(self._moved)
        self.listen(self.viewer.layers.events.inserted, self._read_headers)
        self._departed: dict[str, Any] = {}  # the header of the layer that was last removed
        self.listen(self.viewer.layers.events.removed, self._trace)
        self.listen(self.viewer.layers.events.inserted, self._trace, position="first")
        self.after(_WARM_UP_AFTER_MS, lambda: warmup.start(self.likely_model()))
        self._read_headers()

    def likely_model(self) -> Model | None:
        """Return the model whose code is worth compiling before it is asked for, if any."""
        return None

    def listen(self, event: Any, slot: Callable[..., object], **options: Any) -> None:
        """Connect to an event of the viewer or the session, until the panel closes."""
        event.connect(slot, **options)

        def disconnect() -> None:  # once: Qt's own signals object to a second time
            self.closed.disconnect(disconnect)
            event.disconnect(slot)

        self.closed.connect(disconnect)

    def second_worker(self) -> Worker:
        """Return a worker for small jobs beside the main one, which ends with the panel."""
        worker = Worker(self.native)
        self.native.destroyed.connect(worker.abandon)
        self.closed.connect(worker.cancel)
        worker.failed.connect(self.complain)
        return worker

    def lay_out(self, *widgets: Widget, idle_only: tuple[Widget, ...]) -> None:
        """Fill the panel; the controls in ``idle_only`` are disabled while a job runs."""
        self._idle_only = idle_only
        self._body.extend(widgets)
        self._body.margins = (4, 4, 4, 4)
        self._body.native.layout().addStretch(1)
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

    def remember(self, **controls: Any) -> list[str]:
        """Keep these controls' values for the next start, and say which come from the last."""
        if restored := settings.remember(type(self).__name__, **controls):
            self.status.say(f"As you left it last time: {', '.join(restored)}.")
        return restored

    def launch(
        self,
        activity: str,
        work: Callable[[Job], Result],
        done: Callable[[Result], object],
        so_far: Callable[[], Sequence[str]] = tuple,
    ) -> None:
        """Start a job, and say what it does. ``so_far`` gives its failures, if it is cancelled."""
        self._activity = activity
        self._so_far = so_far
        self._show_progress(0.0)
        self.worker.start(work, done)
        self._scroll.ensureWidgetVisible(self.feedback.native)

    def show_part(self, widget: Widget) -> None:
        """Scroll to a part of the panel, once that has been laid out."""
        self.after(_LAYOUT_MS, lambda: self._scroll.ensureWidgetVisible(widget.native, 0, 4))

    def informed(self, action: Callable[[], object]) -> None:
        """Call ``action`` once the layers' files have given their axes, and show its error."""
        if unread := headers.unread(self.viewer.layers):

            def resume(found: dict[Layer, headers.Found]) -> None:
                self._keep_headers(found)
                action()

            self.launch("Reading the file's axes…", lambda _: headers.read_headers(unread), resume)
            return
        with self.complaining():
            action()

    def stop(self) -> None:
        self.worker.drain()
        if self.worker.busy:
            self.worker.cancel()
            failures = self._so_far()
            self.status.say("\n".join(["Cancelled.", *failures]), "error" if failures else "plain")

    def complain(self, message: str) -> None:
        self.status.say(message, "error")
        self._scroll.ensureWidgetVisible(self.feedback.native)

    @contextmanager
    def complaining(self) -> Iterator[None]:
        """Show an error raised in the block, instead of raising it."""
        try:
            yield
        except Exception as error:
            self.complain(explain(error))

    def _trace(self, event: Any) -> None:
        """napari forgets the file of a layer that it splits or projects, so hand its header on."""
        layer, layers = event.value, self.viewer.layers
        name = headers.DERIVED.sub("", layer.name)
        with suppress(ValueError, TypeError, KeyError):  # no image, or the name is a coincidence
            if event.type == "removed":
                self._departed = {layer.name: self._header(layer)}
            elif name != layer.name and not layer.source.path:
                header = self._header(layers[name]) if name in layers else self._departed[name]
                if full_data(layer).shape in (header["shape"][1:], header["shape"][:-1]):
                    layer.metadata = {**layer.metadata, headers.HEADER: header}

    def _header(self, layer: Any) -> dict[str, Any]:
        image = read_layer(layer, self.session).image
        return headers.as_metadata(image, {"origins": origins_of(layer)})[headers.HEADER]

    def _read_headers(self, *_: object) -> None:
        if unread := headers.unread(self.viewer.layers):
            self._header_reader.start(lambda _: headers.read_headers(unread), self._keep_headers)

    def _keep_headers(self, found: dict[Layer, headers.Found]) -> None:
        headers.keep(found)
        self.session.axes_changed.emit()

    def _show_busy(self, busy: bool) -> None:
        self._running.visible = busy
        for widget in self._idle_only:
            widget.enabled = not busy

    def _show_progress(self, fraction: float) -> None:
        delay = warmup.delay()
        # A range of nothing makes the bar move by itself.
        self.progress.native.setRange(0, 0 if delay or not fraction else 1000)
        self.progress.native.setValue(round(1000 * fraction))
        now = time.monotonic()
        if delay or not fraction:  # the wait before the work tells nothing of its pace
            self._began = now
        left = (now - self._began) * (1 - fraction) / (fraction or 1)
        rest = f" {duration(left).capitalize()} left."
        text = self._activity + (rest if now - self._began > _LONG_SECONDS else "")
        if self.status.text != (text := delay or text):
            self.status.say(text)

    def _moved(self) -> None:
        if self.native.parent() is None:
            self._shut()
        else:
            self.after(0, self._settle)  # the dock is not in its window yet

    def after(self, milliseconds: int, action: Callable[[], object]) -> None:
        timer = QTimer(self.native)
        timer.setSingleShot(True)
        timer.timeout.connect(action)
        self.closed.connect(lambda: timer.stop())
        timer.start(milliseconds)

    def _settle(self) -> None:
        """Watch the window, and share a tab bar with our other docks: three do not fit a laptop."""
        window = self.native.window()
        dock = self.native.parent()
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
