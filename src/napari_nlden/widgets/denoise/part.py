"""The controls that limit a run to a rectangle and a range of frames."""

from collections.abc import Callable

from magicgui.widgets import CheckBox, SpinBox
from napari.layers import Image

from napari_nlden.compute.regions import Region, extent
from napari_nlden.stacks.axes import NOUNS
from napari_nlden.widgets.common.area_picker import AreaPicker
from napari_nlden.widgets.common.controls import Column, labelled, row
from napari_nlden.widgets.common.panel import Panel
from napari_nlden.widgets.layers.arrays import full_data
from napari_nlden.widgets.layers.incoming import axes_of

_PLANES = "TZQ"  # the first that a layer has is limited


class Part(Column):
    """``image`` gives the layer that the controls are fitted to."""

    def __init__(self, panel: Panel, image: Callable[[], Image]) -> None:
        self._panel = panel
        tooltip = "Denoise only the box around these shapes. It matches that part of a full run."
        self.area = AreaPicker(panel, "all of it", tooltip, image)
        self.limited = CheckBox(tooltip="Denoise only a range, counted from 0 as on the slider.")
        self.first = SpinBox(tooltip="The first to denoise.")
        self.last = SpinBox(tooltip="The last to denoise.")
        self._range = row(self.limited, self.first, self.last)
        super().__init__(labelled("Area", self.area), self._range)
        self.limited.changed.connect(self._enable)
        self._enable()

    def fit(self, layers: list[Image]) -> None:
        """Offer the frames that these layers have."""
        found = [(axis, layer) for layer in layers if (axis := self._axis(layer)) is not None]
        self._range.visible = bool(found)
        if not found:
            return
        axis, layer = found[0]
        self.limited.text = f"Only {NOUNS[axes_of(layer, self._panel.session)[axis]]}s"
        is_to_the_end = self.last.value == self.last.max or not self.limited.value
        self.first.max = self.last.max = max(full_data(x).shape[at] for at, x in found) - 1
        if is_to_the_end:
            self.last.value = self.last.max

    def of(self, layer: Image) -> Region | None:
        """Return the part of a layer to denoise, or ``None`` for all of it."""
        whole = tuple(slice(0, length) for length in full_data(layer).shape)
        region = list(self.area.box(layer) or whole)
        if self.limited.value and (axis := self._axis(layer)) is not None:
            region[axis] = slice(self.first.value, min(self.last.value + 1, whole[axis].stop))
            if min(extent(region)) < 1:
                raise ValueError(
                    f"The range from {self.first.value} to {self.last.value} holds nothing of "
                    f"{layer.name}. Change it under Output."
                )
        return None if tuple(region) == whole else tuple(region)

    def _axis(self, layer: Image) -> int | None:
        axes, shape = axes_of(layer, self._panel.session), full_data(layer).shape
        long = {
            x: at for at, (x, length) in enumerate(zip(axes, shape, strict=False)) if length > 1
        }
        return next((long[letter] for letter in _PLANES if letter in long), None)

    def _enable(self) -> None:
        self.first.enabled = self.last.enabled = self.limited.value
