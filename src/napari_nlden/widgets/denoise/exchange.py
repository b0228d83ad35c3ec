"""What Denoise asks of its job, and what it gets back, as plain data."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from napari_nlden.compute.model import Model
from napari_nlden.stacks.outcome import Outcome
from napari_nlden.widgets.layers.snapshot import Source

_MOST_CHANNELS = 4


@dataclass(frozen=True)
class Denoising:
    """How to denoise layers; ``folder`` is where to write OME-Zarr, if anywhere."""

    model: Model
    strength: float = 1.0
    keep_removed: bool = False
    folder: Path | None = None


@dataclass(frozen=True, eq=False)
class Denoised:
    """A denoised layer.

    Attributes
    ----------
    source, outcome
        What was denoised, and how that went.
    levels, removed
        The pyramid, often of one level, of the result and of the source less the result.
    removed_limit
        The contrast limit that suits ``removed``.
    record
        The model, the version and the convergence, for the layer's metadata.
    """

    source: Source
    outcome: Outcome
    levels: Sequence[Any]
    removed: Sequence[Any]
    removed_limit: float
    record: Mapping[str, Any]


def noise_in_words(outcome: Outcome) -> str:
    """Describe the noise of the first few channels."""
    words = [noise.describe() for noise in outcome.noises if noise is not None]
    if len(words) == 1:
        return words[0]
    lines = [f"Channel {number}: {text}" for number, text in enumerate(words[:_MOST_CHANNELS])]
    return "\n".join(lines + ["The layer's metadata has the rest."] * (len(words) > len(lines)))
