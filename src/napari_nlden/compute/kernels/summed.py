"""A kernel whose terms are Gauss sums over the whole image, and the exact such sums."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np
from numpy.typing import DTypeLike

from napari_nlden.compute.compiled import threads
from napari_nlden.compute.kernels.base import Kernel, Sensitivity, Term

Moments = tuple[int, int, int]
PLAIN: Moments = (0, 0, 0)

SCRATCH_LIMIT = 2**29  # the bytes of working memory that one sum may take
# Below this many pixels times terms, waking a thread costs more than it saves.
_LEAST_SHARED_WORK = 2**13
MATRIX_LIMIT = 2**31  # the bytes that the matrix may take
_BLOCK_ENTRIES = 2**16


class GaussSum:
    """The sums ``Σ_j x_j · exp(−‖r‖²) · Π_a r_a^moments[a]``, with ``r = z_i − z_j`` in widths.

    A term of fewer than three features has the last of the three axes.
    """

    scratch_bytes = 0  # the working memory of one call

    def add(self, x: np.ndarray, out: np.ndarray, scale: float, moments: Moments = PLAIN) -> None:
        """Add ``scale`` times the sums to ``out``."""
        raise NotImplementedError

    def add_diagonal(self, out: np.ndarray, scale: float) -> None:
        """Add ``scale`` times the factor with which the plain sums count ``j = i``, if they do."""


class SummedKernel(Kernel):
    """The weighted sum of one `GaussSum` per term, less its diagonal."""

    def __init__(
        self,
        terms: Sequence[Term],
        build: Callable[[Sequence[Term]], Sequence[GaussSum]],
        dtype: DTypeLike,
    ) -> None:
        self._image_shape = terms[0].features[0].shape
        super().__init__(math.prod(self._image_shape), dtype)
        self._terms = terms
        self._build = build
        self._parts = list(zip(terms, build(terms), strict=True))
        self._scratch_bytes = max(part.scratch_bytes for _, part in self._parts)
        # The sums' own diagonal, not 1: a pixel far from all others then has degree zero.
        self._minus_diagonal = np.zeros(self.shape[0], self.dtype)
        for term, part in self._parts:
            threads.checkpoint()
            part.add_diagonal(self._minus_diagonal, -term.weight)
        self._last_shift: tuple[object, np.ndarray] = None, self._minus_diagonal

    def product(self, x: np.ndarray) -> np.ndarray:
        return self._combine(x, self._minus_diagonal, 1.0)

    def shifted_laplacian(self, x: np.ndarray, lam: float, mu: float) -> np.ndarray:
        key, diagonal = self._last_shift
        if key != (lam, mu):
            diagonal = float(lam) + float(mu) * (self.degrees - self._minus_diagonal)
            self._last_shift = (lam, mu), diagonal
        return self._combine(x, diagonal, -float(mu))

    def _combine(self, x: np.ndarray, diagonal: np.ndarray, scale: float) -> np.ndarray:
        """Return ``diagonal * x`` plus ``scale`` times the weighted sums."""
        # The compiled loops check neither lengths nor types.
        x = np.require(x, self.dtype, ["C", "A", "W"]).reshape(self.shape[0])
        shares = self._shares()

        def add_share(first: int) -> np.ndarray:
            out = np.zeros_like(x) if first else diagonal * x
            for term, part in self._parts[first::shares]:
                threads.checkpoint()
                part.add(x, out, scale * term.weight)
            return out

        result, *others = threads.map_parallel(add_share, range(shares))
        for other in others:
            result += other
        return result

    def squared_degrees(self) -> np.ndarray:
        return self._squared_degrees.copy()

    @cached_property
    def _squared_degrees(self) -> np.ndarray:
        squares = [
            replace(term, weight=term.weight**2, width=term.width / math.sqrt(2))
            for term in self._terms
        ]
        return np.maximum(SummedKernel(squares, self._build, self.dtype).degrees, 0)

    def sensitivities(self, p: np.ndarray, u: np.ndarray, *, features: bool) -> list[Sensitivity]:
        # Only differences count, and without their means less cancels.
        p, u = (np.asarray(v - v.mean(), self.dtype).reshape(self.shape[0]) for v in (p, u))
        ones, both = np.ones_like(u), p * u

        def differentiate(item: tuple[Term, GaussSum]) -> Sensitivity:
            term, part = item

            def sums(x: np.ndarray, axis: int, power: int) -> np.ndarray:
                threads.checkpoint()
                out = np.zeros_like(x)
                a, b, c = (power if each == axis else 0 for each in range(3))
                part.add(x, out, term.weight, (a, b, c))
                return out

            def form(axis: int, power: int) -> float:
                parts = both * sums(ones, axis, power) - p * sums(u, axis, power)
                return float(parts.sum(dtype=float))

            def grad(axis: int) -> np.ndarray:
                total = both * sums(ones, axis, 1) + sums(both, axis, 1)
                total -= p * sums(u, axis, 1) + u * sums(p, axis, 1)
                return (-2 / term.width * total).reshape(self._image_shape)

            axes = range(3 - len(term.features), 3)
            return Sensitivity(
                np.array([form(0, 0)]),
                2 * sum(form(axis, 2) for axis in axes),
                np.array([grad(axis) for axis in axes]) if features else None,
            )

        shares = self._shares()
        if shares == 1:
            return [differentiate(item) for item in self._parts]
        with threads.limit(shares):
            return threads.map_parallel(differentiate, self._parts)

    def _shares(self) -> int:
        """Return among how many threads the terms are dealt."""
        count = len(self._parts)
        room = 2 * SCRATCH_LIMIT // max(self._scratch_bytes, 1)
        worthwhile = count * self.shape[0] // _LEAST_SHARED_WORK
        return max(min(threads.worker_count(), count, room, worthwhile), 1)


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
