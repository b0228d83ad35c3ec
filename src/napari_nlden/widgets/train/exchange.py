"""What Train asks of its job, and what it gets back, as plain data."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

from napari_nlden.compute.model import Model
from napari_nlden.widgets.layers.snapshot import Source

if TYPE_CHECKING:
    from napari_nlden.compute.bilevel.report import Score

SWAPPED = "The target is noisier than the noisy image. Are they the wrong way round?"

LayerPairs = tuple[tuple[Source, Source | None], ...]


@dataclass(frozen=True)
class Folders:
    """Training pairs, matched by their files' names."""

    noisy: Path
    targets: Path | None


@dataclass(frozen=True)
class Training:
    """What to train on and what to learn; ``held_out`` is the share kept for scoring."""

    pairs: Folders | LayerPairs
    model: Model
    learn: tuple[str, ...]
    held_out: float


@dataclass(frozen=True, eq=False)
class Trained:
    """A trained model, its scores with their means first, and sentences about the run.

    ``example`` is the name, pixels and axes of a file to show the model on, if it had folders.
    ``flaw`` says why the model should not be used, if it should not.
    """

    model: Model
    scores: Sequence["Score"]
    auto_scores: Sequence["Score"]  # the same, as if training had started from "auto"
    notes: Sequence[str]
    example: tuple[str, Any, str] | None
    flaw: str
