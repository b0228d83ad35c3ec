"""Splines that carry a Gaussian onto a lattice, along one axis.

With ``w(s)`` the spline's weights at the cells around ``s``, and ``T`` the Toeplitz matrix of the
taps, ``exp(−(s − t)² / cells²) ≈ w(s)ᵀ T w(t)``. The spline starts as a B-spline and is then fitted
to the Gaussian's spectrum, which allows a lattice about half as fine for the same error.
"""

import math
from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np
from numpy.polynomial import legendre, polynomial

_FREQUENCIES = 24
_FITTING_STEPS = 5


@dataclass(frozen=True, eq=False)
class Spline:
    """A window on a lattice with ``cells`` cells per width of the Gaussian.

    ``pieces[k, a]`` multiplies ``t**k`` in the weight of the ``a``-th cell from a point's own,
    where ``t`` is the point's fractional position. ``taps[k]`` stands for ``r**k · exp(−r²)``, with
    ``r`` the target less the source in widths, and runs from ``−reach`` to ``reach``.
    """

    cells: float
    pieces: np.ndarray
    taps: np.ndarray

    @property
    def order(self) -> int:
        """The number of cells that a point touches."""
        return self.pieces.shape[1]

    @property
    def reach(self) -> int:
        """The number of taps on each side of the central one."""
        return self.taps.shape[1] // 2

    @cached_property
    def diagonal(self) -> np.ndarray:
        """The coefficients of ``w(t)ᵀ T w(t)``, a point's similarity to itself."""
        cell = np.arange(self.order)
        products = self.pieces @ self._tap(cell[:, None] - cell) @ self.pieces.T
        power = np.arange(len(products))
        return np.bincount((power[:, None] + power).ravel(), products.ravel())

    def matrix(self, points: np.ndarray) -> np.ndarray:
        """Return what the lattice makes of the Gaussian, between all points (given in widths)."""
        first, fraction = np.divmod(points * self.cells, 1)
        weights = (fraction[:, None] ** np.arange(len(self.pieces))) @ self.pieces
        # Only touched cells get a column, however far apart the points lie.
        touched, column = np.unique(first[:, None] + np.arange(self.order), return_inverse=True)
        spread = np.zeros((len(points), len(touched)))
        np.put_along_axis(spread, column.reshape(weights.shape), weights, axis=1)
        return spread @ self._tap((touched[:, None] - touched).astype(np.intp)) @ spread.T

    def _tap(self, lag: np.ndarray) -> np.ndarray:
        return np.concatenate([[0], self.taps[0], [0]]).take(lag + self.reach + 1, mode="clip")


FLAT = Spline(0.0, np.ones((1, 1)), np.array([[1.0], [0.0], [0.0]]))
"""The spline of an axis that a window of fewer than three features leaves unused."""


@cache
def fit(order: int, cells: float) -> Spline:
    """Return the spline of this order with the least squared error on this lattice."""
    nodes, shares = legendre.leggauss(order + 1)
    nodes, shares = (nodes + 1) / 2, shares / 2
    offsets = np.arange(order) - (order / 2 - 1) - nodes[:, None]
    weights, error = _fit_weights(offsets, shares, cells)
    pieces = polynomial.polyfit(nodes, weights, order - 1, w=np.sqrt(shares))
    weights = polynomial.polyval(nodes, pieces).T
    return Spline(cells, pieces, _fit_taps(weights, offsets, shares, cells, error))


def _fit_weights(offsets: np.ndarray, shares: np.ndarray, cells: float) -> tuple[np.ndarray, float]:
    """Minimise aliasing by Gauss-Newton steps; return the weights and the relative error left.

    Aliasing is how much the window's response to a wave varies with a point's place in its cell.
    """
    count, order = offsets.shape
    weights = sum(
        (-1) ** knot
        * math.comb(order, knot)
        * np.maximum(offsets + order / 2 - knot, 0) ** (order - 1)
        for knot in range(order + 1)
    ) / math.factorial(order - 1)
    frequency = (np.arange(_FREQUENCIES) + 0.5) / _FREQUENCIES * min(np.pi, 8 / cells)
    spectrum = np.exp(-((frequency * cells) ** 2) / 4)
    scale = np.outer(spectrum / np.linalg.norm(spectrum), np.sqrt(shares))
    waves = np.exp(1j * frequency[:, None, None] * offsets)
    own = np.einsum("fqa,qp->fqpa", waves, np.eye(count)).reshape(_FREQUENCIES, count, -1)
    mean = np.einsum("fqk,q->fk", own, shares)[:, None]
    flat = np.ravel(weights)
    for _ in range(_FITTING_STEPS):
        ratio = (own @ flat) / (mean @ flat)
        residual = (scale * (ratio - 1)).ravel()
        jacobian = (scale / (mean @ flat))[..., None] * (own - ratio[..., None] * mean)
        jacobian = jacobian.reshape(-1, flat.size)
        step = np.linalg.lstsq(
            np.vstack([jacobian.real, jacobian.imag]),
            np.hstack([residual.real, residual.imag]),
            1e-13,
        )[0]
        flat = flat - step
    flat /= (shares @ flat.reshape(count, order)).sum()
    return flat.reshape(count, order), float(np.linalg.norm(residual))


def _fit_taps(
    weights: np.ndarray, offsets: np.ndarray, shares: np.ndarray, cells: float, error: float
) -> np.ndarray:
    """Return the least-squares taps for the Gaussian and its first two moments."""
    order = weights.shape[1]
    # The taps are a Gaussian too, narrower by the two windows' own variance.
    reach = round(math.sqrt((cells**2 - 0.3 * order) * math.log(4 / error)))
    lags = np.arange(-reach, reach + 1)
    mass = (shares[:, None] * weights).ravel()
    apart = np.subtract.outer(offsets.ravel(), offsets.ravel()).ravel()
    distance = (lags[:, None] + apart) / cells
    seen = np.exp(-(distance**2)) * np.outer(mass, mass).ravel()
    moments = np.stack([(seen * distance**power).sum(axis=1) for power in range(3)], axis=1)
    overlap = shares @ np.array([np.correlate(row, row, "full") for row in weights])
    gram = np.pad(np.convolve(overlap, overlap)[2 * order - 2 :], (0, len(lags)))
    taps = np.linalg.solve(gram[np.abs(lags[:, None] - lags)], moments).T
    # Exactly even or odd, for a symmetric operator; never negative, for a true graph Laplacian.
    taps = (taps + taps[:, ::-1] * [[1], [-1], [1]]) / 2
    taps[0] = np.maximum(taps[0], 0)
    return taps
