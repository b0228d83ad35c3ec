"""A split view: the raw image lies over the result, up to a divider that can be dragged."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from magicgui.widgets import CheckBox
from napari.layers import Image
from qtpy.QtCore import QTimer

from napari_nlden.widgets.common.panel import Panel
from napari_nlden.widgets.denoise.result.compare import Pairs
from napari_nlden.widgets.layers import family
from napari_nlden.widgets.layers.arrays import full_data, readable
from napari_nlden.widgets.layers.incoming import camera_of, is_drawing, look_of, place_at, place_of
from napari_nlden.widgets.layers.outgoing import PAUSE_MS, Overlay, corner_of

_WIDTH, _REACH = 3, 14  # of the divider, and of a grip on it, in pixels of the screen
_FOLLOWED = ("contrast_limits", "gamma", "colormap")


class Split(CheckBox):
    """While ticked, sources are shown on the left and their results on the right."""

    def __init__(self, panel: Panel) -> None:
        super().__init__(
            text="Split view", tooltip="Raw on the left, denoised on the right. Drag the divider."
        )
        self._viewer = viewer = panel.viewer
        self._camera = camera_of(viewer)
        self._pairs: Pairs = ()
        self.halves: dict[Image, Overlay] = {}  # by source
        self.divider = Overlay(viewer)
        self._axis = 0  # that runs across the screen, counted from the last as −1
        self.share = 0.5  # of the image that lies left of the divider
        self._timer = QTimer(self.native)
        self._timer.setSingleShot(True)
        self._timer.timeout.connect(self._rebuild)
        self.changed.connect(self._soon)
        panel.listen(viewer.dims.events.ndisplay, self._soon)
        panel.listen(viewer.dims.events.order, self._soon)
        panel.listen(viewer.layers.events, self._notice)
        panel.listen(self._camera.events.zoom, self._place_divider)
        viewer.mouse_drag_callbacks.append(self._drag)
        panel.closed.connect(self._release)

    def offer(self, pairs: Pairs) -> None:
        """Compare these from now on."""
        if list(pairs) != list(self._pairs):
            self._pairs = pairs
            self._soon()
        self.visible = bool(pairs)

    def move_to(self, share: float) -> None:
        self.share = min(max(share, 0.0), 1.0)
        for source, half in self.halves.items():
            if half.layer is not None and half.layer.data.shape[
                self._axis - source.rgb
            ] != self._cut(source):
                limits = half.layer.contrast_limits
                half.layer.data = self._left_of(source)
                half.layer.contrast_limits = limits
        self._place_divider()

    def clear(self) -> None:
        """Remove the overlays, until there is something else to compare."""
        overlays, self.halves = [self.divider, *reversed(self.halves.values())], {}
        for overlay in overlays:
            overlay.remove()

    def _soon(self, *_: object) -> None:
        """Follow a change once napari is done with it, as it may be removing a layer."""
        if self.value or self.halves:
            self._timer.start(PAUSE_MS)

    def _rebuild(self) -> None:
        if self.halves:
            self.clear()
            self._soon()
            return
        viewer = self._viewer
        pairs = {x: made for x, made in self._pairs if x in viewer.layers and made in viewer.layers}
        self._axis = viewer.dims.displayed[-1] - viewer.dims.ndim
        fits = viewer.dims.ndisplay == 2 and all(-self._axis <= source.ndim for source in pairs)
        if not (self.value and pairs and fits):
            return
        pairs |= {other: other for other in family.other_channels(viewer, list(pairs))}
        for source, made in pairs.items():
            # The first hides the results, and further channels add to it.
            blending = made.blending if self.halves else "translucent_no_depth"
            look = look_of(made) | place_of(source) | {"blending": blending, "opacity": 1.0}
            self.halves[source] = half = Overlay(viewer)
            half.draw(None, self._left_of(source), name=f"{source.name}, left", **look)
        self._draw_divider(next(iter(pairs)))

    def _length(self, source: Image) -> int:
        return full_data(source).shape[source.ndim + self._axis]

    def _cut(self, source: Image) -> int:
        return max(round(self.share * self._length(source)), 1)

    def _left_of(self, source: Image) -> Any:
        before = (slice(None),) * (source.ndim + self._axis)
        share = self._cut(source) / self._length(source)
        levels = [
            readable(level)[*before, : max(round(share * level.shape[len(before)]), 1)]
            for level in (source.data if source.multiscale else [source.data])
        ]
        return levels if source.multiscale else levels[0]

    def _draw_divider(self, source: Image) -> None:
        """Add one pixel in each plane, which `_place_divider` stretches into a line."""
        shape = np.array(full_data(source).shape[: source.ndim])
        shape[self._shown(source)] = 1
        look = {"colormap": "yellow", "contrast_limits": (0, 1), "rgb": False, "name": "divider"}
        self.divider.draw(None, np.broadcast_to(np.uint8(1), shape), **look, **place_of(source))
        self._place_divider()

    def _place_divider(self, *_: object) -> None:
        if (line := self.divider.layer) is None or self.divider.deleted:
            return
        source = next(iter(self.halves))
        corner, stretch = np.zeros(source.ndim), np.ones(source.ndim)
        for axis in self._shown(source):
            stretch[axis] = full_data(source).shape[source.ndim + axis]
            corner[axis] = (stretch[axis] - 1) / 2
        corner[self._axis] = self._cut(source) - 0.5
        stretch[self._axis] = _WIDTH * self._pixels_a_dot(source)
        line.scale, line.translate = source.scale * stretch, corner_of(place_of(source), corner)

    def _shown(self, source: Image) -> list[int]:
        axes = (axis - self._viewer.dims.ndim for axis in self._viewer.dims.displayed)
        return [axis for axis in axes if -axis <= source.ndim]

    def _pixels_a_dot(self, source: Image) -> float:
        """Return how many of a layer's pixels one of the screen's covers."""
        point = np.array(self._viewer.dims.point)
        step = np.eye(len(point))[self._axis] / self._camera.zoom
        here, there = (place_at(self._viewer, source, at) for at in (point, point + step))
        return float(np.linalg.norm(there - here))

    def _drag(self, viewer: Any, event: Any) -> Iterator[None]:
        if not self.halves or is_drawing(self._viewer):
            return
        source = next(iter(self.halves))

        def across() -> float:
            return place_at(self._viewer, source, event.position)[self._axis] + 0.5

        if abs(across() - self._cut(source)) > _REACH * self._pixels_a_dot(source):
            return
        pans, self._camera.mouse_pan = self._camera.mouse_pan, False
        try:
            yield
            while event.type == "mouse_move":
                self.move_to(across() / self._length(source))
                yield
        finally:
            self._camera.mouse_pan = pans

    def _notice(self, event: Any) -> None:
        if event.type == "removed" and any(
            x.deleted for x in (*self.halves.values(), self.divider)
        ):
            self.value = False
        for source, made in self._pairs if self.halves else ():
            half = self.halves.get(source)
            if event.type in _FOLLOWED and made in event.sources and half and half.layer:
                setattr(half.layer, event.type, getattr(made, event.type))
            elif event.type in ("data", "scale", "translate", "units") and source in event.sources:
                self._soon()

    def _release(self) -> None:
        self._timer.stop()
        self.clear()
        if self._drag in self._viewer.mouse_drag_callbacks:
            self._viewer.mouse_drag_callbacks.remove(self._drag)
