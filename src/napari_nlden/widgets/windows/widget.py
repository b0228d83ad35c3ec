"""The Feature windows widget."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any, TypeVar

import numpy as np
from magicgui.widgets import CheckBox, SpinBox
from napari import Viewer
from napari.layers import Image

from napari_nlden.compute.model import Model
from napari_nlden.files.errors import a_few
from napari_nlden.widgets import windows
from napari_nlden.widgets.common.axes_field import AxesField
from napari_nlden.widgets.common.controls import Choice, Column, Note, button, labelled, row
from napari_nlden.widgets.common.events import on_click
from napari_nlden.widgets.common.layer_picker import LayerPicker
from napari_nlden.widgets.common.model_picker import ModelPicker
from napari_nlden.widgets.common.panel import Panel
from napari_nlden.widgets.common.sheet import Sheet
from napari_nlden.widgets.layers.incoming import axes_of, pixel_at, plane_in_view, read_layer
from napari_nlden.widgets.layers.outgoing import Overlay, insert_above, placed_plane
from napari_nlden.widgets.layers.records import KEY
from napari_nlden.widgets.layers.snapshot import Plane
from napari_nlden.widgets.windows.checklist import WindowList
from napari_nlden.widgets.windows.exchange import SCHEMES, Scheme, Scores
from napari_nlden.widgets.windows.pictures import patch_pictures, window_pictures

Result = TypeVar("Result")

_OF_MODEL = "those of a model"
_LARGEST_SIDE = 1200
_INTRODUCTION = (
    "A window is a few features of a pixel, such as three of its neighbours. Pixels that agree in "
    "them count as alike, and are averaged. Find windows shows how the error would change "
    "without each one: drop those that do harm, then train the rest."
)
_SCHEME_TOOLTIP = """mutual information: patch pixels, those that tell most about the centre first.
consecutive pixels: patch pixels, row by row.
principal components: the patterns that vary most among the image's patches.
those of a model: its near and far windows, and their trained filters."""


class WindowsWidget(Panel):
    """Choose the features by which pixels are compared, and see what they make of an image."""

    def __init__(self, napari_viewer: Viewer) -> None:
        super().__init__(napari_viewer)
        self.layer = LayerPicker(self, "The image to look at; of a stack, the plane in view.")
        self.scheme = Choice([*SCHEMES, _OF_MODEL], _SCHEME_TOOLTIP)
        self.radius = SpinBox(
            value=3, min=1, max=10, tooltip="ρ: a patch has 2ρ + 1 pixels a side."
        )
        self.model = ModelPicker(self)
        self.model.follows = False
        self.run = button(
            "Find windows",
            "Work out the windows for this image.",
            lambda: self.informed(self._find),
        )
        self.sheet = Sheet(
            "Patch pixels: the dots mark the highlighted windows, and yellow is the best score.\n"
            "Filters: the taps on the image, and on the pilot (a first estimate of the result).\n"
            "±: the pixels that a near or far window joins."
        )
        self.windows = WindowList()
        self.probe = CheckBox(
            text="Click a pixel to see its weights",
            tooltip="Shows as a layer which pixels the kept windows think alike: a row of Γ.",
        )
        self.by_course = CheckBox(
            text="Compare pixels by their course in time",
            value=True,
            tooltip="A click lights up the pixels whose denoised traces rise and fall with it.\n"
            "Untick it to see the weights of the kept windows in this frame.",
        )
        self.features = button(
            "Add features as layers",
            "Add an image of each feature of the highlighted windows.",
            self._add_features,
        )
        self.use = button(
            "Use in Denoise and Train",
            "Make a model of the kept windows, and choose it in the other two widgets.",
            self._use,
        )
        self.train = button("Train it…", "Open Train with the kept windows.", self._train)
        self._radius_row = labelled("Patch radius", self.radius)
        self._model_row = labelled("Model", self.model)
        inputs = Column(
            labelled("Layer", self.layer),
            AxesField(self, self.layer),
            labelled("Windows", self.scheme),
            self._radius_row,
            self._model_row,
            self.run,
        )
        uses = self.features, row(self.use, self.train)
        self._found = Column(self.sheet, self.windows, self.probe, self.by_course, *uses)
        self._found.visible = False
        self.introduction = Note(_INTRODUCTION)
        self.lay_out(
            self.introduction, inputs, self.feedback, self._found, idle_only=(inputs, self.features)
        )

        self._on_mouse = on_click(self._click)
        self.weights = Overlay(self.viewer)
        self.mark = Overlay(self.viewer)
        self._shown: tuple[Model, Scores] | None = None
        self._inspection: windows.job.Inspection | None = None
        self._courses: windows.courses.Courses | None = None
        self.layer.changed.connect(self._offer_courses)
        self.listen(self.session.axes_changed, self._offer_courses)
        self._offer_courses()
        self.scheme.changed.connect(self._show_scheme)
        self.windows.touched.connect(self._draw)
        self.probe.changed.connect(self._listen)
        self.closed.connect(lambda: setattr(self.probe, "value", False))
        self._show_scheme()
        self.remember(windows=self.scheme, patch_radius=self.radius)

    def kept_model(self) -> Model:
        assert self._shown is not None
        model = self._shown[0]
        kept = [w for w, keep in zip(model.windows, self.windows.kept, strict=True) if keep]
        if not kept:
            raise ValueError("Every window is dropped. Keep at least one.")
        if any(window.support for window in model.windows):
            return replace(model, windows=tuple(kept))
        # Windows of one kind are averaged: dropping some should not weaken the smoothing.
        gain = sum(w.weight for w in model.windows) / sum(w.weight for w in kept)
        return replace(model, windows=tuple(replace(w, weight=w.weight * gain) for w in kept))

    def show_weights(self, position: Any) -> None:
        with self.complaining():
            layer, plane = self._plane()
            model = self.kept_model()
            pixel = pixel_at(self.viewer, layer, position)
            axes = plane.source.image.axes
            y, x = (pixel[axes.index(letter)] for letter in "YX")

            in_time = self.by_course.value and plane.source.image.length("T") > 1

            def compare_courses(_: object) -> tuple[Plane, np.ndarray]:
                if self._courses is None or not self._courses.holds(plane, y, x):
                    self._courses = windows.courses.Courses(plane, y, x)
                return self._courses.weights(plane, y, x)

            def draw(plane: Plane, weights: np.ndarray) -> None:
                if not self.probe.value:
                    return
                peak = float(weights.max())
                data, keywords = placed_plane(plane, weights)
                self.weights.remove()
                self.mark.remove()
                keywords |= {
                    "colormap": "inferno",
                    "contrast_limits": (0, peak or 1),
                    "opacity": 0.65,
                }
                self.weights.draw(layer, data, name=f"weights of ({y}, {x})", **keywords)
                self.mark.mark(plane.source, y, x)
                count = weights.sum() / (peak or 1)
                verb = "behaves like" if in_time else "draws on"
                self.status.say(f"Pixel ({y}, {x}) {verb} about {count:,.0f} others.")

            if in_time:
                self.launch("Comparing courses…", compare_courses, lambda found: draw(*found))
            else:
                show = partial(draw, plane)
                self._inspect("Weighing…", plane, lambda seen: seen.weights(model, y, x), show)

    def _plane(self) -> tuple[Image, Plane]:
        layer = self.layer.require()
        source = read_layer(layer, self.session, "")
        region = plane_in_view(self.viewer, layer, source.image.axes, _LARGEST_SIDE)
        return layer, Plane(source, region)

    def _inspect(
        self,
        activity: str,
        plane: Plane,
        ask: Callable[["windows.job.Inspection"], Result],
        done: Callable[[Result], object],
    ) -> None:
        """Ask something of a plane on the worker; a kernel is kept from one click to the next."""

        def work(_: object) -> Result:
            if self._inspection is None or not self._inspection.holds(plane):
                self._inspection = windows.job.Inspection(plane)
            return ask(self._inspection)

        self.launch(activity, work, done)

    def _find(self) -> None:
        of_model = self.scheme.value == _OF_MODEL
        choice = self.model.model if of_model else Scheme(self.scheme.value, self.radius.value)
        plane = self._plane()[1]
        self._inspect("Finding windows…", plane, lambda seen: seen.windows(choice), self._show)

    def _show(self, found: tuple[Model, Scores, list[float]]) -> None:
        self._shown = found[:2]
        self._found.visible, self.introduction.visible = True, False  # the list needs the room
        self.windows.fill(found[0].windows, found[2])

    def _draw(self) -> None:
        assert self._shown is not None
        (model, scores) = self._shown
        kept = self.windows.kept
        marked = self.windows.highlighted
        pictures = patch_pictures(model.windows, kept, marked, scores)
        self.sheet.draw(pictures + window_pictures(model, model.windows[min(marked, default=0)]))
        harmful = [str(index + 1) for index in self.windows.harmful if kept[index]]
        harm = f" Harmful: window {a_few(harmful)}." if harmful else ""
        self.status.say(
            f"{sum(kept)} of {len(kept)} windows kept.{harm}", "warning" if harm else "plain"
        )

    def _add_features(self) -> None:
        assert self._shown is not None
        model = self._shown[0]
        numbers = self.windows.highlighted
        with self.complaining():
            if not numbers:
                raise ValueError("No window is highlighted. Click one in the list first.")
            layer, plane = self._plane()

            def add(features: dict[str, np.ndarray]) -> None:
                for name, values in reversed(features.items()):
                    data, keywords = placed_plane(plane, values)
                    feature = Image(data, name=name, metadata={KEY: "feature"}, **keywords)
                    insert_above(self.viewer, layer, feature)
                self.status.say(f"Added {len(features)} layers.")

            self._inspect("Filtering…", plane, lambda seen: seen.features(model, numbers), add)

    def _listed(self, *, choose: bool) -> str:
        """Add the model of the kept windows to the session, and return its name."""
        model = self.kept_model()
        name = f"{model.name}, {len(model.windows)} of {len(self.windows.kept)} windows"
        return self.session.add(model, name, choose=choose).name

    def _use(self) -> None:
        with self.complaining():
            name = self._listed(choose=True)
            self.status.say(f"Denoise and Train now use “{name}”. Train fits it to your images.")

    def _train(self) -> None:
        with self.complaining():
            name = self._listed(choose=False)  # Denoise gets it only if it then beats "auto"
            dock, train = self.viewer.window.add_plugin_dock_widget("napari-nlden", "Train")
            train.model.value = name
            dock.raise_()

    def _offer_courses(self) -> None:
        layer = self.layer.layer
        self.by_course.visible = layer is not None and "T" in axes_of(layer, self.session)

    def _show_scheme(self) -> None:
        self._model_row.visible = self.scheme.value == _OF_MODEL
        self._radius_row.visible = self.scheme.value != _OF_MODEL

    def _listen(self, on: bool) -> None:
        if on:
            self.viewer.mouse_drag_callbacks.append(self._on_mouse)
            self.status.say("Click the image.")
        else:
            self.viewer.mouse_drag_callbacks.remove(self._on_mouse)
            self.weights.remove()
            self.mark.remove()

    def _click(self, position: Any) -> None:
        if self.viewer.dims.ndisplay == 3:
            self.complain("A click names no pixel in 3D. Switch the viewer to 2D first.")
        else:
            self.show_weights(position)
