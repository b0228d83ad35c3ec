"""The Advanced part of Denoise: the noise, the model's parameters and the solver's settings."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any, get_args

from magicgui.widgets import CheckBox, LineEdit, SpinBox, Widget

from napari_nlden.compute.model import Model
from napari_nlden.compute.model.parts import Backend
from napari_nlden.files.noise import StatedNoise, parse_sigmas
from napari_nlden.widgets.common import controls
from napari_nlden.widgets.common.controls import Choice, Fold, LogField, Note, button, labelled, row
from napari_nlden.widgets.common.panel import Panel
from napari_nlden.widgets.common.plots import Plot
from napari_nlden.widgets.denoise.exchange import LayerReference
from napari_nlden.widgets.layers.arrays import readable
from napari_nlden.widgets.layers.incoming import is_source, read_layer

_PRECONDITIONERS = [("Jacobi", "jacobi"), ("ℓ2", "l2"), ("none", "none")]
_KINDS = [
    ("Estimate", "estimate"),
    ("Raw and white", "white"),
    ("Standard deviation", "sigma"),
    ("Same as layer…", "layer"),
]


class Advanced(Fold):
    """Shows the settings of a model, and gives back the model as edited."""

    def __init__(
        self, chosen: Callable[[], Model], save: Callable[[Model], object], noise: Widget
    ) -> None:
        self._chosen = chosen
        self.lam = LogField(1e-9, 1e4, "λ: how closely the result keeps to the data.")
        self.mu = LogField(1e-9, 1e4, "μ: how strongly alike pixels are pulled together.")
        self.sigma = LogField(
            1e-9,
            1e6,
            "σ: how different two patches may be and still count as alike,\n"
            "in units of the noise (of the image, for a literal model).",
        )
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
        self.residuals = Plot(
            "Residual", "iteration", "The last solve's residual, on a log scale.", log=True
        )
        super().__init__(
            "Advanced",
            "What is known of the noise; the equation (λI + μL) u = λf, and how it is solved.",
            noise,
            labelled("Fidelity λ", self.lam),
            labelled("Smoothing μ", self.mu),
            labelled("Width σ", self.sigma),
            self.warning,
            labelled("Back end", self.backend),
            labelled("Kernel error", self.tol),
            labelled("Precondition", self.preconditioner),
            self.unitary,
            labelled("Tolerance", self.rtol),
            labelled("Iterations", self.maxiter),
            row(
                button("Reset", "Go back to the chosen model's own settings.", self.reset),
                button("Save model…", "Save the model as edited.", lambda: save(self.model)),
            ),
            self.residuals,
        )

    @property
    def model(self) -> Model:
        """The chosen model with these settings; its name says if they differ from its own."""
        chosen, chosen_kind = self._chosen(), self.preconditioner.value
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
        self.lam.number, self.mu.number, self.sigma.number = model.lam, model.mu, model.sigma
        self.tol.number, self.rtol.number = solver.tol, solver.rtol
        self.backend.value = solver.backend
        self.preconditioner.value = solver.preconditioner or "none"
        self.unitary.value = solver.basis == "unitary"
        self.maxiter.value = solver.maxiter
        self.report([], [])

    def report(self, residuals: Sequence[float], warnings: Sequence[str]) -> None:
        self.residuals.draw(residuals)
        self.warning.say("\n".join(warnings), "warning")


class NoiseFields(controls.Column):
    """A choice of how the noise is known, with the one field that this needs."""

    def __init__(self, panel: Panel) -> None:
        self._panel, layers = panel, panel.viewer.layers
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
        source, kept = read_layer(self.layer.value, self._panel.session), self._reference
        if not reuse or kept is None or kept.source.identity != source.identity:
            image = replace(source.image, data=readable(source.image.data))
            self._reference = LayerReference(image, source.path, {}, source)
        return self._reference

    def _show_field(self) -> None:
        for kind, field in self._rows.items():
            field.visible = kind == self.kind.value

    def _notice(self, event: Any) -> None:
        if event.type == "data" and self.layer.value in event.sources:
            self._reference = None
