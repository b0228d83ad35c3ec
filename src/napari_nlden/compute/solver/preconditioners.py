"""The paper's diagonal preconditioners for ``A = λI + μL``."""

import numpy as np

from napari_nlden.compute.kernels.base import Kernel


def diagonal(kernel: Kernel, lam: float, mu: float, preconditioner: str | None) -> np.ndarray:
    """Return the diagonal of a preconditioner, as a new positive vector of the kernel's type.

    Notes
    -----
    ``"jacobi"`` is ``P_a = λ + μη``, the diagonal of ``A``. ``"l2"`` is
    ``P_b′ = (P_a² + μ² Σ_ℓ α_ℓ² Γ_ℓ^∘2 1)^½``: the 2-norms of the rows of ``A``, less the
    products of two windows, which no fast sum can give. ``None`` is the identity.
    """
    if preconditioner is None:
        return np.ones(kernel.shape[0], kernel.dtype)
    # A fast sum leaves the degree of an isolated pixel close to zero, but on either side.
    result = np.abs(kernel.degrees)
    result *= mu
    result += lam
    if preconditioner == "l2":
        np.hypot(result, mu * np.sqrt(np.abs(kernel.squared_degrees())), out=result)
    return result
