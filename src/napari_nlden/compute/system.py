"""The equation ``(λI + μL) u = λf`` on one block, and its adjoint (arXiv:2407.06834, 2.4)."""

from collections.abc import Collection
from dataclasses import dataclass, replace

import numpy as np

from napari_nlden.compute.calibration import Calibration, Spacing
from napari_nlden.compute.compiled.progress import Progress
from napari_nlden.compute.features.filters import Padded
from napari_nlden.compute.features.values import needs_image, radius, resolve_windows
from napari_nlden.compute.graph import Graph
from napari_nlden.compute.kernels.base import Kernel
from napari_nlden.compute.model import Model, parameters
from napari_nlden.compute.model.parts import Position
from napari_nlden.compute.noise import Noise
from napari_nlden.compute.solver import cg
from napari_nlden.compute.wiener.step import WienerStep, mean_energy

# Tolerances from here up are met in single precision, which halves time and memory.
_SINGLE_PRECISION = 1e-4


@dataclass(frozen=True, eq=False)
class System:
    """An assembled equation. ``dataclasses.replace`` gives it another ``lam`` at no cost.

    It is solved for ``(u − centre) / scale``, and ``values`` is ``f`` in those units. With a
    Wiener step, ``f`` and ``pilot`` are its two results; without one, both are the image.
    ``pilot`` is in the image's units.
    """

    model: Model
    graph: Graph
    lam: float
    mu: float
    values: np.ndarray
    centre: float
    scale: float
    wiener: WienerStep | None
    pilot: np.ndarray
    noise: Noise | None
    # Whether the tolerance is a share of what the solve removes, and not of the signal.
    solves_for_change: bool

    def for_image(self, image: np.ndarray) -> "System":
        """Return the same operator, with another plane as its ``f``."""
        centre = float(image.mean(dtype=float))
        scale = float(image.std(dtype=float)) or 1.0
        values = ((image - centre) / scale).astype(self.values.dtype)
        return replace(self, values=values, centre=centre, scale=scale, pilot=image)

    @property
    def kernel(self) -> Kernel:
        """The sum of the model's windows, ``Γ``."""
        return self.graph.kernel

    def solve(self, x0: np.ndarray | None = None, progress: Progress | None = None) -> cg.Solution:
        """Solve for ``u``, in the image's units."""
        start = None if x0 is None else self._from_image(x0)
        if not self.solves_for_change:
            solution = self._run_cg(self.values, start, progress)
            return replace(solution, u=self._to_image(solution.u))
        # Solve (λI + μL)(u − f) = −μLf. `cg.solve` multiplies its right-hand side by λ.
        rhs = self.kernel.shifted_laplacian(self.values.ravel(), 0.0, -self.mu / self.lam)
        start = None if start is None else start - self.values
        solution = self._run_cg(rhs.reshape(self.values.shape), start, progress)
        return replace(solution, u=self._to_image(solution.u + self.values))

    def gradient(
        self, u: np.ndarray, grad: np.ndarray, learn: Collection[str], p0: np.ndarray | None = None
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return the gradient of a loss whose derivative by the solution ``u`` is ``grad``.

        The gradient is ordered as `parameters.pack` orders the model. The second result is the
        adjoint state, to pass as ``p0`` next time.

        Notes
        -----
        With ``A p = λ ∂J/∂u``: ``∂J/∂f = p``, ``∂J/∂log λ = ⟨p, f − u⟩``, and any parameter of
        the kernel has ``∂J/∂θ = −(μ/λ) ∂⟨p, L u⟩/∂θ``.
        """
        p = self._run_cg((grad * self.scale).astype(self.values.dtype), p0).u
        u = self._from_image(u)
        groups: dict[str, list] = {"lam": [np.sum(p * (self.values - u), dtype=float)]}
        if set(learn) - {"lam"}:
            features = [feature for window in self.model.windows for feature in window.features]
            has_positions = any(isinstance(feature, Position) for feature in features)
            features_change = "filters" in learn or ("weights" in learn and has_positions)
            grad_kernel, grad_pilot = self.graph.differentiate(
                p * (-self.mu / self.lam), u, features=features_change
            )
            groups |= grad_kernel
            if "filters" in learn and self.model.wiener is not None:
                groups["filters"] += self._wiener_gradient(p, grad_pilot)
        return parameters.join(groups, learn), p

    def _wiener_gradient(self, p: np.ndarray, grad_pilot: np.ndarray) -> list[np.ndarray]:
        """Turn the derivatives by ``f`` and by the pilot into those by the MLP's two matrices."""
        mlp = self.model.wiener
        assert mlp is not None
        if self.wiener is None or self.noise is None:  # no noise, so the step was left out
            return [np.zeros_like(mlp.hidden), np.zeros_like(mlp.output)]
        if self.model.units == "stabilised":
            grad_pilot = grad_pilot * self.scale / np.sqrt(self.noise.variance(self.pilot))
        return list(self.wiener.gradient(-np.stack([p, grad_pilot])))

    def _run_cg(
        self, f: np.ndarray, x0: np.ndarray | None, progress: Progress | None = None
    ) -> cg.Solution:
        solver = self.model.solver
        return cg.solve(
            self.kernel,
            f,
            lam=self.lam,
            mu=self.mu,
            preconditioner=solver.preconditioner,
            basis=solver.basis,
            rtol=solver.rtol,
            maxiter=solver.maxiter,
            x0=x0,
            progress=progress,
        )

    def _to_image(self, values: np.ndarray) -> np.ndarray:
        return _rescale(values, self.centre, self.scale, self.pilot.dtype)

    def _from_image(self, image: np.ndarray) -> np.ndarray:
        return ((image - self.centre) / self.scale).astype(self.values.dtype)


def _rescale(values: np.ndarray, centre: float, scale: float, dtype: np.dtype) -> np.ndarray:
    result = np.multiply(values, scale, dtype=dtype)
    result += centre
    return result


def precision(model: Model) -> np.dtype:
    """Return the type that a model's equation is solved in."""
    single = min(model.solver.tol, model.solver.rtol) >= _SINGLE_PRECISION
    return np.dtype(np.float32 if single else np.float64)


def assemble(
    model: Model,
    image: np.ndarray,
    calibration: Calibration,
    *,
    spacing: Spacing = None,
) -> System:
    """Set up a model's equation on a plane or, without a Wiener step, on a joined stack."""
    image = image.astype(np.result_type(image.dtype, np.float32), copy=False)
    model = resolve_windows(model, image)
    dtype = precision(model)
    noise = calibration.noise
    if noise is not None and not noise.sigma > 0:
        noise = None

    # Work on values around 0, in standard deviations of the noise. Zero padding has to keep the
    # image's own zero.
    scale = noise.sigma if noise and model.units != "image" else 1.0
    centre = float(image.dtype.type(image.mean(dtype=float))) if model.padding == "mirror" else 0.0
    values = ((image - centre) / scale).astype(dtype, copy=False)

    # The Wiener step gives the right-hand side f, and a pilot from which features are taken.
    wiener = None
    rhs = pilot_values = values
    pilot = image
    if model.wiener is not None and noise is not None:
        energy = mean_energy([image], noise) if calibration.energy is None else calibration.energy
        single_values = values.astype(np.float32, copy=False)
        wiener = WienerStep(
            model.wiener, single_values, centre, noise, energy, calibration.noise_factor
        )
        removed_from_rhs, removed_from_pilot = wiener.removed()
        rhs = values - removed_from_rhs
        pilot_values = values - removed_from_pilot
        pilot = _rescale(pilot_values, centre, scale, image.dtype)

    # The graph compares features of the pilot and of the image, in the model's units.
    margin = max(radius(feature) for window in model.windows for feature in window.features)

    def padded(source: np.ndarray, scaled: np.ndarray) -> Padded:
        if model.units == "stabilised" and noise is not None:
            scaled = noise.stabilise(source).astype(dtype, copy=False)
        return Padded(scaled, margin, model.padding)

    padded_pilot = padded_image = padded(pilot, pilot_values)
    if wiener is not None and any(map(needs_image, model.windows)):
        padded_image = padded(image, values)
    graph = Graph(model, padded_image, padded_pilot, spacing)

    mu = model.mu
    if model.reference_size is not None:
        mu *= model.reference_size / (image.shape[-2] * image.shape[-1])
    return System(
        model=model,
        graph=graph,
        lam=model.lam,
        mu=mu,
        values=rhs,
        centre=centre,
        scale=scale,
        wiener=wiener,
        pilot=pilot,
        noise=noise,
        solves_for_change=wiener is not None,
    )
