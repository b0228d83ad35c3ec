"""Say in one line, from measurement on a sample, whether a result can be believed."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import islice
from typing import Any

import numpy as np

from napari_nlden.compute.calibration import Calibration
from napari_nlden.compute.compiled import threads
from napari_nlden.compute.defects import outliers
from napari_nlden.compute.defects.borders import Border, blank_out
from napari_nlden.compute.defects.holes import fill_holes
from napari_nlden.compute.footprint import reach
from napari_nlden.compute.model import Model
from napari_nlden.compute.noise import Noise
from napari_nlden.compute.notes import ON_THE_NOISE, NoteKind
from napari_nlden.compute.purposes import Purpose
from napari_nlden.compute.regions import Region, extent, overlap, within
from napari_nlden.compute.residual.measures import Planes, Removed, compare, skewness
from napari_nlden.compute.residual.patterns import find_patterns
from napari_nlden.compute.restore import restore
from napari_nlden.stacks.denoiser import Denoiser
from napari_nlden.stacks.inputs import as_floats, read
from napari_nlden.stacks.sampling import spaced_crops
from napari_nlden.stacks.settings import Strength
from napari_nlden.stacks.wording import Finding, Reading, Verdict, in_words

# The sample is made of crops of planes.
_SIDE = 256
_CROPS = 16  # shared among the channels
_FRESH_CROPS = 2  # for each channel, where each crop must be denoised anew
_CHANNELS = 16  # the most that are checked
_COSTLY_CHANNELS = 4  # the same, where each crop costs a whole tile of a joined stack
_TRIES = 4  # for each crop, since a mosaic may be mostly blank

# Limits on the fields of `Removed`, tuned on the validation draws of `benchmarks.verdict`.
_MOST_ENERGY = 1.3
_MOST_ERROR = 1.05
_LEAST_NOISE = 0.6
# On a bright specimen the estimate of σ is often this far off, so it cannot contradict a stated
# noise that is no further away.
_ESTIMATES_ERROR = 1.1
_MOST_PATTERN = 0.1  # of the energy that was removed
# Detail was wiped out if more went than the input's white floor allows, and that is skewed.
# Smoothed noise exceeds the floor too, but is symmetric.
_OVER_FLOOR = 2.0
_LOCAL_SKEW = 0.36
# Peaks were cut if what went resembles the result, and is skewed. The noise of few photons is
# skewed too, but does not resemble the result.
_LIKENESS = 1.0
_SKEW = 1.8
# If the input's finest detail has a flat spectrum it is noise, and most of it should have gone.
_FLAT = 0.8
_LEAST_FINEST = 0.5

_LEAST_GAIN = 0.1  # of the error, for joining to count as a help: 0.4 dB
_JOINED_CROPS = 3  # on which that is measured
_PROBE = 0.25  # of the noise is added, to see how much of it passes
_VISIBLE_CHANGE = 0.01  # of a crop's range


def judge(
    denoiser: Denoiser,
    result: Any = None,
    *,
    strength: Strength = 1.0,
    region: Region | None = None,
) -> Verdict:
    """Judge what a denoiser made, at this strength, of a region: by default of everything.

    ``result`` is that region's data. If it is lazy or not given, a sample is denoised anew.
    """
    strengths, region = denoiser.strengths(strength), denoiser.layout.clip(region)
    parts = {}
    for number, channel in enumerate(denoiser.layout.channels):
        part = overlap(channel, region)
        if min(extent(part)) > 0:
            parts[number] = part
    if not parts:
        return Verdict(f"{Finding.SMALL.value.capitalize()}.")
    if not any(strengths[number] for number in parts):
        return Verdict("The strength is 0, so nothing was removed.")
    # Any crop of a joined stack costs a whole tile of frames.
    costly = denoiser.is_joined and not isinstance(result, np.ndarray)
    most = _COSTLY_CHANNELS if costly else _CHANNELS
    numbers = list(parts)[:: math.ceil(len(parts) / most)]
    sampler = _Sampler(denoiser, result, region, strengths, len(numbers))
    readings = {number: sampler.read(number, parts[number]) for number in numbers}
    verdict = in_words(readings, strengths, denoiser.model)
    if len(numbers) < len(parts):
        checked = f" {len(numbers)} of {len(parts)} channels were checked."
        return replace(verdict, line=verdict.line + checked)
    return verdict


class _Sampler:
    """Reads crops of each channel, before and after."""

    def __init__(
        self,
        denoiser: Denoiser,
        result: Any,
        region: Region,
        strengths: Sequence[float],
        channels: int,
    ) -> None:
        self._denoiser = denoiser
        self._layout = denoiser.layout
        self._region = region
        self._strengths = strengths
        self._result = result if isinstance(result, np.ndarray) else None
        if self._result is not None:
            self._crops = max(_CROPS // channels, _FRESH_CROPS)
        elif reach(denoiser.model) is None or denoiser.is_joined:
            self._crops = 1  # it costs a whole plane, or a whole tile
        else:
            self._crops = _FRESH_CROPS

    def read(self, number: int, part: Region) -> Reading:
        """Measure the part of a channel that lies in the region."""
        if not self._strengths[number]:
            return Reading(Finding.UNTOUCHED, 0.0)
        denoiser = self._denoiser
        noise = denoiser.noise(number)
        channel = denoiser.channel(number)
        notes = tuple(note for note in channel.notes if note.kind in ON_THE_NOISE)
        if channel.has_note(NoteKind.MASK):
            return Reading(None, 0.0, notes)
        found = list(islice(self._varied(part), self._crops))
        if not found:
            return Reading(Finding.NONE, 0.0)
        crops, before = zip(*found, strict=True)
        saturated = _saturated(before, denoiser.image.dtype)
        if channel.border is not None:  # what a detector has flagged is no part of the image
            blank_out(Border(flags=channel.border.flags), *before)
        if denoiser.purpose is Purpose.RATIO:  # which removes structure by design
            is_idle = denoiser.guide().channel.is_noiseless
            return Reading(Finding.NONE if is_idle else Finding.SHARED, saturated, notes)
        if noise.sigma == 0:
            # Only a model that takes no notice of the noise changes an image that has none.
            changed = denoiser.model.units == "image" and any(
                np.nanmax(np.abs(plane - self._after(crop))) > _VISIBLE_CHANGE * _range(plane)
                for crop, plane in found
            )
            return Reading(Finding.STRUCTURE if changed else Finding.NONE, saturated)

        has_frames = len(self._layout.joined) > 2
        changes = list(map(self._change, crops, before)) if has_frames else []
        after = list(map(self._after, crops))
        if channel.remove_defects:  # those went on purpose
            for plane in before:
                outliers.remove_defects(plane, noise)
        finding = self._finding(number, before, after, changes)
        joined_in_vain = (
            denoiser.is_joined
            and self._strengths[number] == 1
            and denoiser.purpose is Purpose.VIEW
            and finding is not Finding.SMALL
            and not _joining_helps(before, after, channel.model, channel.calibration)
        )
        return Reading(finding, saturated, notes, joined_in_vain)

    def _finding(self, number: int, before: Planes, after: Planes, changes: Planes) -> Finding:
        """Return the gravest thing that is true of what was removed from a noisy channel."""
        removed = compare(before, after, changes, self._denoiser.noise(number))
        if removed is None:
            return Finding.SMALL
        if _exceeds(removed) or _has_lost_a_pattern(before, after):
            return Finding.STRUCTURE
        if isinstance(self._denoiser.stated[number], Noise):
            blind = self._denoiser.noise(number, blind=True)
            by_estimate = compare(before, after, changes, blind) if blind.sigma > 0 else None
            if by_estimate is not None and _exceeds(by_estimate, _ESTIMATES_ERROR**2):
                return Finding.OVERSTATED
        if _is_specimen(removed, before, after):
            return Finding.SPECIMEN
        if self._strengths[number] < _LEAST_NOISE:  # so little goes that no measure would tell more
            return Finding.LOW_STRENGTH
        if removed.flatness > _FLAT and removed.finest < _LEAST_FINEST:
            return Finding.LEFT
        return Finding.LITTLE if removed.noise < _LEAST_NOISE else Finding.NOISE

    def _varied(self, part: Region) -> Iterator[tuple[Region, np.ndarray]]:
        """Yield crops that are not blank, with their values."""
        shape = [1] * len(part)
        for axis in self._layout.joined[-2:]:
            length = extent(part)[axis]
            shape[axis] = length // math.ceil(length / _SIDE)
        for crop in spaced_crops(part, shape, _TRIES * self._crops):
            threads.checkpoint()
            plane = self._before(crop)
            if _range(plane) > 0:
                yield crop, plane

    def _before(self, crop: Region) -> np.ndarray:
        return self._plane(read(self._denoiser.image, [crop])[0])

    def _plane(self, values: np.ndarray) -> np.ndarray:
        block = as_floats(self._layout.as_block(values))
        return block.reshape(block.shape[-2:])

    def _after(self, crop: Region) -> np.ndarray:
        if self._result is None:
            return self._plane(self._denoiser.denoise(crop, strength=self._strengths).data)
        return self._plane(self._result[within(crop, self._region)])

    def _change(self, crop: Region, plane: np.ndarray) -> np.ndarray:
        """Return a crop's difference from the frame before it; for the first, from the second."""
        axis = self._layout.joined[0]
        frame = crop[axis].start - 1 if crop[axis].start > 0 else 1
        neighbour = list(crop)
        neighbour[axis] = slice(frame, frame + 1)
        return plane - self._before(tuple(neighbour))


def _joining_helps(before: Planes, after: Planes, model: Model, calibration: Calibration) -> bool:
    """Tell whether joining changed planes by a fair share of the error that they have apart.

    That error is about the noise which passes the denoiser ``D``. With a sample ``n`` of the
    noise, it is ``n · (D(f + εn) − D(f)) / ε`` (Ramani et al., IEEE TIP 17, 2008).
    """
    assert calibration.noise is not None
    rng = np.random.default_rng(0)
    gained = error = 0.0
    for plane, joined in islice(zip(before, after, strict=True), _JOINED_CROPS):
        filled = fill_holes(plane)
        apart = restore(filled, model, calibration).u
        probe = calibration.noise.sample(apart, rng) * np.isfinite(plane)
        probed = restore(filled + _PROBE * probe, model, calibration).u
        error += np.sum(probe * (probed - apart)) / _PROBE
        gained += np.nansum((joined - apart) ** 2)
    return bool(gained > _LEAST_GAIN * error)


def _exceeds(removed: Removed, allowance: float = 1.0) -> bool:
    return removed.energy > allowance * _MOST_ENERGY or removed.error > allowance * _MOST_ERROR


def _has_lost_a_pattern(before: Planes, after: Planes) -> bool:
    """Test what was removed as the last step of a run does, for a result that has not had it."""
    given = fill_holes(before[0])
    removed = np.nan_to_num(before[0] - after[0])
    scale = removed.std() or 1.0
    found = find_patterns(removed / scale, (given - given.mean()) / scale)
    return found is not None and bool(np.mean(np.square(found)) > _MOST_PATTERN)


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
    next_lower = values.max(initial=-np.inf, where=values < top)
    at_top = np.count_nonzero(values == top)
    piles_up = at_top > 3 * np.count_nonzero(values == next_lower) + 3
    fills_the_type = dtype.kind in "iu" and top == np.iinfo(dtype).max
    return int(at_top) / values.size if piles_up or fills_the_type else 0.0
