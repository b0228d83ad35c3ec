"""Stacks to learn from, each taken as far as the evidence that the network sees."""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from napari_nlden.compute.calibration import calibrate
from napari_nlden.compute.channel import Channel
from napari_nlden.compute.compiled import threads
from napari_nlden.compute.convergence import Restored
from napari_nlden.compute.joining.evidence import Evidence, gather
from napari_nlden.compute.joining.joint_tile import JointTile
from napari_nlden.compute.mending import mend
from napari_nlden.compute.noise import frames as runs
from napari_nlden.compute.restore import restore
from recipes import known_noise, movies
from recipes.data import frozen_model
from recipes.draws import Purpose, seeded

KINDS = {
    "living": 0.14,
    "firing": 0.07,
    "drawn": 0.12,
    "still": 0.03,
    "dim": 0.04,
    "dim and alive": 0.03,
    "bright": 0.06,
    "glaring": 0.04,
    "particles": 0.09,
    "close filaments": 0.025,
    "responding": 0.02,
    "thin events": 0.07,
    "unrelated": 0.015,
    "unrelated fields": 0.015,
    "real z": 0.15,
    "made-up z": 0.045,
    "4D": 0.04,
}
FRAMES = 16  # the most that are kept of a stack
_DEPTH_AS_TIME = 0.2  # of real volumes, whose planes change as a living specimen's frames do
_UNLIKE_GAINS = 0.08  # of the cameras
# The chance that the frames are also denoised apart: by the rank over the frames, and if they were
# aligned. The network thus meets both sides of wherever the product draws that line.
_APART = (0.0, 0.4, 1.0), (0.02, 0.15, 0.8)
_APART_IF_ALIGNED = 0.15
_APART_IF_HARD = 0.5
# Joining has done its worst on these kinds, and the estimate of their noise blunders most often.
_HARD = ("dim", "dim and alive", "bright", "glaring")
_BLUNDERS, _BLUNDERS_IF_HARD = 0.05, 0.2
# In use, a frame by itself is denoised better than the frozen model does it, above all a volume.
# So that model is shown a recording with this share of the noise: for planes, and for volumes.
_QUIETER = (0.85, 1.0), (0.6, 0.95)


class Lesson(NamedTuple):
    """Some consecutive frames of one stack; the first three arrays are shaped as the frames."""

    wanted: np.ndarray  # the truth less the prediction
    labels: np.ndarray  # as in `events.Marks`
    steps: np.ndarray  # by how much the labelled event changes
    evidence: Evidence
    events: np.ndarray  # (n, 3): a place in each event of each frame
    worst: np.ndarray  # (3,): where the prediction errs most
    variance: float  # of the noise, on average

    def in_single_precision(self) -> Evidence:
        """Return the evidence as the network takes it; it is kept in half precision."""
        return Evidence(*(np.float32(x) if isinstance(x, np.ndarray) else x for x in self.evidence))

    def shares_kept(self, error: np.ndarray) -> Iterator[float]:
        """Yield the share of each marked change that an estimate with this error has kept."""
        for frame, *place in self.events[self.events[:, 0] > 0]:
            marked = self.labels[frame - 1 : frame + 1] == self.labels[frame, *place]
            steps = self.steps[frame - 1 : frame + 1].astype(float) * marked
            if steps[1].any() and np.array_equal(*steps):  # it is the change into this frame
                yield 1 + np.sum((error[frame] - error[frame - 1]) * steps[1]) / np.sum(
                    steps[1] ** 2
                )


@threads.limit(1)
def lesson(number: int, *, held_out: bool = False) -> Lesson | None:
    """Return the lesson of this number; ``None`` for the few stacks that are too short."""
    rng = seeded(Purpose.VALIDATION if held_out else Purpose.JOINING, number)
    kind = str(rng.choice(list(KINDS), p=list(KINDS.values())))
    stack = movies.stack(rng, held_out=held_out, kind=kind)
    if kind == "real z" and rng.random() < _DEPTH_AS_TIME:
        stack = replace(stack, axes="TYX", step=None)
    noisy, channel = _recorded(rng, stack, _BLUNDERS_IF_HARD if kind in _HARD else _BLUNDERS)

    mended, truth = mend(noisy, channel), stack.clean.copy()
    truth.flat[mended.hot] -= mended.excess  # which is given back afterwards
    every = slice(None, None, channel.strides[0])
    if len(truth[every]) < 2:
        return None
    tile = JointTile(mended.block[every], channel, _without_network)
    prediction = tile.predict() if rng.random() < 0.5 else tile.predict_aligned()
    is_apart = rng.random() < np.interp(prediction.rank / len(tile.frames), *_APART)
    is_apart |= prediction.moves and rng.random() < _APART_IF_ALIGNED
    is_apart |= kind in _HARD and rng.random() < _APART_IF_HARD
    apart = _apart(rng, mended.block[every], truth[every], channel) if is_apart else None

    plane = (movies.EVENTFUL_PLANE,) * (truth.ndim - 3)
    evidence = gather(tile, prediction, None if apart is None else tile.scaled(apart))[sum(plane)]
    wanted = tile.scaled(truth[every][:, *plane]) - evidence.predicted
    labels, probes = (one[every] for one in stack.marks)
    start = rng.integers(max(len(wanted) - FRAMES, 0) + 1)
    some = slice(start, start + FRAMES)
    evidence = evidence._replace(
        miss=_small(evidence.miss[some]),
        predicted=evidence.predicted[some].copy(),
        deviation=_small(evidence.deviation[some]),
        removed=_small(evidence.removed[some]),
        own=_small(evidence.own[some]) if is_apart else None,
        facts=evidence.facts[some],
    )
    labels, steps = labels[some].copy(), _small(_steps(labels[some], probes[some]) / tile.scale)
    variance = float(np.square(evidence.deviation, dtype=np.float32).mean())
    wanted = wanted[some]
    worst = np.array(np.unravel_index(np.abs(wanted).argmax(), wanted.shape))
    return Lesson(_small(wanted), labels, steps, evidence, _places(labels), worst, variance)


def _steps(labels: np.ndarray, probes: np.ndarray) -> np.ndarray:
    """Undo the scaling of the probes, each of which is a step over the sum of its squares."""
    steps = np.zeros_like(probes)
    for step, label, probe in zip(steps, labels, probes, strict=True):
        sums = np.bincount(label.ravel(), probe.ravel() ** 2)
        np.divide(probe, sums[label], out=step, where=label > 0)
    return steps


def _places(labels: np.ndarray) -> np.ndarray:
    """Return the middle one, in reading order, of the pixels of each label in each frame."""
    places = [np.empty((0, 3), int)]
    for frame, plane in enumerate(labels):
        for label in np.unique(plane[plane > 0]):
            pixels = np.argwhere(plane == label)
            places.append(np.array([[frame, *pixels[len(pixels) // 2]]]))
    return np.vstack(places)


def _apart(rng: Generator, block: np.ndarray, truth: np.ndarray, channel: Channel) -> np.ndarray:
    """Return each frame denoised by itself, about as well as in use."""
    share = rng.uniform(*_QUIETER[block.ndim - 3])
    calibration = replace(channel.calibration, noise_factor=share)
    quieter = truth + np.float32(share) * (block - truth)
    tile = JointTile(quieter, replace(channel, calibration=calibration), _without_network)
    return tile.centre + tile.scale * tile.apart()


def _recorded(rng: Generator, stack: movies.Stack, blunders: float) -> tuple[np.ndarray, Channel]:
    """Return the recording, perhaps through pixels of unlike gain, and what a survey would find."""
    noisy = stack.noisy
    noise = known_noise.as_estimated(rng, noisy, stack.clean, blunders)
    if rng.random() < _UNLIKE_GAINS:
        scatter = rng.uniform(0.01, 0.15)
        noisy = noisy * rng.normal(1, scatter, noisy.shape[-2:]).astype(np.float32)
        noise = replace(noise, gain_scatter=scatter)
    planes = noisy.reshape(-1, *noisy.shape[-2:])
    samples = list(planes[:: len(planes) // 8 + 1])
    stride = runs.stride([noisy[: runs.RUN]], noise) if noisy.ndim == 3 else 1
    spacing = (*(None if axis == "T" else stack.step or 1.0 for axis in stack.axes[:-2]), 1.0, 1.0)
    model = frozen_model()
    strides = (stride, 1)[: noisy.ndim - 2]
    return noisy, Channel(model, calibrate(model, samples, noise), spacing, strides=strides)


def _without_network(block: np.ndarray, channel: Channel) -> Restored:
    """Denoise a plane, or predict a volume, which in use goes through the network as well."""
    if block.ndim == 2:
        return restore(block, channel.model, channel.calibration)
    tile = JointTile(block, channel, _without_network)
    return Restored(tile.centre + tile.scale * tile.predict().frames)


def _small(values: np.ndarray) -> np.ndarray:
    return values.clip(-3e4, 3e4).astype(np.float16)
