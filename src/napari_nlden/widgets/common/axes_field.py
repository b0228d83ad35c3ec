"""Say what a layer's axes are."""

import math
from functools import partial
from typing import Any

from magicgui.widgets import LineEdit
from napari.layers import Image

from napari_nlden.files import image as files_image
from napari_nlden.files import units
from napari_nlden.widgets.common.axes_guess import suggest_axes
from napari_nlden.widgets.common.controls import Choice, Column, Fold, Note, button, labelled
from napari_nlden.widgets.common.layer_picker import LayerPicker
from napari_nlden.widgets.common.panel import Panel
from napari_nlden.widgets.common.replacing import replace_layers
from napari_nlden.widgets.layers import family, headers, reader
from napari_nlden.widgets.layers.arrays import full_data
from napari_nlden.widgets.layers.incoming import axes_of, read_layer
from napari_nlden.widgets.layers.origins import origins_of
from napari_nlden.widgets.layers.outgoing import calibrated
from napari_nlden.widgets.layers.records import whole_record

_WORDS = {"T": "time", "Z": "depth", "C": "channels", "Q": "separate images"}
_MEANINGS = {"T": "frames", "Z": "slices", "S": "colour samples"}
_ROLE_TOOLTIP = """time: frames of a time-lapse.
depth: slices of a z-stack, which is denoised in 3D.
channels: each gets its own noise estimate, and they are never mixed.
separate images: denoised one by one, with one noise estimate."""


class AxesField(Column):
    """Shows how the chosen layer's axes are read, and asks about those that nothing names."""

    def __init__(self, panel: Panel, picker: LayerPicker) -> None:
        self._panel = panel
        self._picker = picker
        self.meaning = Note()
        self.question = Note()
        self.roles: dict[int, Choice] = {}
        self._rows = Column()
        self._lengths: dict[int, int] = {}
        self.accept = button("", "Take the suggestion.", lambda: self._set(self._suggested))
        self._suggested = ""
        self.letters = LineEdit(
            tooltip="One letter for each axis: T time, C channel, Z, Y, X, S colour (RGB), Q other."
        )
        self.calibrate = button(
            "Give the layer these axes and this scale",
            "For napari's sliders, scale bar and 3D view. Denoising and saving do not need it.\n"
            "Labels and shapes that you drew on the layer will no longer lie on it.",
            self._calibrate,
        )
        self.split = button(
            "Show as coloured channels",
            "Replace the layer by one for each channel, with the file's colours and pixel size.",
            self._split,
        )
        self.more = Fold(
            "Axes", "Say what each axis is.", labelled("Letters", self.letters), self.calibrate
        )
        super().__init__(
            self.meaning, self.question, self._rows, self.accept, self.split, self.more
        )
        self.letters.changed.connect(self._set)
        self.more.heading.changed.connect(self.reset_choices)
        picker.changed.connect(self.reset_choices)
        panel.listen(panel.session.axes_changed, self.reset_choices)
        panel.listen(panel.viewer.layers.selection.events.changed, self.reset_choices)
        panel.listen(panel.viewer.layers.events, self._notice)
        self.reset_choices()

    @property
    def _layers(self) -> list[Image]:
        """The topmost chosen layer, and the others of its shape: they are its other channels."""
        images = self._picker.images[::-1]
        return [x for x in images if full_data(x).shape == full_data(images[0]).shape]

    def reset_choices(self, *_: Any) -> None:
        layer = next(iter(self._layers), None)
        session = self._panel.session
        self.visible = layer is not None and len(full_data(layer).shape) > 2
        if layer is None:
            return
        axes = axes_of(layer, session)
        shape = full_data(layer).shape
        self.split.visible = any(key == "C" and n > 1 for key, n in zip(axes, shape, strict=False))
        if self.letters.value.upper() != axes:
            with self.letters.changed.blocked():
                self.letters.value = axes
        try:
            self.meaning.say(_in_words(read_layer(layer, session).image))
        except ValueError as error:
            self.meaning.say(str(error), "error")
            self._ask(layer, "", {})
            return
        if headers.unread([layer]):
            self.meaning.say("Reading the file's axes…")
            self._ask(layer, "", {})
            return
        per_axis = enumerate(zip(axes, shape, axes_of(layer), strict=True))
        lengths = {
            axis: length
            for axis, (letter, length, own) in per_axis
            if letter in _WORDS and length > 1 and (own == "Q" or self.more.unfolded)
        }
        self._ask(layer, axes, lengths)

    def _ask(self, layer: Image, axes: str, lengths: dict[int, int]) -> None:
        """Offer the plain words for the axes in ``lengths``, and at first a suggestion."""
        if lengths != self._lengths:
            self._lengths = lengths
            self.roles = {}
            self._rows.clear()
            for axis, length in lengths.items():
                role = self.roles[axis] = Choice([(x, k) for k, x in _WORDS.items()], _ROLE_TOOLTIP)
                role.changed.connect(partial(self._choose, axis))
                self._rows.append(labelled(f"Axis of {length} is", role))
        for axis, role in self.roles.items():
            with role.changed.blocked():
                role.value = axes[axis]
        self._rows.visible = bool(lengths)
        asking = bool(lengths) and layer not in self._panel.session.axes
        self._suggested = suggest_axes(layer, axes) if asking else axes
        guesses = [
            _WORDS[new] for old, new in zip(axes, self._suggested, strict=True) if new != old
        ]
        self.question.say(
            "Nothing says what this stack is. Please choose:" if guesses else "", "warning"
        )
        self.accept.text = f"Use the suggestion: {', '.join(guesses)}"
        self.accept.visible = bool(guesses)

    def _notice(self, event: Any) -> None:
        watched = event.type in ("data", "axis_labels", "scale", "units")
        if watched and any(layer in event.sources for layer in self._layers):
            self._panel.session.axes_changed.emit()

    def _choose(self, axis: int, letter: str) -> None:
        """Give an axis a role; one that had it already takes this axis's old one."""
        axes = self.letters.value.upper()
        others = axes if letter == "Q" else axes.replace(letter, axes[axis])
        self._set(others[:axis] + letter + others[axis + 1 :])

    def _set(self, letters: str) -> None:
        self._panel.session.set_axes(self._layers, letters.upper())

    def _split(self) -> None:
        with self._panel.complaining():
            source = read_layer(layer := self._layers[0], self._panel.session)
            levels = [source.image.data, *source.coarser]
            record = whole_record(layer)
            path = str(source.path) if source.path else None
            whence = headers.Whence(origins=origins_of(layer), path=path)
            made = reader.channels(source.image, levels, source.name, record, whence)
            replace_layers(self._panel, [layer], made)

    def _calibrate(self) -> None:
        with self._panel.complaining():
            viewer = self._panel.viewer
            for source in self._layers:
                image = read_layer(source, self._panel.session).image
                keywords = calibrated(image, rgb=source.rgb)
                for layer in (source, *family.made_from(viewer, source)):
                    for name in ("axis_labels", "scale", "units"):
                        setattr(layer, name, keywords[name])
            viewer.reset_view()


def _in_words(image: files_image.Image) -> str:
    per_axis = list(zip(image.axes, image.data.shape, strict=True))
    lengths = {key: math.prod(n for letter, n in per_axis if letter == key) for key in image.axes}
    names = _WORDS | _MEANINGS
    others = [f"{n} {names[key]}" for key, n in lengths.items() if key in names and n > 1]
    words = ", ".join([*others, f"{lengths['Y']} × {lengths['X']} pixels"])
    step, unit = image.steps().get("X", (None, None))
    words += f" of {step:.3g} {units.symbol(unit)}." if unit else "."
    for letter, (step, unit) in image.steps().items():
        if letter in "TZ" and unit and lengths[letter] > 1:
            words += f" The {names[letter]} are {step:.3g} {units.symbol(unit)} apart."
    if lengths.get("S") in (2, 4):
        words += " The last sample is alpha, and is not denoised."
    return words
