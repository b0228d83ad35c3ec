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
from napari_nlden.compute.noise import Noise
from napari_nlden.compute.regions import Region, extent, overlap, within
from napari_nlden.compute.removed import Planes, Removed, compare, skewness
from napari_nlden.compute.restore import reach, restore
from napari_nlden.stacks.channels import labels, outliers
from napari_nlden.stacks.channels.borders import fill_holes
from napari_nlden.stacks.channels.sampling import spaced_crops
from napari_nlden.stacks.denoiser import Denoiser
from napari_nlden.stacks.inputs import as_floats, read

# The sample: crops of a plane, shared among the channels. Fewer, where each is denoised anew.
_SIDE, _CROPS, _FRESH_CROPS, _CHANNELS = 256, 16, 2, 16
_COSTLY_CHANNELS = 4
_TRIES = 4  # for each crop, since a mosaic may be mostly blank

# Limits on the fields of `Removed`, tuned on the validation draws of `benchmarks.verdict`.
_MOST_ENERGY, _MOST_ERROR, _LEAST_NOISE = 1.3, 1.05, 0.6
_OVER_FLOOR, _LOCAL_SKEW = 2.0, 0.36  # smoothed noise exceeds the floor too, but is symmetric
_LIKENESS, _SKEW = 1.0, 1.8  # few photons are skewed too, but unlike the result
_FLAT, _HALF = 0.8, 0.5  # finest detail that is white is noise, and most of it should go
_LEAST_GAIN, _JOINED_CROPS = 0.1, 3  # see `_joining_helps`; a tenth of the error is 0.4 dB
_SATURATED, _TOO_SATURATED = 1e-4, 0.05


class _Finding(Enum):
    """What a channel shows, the gravest first."""

    STRUCTURE = "what was removed holds structure"
    OVERSTATED = "more was removed than the noise that the image shows"
    SPECIMEN = "what was removed looks like part of the specimen"
    LEFT = "much of the noise was left"
    NONE = "no noise was found, so nothing was removed"
    SMALL = "there are too few pixels to judge"
    LITTLE = "there is little noise to remove"
    NOISE = "what was removed looks like noise alone"


class _Reading(NamedTuple):
    finding: _Finding | None  # a mask has only its note
    saturated: float
    note: str = ""
    needless: bool = False  # joining was


@dataclass(frozen=True)
class Verdict:
    """A judgement of one result."""

    line: str  # what was found and what to try next, as plain text
    warning: bool = False  # whether the user should look before trusting the result


def judge(
    denoiser: Denoiser, result: Any = None, *, strength: float = 1.0, region: Region | None = None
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
        return Verdict(f"{_Finding.SMALL.value.capitalize()}.")
    # Any crop of a joined stack costs a whole tile of frames.
    costly = denoiser.is_joint and not isinstance(result, np.ndarray)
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
        self._frames = layout.joined[0] if layout.joined[2:] else None
        self._crops = max(_CROPS // channels, _FRESH_CROPS)
        if self._result is None:
            local = reach(denoiser.model) is not None and not denoiser.is_joint
            self._crops = _FRESH_CROPS if local else 1

    def read(self, number: int, part: Region) -> _Reading:
        noise, calibration = self._denoiser.noise(number), self._denoiser.calibration(number)
        if calibration.note == labels.NOTE:
            return _Reading(None, 0.0, labels.NOTE)
        if not (found := list(islice(self._varied(part), self._crops))):
            return _Reading(_Finding.NONE, 0.0)
        crops, before = zip(*found, strict=True)
        saturated = _saturated(before, self._denoiser.image.dtype)
        if noise.sigma == 0:
            changed = self._denoiser.model.units == "image" and any(
                np.nanmax(np.abs(plane - self._after(crop))) > 0.01 * _range(plane)
                for crop, plane in found
            )
            return _Reading(_Finding.STRUCTURE if changed else _Finding.NONE, saturated)
        changes = [] if self._frames is None else list(map(self._change, crops, before))
        after = list(map(self._after, crops))
        for plane in before if self._denoiser._remove_defects else ():  # those went on purpose
            outliers.remove_defects(plane, noise)
        if (removed := compare(before, after, changes, noise)) is None:
            finding = _Finding.SMALL
        elif _exceeds(removed):
            finding = _Finding.STRUCTURE
        elif (
            isinstance(self._denoiser._stated[number], Noise)
            and (blind := self._denoiser.noise(number, blind=True)).sigma > 0
            and _exceeds(compare(before, after, changes, blind) or removed)
        ):
            finding = _Finding.OVERSTATED
        elif _is_specimen(removed, before, after):
            finding = _Finding.SPECIMEN
        elif self._strength < _LEAST_NOISE or (removed.flatness > _FLAT and removed.finest < _HALF):
            finding = _Finding.LEFT
        else:
            finding = _Finding.LITTLE if removed.noise < _LEAST_NOISE else _Finding.NOISE
        judged = self._denoiser.is_joint and self._strength == 1 and removed is not None
        needless = judged and not _joining_helps(before, after, self._denoiser.model, calibration)
        return _Reading(finding, saturated, calibration.note, needless)

    def _varied(self, part: Region) -> Iterator[tuple[Region, np.ndarray]]:
        """Yield crops that are not blank, with their values."""
        shape = [1] * len(part)
        for axis in self._layout.joined[-2:]:
            length = extent(part)[axis]
            shape[axis] = length // math.ceil(length / _SIDE)
        for crop in spaced_crops(part, shape, _TRIES * self._crops):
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
        assert self._frames is not None
        other, frame = list(crop), abs(crop[self._frames].start - 1)
        other[self._frames] = slice(frame, frame + 1)
        return plane - self._plane(read(self._denoiser.image, [tuple(other)])[0])


def _joining_helps(before: Planes, after: Planes, model: Model, calibration: Calibration) -> bool:
    """Tell whether joining changed planes by a fair share of the error that they have apart.

    That is about the noise that passes, found by adding more (Ramani et al., IEEE TIP 17, 2008).
    """
    assert calibration.noise is not None
    rng, gained, error = np.random.default_rng(0), 0.0, 0.0
    for plane, joined in islice(zip(before, after, strict=True), _JOINED_CROPS):
        apart = restore(filled := fill_holes(plane), model, calibration).u
        probe = calibration.noise.sample(apart, rng) * np.isfinite(plane)
        error += 4 * np.sum(probe * (restore(filled + probe / 4, model, calibration).u - apart))
        gained += np.nansum((joined - apart) ** 2)
    return bool(gained > _LEAST_GAIN * error)


def _exceeds(removed: Removed) -> bool:
    return removed.energy > _MOST_ENERGY or removed.error > _MOST_ERROR


def _is_specimen(removed: Removed, before: Planes, after: Planes) -> bool:
    """Tell, without any estimate of the noise, whether detail was wiped out or peaks were cut."""
    if removed.over_floor > _OVER_FLOOR:
        return abs(skewness(before, after, local=True)) > _LOCAL_SKEW
    return removed.likeness > _LIKENESS and skewness(before, after, local=False) > _SKEW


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


def _word(readings: dict[int, _Reading], strength: float, model: Model) -> Verdict:
    """Put the channels' readings into one line."""
    said: dict[str, list[int]] = {}
    for finding in _Finding:
        if numbers := [number for number in readings if readings[number].finding is finding]:
            said[finding.value + _advice(finding, strength, model)] = numbers
    noted = {number: reading.note for number, reading in readings.items() if reading.note}
    for number, note in noted.items():
        said.setdefault(note[0].lower() + note[1:], []).append(number)
    if needless := [number for number in readings if readings[number].needless]:
        said["joining gained next to nothing over plane by plane."] = needless
    sentences = [
        words[0].upper() + words[1:] if numbers == [*readings] else f"In {_named(numbers)}, {words}"
        for words, numbers in said.items()
    ]
    findings = {reading.finding for reading in readings.values()}
    worst = max(readings, key=lambda number: readings[number].saturated)
    share = readings[worst].saturated
    where = _named([worst]) if len(readings) > 1 else "the image"
    if share >= _SATURATED:
        advice = "; do not measure there, and expose less" if share > _TOO_SATURATED else ""
        sentences.append(f"{float(f'{100 * share:.2g}'):g}% of {where} is saturated{advice}.")
    elif findings != {None}:
        sentences.append("No saturation was seen.")
    doubtful = findings - {_Finding.SMALL, _Finding.LITTLE, _Finding.NOISE}
    return Verdict(" ".join(sentences), bool(doubtful or noted) or share > _TOO_SATURATED)


def _named(numbers: list[int]) -> str:
    noun = "channels" if len(numbers) > 1 else "channel"
    return f"{noun} {', '.join(str(number + 1) for number in numbers)}"


def _advice(finding: _Finding, strength: float, model: Model) -> str:
    """Return what to try next, as the end of a sentence."""
    other = "train a model on such images" if model.name == "auto" else 'try the model "auto"'
    if finding is _Finding.SPECIMEN and strength <= 1 and model.units != "image":
        return "; state the noise as raw and white, or give its standard deviation."
    if finding in (_Finding.STRUCTURE, _Finding.SPECIMEN):
        return "; lower the strength." if strength > 1 else f"; lower the strength, or {other}."
    if finding is _Finding.OVERSTATED:
        return "; check the noise that you stated, or let it be estimated."
    if finding is _Finding.LEFT:
        return "; raise the strength." if strength < 1 else f"; raise the strength, or {other}."
    if finding is _Finding.NONE:
        return "; if it looks noisy, denoise the raw file."
    return "."
