"""The Train widget."""

from functools import partial

from magicgui.widgets import CheckBox, SpinBox
from napari import Viewer
from napari.layers import Image

from napari_nlden.compute.bilevel.choices import default_learn, learnable
from napari_nlden.compute.model import Model
from napari_nlden.widgets import train
from napari_nlden.widgets.common.charts import Chart, Curve
from napari_nlden.widgets.common.controls import Column, Note, button, labelled, row
from napari_nlden.widgets.common.model_picker import ModelPicker, save_model
from napari_nlden.widgets.common.panel import Panel
from napari_nlden.widgets.common.plots import Plot
from napari_nlden.widgets.common.worker import Job
from napari_nlden.widgets.denoise.exchange import Denoising
from napari_nlden.widgets.denoise.layer_run import LayerRun
from napari_nlden.widgets.train.exchange import Trained, Training
from napari_nlden.widgets.train.pair_fields import SECOND_FRAME, PairFields
from napari_nlden.widgets.train.score_table import ScoreTable

_LEARN = {
    "lam": ("Fidelity λ", "λ: how closely the result keeps to the data."),
    "sigma": ("Width σ", "σ: how different two patches may be and still count as alike."),
    "weights": ("Weights", "The weight and the width of each window."),
    "filters": ("Filters", "The filters that make the features; patch pixels have none."),
}
_SECOND_FRAME_NOTE = "The target is noisy too, so the scores understate the gain."


class TrainWidget(Panel):
    """Fit a model to the user's own images."""

    def __init__(self, napari_viewer: Viewer) -> None:
        super().__init__(napari_viewer)
        self.pairs = PairFields(self)
        self.model = ModelPicker(self)
        self.learn = {
            name: CheckBox(text=text, tooltip=tooltip) for name, (text, tooltip) in _LEARN.items()
        }
        self.held_out = SpinBox(
            value=20,
            min=0,
            max=50,
            step=5,
            tooltip="The share of the pairs that is only scored, as a fair test.\n"
            "Of a single pair, that share of its planes or rows.",
        )
        self.run = button(
            "Train",
            "Fit the model. Cancel keeps the best so far.",
            lambda: self.informed(self._train),
        )
        self.save = button("Save model…", "Save the trained model as a file.", self._save)
        self.load = button("Load model…", "Load a model for this and Denoise.", self.model.load)
        self.score = button("Score it", "Score the model that was kept.", self._score)
        self.loss = Plot(self, "The lowest mean squared error so far.", 130)
        self.scores = ScoreTable()
        self.notes = Note()
        boxes = list(self.learn.values())
        grid = row(Column(*boxes[::2]), Column(*boxes[1::2]))
        grid.tooltip = "What training may change."
        self._held_out_row = labelled("Hold out %", self.held_out)
        inputs = Column(
            self.pairs,
            labelled("Start from", self.model),
            labelled("Learn", grid),
            self._held_out_row,
            row(self.run, self.save, self.load),
        )
        outputs = (self.feedback, self.score, self.loss, self.scores, self.notes)
        self.lay_out(inputs, *outputs, idle_only=(inputs,))

        self.trained: Model | None = None
        self._run: train.job.TrainingRun | None = None
        self._layers: list[Image] = []
        self._targets: list[Image] = []
        self.save.enabled = self.score.visible = False
        self.model.picked.connect(self._suit_model)
        self.pairs.kind.changed.connect(self._suit_targets)
        self._suit_model()
        self._suit_targets()
        folders = self.pairs.noisy_folder.box, self.pairs.target_folder.box
        self.remember(hold_out=self.held_out, noisy_folder=folders[0], target_folder=folders[1])

    def likely_model(self) -> Model:
        return self.model.model

    def stop(self) -> None:
        """Cancel, and keep the best model so far."""
        super().stop()
        if self._run is not None:
            name = self._keep(self._run.trainer.best, choose=False).name
            self.status.say(
                f"Cancelled. The best model so far is in the list as “{name}”. "
                "Denoise switches to it if it scores well."
            )
        self.score.visible = self._run is not None

    def _suit_model(self) -> None:
        model = self.model.model
        for name, box in self.learn.items():
            box.enabled = name in learnable(model)
            box.value = name in default_learn(model)

    def _suit_targets(self) -> None:
        self._held_out_row.visible = self.pairs.has_targets

    def _train(self) -> None:
        learn = tuple(name for name, box in self.learn.items() if box.value)
        if not learn:
            raise ValueError("Nothing is to be learned. Tick at least one box beside Learn.")
        request = Training(self.pairs.read(), self.model.model, learn, self.held_out.value / 100)
        self._layers, self._targets = self.pairs.noisy_layers(), self.pairs.target_layers()
        self._run = None
        self.score.visible = False
        self.loss.draw(None)
        self.scores.fill([], [])
        self.notes.say("")

        def work(job: Job) -> Trained:
            run = train.job.TrainingRun(request)
            return run.train(job, lambda loss, _: job.post(self._step, run, loss))

        self.launch("Training…", work, self._finish)

    def _step(self, run: "train.job.TrainingRun", loss: float) -> None:
        self._run = run
        losses = [*self.loss.values, loss]
        curve = Curve("error", range(len(losses)), losses)
        self.loss.draw(Chart("Training", "step", "mean squared error", [curve]))

    def _score(self) -> None:
        assert self._run is not None and self.trained is not None
        self.score.visible = False
        self.launch("Scoring…", partial(self._run.score, self.trained), self._finish)

    def _keep(self, model: Model, *, choose: bool) -> Model:
        self.model.follows = False  # the next run should start where this one did
        self.trained = self.session.add(model, model.name, choose=choose)
        self.model.follows = self.save.enabled = True
        return self.trained

    def _finish(self, result: Trained) -> None:
        model = self._keep(result.model, choose=not result.flaw)
        self._run = None
        self.scores.fill(result.scores, result.auto_scores)
        notes = list(result.notes)
        if self.pairs.kind.value == SECOND_FRAME:
            notes.append(_SECOND_FRAME_NOTE)
        if result.flaw:
            self.notes.say("\n".join(notes))
            self.status.say(f"Denoise does not switch to “{model.name}”: {result.flaw}.", "warning")
            return
        self.notes.say("\n".join([*notes, f"“{model.name}” is now the model in Denoise."]))
        for target in self._targets:
            target.visible = False  # it would cover the result, or add to it
        if result.example is not None:
            name, data, axes = result.example
            rgb = axes.endswith("S") and data.shape[-1] in (3, 4)
            self._layers = [self.viewer.add_image(data, name=name, rgb=rgb)]
            self.session.set_axes(self._layers, axes)
        LayerRun(self).start(self._layers, Denoising(model))
        self._layers = self._targets = []

    def _save(self) -> None:
        assert self.trained is not None
        save_model(self, self.trained)
