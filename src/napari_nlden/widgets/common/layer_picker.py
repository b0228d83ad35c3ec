"""The list of image layers, and the axes of the one that is chosen."""

import math
from typing import Any

from magicgui.widgets import CheckBox, LineEdit
from napari.layers import Image

from napari_nlden.stacks.axes import parse_axes
from napari_nlden.widgets.common.controls import Choice, Column, Note, labelled, row
from napari_nlden.widgets.common.panel import Panel
from napari_nlden.widgets.layers.incoming import KEY, axes_of, full_data, is_source

ALL_SELECTED = "All selected layers"

_MEANINGS = {
    "T": "frames",
    "C": "channels",
    "Z": "slices",
    "S": "colour samples",
    "Q": "separate images",
}
_AXES_TOOLTIP = """One letter for each axis: T time, C channel, Z, Y, X, S colour (RGB), Q other.
Type Z for a z-stack, to denoise it in 3D, and C for channels, whose noise differs."""


class LayerPicker(Choice):
    """The viewer's image layers, and with ``several`` an entry for all that are selected."""

    def __init__(self, panel: Panel, tooltip: str, *, several: bool = False) -> None:
        layers = panel.viewer.layers

        def choices(_: object) -> list[tuple[str, Any]]:
            images = [(layer.name, layer) for layer in reversed(layers) if is_source(layer)]
            # The trailing space keeps the entry apart from a layer of that name.
            return images + [(f"{ALL_SELECTED} ", ALL_SELECTED)] * (several and len(images) > 1)

        super().__init__(choices, tooltip)
        if ALL_SELECTED in self.choices and len(layers.selection) > 1:
            self.value = ALL_SELECTED
        elif own := self.own_layers:
            self.value = layers.selection.active if layers.selection.active in own else own[0]
        self.follows = True
        """Whether an image that the user opens replaces a visible layer as the choice."""
        layers.events.inserted.connect(self._notice)

    @property
    def layer(self) -> Image | None:
        """The chosen layer, if one is."""
        return self.value if isinstance(self.value, Image) else None

    @property
    def own_layers(self) -> list[Image]:
        """The user's own images, topmost first: one of our results is seldom the input."""
        return [x for x in self.choices if isinstance(x, Image) and KEY not in x.metadata]

    def require(self) -> Image:
        """Return the chosen layer, or say how to get one."""
        if self.layer is None:
            raise ValueError(
                "There is no image layer (Labels, Shapes and Points hold no noise). "
                "Open an image, or try File > Open Sample > napari-nlden."
            )
        return self.layer

    def _notice(self, event: Any) -> None:
        if is_source(event.value) and KEY not in event.value.metadata:
            self.reset_choices()
            if self.layer is not None and (self.follows or not self.layer.visible):
                self.value = event.value


class AxesField(Column):
    """Shows how the chosen layer's axes are read, and takes other letters. A plane needs none."""

    def __init__(self, panel: Panel, picker: LayerPicker) -> None:
        self._session, self._picker = panel.session, picker
        self.letters = LineEdit(tooltip=_AXES_TOOLTIP)
        self.meaning = Note()
        super().__init__(labelled("Axes", self.letters), self.meaning)
        self.letters.changed.connect(self._type)
        picker.changed.connect(self.reset_choices)
        panel.session.axes_changed.connect(self.reset_choices)
        panel.viewer.layers.events.connect(self._notice)
        self.reset_choices()

    def reset_choices(self, *_: Any) -> None:
        layer = self._picker.layer
        self.visible = layer is not None and len(full_data(layer).shape) > 2
        if layer is None:
            return
        axes, shape = axes_of(layer, self._session), full_data(layer).shape
        if self.letters.value.upper() != axes:
            with self.letters.changed.blocked():
                self.letters.value = axes
        try:
            self.meaning.say(_in_words(parse_axes(axes, shape), shape))
        except ValueError as error:
            self.meaning.say(str(error), "error")

    def _notice(self, event: Any) -> None:
        if event.type in ("data", "axis_labels") and self._picker.layer in event.sources:
            self._session.axes_changed.emit()

    def _type(self, letters: str) -> None:
        if (layer := self._picker.layer) is not None:
            self._session.set_axes(layer, letters.upper())


def _in_words(axes: str, shape: tuple[int, ...]) -> str:
    lengths = {
        letter: math.prod(length for key, length in zip(axes, shape, strict=True) if key == letter)
        for letter in axes
    }
    others = [f"{n} {_MEANINGS[key]}" for key, n in lengths.items() if key in _MEANINGS and n > 1]
    words = ", ".join([*others, f"{lengths['Y']} × {lengths['X']} pixels."])
    words += " The last sample is alpha, and is not denoised." * (lengths.get("S") in (2, 4))
    return words + " Replace Q by Z, T or C to say what it is." * (lengths.get("Q", 1) > 1)


class Joining(Column):
    """Which axes are joined, besides Y and X."""

    def __init__(self) -> None:
        self.depth = CheckBox(
            text="Join Z (3D)", value=True, tooltip="Let neighbouring slices help each other."
        )
        self.time = CheckBox(
            text="Join time",
            tooltip="Let neighbouring frames help each other.\n"
            "It removes more noise, but mixes frames: leave it off to measure fast changes.",
        )
        super().__init__(row(self.depth, self.time))

    @property
    def letters(self) -> str:
        """The letters to join."""
        return "T" * self.time.value + "Z" * self.depth.value

    def offer(self, axes: str) -> None:
        """Show only the choices that bear on these axes."""
        self.depth.visible, self.time.visible = "Z" in axes, "T" in axes
        self.visible = "Z" in axes or "T" in axes
