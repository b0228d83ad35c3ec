"""Diagonally preconditioned conjugate gradients, one step at a time.

A step makes three passes over its vectors and allocates none. The passes are serial and sum in
float64, so the result depends on neither the number of workers nor the BLAS.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from napari_nlden.compute.compiled.jit import in_place


@in_place
def _dot_and_sum(p: np.ndarray, q: np.ndarray) -> tuple[float, float]:
    """Return ``⟨p, q⟩`` and ``⟨1, q⟩``."""
    dot = total = 0.0
    for i in range(len(p)):
        dot += np.float64(p[i]) * np.float64(q[i])
        total += np.float64(q[i])
    return dot, total


@in_place
def _descend(
    r: np.ndarray, q: np.ndarray, inverse: np.ndarray, step: float, shift: float
) -> tuple[float, float, float, float]:
    """Do ``r −= step·q + shift``; return ``⟨1, r⟩, ⟨r, r⟩, ⟨1, z⟩, ⟨r, z⟩`` for ``z = M⁻¹r``."""
    r_sum = rr = z_sum = rz = 0.0
    for i in range(len(r)):
        r[i] -= step * q[i] + shift
        value = np.float64(r[i])
        z = np.float64(inverse[i] * r[i])
        r_sum += value
        rr += value * value
        z_sum += z
        rz += value * z
    return r_sum, rr, z_sum, rz


@in_place
def _turn(
    x: np.ndarray,
    p: np.ndarray,
    r: np.ndarray,
    inverse: np.ndarray,
    step: float,
    beta: float,
    shift: float,
) -> None:
    """Do ``x += step·p``, then ``p = M⁻¹r − shift + beta·p``."""
    for i in range(len(x)):
        x[i] += step * p[i]
        p[i] = inverse[i] * r[i] - shift + beta * p[i]


def norm(x: np.ndarray) -> float:
    """Return the 2-norm of a vector, summed in float64."""
    return math.sqrt(_dot_and_sum(x, x)[0])


class Recurrence:
    """The state of CG on ``A x = b``, which starts at ``x = 0``.

    ``apply`` returns ``A x`` as a new vector. ``rhs`` is ``b``, which becomes the residual, and
    ``inverse`` the diagonal of ``M⁻¹``. With ``mean_free`` it solves on the vectors of mean zero,
    with ``P A P`` and ``P M⁻¹ P`` for the mean remover ``P``. Since ``P = U₂U₂ᵀ``, where ``U₂`` is
    the paper's ``U`` less its first column, these are the iterates of CG on the lower block of
    ``UᵀAU``, mapped back by ``U₂``.
    """

    def __init__(
        self, apply: Callable[..., Any], rhs: np.ndarray, inverse: np.ndarray, *, mean_free: bool
    ) -> None:
        self.x = np.zeros_like(rhs)
        self._apply = apply
        self._inverse = inverse
        self._direction = np.zeros_like(rhs)
        self._real = rhs.dtype.type
        self._sum_to_mean = 1 / rhs.size if mean_free else 0.0
        self._restart(rhs)

    def step(self) -> bool:
        """Take one step; return False, and stay, if ``A`` is not positive along the direction."""
        image = self._apply(self._direction)
        curvature, image_sum = _dot_and_sum(self._direction, image)
        if not (0 < curvature < math.inf and self._rz > 0):
            return False
        self._advance(self._rz / curvature, image, image_sum, conjugate=True)
        return True

    def warm_start(self, guess: np.ndarray) -> None:
        """Move from zero to the best multiple of ``guess``, in the norm that CG minimises.

        A poor guess then costs one product and no more. Taken as it stands, it could leave a
        residual so far above ``b`` that rounding would keep the tolerance out of reach.
        """
        image = self._apply(guess)
        curvature, image_sum = _dot_and_sum(guess, image)
        if 0 < curvature < math.inf:
            self._direction = guess
            slope, _ = _dot_and_sum(guess, self._residual)
            self._advance(slope / curvature, image, image_sum, conjugate=False)

    def refresh(self, rhs: np.ndarray) -> None:
        """Start afresh from the true residual ``b − A x``, taking over ``rhs``."""
        rhs -= self._apply(self.x)
        self._restart(rhs)

    def _restart(self, residual: np.ndarray) -> None:
        self._residual = residual
        _, self._residual_sum = _dot_and_sum(residual, residual)
        self._advance(0.0, self._inverse, 0.0, conjugate=False)

    def _advance(
        self, step: float, image: np.ndarray, image_sum: float, *, conjugate: bool
    ) -> None:
        real = self._real
        r = self._residual
        inverse = self._inverse
        # Rounding brings a mean back at every step, and under a small λ nothing would damp it.
        drift = (self._residual_sum - step * image_sum) * self._sum_to_mean
        self._residual_sum, rr, z_sum, rz = _descend(r, image, inverse, real(step), real(drift))
        beta = rz / self._rz if conjugate else 0.0
        shift = z_sum * self._sum_to_mean
        _turn(self.x, self._direction, r, inverse, real(step), real(beta), real(shift))
        self._rz: float = rz
        self.residual_norm = math.sqrt(rr)
