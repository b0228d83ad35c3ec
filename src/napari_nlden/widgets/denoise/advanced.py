"""The Advanced part of Denoise: the noise, the model's parameters and the solver's settings."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import get_args

from magicgui.widgets import CheckBox, SpinBox, Widget

from napari_nlden.compute.model import Model
from napari_nlden.compute.model.parts import Backend
from napari_nlden.compute.model.presets import PAPER_NOISE
from napari_nlden.widgets.common.charts import Chart, Curve
from napari_nlden.widgets.common.controls import Choice, Fold, LogField, Note, button, labelled, row
from napari_nlden.widgets.common.model_picker import save_model
from napari_nlden.widgets.common.panel import Panel
from napari_nlden.widgets.common.plots import Plot

_TOO_WIDE = 5  # times a model's own σ, which no tuning asks for
_PRECONDITIONERS = [("Jacobi", "jacobi"), ("ℓ2", "l2"), ("none", "none")]


class Advanced(Fold):
    """Shows the settings of a model, and gives back the model as edited."""

    def __init__(self, panel: Panel, chosen: Callable[[], Model], *first: Widget) -> None:
        self._chosen = chosen
        self.lam = LogField(1e-9, 1e4, "λ: how closely the result keeps to the data.")
        self.mu = LogField(1e-9, 1e4, "μ: how strongly alike pixels are pulled together.")
        self.sigma = LogField(
            1e-9, 1e6, "σ: how different two patches may be and still count as alike."
        )
        self.unit = Note()
        self.sigma.edited.connect(self._explain_sigma)
        self.backend = Choice(
            get_args(Backend),
            "How whole-image windows are summed.\nspline: fastest.\nnfft3: the pyNFFT3 library.\n"
            "dense: exact, for small images only.",
        )
        self.tol = LogField(1e-8, 1e-1, "The relative error allowed in each kernel product.")
        self.preconditioner = Choice(_PRECONDITIONERS, "What speeds up conjugate gradients.")
        self.unitary = CheckBox(
            text="Unitary change of basis",
            tooltip="U: solve for the mean apart, so that a small λ needs no more iterations.",
        )
        self.rtol = LogField(1e-12, 1e-1, "The solver stops at this relative residual.")
        self.maxiter = SpinBox(min=1, max=100_000, tooltip="The solver gives up after this many.")
        self.warning = Note()
        self.residuals = Plot(panel, "The residual of the hardest solve.", 130)
        super().__init__(
            "Advanced",
            "What is known of the noise; the equation (λI + μL) u = λf, and how it is solved.",
            *first,
            labelled("Fidelity λ", self.lam),
            labelled("Smoothing μ", self.mu),
            labelled("Width σ", self.sigma),
            self.unit,
            self.warning,
            labelled("Back end", self.backend),
            labelled("Kernel error", self.tol),
            labelled("Precondition", self.preconditioner),
            self.unitary,
            labelled("Tolerance", self.rtol),
            labelled("Iterations", self.maxiter),
            row(
                button("Reset", "Go back to the chosen model's own settings.", self.reset),
                button(
                    "Save model…",
                    "Save the model as edited.",
                    lambda: save_model(panel, self.model),
                ),
            ),
            self.residuals,
        )

    @property
    def model(self) -> Model:
        """The chosen model with these settings; its name says if they differ from its own."""
        chosen = self._chosen()
        chosen_kind = self.preconditioner.value
        solver = replace(
            chosen.solver,
            backend=self.backend.value,
            tol=self.tol.number,
            preconditioner=None if chosen_kind == "none" else chosen_kind,
            basis="unitary" if self.unitary.value else None,
            rtol=self.rtol.number,
            maxiter=self.maxiter.value,
        )
        model = replace(
            chosen, lam=self.lam.number, mu=self.mu.number, sigma=self.sigma.number, solver=solver
        )
        return model if model == chosen else replace(model, name=f"{chosen.name} (edited)")

    def reset(self) -> None:
        model = self._chosen()
        solver = model.solver
        self.lam.number = model.lam
        self.mu.number = model.mu
        self.sigma.number = model.sigma
        self.tol.number = solver.tol
        self.rtol.number = solver.rtol
        self.backend.value = solver.backend
        self.preconditioner.value = solver.preconditioner or "none"
        self.unitary.value = solver.basis == "unitary"
        self.maxiter.value = solver.maxiter
        self.report([], [])
        self._explain_sigma()

    def report(self, residuals: Sequence[float], warnings: Sequence[str]) -> None:
        curve = Curve("residual", range(len(residuals)), residuals)
        chart = Chart("Conjugate gradients", "iteration", "residual", [curve], log_y=True)
        self.residuals.draw(chart if any(residuals) else None)
        self.warning.say("\n".join(warnings), "warning")

    def _explain_sigma(self) -> None:
        model, sigma = self._chosen(), self.sigma.number
        if model.units == "image":
            self.unit.say("This σ is in the image's own values.")
            return
        text = "This σ is in standard deviations of the noise."
        if model.name == "paper":
            text += (
                f" The paper's 40 grey values are {model.sigma:.3g} of its noise of {PAPER_NOISE}."
            )
        if is_far := sigma > _TOO_WIDE * model.sigma:
            text += (
                f" {sigma:.3g} will blur all detail. For σ in grey values, choose “paper-literal”."
            )
        self.unit.say(text, "warning" if is_far else "plain")
