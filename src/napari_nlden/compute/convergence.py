"""How a solve went."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from napari_nlden.compute.model import Model
from napari_nlden.compute.notes import Note, NoteKind


class Convergence(NamedTuple):
    """How a solve went."""

    iterations: int = 0
    converged: bool = True
    residuals: tuple[float, ...] = ()
    notes: tuple[Note, ...] = ()

    def complaints(self, model: Model) -> tuple[Note, ...]:
        """Return the notes on the solve, led by one that says so if it has not converged."""
        if self.converged:
            return self.notes
        stopped = (
            f"The solver did not converge to {model.solver.rtol:g} in {self.iterations} "
            "iterations, so the result is approximate. Lower the strength, or raise the model's "
            "lam or its solver's maxiter."
        )
        return (Note(NoteKind.NOT_CONVERGED, stopped), *self.notes)


class Restored(NamedTuple):
    """A denoised block in float32, and how its solve went."""

    u: np.ndarray
    convergence: Convergence = Convergence()
    notes: tuple[Note, ...] = ()  # on the block itself
    prediction: np.ndarray | None = None  # of joined frames: what all frames foretell of each


def hardest(solves: Iterable[Convergence]) -> Convergence:
    """Return the solve to report on: one that stopped short, or else the longest."""
    return max(solves, key=lambda one: (not one.converged, one.iterations))
