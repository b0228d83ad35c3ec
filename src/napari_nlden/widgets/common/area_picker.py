"""Choose a layer of drawn shapes, or draw one."""

from collections.abc import Callable
from typing import Any

from napari.layers import Image, Shapes
from psygnal import Signal

from napari_nlden.compute.regions import Region
from napari_nlden.widgets.common.controls import Choice, Column, button
from napari_nlden.widgets.common.panel import Panel
from napari_nlden.widgets.layers.areas import Area, areas_on, blank_for
from napari_nlden.widgets.layers.arrays import full_data
from napari_nlden.widgets.layers.incoming import axes_of

_FINISHED = ("added", "changed", "removed")  # napari also tells of edits that are under way


class AreaPicker(Column):
    """``nothing`` is the entry for no shapes, and ``image`` gives the layer to draw on."""

    edited = Signal()

    def __init__(
        self, panel: Panel, nothing: str, tooltip: str, image: Callable[[], Image]
    ) -> None:
        self._panel, self._image = panel, image
        layers = panel.viewer.layers

        def choices(_: object) -> list[tuple[str, Any]]:
            # The trailing space keeps the first entry apart from a layer of that name.
            drawn = ((x.name, x) for x in reversed(layers) if isinstance(x, Shapes))
            return [(f"{nothing} ", ""), *drawn]

        self.choice = Choice(choices, tooltip)
        self.draw = button("Draw", "Then drag a rectangle on the image.", self._draw)
        self.draw.native.setFixedWidth(52)
        super().__init__(self.choice, self.draw, layout="horizontal")
        self.tooltip = tooltip
        self._selected: list[Any] | None = None  # what to select again once a shape is drawn
        self.choice.changed.connect(lambda: self.edited.emit())
        panel.listen(layers.events, self._notice)

    @property
    def shapes(self) -> Shapes | None:
        value = self.choice.value
        return value if isinstance(value, Shapes) and value in self._panel.viewer.layers else None

    def areas(self, layer: Image) -> list[Area]:
        """Return the chosen shapes, as far as they lie on a layer."""
        if self.shapes is None:
            return []
        return areas_on(self._panel.viewer, self.shapes, layer, axes_of(layer, self._panel.session))

    def box(self, layer: Image) -> Region | None:
        """Return the part of a layer that holds all the chosen shapes, if any are chosen."""
        if self.shapes is None:
            return None
        if not (areas := self.areas(layer)):
            raise ValueError(
                f"No rectangle of “{self.shapes.name}” lies on {layer.name}. Draw one there, or "
                f"choose “{self.choice.native.itemText(0).strip()}” in its place."
            )
        spans = {"Y": [area.rows for area in areas], "X": [area.columns for area in areas]}
        per_axis = zip(axes_of(layer, self._panel.session), full_data(layer).shape, strict=True)
        return tuple(
            slice(min(x.start for x in each), max(x.stop for x in each))
            for each in (spans.get(letter, [slice(0, length)]) for letter, length in per_axis)
        )

    def _draw(self) -> None:
        layers = self._panel.viewer.layers
        with self._panel.complaining():
            if self._panel.viewer.dims.ndisplay == 3:
                raise ValueError("Shapes cannot be drawn in 3D. Switch the viewer to 2D first.")
            selected = [layer for layer in layers.selection if not isinstance(layer, Shapes)]
            if (shapes := self.shapes) is None:
                layers.append(shapes := blank_for(self._image(), "region"))
                self.choice.reset_choices()
                self.choice.value = shapes
            layers.move(layers.index(shapes), len(layers))
            layers.selection.active = shapes
            shapes.visible = True
            shapes.mode = "add_rectangle"
            self._selected = selected or self._selected
            self._panel.status.say("Drag a rectangle on the image.")

    def _notice(self, event: Any) -> None:
        if event.type in ("inserted", "removed", "name"):
            self.choice.reset_choices()
        is_finished = event.type == "data" and getattr(event, "action", "") in _FINISHED
        if is_finished and any(source is self.shapes for source in event.sources):
            self._panel.after(0, self._finish)  # napari has not let go of the shape yet

    def _finish(self) -> None:
        layers, (selected, self._selected) = self._panel.viewer.layers, (self._selected, None)
        if selected is not None and self.shapes is not None:
            self.shapes.mode = "pan_zoom"
            layers.selection = [layer for layer in selected if layer in layers]
            self._panel.status.say("")
        self.edited.emit()
