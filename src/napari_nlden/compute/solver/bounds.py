"""What the degrees of a kernel say about the eigenvalues of ``A = λI + μL``."""

import math
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from napari_nlden.compute.kernels.base import Kernel
from napari_nlden.compute.solver.arguments import as_kernel, checked_weights

if TYPE_CHECKING:
    from scipy.sparse.linalg import LinearOperator

Interval = tuple[float, float]

# The paper's working range is ρ(A) − a(A) > 1, in an example where μn, the most that this gap
# can be, is 36.3. As a share of that, the rule holds for any size and any scale of λ and μ.
_LEAST_SHARE = 1 / 36.3


@dataclass(frozen=True)
class SpectralBounds:
    """What `spectral_bounds` returns: intervals ``(low, high)``, ends included.

    Attributes
    ----------
    radius
        Holds ``ρ(A)``, the largest eigenvalue. The smallest is ``λ``.
    connectivity
        Holds ``a(A)``, the second smallest.
    condition, block_condition
        Hold the condition number of ``A``, and that of its lower block under ``U``.
    jacobi, l2
        Hold every eigenvalue of ``P⁻¹A``, for ``P_a`` and for ``P_b`` or ``P_b′``.
    block_jacobi, block_l2
        Hold every eigenvalue of the preconditioned lower block.
    block_loss
        How far the smallest of those can lie below the second smallest of ``P⁻¹A``.
    """

    radius: Interval
    connectivity: Interval
    condition: Interval
    block_condition: Interval
    jacobi: Interval
    l2: Interval
    block_jacobi: Interval
    block_l2: Interval
    block_loss: float


def spectral_bounds(
    kernel: "Kernel | LinearOperator", *, lam: float, mu: float, largest_weight: float = math.inf
) -> SpectralBounds:
    """Bound the eigenvalues of ``A = λI + μL`` and of its preconditioned forms, in two products.

    Parameters
    ----------
    kernel
        ``Γ``, as for `solve`, with zero diagonal and at least two rows. For a fast sum the bounds
        hold to its tolerance.
    lam, mu
        ``λ > 0`` and ``μ ≥ 0``.
    largest_weight
        A bound on the entries of ``Γ``, if one is known: 1 for the paper's kernel. It tightens the
        bound on ``ρ(L)`` from ``2 max η`` to ``n`` times itself, where that is less.

    Returns
    -------
    SpectralBounds
        Intervals that hold the eigenvalues and the condition numbers.

    Examples
    --------
    >>> spectral_bounds(1 - np.eye(2), lam=1.0, mu=1.0).radius
    (2.0, 3.0)
    """
    lam, mu = checked_weights(lam, mu)
    kernel = as_kernel(kernel)
    size = kernel.shape[0]
    if size < 2:
        raise ValueError(f"the kernel joins {size} pixels; a second eigenvalue needs at least two")
    if not largest_weight > 0:
        raise ValueError(f"largest_weight is {largest_weight!r}; it must be above 0")
    least, most = _degree_range(kernel)
    weakest = max(float(kernel.product(np.eye(1, size, dtype=kernel.dtype)[0])[1:].min()), 0.0)
    top = min(2 * most, size * largest_weight)

    radius = lam + mu * most, lam + mu * top
    connectivity = lam + mu * weakest, lam + mu * least * size / (size - 1)
    ceiling = max(1.0, top / least) if top < 2 * least else 2.0
    floor = lam / radius[0]
    block_floor = connectivity[0] / radius[0]
    return SpectralBounds(
        radius=radius,
        connectivity=connectivity,
        condition=(radius[0] / lam, radius[1] / lam),
        block_condition=(max(1.0, radius[0] / connectivity[1]), radius[1] / connectivity[0]),
        jacobi=(floor, ceiling),
        l2=(floor / math.sqrt(2), ceiling),
        block_jacobi=(block_floor, ceiling),
        block_l2=(block_floor / math.sqrt(2), ceiling),
        block_loss=lam / (lam + mu * least),
    )


def sigma_warning(kernel: Kernel, lam: float, mu: float) -> str | None:
    """Return a sentence if the kernel's ``σ`` is outside the paper's working range.

    In a graph that joins all pixels, ``ρ(L)`` and ``a(L)`` lie close to the largest and the
    smallest degree, so the check costs no product.
    """
    size = kernel.shape[0]
    if size < 3 or mu == 0:
        return None
    least, most = _degree_range(kernel)
    # Below one neighbour a pixel, the spread of the degrees may be the error of the fast sum.
    if most > 1 and most - least < _LEAST_SHARE * most:
        return (
            "σ is above the working range: all pixels look alike to the kernel, so the result "
            "only fades towards the mean. Lower σ."
        )
    if mu * (most - least) <= 1 and most < _LEAST_SHARE * size:
        effect = (
            "the result is close to the input"
            if mu * most < lam
            else "the image falls into small groups of pixels, and the solve may be slow"
        )
        return f"σ is below the working range: hardly any pixels look alike, so {effect}. Raise σ."
    return None


def _degree_range(kernel: Kernel) -> Interval:
    return max(float(kernel.degrees.min()), 0.0), max(float(kernel.degrees.max()), 0.0)
