"""The network that improves on a prediction, from what that has missed in the frames.

It is a small U-Net (Ronneberger et al., MICCAI 2015) at a half, a quarter and an eighth of the
size. Its residual blocks take a third of their input from an earlier frame and a third from a
later one (the temporal shift of Lin et al., ICCV 2019). At each pixel it sets the weights in

    base = prediction + choice · (own − prediction)
    result = base + gate · (data − base) + amount · σ · (correction + Σₖ wₖ detailₖ)

where ``choice``, ``gate`` and ``amount`` lie in [0, 1]. `recipes.joining` trains its twin.
"""

from collections.abc import Callable
from functools import cache, partial
from typing import NamedTuple

import numpy as np

from napari_nlden.compute import weights as stored
from napari_nlden.compute.compiled import threads
from napari_nlden.compute.joining import evidence, layers
from napari_nlden.compute.joining.evidence import Evidence
from napari_nlden.compute.joining.layers import Layer
from napari_nlden.compute.weights import Weights

TRAINED_FILE = stored.FOLDER / "joining.npz"
INPUTS = {"pixel": evidence.PIXEL_INPUTS, "cell": evidence.CELL_INPUTS, "frame": evidence.FACTS}
# For the residual blocks at each size, on the way down and up: how many frames away they look.
REACHES = {"down0": (0,), "down1": (1,), "down2": (1, 2, 1), "up1": (2, 1), "up0": (1,)}
# A miss of this many σ adds 1 to the gate's logit, so the data return where the base is
# far off, whatever the network says.
OPENING_MISS = 4.0
MOST_OPENING = 20.0
TERM_SCALE = 0.3  # of the weights wₖ, which keeps their training steady

_FRAMES_AT_ONCE = 12  # that each step takes before the next one runs; the result is the same

Planes = dict[int, np.ndarray]  # by frame


class _Step(NamedTuple):
    """What makes a frame's plane from those of the step before, up to so many frames away."""

    make: Callable[[Planes, int], np.ndarray]
    reach: int = 0


@cache
def trained() -> Weights:
    return stored.load(TRAINED_FILE, INPUTS)


def estimate(known: Evidence, weights: Weights, trust: np.ndarray | float = 1.0) -> np.ndarray:
    """Return the frames without their noise, shaped as those of the evidence.

    A cell's ``trust`` scales the ``amount``, so at 1 the network runs as it was trained. Below a
    half, a frame that was denoised apart also comes to be chosen over the prediction.

    The frames stream through the steps, each of which runs ahead by as far as the later ones look.
    So only a few are held at a time, and their memory is used again.
    """
    steps, count = _Pass(known, weights, trust).steps(), len(known.miss)
    result = np.empty_like(known.predicted)
    planes: list[Planes] = [{} for _ in range(len(steps) + 1)]  # before and after each step
    done = [0] * len(steps)
    for _, stop in threads.spans(count, _FRAMES_AT_ONCE):
        for number, (make, reach) in enumerate(steps):
            lead = sum(later.reach for later in steps[number + 1 :])
            frames, given = range(done[number], min(stop + lead, count)), planes[number]
            made = threads.map_parallel(partial(make, given), frames)
            planes[number + 1].update(zip(frames, made, strict=True))
            done[number] = frames.stop
            planes[number] = {t: plane for t, plane in given.items() if t >= frames.stop - reach}
        while planes[-1]:
            t, frame = planes[-1].popitem()
            result[t] = frame
    return result


class _Pass:
    """The network's steps on one stack, and what they hand to later ones."""

    def __init__(self, known: Evidence, weights: Weights, trust: np.ndarray | float) -> None:
        self._known, self._weights, self._trust = known, weights, trust
        self._details: Planes = {}
        self._skipped: dict[int, Planes] = {1: {}, 2: {}}  # what each smaller size was made from

    def steps(self) -> list[_Step]:
        def blocks(stage: str) -> list[_Step]:
            return [
                _Step(partial(self._block, f"{stage}.{number}", reach), reach)
                for number, reach in enumerate(REACHES[stage])
            ]

        down, up = ([_Step(partial(way, x)) for x in (1, 2)] for way in (self._down, self._up))
        return [
            *(_Step(self._start), *blocks("down0")),
            *(down[0], *blocks("down1")),
            *(down[1], *blocks("down2")),
            *(up[1], *blocks("up1")),
            *(up[0], *blocks("up0")),
            _Step(self._finish),
        ]

    def _layer(self, name: str) -> Layer:
        return Layer(self._weights[name], self._weights[f"{name}.bias"])

    def _entrance(self, level: int, t: int) -> Layer:
        """Return the first layer at a size, whose bias depends on the facts of the frame."""
        matrix, bias = self._layer(f"in{level}")
        return Layer(matrix, bias + self._known.facts[t] @ self._weights[f"facts{level}"])

    def _start(self, _: Planes, t: int) -> np.ndarray:
        (inputs,) = self._known.inputs(np.array([t]))
        self._details[t] = inputs[4 * evidence.TERMS.start : 4 * evidence.TERMS.stop]
        return layers.from_maps(inputs, self._entrance(0, t))

    def _block(self, name: str, reach: int, planes: Planes, t: int) -> np.ndarray:
        width = planes[t].shape[-1]
        parts = [(planes[t], range(width))]
        if reach:
            third = width // 3
            before, after = evidence.mirrored(
                np.array([t - reach, t + reach]), len(self._known.miss)
            )
            parts = [
                (planes[before], range(third)),
                (planes[after], range(third, 2 * third)),
                (planes[t], range(2 * third, width)),
            ]
        units = layers.rectified(parts, self._layer(f"{name}.spatial"))
        return layers.plus_mixed(planes[t], units, self._layer(f"{name}.mix"))

    def _down(self, level: int, planes: Planes, t: int) -> np.ndarray:
        self._skipped[level][t] = planes[t]
        return layers.halved(planes[t], self._entrance(level, t))

    def _up(self, level: int, planes: Planes, t: int) -> np.ndarray:
        skipped = self._skipped[level].pop(t)
        return layers.plus_doubled(skipped, planes[t], self._layer(f"out{level}"))

    def _finish(self, planes: Planes, t: int) -> np.ndarray:
        known, some = self._known, np.array([t])
        miss, own = (
            evidence.by_cell(one / known.deviation[t])[0].copy()
            for one in (known.miss[some], known.own_change(some))
        )
        outputs = layers.to_maps(planes[t], self._layer("out0"))
        change = np.empty_like(known.miss[some])
        evidence.by_cell(change)[0] = self._change(outputs, miss, own, self._details.pop(t))
        return known.predicted[t] + known.deviation[t] * change[0]

    def _change(
        self, outputs: np.ndarray, miss: np.ndarray, own: np.ndarray, details: np.ndarray
    ) -> np.ndarray:
        """Return the formula above, less the prediction and over σ, by cell as the ``miss`` is."""
        outputs = outputs.reshape(-1, *miss.shape)
        choice, gate, amount, correction = outputs[:4]
        details = details.reshape(-1, *miss.shape)
        choice, amount = _sigmoid(2 * choice - 1), self._trust * _sigmoid(amount)
        if self._known.own is not None:
            choice = 1 - np.minimum(2 * self._trust, 1) * (1 - choice)
        base = choice * own
        opening = np.minimum(np.square((miss - base) / OPENING_MISS), MOST_OPENING)
        terms = np.einsum("k...,k...", outputs[4:], details)
        added = amount * (correction + TERM_SCALE * terms)
        return base + _sigmoid(2 * gate - 2 + opening) * (miss - base) + added


def _sigmoid(logits: np.ndarray) -> np.ndarray:
    return (1 + np.tanh(logits / 2)) / 2
