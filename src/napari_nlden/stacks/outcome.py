"""What a run returns."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from napari_nlden.compute.model import Model
    from napari_nlden.compute.noise import Noise
    from napari_nlden.compute.restore import Convergence


@dataclass(frozen=True)
class Outcome:
    """A denoised array, and how it came about."""

    data: Any  # float32 in the input's shape and units; a dask array while it is lazy
    axes: str  # the letter of each axis
    # Each channel's noise; ``None`` for a model in the image's own units, and at strength 0.
    noises: tuple["Noise | None", ...]
    # Whether every solve met its tolerance; ``None`` while the data is lazy.
    converged: bool | None = None
    # iterations, residuals: those of the hardest solve.
    iterations: int = 0
    residuals: Sequence[float] = ()
    warnings: tuple[str, ...] = ()  # sentences for the user
    # Sentences on channels that are masks, whose noise is in doubt, or that do not fit the noise
    # which their model has measured.
    misfits: tuple[str, ...] = ()
    # For each channel, what was removed besides random noise, in words.
    removed: tuple[tuple[str, ...], ...] = ()


def complaints(solve: "Convergence", model: "Model") -> tuple[str, ...]:
    """Return the warnings of a solve; if it did not converge, the first says so."""
    if solve.converged:
        return solve.warnings
    stopped = (
        f"The solver did not converge to {model.solver.rtol:g} in {solve.iterations} "
        "iterations, so the result is approximate. Lower the strength, or raise the model's "
        "lam or its solver's maxiter."
    )
    return (stopped, *solve.warnings)
