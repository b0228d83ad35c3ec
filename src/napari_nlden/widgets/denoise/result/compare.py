"""Flip between before and after."""

from collections.abc import Sequence

from magicgui.widgets import CheckBox
from napari.layers import Image

from napari_nlden.widgets.common.panel import Panel
from napari_nlden.widgets.layers import family

Pairs = Sequence[tuple[Image, Image]]  # sources, each with what was made from it
_KEY = "B"


class Flip(CheckBox):
    """While ticked, sources are shown in place of their results, at the same contrast."""

    def __init__(self, panel: Panel) -> None:
        super().__init__(
            text="Compare: show raw",
            tooltip="Flip between the raw image and the result, at the same contrast.",
        )
        self._viewer = panel.viewer
        self._pairs: Pairs = ()
        self.changed.connect(self._flip)
        try:
            self._viewer.bind_key(_KEY, self._press)
        except ValueError:  # the user, or another plugin, has the key
            pass
        else:
            self.text += f" ({_KEY})"
            panel.closed.connect(self._release)
        panel.closed.connect(lambda: self.offer(()))

    def offer(self, pairs: Pairs) -> None:
        """Compare these from now on, starting with the results."""
        if list(pairs) != list(self._pairs):
            self.value = False
            self._pairs = pairs
        self.visible = bool(pairs)

    def _press(self, _: object) -> None:
        self.value = bool(self._pairs) and not self.value

    def _release(self) -> None:
        keymap = self._viewer.keymap
        for key in [key for key, action in keymap.items() if action == self._press]:
            del keymap[key]

    def _flip(self, before: bool) -> None:
        sources = [source for source, _ in self._pairs]
        for source, made in self._pairs:
            shown, seen = (source, made) if before else (made, source)
            if shown not in self._viewer.layers:
                continue
            if seen.visible and shown.contrast_limits != seen.contrast_limits:
                shown.contrast_limits = seen.contrast_limits
            if seen.visible:
                shown.gamma = seen.gamma
            family.reveal(self._viewer, shown, spared=sources)
