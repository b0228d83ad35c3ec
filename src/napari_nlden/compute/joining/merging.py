"""Weigh, at every pixel, the joined estimate against the frame's own.

Joining takes what no other frame shares for noise: a spark, a front, a step, a fast particle. It
then shows in the residual, and in the frame that was denoised by itself. A small `unet` finds it
there, whatever its shape, and sets the weights in

    joined = fused + amount · σ Σₖ wₖ detailₖ
    result = apart + gate · (joined − apart) + amount · σ · correction

``gate`` and ``amount`` lie in [0, 1], and ``correction`` within `MOST_CORRECTION`. The network sees
differences over σ, the noise's standard deviation, and never a brightness.
"""

from functools import cache
from typing import NamedTuple

import numpy as np

from napari_nlden.compute import grids
from napari_nlden.compute.compiled import threads
from napari_nlden.compute.joining import unet
from napari_nlden.compute.model.presets import FOLDER

TRAINED_FILE = FOLDER / "merging.npz"
TERMS = 7  # how many of the details, after the first, are weighed
MOST_CORRECTION = 2.0
KNEE = 2.0  # beyond this many standard deviations a detail grows as a logarithm
# The widths of Gaussian means in pixels: of a sharp event, and of what counts as surroundings.
_SHARP, _SURROUNDINGS = 1.2, 2.5
# Where frames usually differ from the next by this many σ, the network's additions are halved:
# it has seen little of that. Set on a bright lattice in motion, and checked on validation stacks.
_UNRELATED, _SAMPLED_FRAMES = 12.0, 16
_FLOOR = 1e-3  # under an energy, before its logarithm
_PIECE = 2**15  # pixels that go through the network at once, and stay in the cache


@cache
def trained() -> unet.Weights:
    with np.load(TRAINED_FILE) as stored:
        return {name: matrix.astype(np.float32, "C") for name, matrix in stored.items()}


def compressed(values: np.ndarray) -> np.ndarray:
    """Return values that are the same near 0, and grow as a logarithm beyond `KNEE`."""
    return KNEE * np.arcsinh(values / KNEE)


class Estimates(NamedTuple):
    """The data and what is known of them, each shaped (frames, Y, X).

    Those are each frame denoised by itself, predicted by the principal components, and the two
    fused; how far the frames beside, carried along, are from ``apart``; and σ.
    """

    data: np.ndarray
    apart: np.ndarray
    predicted: np.ndarray
    fused: np.ndarray
    compensated: np.ndarray
    deviation: np.ndarray


class Inputs:
    """What the network sees. Its weights depend on these definitions.

    ``gain`` is the detector's, and ``facts`` are numbers about the whole tile.
    """

    def __init__(self, estimates: Estimates, gain: float, facts: list[float]) -> None:
        self._given, self._gain = estimates, np.float32(gain)
        data, apart, predicted, fused, _, deviation = estimates
        some = np.arange(1, len(data))[:: len(data) // _SAMPLED_FRAMES + 1]
        steps = np.median(np.square((fused[some] - fused[some - 1]) / deviation[some]), axis=0)
        self.trust = 1 / (1 + grids.blur(steps, _SURROUNDINGS) / _UNRELATED**2)
        self._bias = (data - fused).mean(axis=0)
        self._usual = np.sqrt(np.median(np.square(deviation).mean(axis=(1, 2))))
        pairs = (data, apart), (data, fused), (apart, fused), (predicted, fused)
        own, rest, gap, miss = (compressed((one - other) / deviation) for one, other in pairs)
        stacks = own, rest, grids.blur(rest, _SHARP), gap, miss
        energies = [_mean_product(one, one) for one in stacks]
        energies += [np.square(rest.mean(axis=0)) * len(data)]  # of a bias
        energies += [_mean_product(pair := own[1:] + own[:-1], pair)]  # of noise that frames share
        local = grids.blur(np.array([*energies, _mean_product(gap, rest)]), _SURROUNDINGS, 2)
        both = np.array(np.broadcast_arrays(local, local.mean(axis=(1, 2), keepdims=True)))
        # How far the data bear out the gap: 1 if it is signal, and more if it is their own noise.
        slopes = compressed(both[:, -1] / (both[:, 3] + _FLOOR / 10))
        constants = np.multiply.outer(facts, np.ones_like(local[0]))
        self._context = np.concatenate([*np.log(both[:, :-1] + _FLOOR), constants, slopes])

    def details(self, frames: np.ndarray) -> np.ndarray:
        """Return differences over σ in some frames, shaped (details, frames, Y, X)."""
        data, apart, predicted, fused, compensated, deviation = (one[frames] for one in self._given)
        last, residual = len(self._given.data) - 1, data - fused
        beside = np.array([np.abs(frames - 1), last - np.abs(last - 1 - frames)])
        details = [fused - apart, residual, grids.blur(residual, _SHARP), predicted - fused]
        details += [compensated, np.broadcast_to(self._bias, data.shape)]
        details += [*((others := self._given.fused[beside]) - fused)]
        details += [*(self._given.data[beside] - others)]
        return np.array([*details, fused - grids.blur(fused, _SURROUNDINGS)]) / deviation

    def context(self, frames: np.ndarray) -> np.ndarray:
        """Return what changes slowly, on cells of 2×2 pixels, shaped (inputs, frames, Y, X)."""
        deviation = self._given.deviation[frames, ::2, ::2]
        skew = np.minimum(self._gain / deviation, 4)  # 1 / √photons, as far as shot noise goes
        shared = np.broadcast_to(self._context[:, None], (len(self._context), *deviation.shape))
        return np.concatenate([shared, [skew, np.log(deviation / self._usual)]], dtype=np.float32)


def _mean_product(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    return np.einsum("tyx,tyx->yx", first, second) / len(first)


def _as_input(maps: np.ndarray, multiple: int) -> np.ndarray:
    ends = [(0, -side % multiple) for side in maps.shape[-2:]]
    return np.pad(np.moveaxis(maps, 0, -1), ((0, 0), *ends, (0, 0)), "symmetric")


def merge(estimates: Estimates, inputs: Inputs, weights: unet.Weights) -> np.ndarray:
    """Return the merged frames."""
    result, (height, width) = estimates.apart.copy(), estimates.apart.shape[1:]

    def some(span: tuple[int, int]) -> None:
        frames = np.arange(*span)
        details = inputs.details(frames)
        seen = _as_input(compressed(details), unet.MULTIPLE)
        given = unet.fold(seen), _as_input(inputs.context(frames), unet.MULTIPLE // 2)
        out = unet.apply(np.concatenate(given, axis=-1), weights)[:, :height, :width]
        gate, amount = np.clip(out[..., 0], 0, 1), (1 + np.tanh(out[..., 1])) / 2
        amount *= inputs.trust
        terms = np.einsum("...k,...k", out[..., 3:], seen[:, :height, :width, 1 : 1 + TERMS])
        correction = np.clip(out[..., 2], -MOST_CORRECTION, MOST_CORRECTION)
        change = gate * (details[0] + amount * terms) + amount * correction
        result[frames] += change * estimates.deviation[frames]

    threads.map_parallel(some, threads.spans(len(result), _PIECE // (height * width) + 1))
    return result
