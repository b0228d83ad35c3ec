"""Points placed on a lattice: the compiled loops, bound to their arguments."""

from collections.abc import Sequence
from functools import cache

import numpy as np

from napari_nlden.compute.compiled import threads
from napari_nlden.compute.kernels.spline.accuracy import Design
from napari_nlden.compute.kernels.spline.loops import (
    DIAGONAL_TERMS,
    Address,
    Pieces,
    add_diagonal,
    gather,
    make_room,
    spread,
)

_POINTS_AT_ONCE = 2**20


@cache
def _polynomials(design: Design) -> tuple[Pieces, np.ndarray]:
    splines, dtype = design
    diagonals = np.zeros((len(splines), DIAGONAL_TERMS), dtype)
    for row, spline in zip(diagonals, splines, strict=True):
        row[-len(spline.diagonal) :] = spline.diagonal[::-1]
    pieces = [spline.pieces.astype(dtype) for spline in splines]
    # Three cells along the last axis fill a vector of four. The fourth has weight zero, and lies
    # at most one cell past the end of a plane.
    pieces[-1] = np.pad(pieces[-1], (0, splines[-1].order % 2))
    return tuple(tuple(map(tuple, rows)) for rows in pieces), diagonals


class Placement:
    """Rows of ``columns`` points, from the (values, pitch, scale) of each axis that is in use.

    Nothing is checked: vectors and lattices must be of the design's type and long enough, a
    lattice with one finite cell to spare after its last plane.
    """

    def __init__(
        self, design: Design, axes: Sequence[tuple[np.ndarray, int, float]], columns: int
    ) -> None:
        unused = [(np.zeros(columns, design.dtype), 0, 0.0)] * (3 - len(axes))
        values, pitches, scales = zip(*unused, *axes, strict=True)
        self._points = values, pitches, tuple(map(design.dtype.type, scales))
        self._columns = columns
        pieces, self._diagonals = _polynomials(design)
        self._fixed = self._points, columns, pieces

    def spread(self, x: np.ndarray, lattice: np.ndarray, address: Address) -> None:
        """Add ``x`` to the lattice."""
        for part in threads.spans(len(x), _POINTS_AT_ONCE):
            threads.checkpoint()
            spread(x, lattice, *self._fixed, address, part, make_room(x.dtype))

    def gather(self, out: np.ndarray, lattice: np.ndarray, address: Address) -> None:
        """Add the lattice's values to ``out``."""
        for part in threads.spans(len(out), _POINTS_AT_ONCE):
            threads.checkpoint()
            gather(out, lattice, *self._fixed, address, part, make_room(out.dtype))

    def add_diagonal(self, out: np.ndarray, scale: float) -> None:
        """Add the weight with which each point comes back to itself through the lattice."""
        factor = out.dtype.type(scale)
        room = make_room(out.dtype)
        add_diagonal(out, self._points, self._columns, self._diagonals, factor, room)
