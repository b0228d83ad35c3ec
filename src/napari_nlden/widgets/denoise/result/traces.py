"""A pixel or some drawn regions through time, raw and denoised."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from napari.layers import Image

from napari_nlden.compute.regions import Region
from napari_nlden.widgets import denoise
from napari_nlden.widgets.common.area_picker import AreaPicker
from napari_nlden.widgets.common.charts import Chart, Curve
from napari_nlden.widgets.common.controls import Column, Note, labelled
from napari_nlden.widgets.common.events import on_click
from napari_nlden.widgets.common.panel import Panel
from napari_nlden.widgets.common.plots import Plot
from napari_nlden.widgets.denoise.result.compare import Pairs
from napari_nlden.widgets.layers.areas import Area
from napari_nlden.widgets.layers.arrays import full_data
from napari_nlden.widgets.layers.incoming import axes_of, is_drawing, pixel_at, read_layer
from napari_nlden.widgets.layers.outgoing import Overlay
from napari_nlden.widgets.layers.records import raw_under, region_of

_TOOLTIP = "The mean within each rectangle, ellipse or polygon of a layer of shapes."
_ONE_PIXEL = np.array([(-1, -1), (-1, 1), (1, 1), (1, -1)]) / 2


class Trace(Column):
    """For a time-lapse, plots the pixel that is clicked, or the chosen shapes."""

    def __init__(self, panel: Panel) -> None:
        self._panel = panel
        self._pair: tuple[Image, Image] | None = None
        self.area = AreaPicker(panel, "a pixel", _TOOLTIP, lambda: self._made)
        self.hint = Note()
        self.plot = Plot(panel, "Through time: the raw data is faint, and the result is bold.", 170)
        super().__init__(labelled("Trace of", self.area), self.hint, self.plot)
        self.worker = panel.second_worker()
        self.mark = Overlay(panel.viewer)
        self._places: Sequence[Area] = ()
        self._plane: list[int] = []  # where the sliders stood, but for that of time
        self.area.edited.connect(self._show_areas)
        panel.listen(panel.viewer.dims.events.current_step, self._follow_sliders)
        self._clicks = on_click(self.show_at)
        panel.viewer.mouse_drag_callbacks.append(self._clicks)
        panel.closed.connect(self._release)

    def offer(self, pairs: Pairs) -> None:
        """Take the topmost of these that is a time-lapse."""
        timed = (
            (source, made)
            for source, made in reversed(pairs)
            if "T" in self._axes(made) and raw_under(made, source) is not None
        )
        if (pair := next(timed, None)) != self._pair:
            self._pair = pair
            self._show_areas()
        self.visible = pair is not None

    def show_at(self, position: Any) -> None:
        """Plot the pixel at a point of the world, unless shapes are chosen."""
        viewer = self._panel.viewer
        if (
            self._pair is None
            or viewer.dims.ndisplay == 3
            or self.area.shapes
            or is_drawing(viewer)
        ):
            return
        made, pixel = self._made, pixel_at(viewer, self._made, position)
        plane = [self._axes(made).index(letter) for letter in "YX"]
        if all(0 <= pixel[axis] < full_data(made).shape[axis] for axis in plane):
            y, x = (pixel[axis] for axis in plane)
            self.mark.mark(read_layer(made, self._panel.session), y, x)
            self._read([Area(0, _ONE_PIXEL + np.array([y, x]), slice(y, y + 1), slice(x, x + 1))])

    @property
    def _made(self) -> Image:
        assert self._pair is not None
        return self._pair[1]

    def _axes(self, layer: Image) -> str:
        return axes_of(layer, self._panel.session)

    def _show_areas(self) -> None:
        self.worker.cancel()
        self.plot.draw(None)
        self._places = ()
        if self.mark.layer is not None:  # not at once: napari may be removing a layer
            self._panel.after(0, self.mark.remove)
        if self._pair is not None and (areas := self.area.areas(self._made)):
            self._read(areas)
        else:
            what = "Draw a region on" if self.area.shapes is not None else "Click"
            self.hint.say(f"{what} the image to plot that place through time.")

    def _sliders(self) -> tuple[list[int], int]:
        """Return the result's pixel that the sliders point at, with 0 along T, Y and X; and T."""
        viewer, axes = self._panel.viewer, self._axes(self._made)
        pixel, shape = pixel_at(viewer, self._made, viewer.dims.point), full_data(self._made).shape
        per_axis = zip(axes, pixel, shape, strict=False)
        plane = [0 if x in "TYX" else min(max(at, 0), length - 1) for x, at, length in per_axis]
        return plane, pixel[axes.index("T")]

    def _follow_sliders(self, *_: object) -> None:
        if self._pair is not None and self._places and "T" in self._axes(self._made):
            plane, frame = self._sliders()
            self.plot.mark(self._start("T") + frame)
            if plane != self._plane:
                self._read(self._places)

    def _start(self, letter: str) -> int:
        """Return where the result begins in its source."""
        region: Region | None = region_of(self._made)
        return region[self._axes(self._made).index(letter)].start if region else 0

    def _read(self, places: Sequence[Area]) -> None:
        assert self._pair is not None
        source, made = self._pair
        arrays, axes = (raw_under(made, source), full_data(made)), self._axes(made)
        self._places, (self._plane, frame) = places, self._sliders()
        plane, offset = self._plane, self._start("T")
        title = f"Mean of each region of {source.name}"
        if (first := places[0]).number == 0:
            y, x = first.rows.start + self._start("Y"), first.columns.start + self._start("X")
            title = f"Pixel ({y}, {x})"

        def draw(found: tuple[range, np.ndarray]) -> None:
            frames, curves = np.add(found[0], offset), []
            for colour, (place, (raw, denoised)) in enumerate(zip(places, found[1], strict=True)):
                name = f"region {place.number} " if place.number else ""
                curves.append(
                    Curve(f"{name}raw", frames, raw, None, colour if places[1:] else None, True)
                )
                curves.append(Curve(f"{name}denoised", frames, denoised, colour=colour))
            self.hint.say("")
            self.plot.draw(Chart(title, "frame", "intensity", curves))
            self._panel.show_part(self)

        self.plot.mark(offset + frame)
        self.hint.say("" if self.plot.chart else "Reading the trace…")
        self.worker.start(
            lambda job: denoise.job.traces(arrays, axes, plane, frame, places, job), draw
        )

    def _release(self) -> None:
        self.mark.remove()
        if self._clicks in self._panel.viewer.mouse_drag_callbacks:
            self._panel.viewer.mouse_drag_callbacks.remove(self._clicks)
