"""Any symmetric matrix or operator, as a kernel."""

from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import aslinearoperator

from napari_nlden.compute.kernels.base import Kernel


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


def as_kernel(kernel: Any) -> Kernel:
    """Return a `Kernel` as it is, and wrap a matrix or a ``LinearOperator``."""
    return kernel if isinstance(kernel, Kernel) else _Adapter(kernel)
