"""Between our kernels and SciPy's operators. SciPy is slow to import, so this loads on use."""

from typing import Any, Self

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator, aslinearoperator

from napari_nlden.compute.kernels.base import Kernel


class KernelOperator(LinearOperator):
    """A kernel as a ``LinearOperator``, with ``degrees`` and all else that it has."""

    def __init__(self, kernel: Kernel) -> None:
        super().__init__(kernel.dtype, kernel.shape)
        self.kernel = kernel

    def __getattr__(self, name: str) -> Any:
        # Not `self.kernel`, which would come back here while a copy is still being made.
        return getattr(vars(self).get("kernel"), name)

    def _matvec(self, x: np.ndarray) -> np.ndarray:
        if np.iscomplexobj(x):
            return self._matvec(x.real) + 1j * self._matvec(x.imag)
        return self.kernel.product(np.ascontiguousarray(x, self.dtype).ravel())

    def _adjoint(self) -> Self:
        return self


class _Adapter(Kernel):
    """A caller's own weights ``Γ``."""

    def __init__(self, weights: Any) -> None:
        try:
            operator = aslinearoperator(weights)
        except (TypeError, ValueError):
            raise TypeError(
                f"kernel is a {type(weights).__name__}; give the result of anova_kernel, "
                "or a symmetric matrix or LinearOperator"
            ) from None
        rows, columns = operator.shape
        if rows != columns or operator.dtype.kind not in "biuf":
            raise ValueError(
                f"kernel is {rows}x{columns} and of type {operator.dtype}; "
                "it must be square and real"
            )
        super().__init__(rows, np.float32 if operator.dtype == np.float32 else np.float64)
        self._weights = weights
        self._operator = operator

    def product(self, x: np.ndarray) -> np.ndarray:
        return np.array(self._operator.matvec(x), self.dtype).ravel()

    def squared_degrees(self) -> np.ndarray:
        if sparse.issparse(self._weights):
            return np.ravel(self._weights.astype(self.dtype).power(2).sum(axis=1))
        if isinstance(self._weights, np.ndarray):
            return np.square(np.asarray(self._weights, self.dtype)).sum(axis=1)
        raise ValueError(
            "the 'l2' preconditioner needs the kernel's entries, which a plain LinearOperator "
            "hides; pass the matrix itself, or use 'jacobi'"
        )


def from_operator(weights: Any) -> Kernel:
    """Return a matrix or a ``LinearOperator`` as a kernel."""
    return weights.kernel if isinstance(weights, KernelOperator) else _Adapter(weights)
