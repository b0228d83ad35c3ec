"""What Denoise asks of its job, and what it gets back, as plain data."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from napari_nlden.compute.model import Model
from napari_nlden.compute.purposes import Purpose
from napari_nlden.files.noise import Reference, StatedNoise
from napari_nlden.stacks.outcome import Outcome
from napari_nlden.stacks.settings import Strength
from napari_nlden.widgets.layers.snapshot import Source
from napari_nlden.widgets.session import Making

_MOST_CHANNELS = 4
# The checks of releases before 0.4.0 did not say what they tested.
_TESTED_BEFORE = (
    "Test spots were still Gaussians of σ 1.5 pixels. Heights are above the background."
)


@dataclass(frozen=True, eq=False)
class LayerReference(Reference):
    """A layer whose noise estimate serves for others."""

    source: Source


@dataclass(frozen=True)
class Denoising:
    """How to denoise layers; ``folder`` is where to write OME-Zarr, if anywhere."""

    model: Model
    strength: Strength = 1.0
    keep_removed: bool = False
    folder: Path | None = None
    noise: StatedNoise = None
    remove_defects: bool = False
    purpose: str = "view"

    @property
    def binding(self) -> tuple[object, ...]:
        """Equal for two requests that one denoiser can serve."""
        return self.model, self.noise, self.remove_defects, self.purpose

    def strength_of(self, source: Source) -> Strength:
        return self.strength if source.strength is None else source.strength

    def prepared(self, sources: Sequence[Source]) -> list[Source]:
        """Return the sources; for ratios, those of one channel each know the others."""
        single = [x for x in sources if x.image.length("C") == x.image.length("S") == 1]
        if self.purpose != Purpose.RATIO or not single:
            return list(sources)
        if len(single) < 2:
            raise ValueError(
                f"Ratios need two or more channels, and {single[0].name} is one. Select a layer "
                "for each channel, and choose All selected layers under Layer."
            )
        first, *others = single
        for other in others:
            if (other.image.axes, other.image.data.shape) != (
                first.image.axes,
                first.image.data.shape,
            ):
                raise ValueError(
                    f"{first.name} and {other.name} differ in shape or axes, so they cannot be "
                    "channels of one image. For ratios, select the channels of one image at a time."
                )
        return [
            replace(x, together=tuple(single), number=single.index(x)) if x in single else x
            for x in sources
        ]

    def making(self, source: Source) -> Making:
        """Return what a result of this source is made with."""
        others = [self.noise.source] if isinstance(self.noise, LayerReference) else []
        noise = others[0].identity if others else self.noise
        settings = source.identity, self.model, noise, self.remove_defects, self.purpose
        layers = [one.layer for one in (source, *others)]
        return Making((*settings, self.strength_of(source)), layers)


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


def strength_in_words(strength: object) -> str:
    """Return "strength 1.0", or those of all channels in their order."""
    if isinstance(strength, list | tuple):
        return f"strengths {', '.join(map(str, strength))} for the channels in turn"
    return f"strength {strength}"


def checks_in_words(records: Sequence[Mapping[str, Any]], *, named: bool = False) -> str:
    """Return the answers of the checks on some results, and say once what was tested."""
    checked = [record for record in records if record.get("assessment")]
    answers, tests = dict[str, None](), dict[str, None]()
    for record in checked:
        tested = str(record.get("tested") or _TESTED_BEFORE)
        answer = str(record["assessment"]).removesuffix(tested).strip()
        is_named = (named or len(records) > 1) and isinstance(record.get("source"), str)
        answers[f"{record['source']}: {answer}" if is_named else answer] = None
        if "nothing was tested" not in answer or record.get("tested"):
            tests[tested] = None
    return " ".join([*answers, *tests])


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
