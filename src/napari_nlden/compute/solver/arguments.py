"""What the solver's public functions accept."""

from types import SimpleNamespace
from typing import Any

from napari_nlden.compute.kernels.base import Kernel
from napari_nlden.compute.model.parts import check_positive


def as_kernel(kernel: Any) -> Kernel:
    """Return a `Kernel` as it is, and wrap a matrix or a ``LinearOperator``."""
    if isinstance(kernel, Kernel):
        return kernel
    from napari_nlden.compute.kernels.adapter import from_operator

    return from_operator(kernel)


def checked_weights(lam: float, mu: float) -> tuple[float, float]:
    """Return ``λ > 0`` and ``μ ≥ 0`` as plain floats, which keep float32 arrays in float32."""
    weights = SimpleNamespace(lam=lam, mu=mu)
    check_positive(weights, "lam")
    check_positive(weights, "mu", zero=True)
    return weights.lam, weights.mu
