"""The Denoise widget, and the menu command that runs it on the selected layers."""

from dataclasses import replace

from magicgui.widgets import CheckBox
from napari import Viewer
from napari.layers import Image, Layer

from napari_nlden.compute.model import Model
from napari_nlden.compute.notes import ON_THE_SOLVE, texts
from napari_nlden.compute.purposes import Purpose
from napari_nlden.stacks.outcome import Outcome
from napari_nlden.widgets import denoise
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
from napari_nlden.widgets.common.model_picker import LastingModel, ModelPicker
from napari_nlden.widgets.common.panel import Panel, duration
from napari_nlden.widgets.common.series_field import SeriesField
from napari_nlden.widgets.denoise.advanced import Advanced
from napari_nlden.widgets.denoise.exchange import Denoising
from napari_nlden.widgets.denoise.folder import FolderBatch
from napari_nlden.widgets.denoise.layer_run import LayerRun
from napari_nlden.widgets.denoise.noise_fields import NoiseFields
from napari_nlden.widgets.denoise.part import Part
from napari_nlden.widgets.denoise.preview import Preview
from napari_nlden.widgets.denoise.repeating import Fields, Repeating
from napari_nlden.widgets.denoise.result.check import Check
from napari_nlden.widgets.denoise.result.summary import Summary
from napari_nlden.widgets.denoise.review.review import Review
from napari_nlden.widgets.denoise.strengths import Strengths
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
        self.strengths = Strengths(self.session)
        self.strength = self.strengths.common
        self.preview = Preview(self, self._preview_inputs)
        self.run = button("Denoise", "Add the denoised image as a new layer.", self.denoise)
        check = Check(self, self._images, self._prepared)
        self.summary = Summary(self, self.preview, check, lambda x: self.repeating.use(x))
        self.review = Review(self)
        self.part = Part(self, lambda: self._images()[0])
        self.estimate = button(
            "Estimate the time",
            "Time a small sample of the chosen layers, without reading or writing files.",
            lambda: self.informed(self._estimate),
        )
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
        self.output = Fold(
            "Output",
            "Which part is denoised, how long that takes, and where it is kept.",
            self.part,
            self.estimate,
            self.removed,
            self.to_disk,
            labelled("Folder", self.store),
        )
        self.batch = FolderBatch(self, self._request, self.review)
        self.noise = NoiseFields(self)
        self.advanced = Advanced(self, lambda: self.model.model, settings := Column(), self.noise)
        main_fields = self.purpose, self.joining, self.model, self.strengths
        self.repeating = Repeating(
            self, Fields(*main_fields, self.noise, self.advanced, self.batch)
        )
        settings.append(self.repeating)
        main = Column(
            labelled("Layer", self.layer),
            self.series,
            self.axes,
            labelled("Result for", self.purpose),
            self.joining,
            labelled("Model", self.model),
            self.strengths,
            row(self.preview, self.run),
        )
        folds = (self.output, self.batch, self.advanced)
        idle_only = main, self.batch.run, self.batch.report, self.estimate
        self.lay_out(main, self.feedback, self.review, self.summary, *folds, idle_only=idle_only)

        self.store.enabled = False
        self.to_disk.changed.connect(lambda on: setattr(self.store, "enabled", on))
        self.model.picked.connect(self.advanced.reset)
        self.preview.drawn.connect(self._report)
        self.layer.changed.connect(lambda: self.status.say(""))
        self.closed.connect(lambda: setattr(self.session, "join", "TZ"))
        self.layer.changed.connect(self._suit_layers)
        self.layer.changed.connect(self.summary.check.reset)
        self.listen(self.session.axes_changed, self._suit_layers)
        self.listen(self.viewer.layers.selection.events.changed, self._suit_layers)
        self.worker.busy_changed.connect(self._make_way)
        self.joining.changed.connect(self._suit_layers)
        self.purpose.changed.connect(self._suit_layers)
        self.review.began.connect(lambda: setattr(self.summary.split, "value", True))
        self.review.leaving.connect(self.summary.split.clear)
        self.summary.reunion.found.connect(self.layer.follow)
        self.advanced.reset()
        batch, noise = self.batch, self.noise
        self._lasting_model = LastingModel(self, self.model)
        restored = self.remember(
            purpose=self.purpose,
            model=self._lasting_model,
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
        if self._lasting_model.trouble:
            self.status.say(self._lasting_model.trouble, "warning")
        self._suit_layers()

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
            LayerRun(self, self._report, self.review.fill).start(chosen, request, self._adjusted)

        self.informed(start)

    def likely_model(self) -> Model:
        return self.model.model

    def selected(self) -> list[Layer]:
        """Return the selected layers from the bottom up; a result stands for its source."""
        return [x for x in family.selected(self.viewer) if x.metadata.get(KEY) != "overlay"]

    def _chosen(self) -> list[Layer]:
        return self.selected() if self.layer.value == ALL_SELECTED else [self.layer.require()]

    def _request(self, *, reuse: bool = False) -> Denoising:
        request = Denoising(self.advanced.model, self.strengths.value, self.removed.value)
        noise = self.noise.stated(reuse=reuse)
        defects = self.noise.defects.value
        return replace(request, noise=noise, remove_defects=defects, purpose=self.purpose.value)

    def _images(self) -> list[Image]:
        if not (images := [layer for layer in self._chosen() if is_source(layer)]):
            raise ValueError("No image is selected. Select one in the layer list.")
        return images

    def _adjusted(self, source: Source) -> Source:
        """Give a source the strength and the part that are chosen for it."""
        return replace(
            source, strength=self.strengths.of(source), region=self.part.of(source.layer())
        )

    def _prepared(self, images: list[Image]) -> tuple[dict[Image, Source], Denoising]:
        """Return the whole of each image with its strength, and the other settings."""
        request = self._request(reuse=True)
        sources = [read_layer(layer, self.session, self.session.join) for layer in images]
        sources = [replace(source, strength=self.strengths.of(source)) for source in sources]
        return dict(zip(images, request.prepared(sources), strict=True)), request

    def _preview_inputs(self) -> tuple[dict[Image, Source], Denoising]:
        images = self._images()
        return self._prepared([] if headers.unread(images) else images)  # their axes must be known

    def _estimate(self) -> None:
        sources, request = self._prepared(self._images())
        parts = list(map(self._adjusted, sources.values()))
        what = "The chosen part" if any(one.region for one in parts) else "Denoising"

        def tell(seconds: float) -> None:
            self.status.say(f"{what} will take {duration(seconds)} on this computer.")

        self.launch("Timing a sample…", lambda job: denoise.job.estimate(parts, request, job), tell)

    def _suit_layers(self, *_: object) -> None:
        """Offer the joining, the strengths and the frames that bear on the chosen layers."""
        images, is_ratio = self.layer.images, self.purpose.value == Purpose.RATIO
        self.strengths.fit(images, allowed=not is_ratio)
        self.part.fit(images)
        if is_ratio:  # which never joins planes
            self.session.join = ""
            self.joining.offer("")
            return
        self.session.join = self.joining.letters
        self.joining.offer("".join(axes_of(layer, self.session) for layer in images))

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
