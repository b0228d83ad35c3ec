"""What a run returns."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

from napari_nlden.compute.notes import Note
from napari_nlden.stacks.inputs import Array

if TYPE_CHECKING:
    from napari_nlden.compute.noise import Noise


@dataclass(frozen=True)
class Outcome:
    """A denoised array, and how it came about."""

    data: Array  # float32 in the input's shape and units; a dask array while it is lazy
    axes: str  # the letter of each axis
    # Each channel's noise; ``None`` for a model in the image's own units, and at strength 0.
    noises: tuple["Noise | None", ...]
    # Whether every solve met its tolerance; ``None`` while the data is lazy.
    converged: bool | None = None
    # iterations, residuals: those of the hardest solve.
    iterations: int = 0
    residuals: Sequence[float] = ()
    notes: tuple[Note, ...] = ()
