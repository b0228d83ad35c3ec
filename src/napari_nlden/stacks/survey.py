"""Measure a channel once, on a sample: its noise as stated, else from frames, else from planes."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import Literal

import numpy as np

from napari_nlden.compute.calibration import Calibration, calibrate
from napari_nlden.compute.channel import Channel
from napari_nlden.compute.defects import masks, outliers
from napari_nlden.compute.defects.borders import Border, blank_out, find_border
from napari_nlden.compute.model import Model
from napari_nlden.compute.noise import Noise, estimate, frames, white_noise
from napari_nlden.compute.noise.nonstationary import is_broad
from napari_nlden.compute.notes import Note, NoteKind
from napari_nlden.compute.regions import Region, extent
from napari_nlden.stacks.inputs import Array
from napari_nlden.stacks.layout import Layout
from napari_nlden.stacks.sampling import sample_channel, sample_runs

Stated = Noise | Literal["white"] | None  # what the user knows of one channel's noise
_MASK = "This looks like a mask or a label image, so it was left unchanged."
_DOUBT = (
    "The fine detail may be the specimen, or noise that was smoothed, and it was kept. If it is "
    "noise, denoise the raw image, or train a model with a second frame."
)
# Outliers with less than this share of the noise's energy are not worth measuring again for.
_OUTLIER_SHARE = 0.01
_MOST_BY_DEPTH = 1.1  # differences of planes that show more noise than this hold the specimen
_FINEST = 1e-7  # of the range, which float32 resolves
# A stated noise may be this many times what the differences of neighbours show. Smoothing by a
# Gaussian of 8 pixels hides a factor of 16; counts stated for an image scaled to 0..1 lie beyond.
_MOST_OVERSTATED = 20
# One value may serve an empty channel too, where it has nothing to erase. Such a channel varies
# hardly more overall than from pixel to pixel.
_EMPTY, _MOST_OVERSTATED_IF_EMPTY = 1.2, 100


@dataclass(frozen=True, eq=False)
class Survey:
    """What a sample of a channel shows."""

    noise: Noise
    # Its planes, without outliers, and with NaN for the ``border``.
    samples: list[np.ndarray] = field(repr=False)
    border: Border | None = None
    # For each joined axis but Y and X, how many planes apart the noise is independent.
    strides: tuple[int, ...] = ()
    # Whether the noise holds for planes outside the sample, as far as can be measured.
    settled: bool = True
    is_mask: bool = False


def measure_channel(
    image: Array,
    model: Model,
    layout: Layout,
    number: int,
    stated: Stated = None,
    *,
    remove_defects: bool = False,
) -> Channel:
    """Calibrate a model on the channel of this number."""
    if model.units == "image":
        return Channel(model, Calibration(), layout.spacing)
    found = survey(image, layout, layout.channels[number], stated, defects=remove_defects)
    if found.is_mask:
        note = Note(NoteKind.MASK, _MASK, number)
        return Channel(model, Calibration(found.noise), layout.spacing, notes=(note,))
    calibration = calibrate(model, found.samples, found.noise, adapt=stated is None)
    noise = calibration.noise
    assert noise is not None
    # What was not sampled may hold a plane of another exposure, or such a tile of a mosaic.
    may_vary_elsewhere = (
        not found.settled and not isinstance(stated, Noise) and is_broad(noise.spectrum)
    )
    notes = _notes(noise, calibration.misfit, remove_defects=remove_defects)
    return Channel(
        model,
        calibration,
        layout.spacing,
        border=found.border,
        strides=found.strides or (1,) * (len(layout.joined) - 2),
        equalise=noise.sigma > 0 and (noise.uneven or may_vary_elsewhere),
        remove_defects=remove_defects,
        notes=tuple(replace(note, channel=number) for note in notes),
    )


def _notes(noise: Noise, misfit: Note | None, *, remove_defects: bool) -> Iterator[Note]:
    """Yield any doubt about a channel's noise, and what goes besides random noise."""
    if misfit is not None:
        yield misfit
    elif noise.doubtful:
        yield Note(NoteKind.NOISE_IN_DOUBT, _DOUBT)
    if noise.sigma == 0:
        return
    if noise.tail > 0:
        yield Note(NoteKind.ALSO_REMOVED, "the excursions of noisy pixels")
    if remove_defects:
        yield Note(NoteKind.ALSO_REMOVED, "hot pixels and cosmic rays")
    if noise.pattern is not None:
        yield Note(NoteKind.ALSO_REMOVED, "the camera's fixed pattern")


def survey(
    image: Array, layout: Layout, region: Region, stated: Stated = None, *, defects: bool = False
) -> Survey:
    """Measure the channel that fills ``region``; with ``defects``, any pattern is the camera's."""
    samples = sample_channel(image, layout, region)
    if masks.is_labelled(samples):
        return Survey(white_noise(0.0, 0.0), samples, is_mask=True)
    border = find_border(samples)
    blank_out(border, *samples)
    noise = _from_planes(samples, stated)
    settled = sum(sample.size for sample in samples) == math.prod(extent(region))
    if noise.sigma == 0:
        return Survey(noise, samples, border)

    order = [axis for letter in "TZQ" for axis, name in enumerate(layout.axes) if name == letter]
    stacked = [axis for axis in order if layout.shape[axis] > 1]
    blind, strides = noise, {}
    for axis in dict.fromkeys([*stacked[:1], *layout.joined[:-2]]):
        runs = sample_runs(image, layout, region, axis, blind.halvings)
        blank_out(border, *runs)
        for run in runs:
            _without_outliers(run, blind)
        strides[axis] = frames.stride(runs, blind)
        if axis != stacked[0] or not runs or (isinstance(stated, Noise) and not defects):
            continue
        found = frames.measured(runs, strides[axis], blind, white=stated == "white")
        if found and (layout.axes[axis] != "Z" or found.sigma < _MOST_BY_DEPTH * blind.sigma):
            found = outliers.once_shrunk(replace(found, tail=blind.tail))
            noise = frames.with_pattern(runs, found, blind, doubtful=defects)
            if frames.are_resampled(runs, noise):
                noise, settled = replace(noise, uneven=False), True
    if isinstance(stated, Noise) and noise is not stated:  # it only learns its pattern's share
        share = None if noise.pattern is None else noise.pattern / noise.spectrum
        noise = stated if share is None else replace(stated, pattern=share * stated.spectrum)
    joined = tuple(strides[axis] for axis in layout.joined[:-2])
    return Survey(noise, samples, border, joined, settled)


def _from_planes(samples: list[np.ndarray], stated: Stated) -> Noise:
    """Estimate the noise unless it is known, and take the outliers out of the samples."""
    if isinstance(stated, Noise):
        _check_credible(stated, samples)
        for sample in samples:
            _without_outliers(sample, stated)
        return stated
    noise = estimate(samples, white=stated == "white")
    # Only the noise tells which pixels are outliers, and they in turn look like fine detail.
    noise = replace(noise, tail=outliers.measure_tail(samples, noise))
    energy = sum(_without_outliers(sample, noise) for sample in samples)
    if energy > _OUTLIER_SHARE * noise.sigma**2 * sum(sample.size for sample in samples):
        noise = replace(estimate(samples, white=stated == "white"), tail=noise.tail)
    return outliers.once_shrunk(noise)


def _check_credible(stated: Noise, samples: list[np.ndarray]) -> None:
    """Refuse a stated noise that these values cannot have, as one in other units."""
    values = np.concatenate([sample[np.isfinite(sample)] for sample in samples], dtype=float)
    if not values.size:
        return
    advice = "give it in the image's own units, and for each channel if they differ"
    if (span := np.ptp(values)) * _FINEST > stated.sigma:
        raise ValueError(
            f"the stated noise, {stated.sigma:g}, is lost in the rounding of values that "
            f"span {span:g}; {advice}"
        )
    deviation, shown = float(np.sqrt(stated.variance(values.mean()))), _neighbour_scatter(samples)
    most = _MOST_OVERSTATED_IF_EMPTY if values.std() < _EMPTY * shown else _MOST_OVERSTATED
    if deviation > most * shown > 0:
        raise ValueError(
            f"the stated noise, {deviation:g}, is far more than the image can hold, whose "
            f"neighbouring pixels show at most {shown:.3g}; {advice}"
        )


def _neighbour_scatter(samples: list[np.ndarray]) -> float:
    """Return √(E[(fᵢ − fᵢ₊₁)²] / 2) along the rougher axis: the most that white noise can be."""
    variances = [0.0]
    for axis in (-2, -1):
        steps = np.concatenate([np.diff(x, axis=axis).ravel() for x in samples], dtype=float)
        if (known := steps[np.isfinite(steps)]).size:
            variances.append(float(np.mean(known**2)) / 2)
    return math.sqrt(max(variances))


def _without_outliers(sample: np.ndarray, noise: Noise) -> float:
    """Mend a sample in place, and return the energy that this took out."""
    energy = outliers.shrink_excursions(sample, noise)
    return energy + float(np.sum(outliers.level_hot_pixels(sample, noise)[1] ** 2))
