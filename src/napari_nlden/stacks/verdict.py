"""Say in one line, from measurement on a sample, whether a result can be believed."""

import math
from collections.abc import Iterator
from dataclasses import replace
from itertools import islice
from typing import Any

import numpy as np

from napari_nlden.compute.calibration import Calibration
from napari_nlden.compute.compiled import threads
from napari_nlden.compute.defects import outliers
from napari_nlden.compute.defects.holes import fill_holes
from napari_nlden.compute.footprint import reach
from napari_nlden.compute.model import Model
from napari_nlden.compute.noise import Noise
from napari_nlden.compute.notes import ON_THE_NOISE, NoteKind
from napari_nlden.compute.regions import Region, extent, overlap, within
from napari_nlden.compute.residual.measures import Planes, Removed, compare, skewness
from napari_nlden.compute.restore import restore
from napari_nlden.stacks.denoiser import Denoiser
from napari_nlden.stacks.inputs import as_floats, read
from napari_nlden.stacks.sampling import spaced_crops
from napari_nlden.stacks.wording import Finding, Reading, Verdict, in_words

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
        return Verdict(f"{Finding.SMALL.value.capitalize()}.")
    # Any crop of a joined stack costs a whole tile of frames.
    costly = denoiser.is_joined and not isinstance(result, np.ndarray)
    numbers = list(parts)[:: math.ceil(len(parts) / (_COSTLY_CHANNELS if costly else _CHANNELS))]
    sampler = _Sampler(denoiser, result, region, strength, len(numbers))
    readings = {number: sampler.read(number, parts[number]) for number in numbers}
    verdict = in_words(readings, strength, denoiser.model)
    if len(numbers) < len(parts):
        checked = f" {len(numbers)} of {len(parts)} channels were checked."
        return replace(verdict, line=verdict.line + checked)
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
            local = reach(denoiser.model) is not None and not denoiser.is_joined
            self._crops = _FRESH_CROPS if local else 1

    def read(self, number: int, part: Region) -> Reading:
        noise, channel = self._denoiser.noise(number), self._denoiser.channel(number)
        notes = tuple(note for note in channel.notes if note.kind in ON_THE_NOISE)
        if channel.has_note(NoteKind.MASK):
            return Reading(None, 0.0, notes)
        if not (found := list(islice(self._varied(part), self._crops))):
            return Reading(Finding.NONE, 0.0)
        crops, before = zip(*found, strict=True)
        saturated = _saturated(before, self._denoiser.image.dtype)
        if noise.sigma == 0:
            changed = self._denoiser.model.units == "image" and any(
                np.nanmax(np.abs(plane - self._after(crop))) > 0.01 * _range(plane)
                for crop, plane in found
            )
            return Reading(Finding.STRUCTURE if changed else Finding.NONE, saturated)
        changes = [] if self._frames is None else list(map(self._change, crops, before))
        after = list(map(self._after, crops))
        if channel.remove_defects:  # those went on purpose
            for plane in before:
                outliers.remove_defects(plane, noise)
        if (removed := compare(before, after, changes, noise)) is None:
            finding = Finding.SMALL
        elif _exceeds(removed):
            finding = Finding.STRUCTURE
        elif (
            isinstance(self._denoiser.stated[number], Noise)
            and (blind := self._denoiser.noise(number, blind=True)).sigma > 0
            and _exceeds(compare(before, after, changes, blind) or removed)
        ):
            finding = Finding.OVERSTATED
        elif _is_specimen(removed, before, after):
            finding = Finding.SPECIMEN
        elif self._strength < _LEAST_NOISE:  # so little goes that no measure would tell more
            finding = Finding.LOW_STRENGTH
        elif removed.flatness > _FLAT and removed.finest < _HALF:
            finding = Finding.LEFT
        else:
            finding = Finding.LITTLE if removed.noise < _LEAST_NOISE else Finding.NOISE
        judged = self._denoiser.is_joined and self._strength == 1 and removed is not None
        needless = judged and not _joining_helps(before, after, channel.model, channel.calibration)
        return Reading(finding, saturated, notes, needless)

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
