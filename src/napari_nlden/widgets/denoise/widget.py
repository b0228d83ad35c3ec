"""The Denoise widget, and the menu command that runs it on the selected layers."""

from dataclasses import replace
from functools import partial

from magicgui.widgets import CheckBox, FloatSlider
from napari import Viewer
from napari.layers import Image, Layer
from qtpy.QtWidgets import QAbstractSpinBox

from napari_nlden.compute.model import Model
from napari_nlden.compute.notes import ON_THE_SOLVE, texts
from napari_nlden.compute.purposes import Purpose
from napari_nlden.stacks.outcome import Outcome
from napari_nlden.widgets.common.axes_field import AxesField
from napari_nlden.widgets.common.controls import (
    Choice,
    Column,
    Fold,
    FolderField,
    button,
    labelled,
    row,
)
from napari_nlden.widgets.common.joining_field import Joining
from napari_nlden.widgets.common.layer_picker import ALL_SELECTED, LayerPicker
from napari_nlden.widgets.common.model_picker import ModelPicker, save_model
from napari_nlden.widgets.common.panel import Panel
from napari_nlden.widgets.common.series_field import SeriesField
from napari_nlden.widgets.denoise.advanced import Advanced
from napari_nlden.widgets.denoise.exchange import Denoising
from napari_nlden.widgets.denoise.folder import FolderBatch
from napari_nlden.widgets.denoise.layer_run import LayerRun
from napari_nlden.widgets.denoise.noise_fields import NoiseFields
from napari_nlden.widgets.denoise.preview import Preview
from napari_nlden.widgets.denoise.result.check import Check
from napari_nlden.widgets.denoise.result.summary import Summary
from napari_nlden.widgets.layers import family, headers
from napari_nlden.widgets.layers.incoming import axes_of, is_source, read_layer
from napari_nlden.widgets.layers.records import KEY
from napari_nlden.widgets.layers.snapshot import Source

_PURPOSES = [
    ("looking at it", Purpose.VIEW.value),
    ("counting and measuring", Purpose.MEASURE.value),
    ("ratios between channels", Purpose.RATIO.value),
]
_PURPOSE_TOOLTIP = """Looking: the least noise. Faint spots and brief events are dimmed.
Counting and measuring: faint things keep their light, and more noise stays.
Ratios (FRET, lifetimes, spectra): all channels are smoothed alike, frame by frame.
If the channels are layers of their own, select them all."""


class DenoiseWidget(Panel):
    """Denoise a layer, the selected layers or a folder."""

    def __init__(self, napari_viewer: Viewer) -> None:
        super().__init__(napari_viewer)
        self.layer = LayerPicker(
            self, "The image to denoise, or all that are selected in the layer list.", several=True
        )
        self.series = SeriesField(self, self.layer)
        self.axes = AxesField(self, self.layer)
        self.purpose = Choice(_PURPOSES, _PURPOSE_TOOLTIP)
        self.joining = Joining()
        self.model = ModelPicker(self)
        tooltip = "0 leaves the image as it is, 1 is the estimated best, and more is smoother."
        self.strength = FloatSlider(value=1.0, min=0.0, max=3.0, step=0.05, tooltip=tooltip)
        self.strength.native.setToolTip(self.strength.tooltip)
        self.strength.native.findChild(QAbstractSpinBox).setFixedWidth(52)
        self.preview = Preview(self, self._preview_inputs)
        self.run = button("Denoise", "Add the denoised image as a new layer.", self.denoise)
        self.summary = Summary(self, self.preview, Check(self, self._preview_inputs))
        self.removed = CheckBox(
            text="Add a layer of what was removed",
            tooltip="The source less the result, as a hidden layer.\n"
            "It should look like noise. Shot noise is stronger where it is bright, so the cells'\n"
            "outlines show in its grain. If they are lighter or darker there, lower Strength.",
        )
        self.to_disk = CheckBox(
            text="Write the result to OME-Zarr",
            tooltip="For layers too large for memory: compute once, tile by tile, into a folder.",
        )
        self.store = FolderField("folder for OME-Zarr", "The result is written inside this folder.")
        outputs = self.removed, self.to_disk, labelled("Folder", self.store)
        self.output = Fold("Output", "What is added, and where it is kept.", *outputs)
        self.batch = FolderBatch(self, self._request)
        self.noise = NoiseFields(self)
        self.advanced = Advanced(lambda: self.model.model, partial(save_model, self), self.noise)
        main = Column(
            labelled("Layer", self.layer),
            self.series,
            self.axes,
            labelled("Result for", self.purpose),
            self.joining,
            labelled("Model", self.model),
            labelled("Strength", self.strength),
            row(self.preview, self.run),
        )
        folds = (self.output, self.batch, self.advanced)
        self.lay_out(main, self.feedback, self.summary, *folds, idle_only=(main, self.batch.run))

        self.store.enabled = False
        self.to_disk.changed.connect(lambda on: setattr(self.store, "enabled", on))
        self.model.picked.connect(self.advanced.reset)
        self.preview.drawn.connect(self._report)
        self.layer.changed.connect(lambda: self.status.say(""))
        self.closed.connect(lambda: setattr(self.session, "join", "TZ"))
        self.layer.changed.connect(self._offer_joining)
        self.layer.changed.connect(self.summary.check.reset)
        self.listen(self.session.axes_changed, self._offer_joining)
        self.listen(self.viewer.layers.selection.events.changed, self._offer_joining)
        self.worker.busy_changed.connect(self._make_way)
        self.joining.changed.connect(self._offer_joining)
        self.purpose.changed.connect(self._offer_joining)
        self.advanced.reset()
        batch, noise = self.batch, self.noise
        restored = self.remember(
            purpose=self.purpose,
            model=self.model,
            strength=self.strength,
            removed_layer=self.removed,
            join_z=self.joining.depth,
            join_time=self.joining.time,
            noise=noise.kind,
            noise_value=noise.sigma,
            hot_pixels=noise.defects,
            input_folder=batch.source.box,
            output_folder=batch.output.box,
            format=batch.format,
            pixel_type=batch.dtype,
        )
        self.advanced.unfold("noise" in restored or "hot pixels" in restored)  # none acts unseen
        self._offer_joining()

    def denoise(self, layers: list[Layer] | None = None) -> None:
        """Denoise these layers, by default the chosen ones."""
        self.preview.switch_off()

        def start() -> None:
            request = self._request()
            if self.to_disk.value:
                request = replace(request, folder=self.store.path)
            chosen = self._chosen() if layers is None else layers
            if not chosen:
                raise ValueError("No layer is selected. Select images in the layer list first.")
            LayerRun(self, self._report).start(chosen, request)

        self.informed(start)

    def likely_model(self) -> Model:
        return self.model.model

    def selected(self) -> list[Layer]:
        """Return the selected layers from the bottom up; a result stands for its source."""
        return [x for x in family.selected(self.viewer) if x.metadata.get(KEY) != "overlay"]

    def _chosen(self) -> list[Layer]:
        return self.selected() if self.layer.value == ALL_SELECTED else [self.layer.require()]

    def _request(self, *, reuse: bool = False) -> Denoising:
        request = Denoising(self.advanced.model, self.strength.value, self.removed.value)
        noise = self.noise.stated(reuse=reuse)
        defects = self.noise.defects.value
        return replace(request, noise=noise, remove_defects=defects, purpose=self.purpose.value)

    def _preview_inputs(self) -> tuple[dict[Image, Source], Denoising]:
        images = [layer for layer in self._chosen() if is_source(layer)]
        if not images:
            raise ValueError("No image is selected. Select one in the layer list.")
        if headers.unread(images):
            images = []  # their axes are not known yet
        request = self._request(reuse=True)
        sources = [read_layer(layer, self.session, self.session.join) for layer in images]
        return dict(zip(images, request.prepared(sources), strict=True)), request

    def _offer_joining(self, *_: object) -> None:
        if self.purpose.value == Purpose.RATIO:  # which never joins planes
            self.session.join = ""
            self.joining.offer("")
            return
        self.session.join = self.joining.letters
        self.joining.offer("".join(axes_of(layer, self.session) for layer in self.layer.images))

    def _make_way(self, busy: bool) -> None:
        if busy:
            self.preview.switch_off()

    def _report(self, outcome: Outcome) -> None:
        self.advanced.report(outcome.residuals, texts(outcome.notes, ON_THE_SOLVE))


def denoise_selected(viewer: Viewer) -> None:
    """Open Denoise, and run it on the selected layers with the settings that it has."""
    dock, widget = viewer.window.add_plugin_dock_widget("napari-nlden", "Denoise")
    dock.show()
    dock.raise_()
    if not widget.worker.busy:
        widget.denoise(widget.selected())
