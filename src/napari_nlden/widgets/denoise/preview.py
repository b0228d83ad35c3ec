"""The live preview: the part of a layer that is in view, denoised as the full run would."""

import time
from collections.abc import Callable
from typing import TYPE_CHECKING, Any, NamedTuple

from magicgui.widgets import CheckBox
from napari.layers import Image
from psygnal import Signal
from qtpy.QtCore import QTimer

from napari_nlden.compute.regions import Region
from napari_nlden.stacks.outcome import Outcome
from napari_nlden.widgets import denoise
from napari_nlden.widgets.common import warmup
from napari_nlden.widgets.common.panel import Panel
from napari_nlden.widgets.common.worker import Worker, explain
from napari_nlden.widgets.denoise.exchange import Denoising
from napari_nlden.widgets.layers.incoming import look_of, region_in_view
from napari_nlden.widgets.layers.outgoing import Overlay, covers, placed
from napari_nlden.widgets.layers.snapshot import Source

if TYPE_CHECKING:
    from napari_nlden.stacks.denoiser import Denoiser

_LOOK_EVERY_MS = 80
_MOST_PIXELS = 1200**2
_PATIENCE_SECONDS = 0.5
_FOLLOWED = ("colormap", "contrast_limits", "gamma", "blending", "opacity")

Inputs = Callable[[], tuple[Image, Source, Denoising]]


class _View(NamedTuple):
    strength: float
    region: Region


class Preview(CheckBox):
    """While ticked, keeps a layer up to date with the view and with ``inputs``.

    It looks at intervals, since napari has no event for the visible region.
    """

    drawn = Signal(Outcome)

    def __init__(self, panel: Panel, inputs: Inputs) -> None:
        super().__init__(
            text="Preview",
            tooltip="Denoise only what is in view, and follow as you pan, zoom and move Strength.",
        )
        self._panel, self._inputs = panel, inputs
        self.overlay = Overlay(panel.viewer)
        self.worker = Worker(self.native)
        self._timer = QTimer(self.native)
        self._timer.setInterval(_LOOK_EVERY_MS)
        self._started = 0.0
        self._forget()
        self._timer.timeout.connect(self._look)
        self.changed.connect(self._toggle)
        self.worker.progressed.connect(self._reassure)
        self.worker.failed.connect(self._withdraw)
        self.worker.failed.connect(panel.complain)
        panel.viewer.layers.events.connect(self._notice)
        self.native.destroyed.connect(self.worker.abandon)
        panel.closed.connect(self.switch_off)

    def switch_off(self) -> None:
        """Untick the box, which takes the preview away."""
        self.value = False

    def _forget(self) -> None:
        self._subject: tuple[Image, Source, Denoising] | None = None
        self._denoiser: Denoiser | None = None
        self._view: _View | None = None
        self._look_seen: dict[str, object] = {}
        self._hidden: Image | None = None

    def _toggle(self, on: bool) -> None:
        if on:
            self._timer.start()
            return
        self._timer.stop()
        self._clear()
        self._panel.status.say("")

    def _clear(self) -> None:
        self.worker.cancel()
        self._withdraw()
        self._forget()

    def _withdraw(self) -> None:
        """Show the source again, in place of a picture that no longer fits the settings."""
        self.overlay.remove()
        if self._hidden is not None:
            self._hidden.visible, self._hidden = True, None

    def _notice(self, event: Any) -> None:
        # The same array may be set again with other pixels, which its identity does not show.
        if event.type == "data" and self._subject is not None and self._subject[0] in event.sources:
            self._clear()

    def _look(self) -> None:
        if self.overlay.deleted:
            self.switch_off()
            return
        try:
            self._update(*self._inputs())
        except Exception as error:  # it stays on, and resumes once the input is mended
            self._clear()
            if self._panel.status.text != (message := explain(error)):
                self._panel.complain(message)

    def _update(self, layer: Image, source: Source, request: Denoising) -> None:
        if self._subject is not None:
            old_layer, old_source, old_request = self._subject
            same = old_layer is layer and old_source.identity == source.identity
            if not (same and old_source.lies_on(source)):
                self._clear()
            elif old_request.model != request.model:
                self.worker.cancel()
                self._denoiser = self._view = None
        self._subject = layer, source, request
        self._follow(layer)
        region, cut = region_in_view(self._panel.viewer, layer, _MOST_PIXELS)
        view = _View(request.strength, region)
        # A run that is under way may finish, so that a moving slider shows its steps.
        if view == self._view or self.worker.busy:
            return
        self._view, self._started, denoiser = view, time.monotonic(), self._denoiser
        self.worker.start(
            lambda job: denoise.job.preview(source, request, region, denoiser, job),
            lambda result: self._draw(layer, source, region, cut, *result),
        )

    def _follow(self, layer: Image) -> None:
        """Pass on changes to the source's display settings."""
        for name in _FOLLOWED:
            value = getattr(layer, name)
            if self.overlay.layer is not None and self._look_seen.get(name) != value:
                setattr(self.overlay.layer, name, value)
            self._look_seen[name] = value

    def _reassure(self, fraction: float) -> None:
        if time.monotonic() - self._started > _PATIENCE_SECONDS:
            self._panel.status.say(warmup.delay() or f"Updating the preview… {fraction:.0%}")

    def _draw(
        self,
        layer: Image,
        source: Source,
        region: Region,
        cut: bool,
        denoiser: "Denoiser",
        outcome: Outcome,
    ) -> None:
        if layer not in self._panel.viewer.layers:
            return
        self._denoiser, look = denoiser, look_of(layer)
        name = f"{source.name} preview"
        self.overlay.draw(layer, outcome.data, name=name, **placed(source, region), **look)
        if layer.visible and not covers(look):
            layer.visible, self._hidden = False, layer
        part = "the middle of the view; zoom in to see all of it" if cut else "what is in view"
        self._panel.status.say(f"Previewing {part}. Press Denoise for the whole layer.")
        self.drawn.emit(outcome)
