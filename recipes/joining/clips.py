"""Batches of small clips, cut from the lessons, and the loss on them."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import torch
from numpy.random import Generator
from torch import Tensor

from napari_nlden.compute.joining.evidence import FACTS, Evidence, by_cell, mirrored
from recipes.joining.lessons import Lesson

# Clips, frames and side. The larger ones keep the network from relying on a near edge.
SHAPES = ((8, 8, 40), (8, 8, 40), (8, 8, 40), (4, 6, 64), (4, 12, 48))
_AT_AN_EVENT = 0.6  # the share of clips that are put around an event, if their lesson has any
_AT_THE_WORST = 0.15  # of the others, around the prediction's largest error
_TRANSPOSED, _REVERSED = 0.3, 0.15  # under a half, as scanners and events have a usual direction
_ALONG_AXES = [FACTS.index(f"correlation of the noise along {axis}") for axis in "YX"]
_IS_APART = FACTS.index("is denoised apart")
_LABELS = 256
_LEAST_ERROR = 0.003  # of the noise's variance; less is not worth having
# The heights, over the noise of a matched filter, between which an event comes to count. To insist
# on fainter ones would only raise false alarms. Beyond the last, its share counts and not its size.
_CLEAR, _CLEARER, _BRIGHT = 5.5, 8.0, 12.0
_FAINT_CHANGE = 0.1  # of the noise's variance; the bias of smaller changes counts less


class Batch(NamedTuple):
    """Clips shaped (clips, frames, Y / 2, X / 2, …), in standard deviations of the noise."""

    inputs: Tensor
    facts: Tensor
    miss: Tensor
    own: Tensor
    wanted: Tensor
    weights: Tensor  # of each squared error: half as it is, and half in the image's units
    change: Tensor  # of the truth, from each frame to the next
    steps: Tensor
    labels: Tensor


def batch(rng: Generator, lessons: Sequence[Lesson], frames: int, side: int) -> Batch:
    """Cut one clip from each lesson."""
    clips = [_clip(rng, lesson, frames, side) for lesson in lessons]
    return Batch(*map(torch.cat, zip(*clips, strict=True)))


def cells(planes: np.ndarray) -> Tensor:
    """Return planes shaped (planes, Y / 2, X / 2, 4)."""
    return torch.from_numpy(np.moveaxis(by_cell(planes), (1, 2), (3, 4))).flatten(3)


def given(known: Evidence, frames: np.ndarray) -> list[Tensor]:
    """Return what the twin takes, for a batch of one clip."""
    deviation = known.deviation[frames]
    inputs = torch.from_numpy(known.inputs(frames)).permute(0, 2, 3, 1)
    changes = (cells(one / deviation) for one in (known.miss[frames], known.own_change(frames)))
    return [one[None] for one in (inputs, torch.from_numpy(known.facts[frames]), *changes)]


def _corner(rng: Generator, lesson: Lesson, sides: np.ndarray) -> np.ndarray:
    room = np.maximum(lesson.wanted.shape - sides, 0)
    if len(lesson.events) and rng.random() < _AT_AN_EVENT:
        place = lesson.events[rng.integers(len(lesson.events))]
    elif rng.random() < _AT_THE_WORST:
        place = lesson.worst
    else:
        return rng.integers(room + 1)
    return np.clip(place - sides * rng.uniform(0.2, 0.8, 3), 0, room).astype(int)


def _clip(rng: Generator, lesson: Lesson, count: int, side: int) -> list[Tensor]:
    """Return the fields of `Batch` for a clip, which may be mirrored, transposed or reversed."""
    first, *corner = _corner(rng, lesson, np.array([count, side, side]))
    near = slice(max(first - 3, 0), first + count + 3)  # all frames that the inputs look at
    frames = mirrored(first + np.arange(count), len(lesson.wanted)) - near.start
    flips = [axis for axis in (-2, -1) if rng.random() < 0.5]
    is_transposed, is_reversed = rng.random(2) < (_TRANSPOSED, _REVERSED)
    order = slice(None, None, -1 if is_reversed else 1)

    def cut(maps: np.ndarray, step: int = 2) -> np.ndarray:
        rows, columns = (slice(step * (at // 2), step * (at // 2 + side // 2)) for at in corner)
        part = torch.from_numpy(maps[..., rows, columns]).float().flip(flips)
        return (part.mT if is_transposed else part).contiguous().numpy()

    def stack(planes: np.ndarray) -> np.ndarray:
        return cut(planes[near])[order]

    whole = lesson.evidence
    known = whole._replace(
        miss=stack(whole.miss),
        predicted=stack(whole.predicted),
        deviation=stack(whole.deviation),
        removed=stack(whole.removed),
        own=None if whole.own is None else stack(whole.own),
        usual=cut(whole.usual, 1),
        facts=whole.facts[near][order].copy(),
    )
    if is_transposed:
        known.facts[:, _ALONG_AXES] = known.facts[:, _ALONG_AXES[::-1]]
    deviation = known.deviation[frames]
    wanted, labels, steps = (stack(one)[frames] for one in lesson[:3])
    change = np.diff(wanted + known.predicted[frames], axis=0) / deviation[1:]
    weights = (1 + deviation**2 / np.float32(lesson.variance)) / 2
    truths = wanted / deviation, weights, change, steps / deviation, labels
    return [*given(known, frames), *(cells(one)[None] for one in truths)]


class Losses(NamedTuple):
    """Four measures of each clip."""

    squared: Tensor  # the mean squared error
    promised: Tensor  # that of the data, or of the frames denoised apart, whichever is less
    events: Tensor  # the squared errors of the heights of clear events, over the count of pixels
    bias: Tensor  # the square of the share that all changes from frame to frame have lost

    @classmethod
    def of(cls, estimate: Tensor, clips: Batch) -> "Losses":
        error = estimate - clips.wanted
        squared, of_data, of_own = (
            (clips.weights * (one - clips.wanted) ** 2).flatten(1).mean(1) + _LEAST_ERROR
            for one in (estimate, clips.miss, clips.own)
        )
        promised = torch.where(clips.facts[:, 0, _IS_APART] > 0, of_data.minimum(of_own), of_data)

        def by_event(values: Tensor) -> Tensor:
            sums = torch.zeros(*error.shape[:2], _LABELS)
            return sums.scatter_add(2, clips.labels.flatten(2).long(), values.flatten(2)).flatten(1)

        heights = by_event(clips.steps**2).sqrt().clamp(min=1)
        lost = by_event(error * clips.steps) / heights
        stress = ((heights - _CLEAR) / (_CLEARER - _CLEAR)).clamp(0, 1)
        stress *= (_BRIGHT / heights).clamp(max=1) ** 2
        events = (stress * lost**2).sum(1) / error[0].numel()

        change = clips.change.clamp(-3, 3).flatten(1)  # or a few bright things would decide
        slope = (error.diff(dim=1).flatten(1) * change).mean(1)
        slope = slope / ((change * clips.change.flatten(1)).mean(1) + _FAINT_CHANGE)
        return cls(squared, promised, events, slope.clamp(-1, 1) * slope)
