"""The exact kernel, as a stored matrix: for small images, and as the truth for the others."""

from collections.abc import Iterator, Sequence

import numpy as np
from numpy.typing import DTypeLike

from napari_nlden.compute.compiled import threads
from napari_nlden.compute.kernels.base import Term
from napari_nlden.compute.kernels.summed import PLAIN, GaussSum, Moments, SummedKernel

MATRIX_LIMIT = 2**31  # the bytes that the matrix may take
_BLOCK_ENTRIES = 2**16


class ExactSum(GaussSum):
    """A Gauss sum over every pair of pixels."""

    def __init__(self, term: Term) -> None:
        self._points = np.array([column.ravel() for column in term.columns()], float)
        self._width = term.width
        if not np.isfinite(self._points).all():
            raise ValueError("a feature holds NaN or infinite values; fill those pixels first")

    def blocks(self, moments: Moments = PLAIN) -> Iterator[tuple[slice, np.ndarray]]:
        """Yield the rows of the matrix a few at a time."""
        size = self._points.shape[1]
        for start, stop in threads.spans(size, max(_BLOCK_ENTRIES // size, 1)):
            threads.checkpoint()
            offsets = self._points[:, start:stop, None] - self._points[:, None]
            # Far pairs are clipped where the Gaussian is below 1e-290, so that nothing overflows.
            offsets = np.clip(offsets, -26 * self._width, 26 * self._width) / self._width
            squares = np.einsum("aij,aij->ij", offsets, offsets)
            block = np.exp(-squares, out=np.zeros_like(squares), where=squares < 25**2)
            for offset, power in zip(offsets[::-1], moments[::-1], strict=False):
                if power:
                    block *= offset**power
            np.fill_diagonal(block[:, start:], 0)
            yield slice(start, stop), block

    def add(self, x: np.ndarray, out: np.ndarray, scale: float, moments: Moments = PLAIN) -> None:
        for rows, block in self.blocks(moments):
            out[rows] += scale * (block @ x)


class DenseKernel(SummedKernel):
    """The kernel as its ``matrix``."""

    def __init__(self, terms: Sequence[Term], dtype: DTypeLike) -> None:
        size = terms[0].columns()[0].size
        if (need := size**2 * np.dtype(dtype).itemsize) > MATRIX_LIMIT:
            raise ValueError(
                f"the dense back end needs {need / 2**30:,.1f} GiB for {size:,} pixels, above its "
                f"limit of {MATRIX_LIMIT // 2**30} GiB; use 'spline', or crop the image"
            )
        super().__init__(terms, lambda terms: [ExactSum(term) for term in terms], dtype)
        self.matrix = np.zeros(self.shape, dtype)
        for term in terms:
            for rows, block in ExactSum(term).blocks():
                self.matrix[rows] += term.weight * block

    def _combine(self, x: np.ndarray, diagonal: np.ndarray, scale: float) -> np.ndarray:
        return diagonal * x + scale * (self.matrix @ x)
