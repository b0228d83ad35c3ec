"""The paper's changes of basis, which split a known eigenvector off a Hermitian matrix.

Each is a ``LinearOperator`` whose product costs ``O(n)``. The solver does not need them: for the
eigenvector ``1`` it removes the mean instead, which gives the same iterates.
"""

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike
from scipy.sparse.linalg import LinearOperator

_Action = Callable[[np.ndarray], np.ndarray]

# The formulas divide by the pivot, so an entry this far below the largest is passed over as zero.
_NEGLIGIBLE = 1e-8


def hermitian_basis(eigenvector: ArrayLike) -> tuple[LinearOperator, LinearOperator]:
    """Return the sparse Hermitian change of basis ``Q``, and ``Q⁻¹``.

    Parameters
    ----------
    eigenvector
        ``v``: real or complex, and not all zero.

    Returns
    -------
    tuple of LinearOperator
        ``Q`` and ``Q⁻¹``.

    Notes
    -----
    With ``k`` the first index at which ``v`` is not zero, ``Q`` is ``−v_k I`` with ``v`` as its
    column ``k`` and ``v†`` as its row ``k``; a complex ``v`` is first turned to make ``v_k`` real.
    ``Q⁻¹AQ`` has the eigenvalue alone in row and column ``k``. ``Q`` is not unitary, so the rest
    is not Hermitian, and CG needs `unitary_basis`.

    Examples
    --------
    >>> q, q_inverse = hermitian_basis([1.0, 1.0])
    >>> a = np.array([[2.0, -1.0], [-1.0, 2.0]])
    >>> (q_inverse @ (a @ (q @ np.eye(2)))).round(12) + 0
    array([[1., 0.],
           [0., 3.]])
    """
    v, unit, k = _checked(eigenvector)
    if v[k].imag:
        v = v * np.sign(v[k]).conj()
    pivot = v[k].real

    def forward(x: np.ndarray) -> np.ndarray:
        result = x[k] * v - pivot * x
        result[k] = np.vdot(v, x)
        return result

    def inverse(x: np.ndarray) -> np.ndarray:
        result = np.vdot(unit, x) * unit
        result[:k] -= x[:k]
        result[k + 1 :] -= x[k + 1 :]
        return result / pivot

    return _operator(v, forward, forward), _operator(v, inverse, inverse)


def unitary_basis(eigenvector: ArrayLike) -> LinearOperator:
    """Return the unitary change of basis ``U``; its ``.H`` is ``U†``, which is also ``U⁻¹``.

    Parameters
    ----------
    eigenvector
        ``v``, as for `hermitian_basis`.

    Returns
    -------
    LinearOperator
        ``U``.

    Notes
    -----
    ``U`` is ``Q`` after Gram–Schmidt. Its first column is ``v/‖v‖``, and its column ``i`` is
    ``v̄_i (v_1, …, v_{i−1}, 0, …) / (‖v_{1:i−1}‖ ‖v_{1:i}‖) − e_i ‖v_{1:i−1}‖ / ‖v_{1:i}‖``,
    so a product is one cumulative sum. If ``v_1`` is zero, it trades places with the first entry
    that is not. ``U†AU`` has the eigenvalue alone in its first row and column.

    Examples
    --------
    >>> (unitary_basis([3.0, 4.0]).H @ [3.0, 4.0]).round(12) + 0
    array([5., 0.])
    """
    _, unit, k = _checked(eigenvector)
    order = np.arange(unit.size)
    order[[0, k]] = k, 0
    v = unit[order]
    norms = np.sqrt(np.cumsum(np.abs(v) ** 2))
    diagonal = norms[:-1] / norms[1:]
    factors = v[1:].conj() / (norms[:-1] * norms[1:])

    def forward(x: np.ndarray) -> np.ndarray:
        sums_after = np.append(np.cumsum((factors * x[1:])[::-1])[::-1], 0)
        result = v * (x[0] + sums_after)
        result[1:] -= diagonal * x[1:]
        return result[order]

    def adjoint(x: np.ndarray) -> np.ndarray:
        x = x[order]
        sums = np.cumsum(v.conj() * x)
        return np.append(sums[-1], factors.conj() * sums[:-1] - diagonal * x[1:])

    return _operator(v, forward, adjoint)


def leverage(eigenvector: ArrayLike, first: float, rest: float = 1.0) -> LinearOperator:
    """Return the operator that scales one eigenvalue by ``first`` and all others by ``rest``.

    Parameters
    ----------
    eigenvector
        ``v``, of the eigenvalue to move.
    first, rest
        The paper's ``ℓ₁`` and ``ℓ₂``.

    Returns
    -------
    LinearOperator
        ``U P_ℓ U† = ℓ₂I + (ℓ₁ − ℓ₂) vv†/‖v‖²``, which multiplies ``A`` in its own basis. For the
        eigenvector ``e_1`` of the new basis, it is ``P_ℓ = diag(ℓ₁, ℓ₂, …, ℓ₂)`` itself.

    Examples
    --------
    >>> leverage([1.0, 0.0], first=3.0) @ [1.0, 1.0]
    array([3., 1.])
    """
    _, unit, _ = _checked(eigenvector)
    if not np.isrealobj([first, rest]) or not np.isfinite([first, rest]).all():
        raise ValueError(f"first and rest are {first!r} and {rest!r}; give finite real numbers")

    def scale(x: np.ndarray) -> np.ndarray:
        return rest * x + (first - rest) * np.vdot(unit, x) * unit

    return _operator(unit, scale, scale)


def _checked(eigenvector: ArrayLike) -> tuple[np.ndarray, np.ndarray, int]:
    """Return a copy of the vector, the same at unit length, and the index of its pivot."""
    v = np.array(eigenvector, complex if np.iscomplexobj(eigenvector) else float)
    if v.ndim != 1 or not v.any() or not np.isfinite(v).all():
        raise ValueError("eigenvector must be one-dimensional, finite and not all zero")
    scaled = v / np.abs(v).max()
    return v, scaled / np.linalg.norm(scaled), int(np.argmax(np.abs(scaled) > _NEGLIGIBLE))


def _operator(v: np.ndarray, forward: _Action, adjoint: _Action) -> LinearOperator:
    products = (lambda x: forward(np.ravel(x))), (lambda x: adjoint(np.ravel(x)))
    return LinearOperator((v.size, v.size), *products, dtype=v.dtype)
