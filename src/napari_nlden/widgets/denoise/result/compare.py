"""Before and after: flipping between the two, and one place's trace through time."""

from collections.abc import Sequence
from typing import Any

from magicgui.widgets import CheckBox
from napari.layers import Image

from napari_nlden.widgets import denoise
from napari_nlden.widgets.common.controls import Column, Note
from napari_nlden.widgets.common.events import on_click
from napari_nlden.widgets.common.panel import Panel
from napari_nlden.widgets.common.plots import Plot
from napari_nlden.widgets.layers import family
from napari_nlden.widgets.layers.arrays import full_data
from napari_nlden.widgets.layers.incoming import axes_of, pixel_at, read_layer
from napari_nlden.widgets.layers.outgoing import Overlay

Pairs = Sequence[tuple[Image, Image]]  # sources, each with what was made from it
_KEY = "B"


class Flip(CheckBox):
    """While ticked, sources are shown in place of their results, at the same contrast."""

    def __init__(self, panel: Panel) -> None:
        super().__init__(
            text="Compare: show before",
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


class Trace(Column):
    """For a time-lapse, plots the pixel that is clicked, raw and denoised."""

    def __init__(self, panel: Panel) -> None:
        self._panel = panel
        self.hint = Note()
        self.plot = Plot("", "frame", "One pixel through time: raw in grey, denoised in blue.")
        super().__init__(self.hint, self.plot)
        self.worker = panel.second_worker()
        self._pair: tuple[Image, Image] | None = None
        self.mark = Overlay(panel.viewer)
        panel.listen(panel.viewer.dims.events.current_step, self._show_frame)
        self._clicks = on_click(self.show_at)
        panel.viewer.mouse_drag_callbacks.append(self._clicks)
        panel.closed.connect(self._release)

    def offer(self, pairs: Pairs) -> None:
        """Take the topmost of these that is a time-lapse."""
        timed = (
            (source, made)
            for source, made in reversed(pairs)
            if "T" in axes_of(made) and full_data(source).shape == full_data(made).shape
        )
        if (pair := next(timed, None)) != self._pair:
            self.worker.cancel()
            self._pair = pair
            self.plot.draw([])
            if self.mark.layer is not None:  # not at once: napari may be removing a layer
                self._panel.after(0, self.mark.remove)
            self.hint.say("Click the image to plot that place through time.")
        self.visible = pair is not None

    def _show_frame(self, *_: object) -> None:
        if self._pair is not None:
            viewer, made = self._panel.viewer, self._pair[1]
            self.plot.mark(pixel_at(viewer, made, viewer.dims.point)[axes_of(made).find("T")])

    def _release(self) -> None:
        self.mark.remove()
        if self._clicks in self._panel.viewer.mouse_drag_callbacks:
            self._panel.viewer.mouse_drag_callbacks.remove(self._clicks)

    def show_at(self, position: Any) -> None:
        if self._pair is None or self._panel.viewer.dims.ndisplay == 3:
            return
        made = self._pair[1]
        arrays = list(map(full_data, self._pair))
        axes = axes_of(made)
        pixel = pixel_at(self._panel.viewer, made, position)
        if not all(0 <= at < length for at, length in zip(pixel, arrays[1].shape, strict=False)):
            return
        y, x = (pixel[axes.index(letter)] for letter in "YX")
        self.mark.mark(read_layer(made, self._panel.session), y, x)
        self._show_frame()

        def draw(traces: tuple[int, Sequence[float], Sequence[float]]) -> None:
            first, raw, denoised = traces
            self.hint.say("")
            self.plot.draw(denoised, behind=raw, title=f"Pixel ({y}, {x})", first=first)

        self.hint.say("" if self.plot.values else "Reading the trace…")
        self.worker.start(lambda job: denoise.job.traces(arrays, pixel, axes.index("T"), job), draw)
