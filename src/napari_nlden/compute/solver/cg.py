"""Solve ``(λI + μL) u = λf`` by preconditioned conjugate gradients (arXiv:2407.06834, 4.3)."""

import math
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, Literal

import numpy as np
from numpy.typing import ArrayLike

from napari_nlden.compute.compiled import threads
from napari_nlden.compute.compiled.progress import Progress
from napari_nlden.compute.kernels.base import Kernel
from napari_nlden.compute.model.parts import Solver
from napari_nlden.compute.solver.arguments import as_kernel, checked_weights
from napari_nlden.compute.solver.preconditioners import diagonal
from napari_nlden.compute.solver.recurrence import Recurrence, norm

if TYPE_CHECKING:
    from scipy.sparse.linalg import LinearOperator

# The residual that CG updates parts from the true one by about eps·‖A‖·‖x‖. Where this many times
# that could hide a miss of the tolerance, the solver spends a product on the true residual.
_MARGIN = 30


@dataclass(frozen=True, eq=False)
class Solution:
    """What `solve` returns.

    Attributes
    ----------
    u
        The last iterate, in the shape of ``f`` and the type of the kernel.
    iterations
        The number of steps taken.
    converged
        Whether the last residual is within ``rtol``.
    residuals
        The residual's 2-norm over that of the right-hand side, at the start and after each step.
    """

    u: np.ndarray
    iterations: int
    converged: bool
    residuals: tuple[float, ...]


def solve(
    kernel: "Kernel | LinearOperator",
    f: ArrayLike,
    *,
    lam: float,
    mu: float,
    preconditioner: Literal["jacobi", "l2"] | None = "jacobi",
    basis: Literal["unitary"] | None = "unitary",
    rtol: float = 1e-8,
    maxiter: int = 100,
    x0: ArrayLike | None = None,
    progress: Progress | None = None,
) -> Solution:
    """Solve ``(λI + μL) u = λf``, where ``L = diag(Γ1) − Γ``.

    Parameters
    ----------
    kernel
        The weights ``Γ``: the result of `anova_kernel`, or any symmetric matrix or
        ``LinearOperator`` with no negative entries. The solve is in float32 if the kernel is,
        and otherwise in float64.
    f
        The image, of any shape, with one finite value per row of the kernel.
    lam, mu
        ``λ > 0`` and ``μ ≥ 0``. Only their ratio matters.
    preconditioner
        ``"jacobi"`` (``P_a``), ``"l2"`` (``P_b′``) or ``None``.
    basis
        ``"unitary"`` splits off the mean, whose eigenvalue is ``λ``, and iterates on the rest, so
        that the number of steps does not grow as ``λ`` falls. ``None`` iterates on the whole.
    rtol
        Stop at this residual, relative to the right-hand side: ``λ(f − mean f)`` in the unitary
        basis and ``λf`` in the original one, with or without ``x0``.
    maxiter
        The most steps to take.
    x0
        A guess at ``u``. The solve starts from its best multiple, so a poor guess does no harm.
    progress
        Called after each step with a fraction from 0 to 1; raising from it cancels.

    Returns
    -------
    Solution
        ``converged`` is False if the steps ran out, if rounding keeps the true residual above
        ``rtol``, or if the matrix proved not to be positive definite.

    Examples
    --------
    >>> solve(np.array([[0.0, 1.0], [1.0, 0.0]]), [0.0, 6.0], lam=1.0, mu=1.0).u
    array([2., 4.])
    """
    settings = Solver(preconditioner=preconditioner, basis=basis, rtol=rtol, maxiter=maxiter)
    lam, mu = checked_weights(lam, mu)
    kernel = as_kernel(kernel)
    data = _Scaled("f", f, kernel, mean_free=basis is not None)
    guess = None if x0 is None else _Scaled("x0", x0, kernel, mean_free=basis is not None)
    report = progress or (lambda fraction: None)
    if mu == 0 or data.is_constant:
        u = data.values.astype(kernel.dtype)
        residuals = [0.0]
    else:
        u, residuals = _iterate(kernel, data, guess, lam / mu, settings, report)
    report(1.0)
    converged = residuals[-1] <= settings.rtol
    return Solution(u.reshape(np.shape(f)), len(residuals) - 1, converged, tuple(residuals))


class _Scaled:
    """A checked vector as ``mean + scale · unit``, so that float32 serves data of any size."""

    def __init__(self, name: str, values: ArrayLike, kernel: Kernel, *, mean_free: bool) -> None:
        self.values = np.ravel(values)
        if self.values.dtype.kind not in "biuf":
            raise TypeError(f"{name} is of type {self.values.dtype}; give real numbers")
        if self.values.size != kernel.shape[0] or not self.values.size:
            raise ValueError(
                f"{name} has {self.values.size} values and the kernel joins {kernel.shape[0]} "
                "pixels; give one value per pixel, and at least one"
            )
        low = float(self.values.min())
        high = float(self.values.max())
        if not abs(low) + abs(high) < float(np.finfo(kernel.dtype).max):
            raise ValueError(
                f"{name} holds NaN, infinity or values beyond {kernel.dtype}; replace them first"
            )
        self.is_constant = low == high
        self.mean = float(self.values.mean(dtype=np.float64)) if mean_free else 0.0
        self.scale = max(high - self.mean, self.mean - low) or 1.0
        self._dtype = kernel.dtype

    def unit(self) -> np.ndarray:
        """Return the scaled vector, as a new array of the kernel's type."""
        result = np.empty(self.values.size, self._dtype)
        np.subtract(self.values, np.float64(self.mean), out=result)
        result /= self.scale
        return result


def _iterate(
    kernel: Kernel,
    data: _Scaled,
    guess: _Scaled | None,
    ratio: float,
    settings: Solver,
    report: Progress,
) -> tuple[np.ndarray, list[float]]:
    """Run CG for ``λ/μ = ratio``; return ``u`` and the residuals."""
    if ratio < math.sqrt(np.finfo(kernel.dtype).tiny):
        raise ValueError(f"lam / mu is {ratio:.3g}, too small for {kernel.dtype}; raise lam")
    lam, mu = min(ratio, 1.0), 1 / max(ratio, 1.0)
    top_degree = float(np.abs(kernel.degrees).max())
    if not math.isfinite(top_degree):
        raise ValueError("the kernel holds NaN or infinity; its weights must be finite")
    inverse = np.reciprocal(diagonal(kernel, lam, mu, settings.preconditioner))
    apply = partial(kernel.shifted_laplacian, lam=lam, mu=mu)
    cg = Recurrence(apply, data.unit(), inverse, mean_free=settings.basis is not None)
    rhs_norm = cg.residual_norm
    if guess is not None and not guess.is_constant:
        cg.warm_start(guess.unit())
    # A fast sum rounds each pixel's weight with itself, about 1, before it takes that away.
    rounding = float(np.finfo(kernel.dtype).eps) * (lam + 2 * mu * (top_degree + 1)) / rhs_norm

    residuals = [cg.residual_norm / rhs_norm]
    last_true, fraction = math.inf, 0.0
    while True:
        threads.checkpoint()
        slack = settings.rtol - residuals[-1]
        if slack >= 0 and slack < _MARGIN * rounding * norm(cg.x):
            cg.refresh(data.unit())
            residuals[-1] = cg.residual_norm / rhs_norm
            if residuals[-1] > last_true / 2:  # rounding allows no better
                break
            last_true = residuals[-1]
        if residuals[-1] <= settings.rtol or len(residuals) > settings.maxiter or not cg.step():
            break
        residuals.append(cg.residual_norm / rhs_norm)
        fraction = max(fraction, _fraction_done(residuals, settings))
        report(fraction)

    u = cg.x
    if settings.basis is not None:
        u -= float(u.mean(dtype=np.float64))
    u *= lam * data.scale
    u += data.mean
    return u, residuals


def _fraction_done(residuals: list[float], settings: Solver) -> float:
    """Return the share of the digits that are gained, or of the steps if that is more."""
    if residuals[-1] <= settings.rtol:
        return 1.0
    to_go = math.log(residuals[-1] / settings.rtol) / math.log(max(residuals) / settings.rtol)
    return max(1 - to_go, (len(residuals) - 1) / settings.maxiter)
