"""Clicks on the canvas, and Qt's events for widgets that magicgui makes and we cannot subclass."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from qtpy.QtCore import QEvent, QObject

Handler = Callable[[QEvent], object]

_CLICK_PIXELS = 3


class _Filter(QObject):
    # The garbage collector empties the instance before Qt has sent it its last events.
    _kind: QEvent.Type | None = None

    def __init__(self, owner: Any, kind: QEvent.Type, handler: Handler) -> None:
        super().__init__(owner)
        self._kind = kind
        self._handler = handler

    def eventFilter(self, watched: Any, event: Any) -> bool:
        return event.type() == self._kind and bool(self._handler(event))


def intercept(widget: Any, kind: QEvent.Type, handler: Handler, owner: Any = None) -> None:
    """Show ``handler`` a widget's events of one kind, while ``owner`` or else the widget lives.

    If it returns true, the widget does not get the event.
    """
    widget.installEventFilter(_Filter(widget if owner is None else owner, kind, handler))


def on_click(action: Callable[[Any], object]) -> Callable[[Any, Any], Iterator[None]]:
    """Return a callback for napari's mouse that gives ``action`` a click's place, but no pan's."""

    def callback(viewer: Any, event: Any) -> Iterator[None]:
        start = np.array(event.pos)
        yield
        while event.type == "mouse_move":
            yield
        if np.abs(event.pos - start).max() <= _CLICK_PIXELS:
            action(event.position)

    return callback
