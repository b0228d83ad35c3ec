"""Qt's events, for widgets that magicgui makes and we therefore cannot subclass."""

from collections.abc import Callable
from typing import Any

from qtpy.QtCore import QEvent, QObject

Handler = Callable[[QEvent], object]


class _Filter(QObject):
    # The garbage collector empties the instance before Qt has sent it its last events.
    _kind: QEvent.Type | None = None

    def __init__(self, owner: Any, kind: QEvent.Type, handler: Handler) -> None:
        super().__init__(owner)
        self._kind, self._handler = kind, handler

    def eventFilter(self, watched: Any, event: Any) -> bool:
        return event.type() == self._kind and bool(self._handler(event))


def intercept(widget: Any, kind: QEvent.Type, handler: Handler, owner: Any = None) -> None:
    """Show ``handler`` a widget's events of one kind, while ``owner`` or else the widget lives.

    If it returns true, the widget does not get the event.
    """
    widget.installEventFilter(_Filter(widget if owner is None else owner, kind, handler))
