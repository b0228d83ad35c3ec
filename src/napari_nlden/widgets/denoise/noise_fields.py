"""The controls for what the user knows of the noise, and for removing a camera's defects."""

from dataclasses import replace
from pathlib import Path
from typing import Any

from magicgui.widgets import CheckBox, LineEdit
from napari.layers import Image

from napari_nlden import paths
from napari_nlden.files import formats
from napari_nlden.files.noise import StatedNoise, parse_sigmas
from napari_nlden.files.reading import load, open_images
from napari_nlden.widgets.common import controls
from napari_nlden.widgets.common.controls import Choice, labelled
from napari_nlden.widgets.common.panel import Panel
from napari_nlden.widgets.denoise.exchange import LayerReference
from napari_nlden.widgets.layers import headers
from napari_nlden.widgets.layers.arrays import readable
from napari_nlden.widgets.layers.incoming import is_source, read_layer
from napari_nlden.widgets.layers.outgoing import calibrated
from napari_nlden.widgets.layers.records import records_of

_KINDS = [
    ("Estimate", "estimate"),
    ("Raw and white", "white"),
    ("Standard deviation", "sigma"),
    ("Same as layer…", "layer"),
]


class NoiseFields(controls.Column):
    """A choice of how the noise is known, with the one field that this needs."""

    def __init__(self, panel: Panel) -> None:
        self._panel = panel
        layers = panel.viewer.layers
        self._reference: LayerReference | None = None
        self.kind = Choice(
            _KINDS,
            "Raw and white: the pixels' noise is independent; only its strength is measured.\n"
            "Same as layer: that layer's estimate, to treat a whole experiment alike.",
        )
        self.sigma = LineEdit(tooltip="In the image's units; or one for each channel, as 4.5, 12.")
        # A deleted layer gives way to the first entry, which must not be some other layer.
        self.layer = Choice(
            lambda _: [("Choose…", ""), *((x.name, x) for x in reversed(layers) if is_source(x))],
            "A raw image with the same noise. One channel serves for all.",
        )
        self.defects = CheckBox(
            text="Remove hot pixels and fixed pattern",
            tooltip="Also remove hot and dead pixels, cosmic rays and a camera's fixed pattern.\n"
            "Detail under 2 pixels wide may go with them.",
        )
        self._rows = {"sigma": labelled("Value", self.sigma), "layer": labelled("From", self.layer)}
        super().__init__(labelled("Noise", self.kind), *self._rows.values(), self.defects)
        self.kind.changed.connect(self._show_field)
        panel.listen(layers.events, self._notice)
        self._show_field()

    def stated(self, *, reuse: bool) -> StatedNoise:
        """Return what is chosen; with ``reuse``, a layer keeps its estimate until it changes."""
        if self.kind.value == "sigma":
            return parse_sigmas(self.sigma.value)
        if self.kind.value != "layer":
            return "white" if self.kind.value == "white" else None
        if not any(layer is self.layer.value for layer in self._panel.viewer.layers):
            raise ValueError(
                "The layer to take the noise from was deleted, or none is chosen. "
                "Choose one under Advanced, or set Noise to Estimate."
            )
        source = read_layer(self.layer.value, self._panel.session)
        kept = self._reference
        if not reuse or kept is None or kept.source.identity != source.identity:
            image = replace(source.image, data=readable(source.image.data))
            self._reference = LayerReference(image, source.path, {}, source)
        return self._reference

    def state(self, noise: Any) -> None:
        """Choose a stated noise, a layer, or an image's path, which is opened as a hidden layer."""
        if isinstance(noise, str) and formats.format_of(Path(noise)):
            noise = self._layer_of(Path(noise))
        if isinstance(noise, Image):
            self.layer.reset_choices()
            self.kind.value, self.layer.value = "layer", noise
        elif isinstance(noise, tuple):
            self.kind.value, self.sigma.value = "sigma", ", ".join(map(str, noise))
        else:
            self.kind.value = noise or "estimate"

    def _layer_of(self, path: Path) -> Image:
        layers = self._panel.viewer.layers
        for layer in filter(is_source, layers):
            own, header = headers.path_of(layer), layer.metadata.get(headers.HEADER, {})
            is_whole = header.get("channel") is None and not records_of(layer)
            if own is not None and is_whole and paths.same(own, path):
                return layer
        if not path.exists():
            raise ValueError(
                f"These settings take the noise from {path}, which is not there. Put it there, "
                "and try again."
            )
        image = load(open_images(path)[0], lazy=True)
        file, selected = str(path.absolute()), list(layers.selection)
        metadata = headers.as_metadata(image, headers.Whence(origins=[file], path=file))
        keywords = {"name": path.name, "visible": False, "rgb": False, "metadata": metadata}
        layers.insert(0, layer := Image(image.data, **calibrated(image, rgb=False), **keywords))
        layers.selection = selected
        return layer

    def _show_field(self) -> None:
        for kind, field in self._rows.items():
            field.visible = kind == self.kind.value

    def _notice(self, event: Any) -> None:
        if event.type == "data" and self.layer.value in event.sources:
            self._reference = None
