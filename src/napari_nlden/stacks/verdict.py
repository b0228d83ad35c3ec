"""Say in one line, from measurement on a sample, whether a result can be believed."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from enum import Enum
from itertools import islice
from typing import Any, NamedTuple

import numpy as np

from napari_nlden.compute.calibration import Calibration
from napari_nlden.compute.compiled import threads
from napari_nlden.compute.model import Model
from napari_nlden.compute.regions import Region, extent, overlap, within
from napari_nlden.compute.removed import compare
from napari_nlden.compute.restore import reach
from napari_nlden.stacks.channels.sampling import spread
from napari_nlden.stacks.channels.survey import survey
from napari_nlden.stacks.denoiser import Denoiser
from napari_nlden.stacks.inputs import as_floats, read

# The sample: crops of a plane, shared among the channels. Fewer, where each is denoised anew.
_SIDE, _CROPS, _FRESH_CROPS, _CHANNELS = 256, 16, 2, 16
_COSTLY_CHANNELS = 4
_TRIES = 4  # for each crop, since a mosaic may be mostly blank

_MOST_ENERGY = 1.3
_LEAST_NOISE = 0.6
_SATURATED, _TOO_SATURATED = 1e-4, 0.05


class _Finding(Enum):
    """What a channel shows, the gravest first."""

    STRUCTURE = "what was removed holds structure"
    LEFT = "much of the noise was left"
    NONE = "no noise was found, so nothing was removed"
    SMALL = "there are too few pixels to judge"
    NOISE = "what was removed looks like noise alone"


class _Reading(NamedTuple):
    finding: _Finding
    saturated: float
    misfit: str = ""


@dataclass(frozen=True)
class Verdict:
    """A judgement of one result.

    Attributes
    ----------
    line
        What was found and what to try next, as plain text.
    warning
        Whether the user should look before trusting the result.
    """

    line: str
    warning: bool = False


def judge(
    denoiser: Denoiser,
    result: Any = None,
    *,
    strength: float = 1.0,
    region: Region | None = None,
) -> Verdict:
    """Judge what a denoiser made, at this strength, of a region: by default of everything.

    ``result`` is that region's data. If it is lazy or not given, a sample is denoised anew.
    """
    if strength == 0:
        return Verdict("The strength is 0, so nothing was removed.")
    region = denoiser.layout.clip(region)
    parts = {
        number: part
        for number, channel in enumerate(denoiser.layout.channels)
        if min(extent(part := overlap(channel, region))) > 0
    }
    if not parts:
        return Verdict(f"{_FINDINGS[_Finding.SMALL]}.")
    # Any crop of a joined time-lapse costs a whole stretch of frames.
    costly = denoiser.joins_time and not isinstance(result, np.ndarray)
    numbers = list(parts)[:: math.ceil(len(parts) / (_COSTLY_CHANNELS if costly else _CHANNELS))]
    sampler = _Sampler(denoiser, result, region, strength, len(numbers))
    readings = {number: sampler.read(number, parts[number]) for number in numbers}
    verdict = _word(readings, strength, denoiser.model)
    if len(numbers) < len(parts):
        checked = f" {len(numbers)} of {len(parts)} channels were checked."
        return Verdict(verdict.line + checked, verdict.warning)
    return verdict


class _Sampler:
    """Reads crops of each channel, before and after."""

    def __init__(
        self, denoiser: Denoiser, result: Any, region: Region, strength: float, channels: int
    ) -> None:
        self._denoiser, self._region, self._strength = denoiser, region, strength
        self._result = result if isinstance(result, np.ndarray) else None
        self._layout = layout = denoiser.layout
        self._time = next((axis for axis in layout.joined if layout.axes[axis] in "TQ"), None)
        self._crops = max(_CROPS // channels, _FRESH_CROPS)
        if self._result is None:
            local = reach(denoiser.model) is not None and not denoiser.joins_time
            self._crops = _FRESH_CROPS if local else 1

    def read(self, number: int, part: Region) -> _Reading:
        found = list(islice(self._varied(part), self._crops))
        if not found:
            return _Reading(_Finding.NONE, 0.0)
        crops, before = zip(*found, strict=True)
        saturated = _saturated(before, self._denoiser.image.dtype)
        calibration = self._calibration(number)
        if (noise := calibration.noise) is None or noise.sigma == 0:
            changed = self._denoiser.model.units == "image" and any(
                np.nanmax(np.abs(plane - self._after(crop))) > 0.01 * _range(plane)
                for crop, plane in found
            )
            return _Reading(_Finding.STRUCTURE if changed else _Finding.NONE, saturated)
        changes = [] if self._time is None else list(map(self._change, crops, before))
        removed = compare(before, list(map(self._after, crops)), changes, noise)
        if removed is None:
            finding = _Finding.SMALL
        elif removed.energy > _MOST_ENERGY:
            finding = _Finding.STRUCTURE
        else:
            finding = _Finding.LEFT if removed.noise < _LEAST_NOISE else _Finding.NOISE
        return _Reading(finding, saturated, calibration.note)

    def _calibration(self, number: int) -> Calibration:
        """The channel's noise; measured here, for a model that takes no notice of it."""
        denoiser = self._denoiser
        if denoiser.model.units != "image":
            return denoiser.calibration(number)
        return Calibration(
            survey(denoiser.image, self._layout, self._layout.channels[number]).noise
        )

    def _varied(self, part: Region) -> Iterator[tuple[Region, np.ndarray]]:
        """Yield crops that are not blank, with their values."""
        shape = [1] * len(part)
        for axis in self._layout.joined[-2:]:
            length = extent(part)[axis]
            shape[axis] = length // math.ceil(length / _SIDE)
        for crop in spread(part, shape, _TRIES * self._crops):
            threads.checkpoint()
            if _range(plane := self._plane(read(self._denoiser.image, [crop])[0])) > 0:
                yield crop, plane

    def _plane(self, values: np.ndarray) -> np.ndarray:
        block = as_floats(self._layout.as_block(values))
        return block.reshape(block.shape[-2:])

    def _after(self, crop: Region) -> np.ndarray:
        if self._result is None:
            return self._plane(self._denoiser.denoise(crop, strength=self._strength).data)
        return self._plane(self._result[within(crop, self._region)])

    def _change(self, crop: Region, plane: np.ndarray) -> np.ndarray:
        """A crop's difference from a frame beside it."""
        assert self._time is not None
        other, frame = list(crop), abs(crop[self._time].start - 1)
        other[self._time] = slice(frame, frame + 1)
        return plane - self._plane(read(self._denoiser.image, [tuple(other)])[0])


def _range(plane: np.ndarray) -> float:
    return float(np.fmax.reduce(plane, axis=None)) - float(np.fmin.reduce(plane, axis=None))


def _saturated(planes: tuple[np.ndarray, ...], dtype: np.dtype) -> float:
    """Return the share of pixels that pile up at the top: a 12-bit camera's is not its type's."""
    values = np.concatenate([plane[np.isfinite(plane)] for plane in planes])
    top = values.max()
    count = np.count_nonzero(values == top)
    beside = np.count_nonzero(values == values.max(initial=-np.inf, where=values < top))
    full = dtype.kind in "iu" and top == np.iinfo(dtype).max
    return int(count) / values.size if full or count > 3 * beside + 3 else 0.0


_FINDINGS = {finding: finding.value.capitalize() for finding in _Finding}


def _word(readings: dict[int, _Reading], strength: float, model: Model) -> Verdict:
    """Put the channels' readings into one line."""
    sentences = []
    for finding in _Finding:
        numbers = [number for number, reading in readings.items() if reading.finding is finding]
        if len(numbers) == len(readings):
            sentences.append(_FINDINGS[finding] + _advice(finding, strength, model))
        elif numbers:
            sentences.append(
                f"In {_named(numbers)}, {finding.value}{_advice(finding, strength, model)}"
            )
    if misfits := [number for number, reading in readings.items() if reading.misfit]:
        where = f" ({_named(misfits)})" if len(readings) > 1 else ""
        sentences.append(readings[misfits[0]].misfit.replace(":", f"{where}:", 1))
    worst = max(readings, key=lambda number: readings[number].saturated)
    share = readings[worst].saturated
    where = _named([worst]) if len(readings) > 1 else "the image"
    if share < _SATURATED:
        sentences.append("No saturation was seen.")
    else:
        advice = "; do not measure there, and expose less" if share > _TOO_SATURATED else ""
        sentences.append(f"{float(f'{100 * share:.2g}'):g}% of {where} is saturated{advice}.")
    findings = {reading.finding for reading in readings.values()}
    doubtful = findings & {_Finding.STRUCTURE, _Finding.LEFT, _Finding.NONE}
    return Verdict(" ".join(sentences), bool(doubtful or misfits) or share > _TOO_SATURATED)


def _named(numbers: list[int]) -> str:
    return f"channel{'s' * (len(numbers) > 1)} {', '.join(str(number + 1) for number in numbers)}"


def _advice(finding: _Finding, strength: float, model: Model) -> str:
    """Return what to try next, as the end of a sentence."""
    other = "train a model on such images" if model.name == "auto" else 'try the model "auto"'
    if finding is _Finding.STRUCTURE:
        return "; lower the strength." if strength > 1 else f"; lower the strength, or {other}."
    if finding is _Finding.LEFT:
        return "; raise the strength." if strength < 1 else f"; raise the strength, or {other}."
    if finding is _Finding.NONE:
        return "; if it looks noisy, denoise the raw file."
    return "."
