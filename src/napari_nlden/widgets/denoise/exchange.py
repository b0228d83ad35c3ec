"""What Denoise asks of its job, and what it gets back, as plain data."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from napari_nlden.compute.model import Model
from napari_nlden.files.noise import Reference, StatedNoise
from napari_nlden.stacks.outcome import Outcome
from napari_nlden.widgets.layers.snapshot import Source
from napari_nlden.widgets.session import Making

_MOST_CHANNELS = 4


@dataclass(frozen=True, eq=False)
class LayerReference(Reference):
    """A layer whose noise estimate serves for others."""

    source: Source


@dataclass(frozen=True)
class Denoising:
    """How to denoise layers; ``folder`` is where to write OME-Zarr, if anywhere."""

    model: Model
    strength: float = 1.0
    keep_removed: bool = False
    folder: Path | None = None
    noise: StatedNoise = None
    remove_defects: bool = False

    @property
    def binding(self) -> tuple[object, ...]:
        """Equal for two requests that one denoiser can serve."""
        return self.model, self.noise, self.remove_defects

    def making(self, source: Source) -> Making:
        """Return what a result of this source is made with."""
        others = [self.noise.source] if isinstance(self.noise, LayerReference) else []
        noise = others[0].identity if others else self.noise
        settings = source.identity, self.model, noise, self.remove_defects, self.strength
        return Making(settings, [one.layer for one in (source, *others)])


@dataclass(frozen=True, eq=False)
class Denoised:
    """A denoised layer."""

    source: Source
    outcome: Outcome
    levels: Sequence[Any]  # the result's pyramid, often of one level
    removed: Sequence[Any]  # that of the source less the result
    removed_limit: float  # the contrast limit that suits it
    record: Mapping[str, Any]


def noises_of(outcome: Outcome) -> list[str]:
    return [noise.describe() for noise in outcome.noises if noise is not None]


def noise_in_words(records: Sequence[Mapping[str, Any]]) -> str:
    lines = []
    for record in records:
        noises = record.get("noise", ())
        for number, words in enumerate(noises, 1):
            names = [str(record.get("source"))] if len(records) > 1 else []
            names += [f"Channel {number}"] if len(noises) > 1 else []
            lines.append(": ".join([*names, str(words)]))
    if len(lines) > _MOST_CHANNELS:
        lines[_MOST_CHANNELS:] = ["The layers' metadata has the rest."]
    return "\n".join(lines)


def verdict_in_words(records: Sequence[Mapping[str, Any]]) -> tuple[str, str]:
    """Return the verdicts on some results, warnings first, then their notes; and a tone."""
    judged = sorted((x for x in records if x.get("verdict")), key=lambda x: not x.get("warning"))
    lines = [f"{record.get('source')}: {record['verdict']}" for record in judged]
    if len({str(record["verdict"]) for record in judged}) == 1:
        lines = [str(judged[0]["verdict"])]
    if len(lines) > _MOST_CHANNELS:
        lines[_MOST_CHANNELS:] = ["Select a result to see its own verdict."]
    notes = dict.fromkeys(str(record["notes"]) for record in records if record.get("notes"))
    is_doubtful = bool(notes) or any(record.get("warning") for record in judged)
    return "\n".join([*lines, *notes]), "warning" if is_doubtful else "good"
