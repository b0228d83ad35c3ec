"""The low-rank preconditioner that the paper tries and rejects: randomly pivoted Cholesky."""

from collections.abc import Iterator

import numpy as np
from scipy.sparse.linalg import LinearOperator, cg

from benchmarks.paper.page import Table
from benchmarks.paper.problems import FAILED, LAMS, MOST_STEPS, MU, cat, steps
from napari_nlden import compute
from napari_nlden.compute.kernels.base import Kernel

_RANK = 150
_RTOL = 1e-8


def run(quick: bool) -> Iterator[Table]:
    """Count CG's steps with it, with no preconditioner, and with Jacobi under ``U``."""
    rows = []
    for kernel, image in map(cat, ("13x16",) if quick else ("13x16", "25x31", "67x83")):
        factor = pivoted_cholesky(kernel, _RANK)
        rows.append([f"{image.size:,}", f"{np.sum(factor**2) / (MU * kernel.degrees.sum()):.0%}"])
        for lam in LAMS:
            options = {"lam": lam, "mu": MU, "rtol": _RTOL, "maxiter": MOST_STEPS}
            low_rank = _steps(kernel, image.ravel(), lam, woodbury(factor, lam))
            plain = compute.solve(kernel, image, preconditioner=None, basis=None, **options)
            jacobi = compute.solve(kernel, image, **options)
            rows[-1].append(f"{low_rank} · {steps(plain)} · {steps(jacobi)}")
    yield Table(("pixels", "trace kept", *(f"λ = {lam:g}" for lam in LAMS)), rows)


def pivoted_cholesky(kernel: Kernel, rank: int) -> np.ndarray:
    """Return ``F`` with ``FFᵀ ≈ μL``, at one product for each of its columns."""
    rng, size = np.random.default_rng(0), kernel.shape[0]
    factor, left = np.zeros((size, rank)), MU * kernel.degrees
    for k in range(rank):
        pivot = rng.choice(size, p=left / left.sum())
        column = kernel.shifted_laplacian(np.eye(1, size, pivot)[0], 0.0, MU)
        column -= factor @ factor[pivot]
        factor[:, k] = column / np.sqrt(column[pivot])
        left = np.maximum(left - factor[:, k] ** 2, 0)
    return factor


def woodbury(factor: np.ndarray, lam: float) -> LinearOperator:
    """Return ``(λI + FFᵀ)⁻¹``."""
    vectors, singular, _ = np.linalg.svd(factor, full_matrices=False)
    shrink = singular**2 / (singular**2 + lam)
    return LinearOperator(
        (len(factor),) * 2, lambda x: (x - vectors @ (shrink * (x @ vectors))) / lam
    )


def _steps(kernel: Kernel, f: np.ndarray, lam: float, inverse: LinearOperator) -> int | str:
    matrix = LinearOperator(
        kernel.shape, lambda x: kernel.shifted_laplacian(x, lam, MU), dtype=float
    )
    taken = []
    u, _ = cg(matrix, lam * f, M=inverse, rtol=_RTOL, maxiter=MOST_STEPS, callback=taken.append)
    solved = np.linalg.norm(f - matrix @ u / lam) <= _RTOL * np.linalg.norm(f)
    return len(taken) if solved else FAILED
