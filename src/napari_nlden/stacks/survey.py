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
# A noise that is stated for all channels may be far too high for an empty one, where it has
# nothing to erase. A channel is empty if it varies hardly more overall than from pixel to pixel.
_MOST_OVERSTATED_IF_EMPTY = 100
_EMPTY = 1.2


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

    from_planes = noise
    strides = {}
    frame_axis = _frame_axis(layout)
    wanted_axes = [] if frame_axis is None else [frame_axis, *layout.joined[:-2]]
    for axis in dict.fromkeys(wanted_axes):
        runs = sample_runs(image, layout, region, axis, from_planes.halvings)
        blank_out(border, *runs)
        for run in runs:
            _without_outliers(run, from_planes)
        strides[axis] = frames.stride(runs, from_planes)
        # A stated noise is not measured again, unless its fixed pattern is to be removed.
        if axis != frame_axis or not runs or (isinstance(stated, Noise) and not defects):
            continue
        found = frames.measured(runs, strides[axis], from_planes, white=stated == "white")
        if found is None:
            continue
        if layout.axes[axis] == "Z" and found.sigma >= _MOST_BY_DEPTH * from_planes.sigma:
            continue
        found = outliers.once_shrunk(replace(found, tail=from_planes.tail))
        noise = frames.with_pattern(runs, found, from_planes, doubtful=defects)
        if frames.are_resampled(runs, noise):
            noise = replace(noise, uneven=False)
            settled = True
    if isinstance(stated, Noise) and noise is not stated:
        noise = _with_pattern_of(noise, stated)
    joined_strides = tuple(strides[axis] for axis in layout.joined[:-2])
    return Survey(noise, samples, border, joined_strides, settled)


def _frame_axis(layout: Layout) -> int | None:
    """Return the axis along which planes are most alike, so that their differences show noise."""
    for wanted in "TZQ":
        for axis, letter in enumerate(layout.axes):
            if letter == wanted and layout.shape[axis] > 1:
                return axis
    return None


def _with_pattern_of(measured: Noise, stated: Noise) -> Noise:
    """Return the stated noise, of which the same share is a fixed pattern as was measured."""
    if measured.pattern is None:
        return stated
    return replace(stated, pattern=measured.pattern / measured.spectrum * stated.spectrum)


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
    span = np.ptp(values)
    if span * _FINEST > stated.sigma:
        raise ValueError(
            f"the stated noise, {stated.sigma:g}, is lost in the rounding of values that "
            f"span {span:g}; {advice}"
        )
    deviation = float(np.sqrt(stated.variance(values.mean())))
    shown = _neighbour_scatter(samples)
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
    _, excess = outliers.level_hot_pixels(sample, noise)
    return energy + float(np.sum(excess**2))
