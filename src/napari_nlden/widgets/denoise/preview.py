"""The live preview: the part of each layer that is in view, denoised as the full run would."""

import time
from collections.abc import Callable
from dataclasses import replace
from typing import TYPE_CHECKING, Any, NamedTuple

from magicgui.widgets import CheckBox
from napari import Viewer
from napari.layers import Image, Layer
from psygnal import Signal
from qtpy.QtCore import QTimer

from napari_nlden.compute.regions import Region
from napari_nlden.stacks.outcome import Outcome
from napari_nlden.stacks.settings import Strength
from napari_nlden.widgets import denoise
from napari_nlden.widgets.common import warmup
from napari_nlden.widgets.common.panel import Panel
from napari_nlden.widgets.common.worker import Job, explain
from napari_nlden.widgets.denoise.exchange import Denoising, noises_of
from napari_nlden.widgets.layers import family
from napari_nlden.widgets.layers.arrays import pasted
from napari_nlden.widgets.layers.incoming import look_of, region_in_view
from napari_nlden.widgets.layers.outgoing import Overlay, placed
from napari_nlden.widgets.layers.snapshot import Source

if TYPE_CHECKING:
    from napari_nlden.widgets.denoise.binding import Bound

_LOOK_EVERY_MS = 80
_MOST_PIXELS = 1200**2
_MOST_PIXELS_A_FRAME = 320**2  # where planes are joined, many come with the one in view
_PATIENCE_SECONDS = 0.5
_OUTDATED_SECONDS = 2.0
_FOLLOWED = ("colormap", "contrast_limits", "gamma", "blending", "opacity")

Inputs = Callable[[], tuple[dict[Image, Source], Denoising]]


class _View(NamedTuple):
    binding: tuple[object, ...]
    strength: Strength
    region: Region

    def holds(self, other: "_View", apart_from: int = -1) -> bool:
        """Say whether this view's pixels include another's, perhaps but for one axis."""
        spans = enumerate(zip(self.region, other.region, strict=True))
        return self[:2] == other[:2] and all(
            axis == apart_from or (mine.start <= theirs.start and theirs.stop <= mine.stop)
            for axis, (mine, theirs) in spans
        )


class _Pane:
    """The preview of one layer."""

    def __init__(self, viewer: Viewer, layer: Image, source: Source) -> None:
        self.layer = layer
        self.source = source
        self.overlay = Overlay(viewer)
        self.covers = family.covers(layer)
        self.bound: Bound | None = None  # kept for its noise estimate
        self.binding: tuple[object, ...] = ()
        self.view: _View | None = None  # what is drawn, or is being computed
        self.record: dict[str, Any] = {}  # the noise and the verdict, as a result has them
        self.was_visible: dict[Layer, bool] = {}
        self._look_seen: dict[str, object] = {}

    def withdraw(self) -> None:
        """Show again what the preview has hidden."""
        self.overlay.remove()
        for layer, visible in self.was_visible.items():
            layer.visible = visible
        self.was_visible = {}

    def follow(self) -> None:
        for name in _FOLLOWED:
            value = getattr(self.layer, name)
            if self.overlay.layer is not None and self._look_seen.get(name) != value:
                setattr(self.overlay.layer, name, value)
            self._look_seen[name] = value


class Preview(CheckBox):
    """While ticked, keeps a layer for each of ``inputs`` up to date with the view.

    It looks at intervals, since napari has no event for the visible region.
    """

    drawn = Signal(Outcome)
    redrawn = Signal()  # a preview has come, changed or gone

    def __init__(self, panel: Panel, inputs: Inputs) -> None:
        super().__init__(
            text="Preview",
            tooltip="Denoise only what is in view, and follow as you pan, zoom and move Strength.",
        )
        self._panel = panel
        self._inputs = inputs
        self._panes: list[_Pane] = []
        self.worker = panel.second_worker()
        self._timer = QTimer(self.native)
        self._timer.setInterval(_LOOK_EVERY_MS)
        self._started = 0.0
        self._cut = False
        self._computing: dict[_Pane, _View] = {}
        self._timer.timeout.connect(self._look)
        self.changed.connect(self._toggle)
        self.worker.progressed.connect(self._reassure)
        self.worker.failed.connect(self._withdraw)
        panel.listen(panel.viewer.layers.events, self._notice)
        panel.closed.connect(self.switch_off)

    @property
    def pairs(self) -> list[tuple[Image, Image]]:
        """Each source that has a preview, with that preview."""
        return [(pane.layer, x) for pane in self._panes if (x := pane.overlay.layer) is not None]

    @property
    def records(self) -> list[dict[str, Any]]:
        return [{"source": pane.source.name, **pane.record} for pane in self._panes]

    def switch_off(self) -> None:
        self.value = False

    def _toggle(self, on: bool) -> None:
        if on:
            self._timer.start()
        else:
            self._timer.stop()
            self._panel.status.say("")
        self._clear()

    def _clear(self) -> None:
        self._cancel()
        self._withdraw()
        self._panes = []

    def _cancel(self) -> None:
        self.worker.cancel()
        for pane in self._computing:
            pane.view = None
        self._computing = {}

    def _withdraw(self) -> None:
        """Show the sources again, in place of pictures that no longer fit the settings."""
        panes, self._panes = self._panes, []
        self.redrawn.emit()  # a comparison ends while its layers are still there
        for pane in reversed(panes):
            pane.withdraw()
            pane.record = {}
        self._panes = panes

    def _notice(self, event: Any) -> None:
        # The same array may be set again with other pixels, which its identity does not show.
        if event.type == "data" and any(pane.layer in event.sources for pane in self._panes):
            self._clear()

    def _look(self) -> None:
        if any(pane.overlay.deleted for pane in self._panes):
            self.switch_off()
            return
        try:
            self._update(*self._inputs())
        except Exception as error:  # it stays on, and resumes once the input is mended
            if self._panes:
                self._clear()
            if self._panel.status.text != (message := explain(error)):
                self._panel.complain(message)

    def _update(self, sources: dict[Image, Source], request: Denoising) -> None:
        viewer = self._panel.viewer
        same = [pane.layer for pane in self._panes] == list(sources) and all(
            old.identity == new.identity and old.lies_on(new)
            for old, new in zip((x.source for x in self._panes), sources.values(), strict=True)
        )
        if not same or any(pane.covers != family.covers(pane.layer) for pane in self._panes):
            self._clear()
            self._panes = [_Pane(viewer, *pair) for pair in sources.items()]
        wanted, self._cut = {}, False
        for pane in self._panes:
            pane.follow()
            most = _MOST_PIXELS_A_FRAME if len(pane.source.joint) > 2 else _MOST_PIXELS
            region, cut = region_in_view(viewer, pane.layer, most)
            wanted[pane] = _View(request.binding, request.strength_of(sources[pane.layer]), region)
            self._cut |= cut
        if self.worker.busy and not self._is_outdated(wanted):
            return
        if self.worker.busy:
            self._cancel()
        stale = {x: view for x, view in wanted.items() if x.view is None or not x.view.holds(view)}
        if stale:
            self._compute(stale, request)

    def _is_outdated(self, wanted: dict[_Pane, _View]) -> bool:
        """A short run may finish, so that a moving slider shows its steps; so may one along T."""
        is_long = time.monotonic() - self._started > _OUTDATED_SECONDS
        return any(
            view.binding != wanted[pane].binding
            or (is_long and not view.holds(wanted[pane], pane.source.image.axes.find("T")))
            for pane, view in self._computing.items()
        )

    def _compute(self, stale: dict[_Pane, _View], request: Denoising) -> None:
        self._started = time.monotonic()
        self._computing = dict(stale)
        for pane, view in stale.items():
            pane.view = view  # so that one which fails is not tried over and over

        def work(job: Job) -> None:
            for number, (pane, view) in enumerate(stale.items()):
                if pane.bound is None or pane.binding != view.binding:
                    pane.bound = denoise.job.bind(pane.source, request)
                    pane.binding = view.binding
                progress = job.part(number / len(stale), (number + 1) / len(stale))
                region, outcome = denoise.job.preview(
                    pane.bound, view.region, view.strength, progress
                )
                drawable = replace(outcome, data=denoise.job.drawable(pane.source, outcome.data))
                job.post(self._draw, pane, view._replace(region=region), drawable)
                found = denoise.job.judge_preview(pane.bound, region, outcome, view.strength)
                job.post(self._tell, pane, found)

        self.worker.start(work, self._announce)

    def _reassure(self, fraction: float) -> None:
        if time.monotonic() - self._started > _PATIENCE_SECONDS:
            self._panel.status.say(warmup.delay() or f"Updating the preview… {fraction:.0%}")

    def _draw(self, pane: _Pane, view: _View, outcome: Outcome) -> None:
        viewer, source = self._panel.viewer, pane.source
        del self._computing[pane]
        if pane.layer not in viewer.layers:
            return
        pane.record = pane.record | {"noise": noises_of(outcome)}
        pane.view = view
        is_new = pane.overlay.layer is None
        data = [outcome.data]
        place = placed(source, view.region)
        if not pane.covers:  # the source is then hidden, so the preview stands in for all of it
            data = pasted([source.image.data, *source.coarser], view.region, outcome.data)
            place = dict(source.place)
        keywords = place | look_of(pane.layer) | {"name": f"{source.name} preview"}
        overlay = pane.overlay.draw(pane.layer, data if data[1:] else data[0], **keywords)
        if is_new:
            pane.was_visible = family.reveal(viewer, overlay, [x.layer for x in self._panes])
        self.redrawn.emit()
        self.drawn.emit(outcome)

    def _tell(self, pane: _Pane, findings: dict[str, Any]) -> None:
        pane.record = pane.record | findings
        self.redrawn.emit()

    def _announce(self, _: None) -> None:
        part = (
            "the middle of the view; zoom in to see all of it" if self._cut else "what is in view"
        )
        self._panel.status.say(f"Previewing {part}. Press Denoise for the whole layer.")
