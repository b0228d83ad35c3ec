"""Measure a channel once, on a sample: its noise as stated, else from frames, else from planes."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import Literal

import numpy as np

from napari_nlden.compute.calibration import Calibration, calibrate
from napari_nlden.compute.channel import Channel, is_joined
from napari_nlden.compute.defects import gains, masks, outliers
from napari_nlden.compute.defects.borders import Border, blank_out, find_border
from napari_nlden.compute.defects.flags import find_flags
from napari_nlden.compute.defects.holes import fill_holes, varies
from napari_nlden.compute.model import Model
from napari_nlden.compute.noise import Noise, bands, drift, estimate, frames, white_noise
from napari_nlden.compute.noise.nonstationary import is_broad
from napari_nlden.compute.noise.streaks import holds_streaks, may_hold_streaks
from napari_nlden.compute.notes import Note, NoteKind
from napari_nlden.compute.purposes import Purpose
from napari_nlden.compute.regions import Region, centred, extent
from napari_nlden.compute.residual.patterns import find_patterns
from napari_nlden.compute.scales import blur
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
_DETAIL = (1, 2, 3)  # the steps of the blur that parts a fine pattern from the scene
_PROBE_SIDE = 128
_MISLEADING = 0.08  # the share of the noise's energy from which on a pattern may mislead
_MISLED = 0.92  # a pattern has misled the estimate if under this share of it is left without
_MOST_BY_DEPTH = 1.1  # differences of planes that show more noise than this hold the specimen
_MOST_ALIGNED = 4  # runs; the noise of a movie that is bright enough to need it shows in few
_LARGEST_16_BIT = 2**16
_MOST_FINEST = 2.0  # the same for frames, of the variance in the upper band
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
    resampled: bool = False  # whether registration has given each frame a noise of its own


def measure_channel(
    image: Array,
    model: Model,
    layout: Layout,
    number: int,
    stated: Stated = None,
    *,
    remove_defects: bool = False,
    purpose: Purpose = Purpose.VIEW,
) -> Channel:
    """Calibrate a model on the channel of this number."""
    if model.units == "image":
        return Channel(model, Calibration(), layout.spacing, purpose=purpose)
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
    notes = _notes(
        noise,
        calibration.misfit,
        remove_defects=remove_defects,
        joined=is_joined(model, len(layout.joined)),
    )
    return Channel(
        model,
        calibration,
        layout.spacing,
        border=found.border,
        strides=found.strides or (1,) * (len(layout.joined) - 2),
        equalise=noise.sigma > 0 and (noise.uneven or may_vary_elsewhere),
        remeasure=found.resampled and stated is None and not model.noises,
        remove_defects=remove_defects,
        purpose=purpose,
        notes=tuple(replace(note, channel=number) for note in notes),
    )


def _notes(
    noise: Noise, misfit: Note | None, *, remove_defects: bool, joined: bool
) -> Iterator[Note]:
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
    if noise.pattern is not None or (noise.gain_scatter and joined):
        yield Note(NoteKind.ALSO_REMOVED, "the camera's fixed pattern")


def survey(
    image: Array, layout: Layout, region: Region, stated: Stated = None, *, defects: bool = False
) -> Survey:
    """Measure the channel that fills ``region``; with ``defects``, any pattern is the camera's."""
    found = _survey(image, layout, region, stated, defects=defects)
    if stated is None and may_hold_streaks(found.noise):
        middle = found.samples[len(found.samples) // 2]
        if varies(middle) and holds_streaks(found.noise, fill_holes(middle)):
            return _survey(image, layout, region, "white", defects=defects)
    return found


def _survey(
    image: Array, layout: Layout, region: Region, stated: Stated, *, defects: bool
) -> Survey:
    samples = sample_channel(image, layout, region)
    if masks.is_labelled(samples):
        return Survey(white_noise(0.0, 0.0), samples, is_mask=True)
    flags = find_flags(samples, image.dtype)
    if defects:  # a hot pixel may read the largest value too, and is then to go
        flags = tuple(flag for flag in flags if not 0 < flag < _LARGEST_16_BIT)
    blank_out(Border(flags=flags), *samples)
    border = replace(find_border(samples) or Border(), flags=flags)
    blank_out(border, *samples)
    noise = _from_planes(samples, stated)
    settled = sum(sample.size for sample in samples) == math.prod(extent(region))

    def runs_along(axis: int, halvings: int = 0) -> list[np.ndarray]:
        runs = sample_runs(image, layout, region, axis, halvings)
        blank_out(border, *runs)
        return runs

    frame_axis = _frame_axis(layout)
    if noise.sigma == 0:
        runs = [] if frame_axis is None else _in_register(runs_along(frame_axis))
        hidden = frames.provisional(runs)
        if hidden is None:
            return Survey(noise, samples, border)
        return Survey(frames.measured(runs, 1, hidden, white=True) or hidden, samples, border)

    from_planes = noise
    strides = {}
    resampled = False
    wanted_axes = [] if frame_axis is None else [frame_axis, *layout.joined[:-2]]
    for axis in dict.fromkeys(wanted_axes):
        runs = runs_along(axis, from_planes.halvings)
        for run in runs:
            _without_outliers(run, from_planes)
        still = _in_register(runs)
        strides[axis] = frames.stride(still, from_planes)
        # A stated noise is not measured again, unless its fixed pattern is to be removed.
        if axis != frame_axis or not runs or (isinstance(stated, Noise) and not defects):
            continue
        found = frames.measured(still, strides[axis], from_planes, white=stated == "white")
        if found is not None and not _holds_specimen(found, from_planes, layout.axes[axis]):
            noise = outliers.once_shrunk(replace(found, tail=from_planes.tail))
        if still is not runs:  # the camera's pattern moved with the frames, and counts as noise
            continue
        scatter = gains.measure_scatter(runs, noise, along_depth=layout.axes[axis] == "Z")
        if noise is not from_planes:
            noise = frames.with_pattern(runs, noise, from_planes, doubtful=defects)
            resampled = frames.are_resampled(runs, noise)
        noise = replace(noise, gain_scatter=scatter, uneven=noise.uneven and not resampled)
    if isinstance(stated, Noise) and noise is not stated:
        noise = _with_pattern_of(noise, stated)
    joined_strides = tuple(strides[axis] for axis in layout.joined[:-2])
    return Survey(noise, samples, border, joined_strides, settled or resampled, resampled=resampled)


def _holds_specimen(from_frames: Noise, from_planes: Noise, letter: str) -> bool:
    """Tell whether differences of frames show more noise than there can be.

    A movie may have coarse noise that no plane shows, but any plane shows the finest.
    """
    if from_frames.sigma < _MOST_BY_DEPTH * from_planes.sigma:
        return False
    ours, theirs = (x.sigma**2 * bands.passed(x.spectrum)[1] for x in (from_frames, from_planes))
    return letter == "Z" or ours > _MOST_FINEST * theirs


def _in_register(runs: list[np.ndarray]) -> list[np.ndarray]:
    """Return the runs without their drift if most have one that matters, or else ``runs``."""
    still = [run for run in map(drift.aligned, runs[:_MOST_ALIGNED]) if run is not None]
    return still if 2 * len(still) > len(runs[:_MOST_ALIGNED]) else runs


def _frame_axis(layout: Layout) -> int | None:
    """Return the axis along which planes are most alike, so that their differences show noise."""
    for wanted in "TZQ":
        for axis, letter in enumerate(layout.axes):
            if letter == wanted and layout.shape[axis] > 1:
                return axis
    return None


def _with_pattern_of(measured: Noise, stated: Noise) -> Noise:
    """Return the stated noise, of which the same share is a fixed pattern as was measured."""
    stated = replace(stated, gain_scatter=measured.gain_scatter)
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
    return outliers.once_shrunk(_without_patterns(noise, samples, white=stated == "white"))


def _without_patterns(noise: Noise, samples: list[np.ndarray], *, white: bool) -> Noise:
    """Estimate the noise again without the stripes or mosaic that passed for some of it."""
    samples = list(filter(varies, samples))
    if noise.sigma == 0 or noise.coarser or not samples:  # smoothing leaves no fine pattern
        return noise

    def patterns_of(plane: np.ndarray) -> np.ndarray:
        """Return them in standard deviations of the noise."""
        values = ((fill_holes(plane) - np.nanmean(plane)) / noise.sigma).astype(np.float32)
        found = find_patterns(values - blur(values, _DETAIL), values)
        return np.zeros_like(values) if found is None else found

    # A look at the middle of a few planes spares most images the full search.
    probes = [x[centred(x.shape, (_PROBE_SIDE,) * 2)] for x in samples[:: len(samples) // 2 + 1]]
    energy = max(np.mean(np.square(patterns_of(x))) if varies(x) else 0 for x in probes)
    if energy < _MISLEADING:
        return noise
    other = estimate([x - noise.sigma * patterns_of(x) for x in samples], white=white)
    return replace(other, tail=noise.tail) if 0 < other.sigma < _MISLED * noise.sigma else noise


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
