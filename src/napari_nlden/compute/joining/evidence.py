"""What the network sees of a stack of planes. Its weights depend on these definitions.

It sees differences over σ, the noise's standard deviation, and σ itself, but no pixel's value. It
works at half the size, so each *cell* of 2×2 pixels has its four pixels as separate inputs. The
small numbers below only bring an input near 0, or keep its logarithm finite.
"""

from typing import NamedTuple

import numpy as np

from napari_nlden.compute import grids
from napari_nlden.compute.joining.joint_tile import JointTile, Prediction
from napari_nlden.compute.noise.frequencies import SIZE

# The *miss* is the data less the prediction. A frame's *own* estimate is that frame denoised by
# itself where the tile has needed that, and otherwise the prediction plus a blur of the miss.
PIXEL_INPUTS = (
    "miss",
    "own estimate less the prediction",
    "miss of the frame before",
    "miss of the frame after",
    "miss of the frames beyond those",
    "removed from the components",
    "detail of the prediction",
    "prediction's step from the frame before",
    "prediction's step to the frame after",
)
TERMS = range(2, 7)  # those of them that are weighed into the result
CELL_INPUTS = (
    "noise",
    "skew",
    "energy of the miss",
    "coarse energy of the miss",
    "coarse miss that neighbouring frames share",
    "energy of the prediction's steps",
)
FACTS = (
    "frames",
    "rank over frames",
    "leverage",
    "is of rank 1",
    "is aligned",
    "is denoised apart",
    "is at an end",
    "is along depth",
    "distance of planes",
    "is 4D",
    "correlation of the noise along Y",
    "correlation of the noise along X",
    "excess of coarse noise",
    "tile's energy of the miss",
    "tile's coarse energy of the miss",
    "tile's coarse miss that neighbouring frames share",
)
MULTIPLE = 8  # the sides are padded to a multiple of this

_BEYOND = {-3: 0.4, -2: 0.58, 2: 0.58, 3: 0.4}  # weights of frames, whose squares add up to 1
_DETAIL_WIDTH = 2.0  # pixels, of the Gaussian mean that parts detail from its surroundings
_OWN_WIDTH = 1.3  # pixels: the usual blur of the optics
_COARSE_WIDTH = 1.5  # pixels: about a matched filter for a spot
_POOLING = 1.0  # cells, of the Gaussian mean over energies
_KNEE = 3.0  # beyond this many σ, an input grows as a square root
_LARGEST_INPUT = 25.0
_LEAST_LEVERAGE = 1e-3
# The "energy of the prediction's steps" at steps of about 1.7 σ and of 3.7 σ.
_UNFAMILIAR = (1.2, 1.6)


class Evidence(NamedTuple):
    """All that is known of a stack of planes, on its tile's scale."""

    miss: np.ndarray  # (frames, Y, X)
    predicted: np.ndarray  # (frames, Y, X)
    deviation: np.ndarray  # (frames, Y, X): σ
    removed: np.ndarray  # (frames, Y, X): as in the `Prediction`, scaled to the noise of a frame
    own: np.ndarray | None  # (frames, Y, X): each frame denoised by itself, less the prediction
    usual: np.ndarray  # (4, Y / 2, X / 2): the last four `CELL_INPUTS`, which all frames share
    facts: np.ndarray  # (frames, `FACTS`)
    gain: float  # of the detector

    def own_change(self, frames: np.ndarray) -> np.ndarray:
        """Return the own estimate of some frames, less their prediction."""
        return grids.blur(self.miss[frames], _OWN_WIDTH) if self.own is None else self.own[frames]

    def familiarity(self) -> np.ndarray:
        """Return how far the network is to be trusted in each cell, from 0 to 1.

        Where bright, sharp things change by many σ from frame to frame, as blinking molecules do,
        the noise is often read too high, and the network would add errors of that size.
        """
        *_, steps = self.usual
        return np.asarray(np.interp(steps, _UNFAMILIAR, (1, 0)), np.float32)

    def inputs(self, frames: np.ndarray) -> np.ndarray:
        """Return the inputs of some frames, shaped (frames, inputs, Y / 2, X / 2).

        They are the `PIXEL_INPUTS`, each for the four pixels of a cell, and the `CELL_INPUTS`.
        """
        count, (height, width) = len(self.miss), self.miss.shape[1:]
        before, after = mirrored(frames - 1, count), mirrored(frames + 1, count)
        predicted, deviation = self.predicted[frames], self.deviation[frames]
        beyond = np.zeros_like(predicted)
        for lag, weight in _BEYOND.items():
            exists = (frames + lag >= 0) & (frames + lag < count)
            beyond[exists] += np.float32(weight) * self.miss[frames[exists] + lag]
        details = (
            self.miss[frames],
            self.own_change(frames),
            self.miss[before],
            self.miss[after],
            beyond,
            self.removed[frames],
            predicted - grids.blur(predicted, _DETAIL_WIDTH),
            self.predicted[before] - predicted,
            self.predicted[after] - predicted,
        )
        first_of_cell = 4 * len(details)
        shape = len(frames), first_of_cell + len(CELL_INPUTS), height // 2, width // 2
        out = np.empty(shape, np.float32)
        for number, detail in enumerate(details):
            cells = out[:, 4 * number : 4 * number + 4].reshape(-1, 2, 2, *shape[2:])
            cells[...] = by_cell(_compressed(detail / deviation))
        coarse = deviation[:, ::2, ::2]
        out[:, first_of_cell] = np.log(coarse)
        out[:, first_of_cell + 1] = np.minimum(np.float32(self.gain) / coarse, 4)  # 1 / √photons
        out[:, first_of_cell + 2 :] = self.usual
        return out


def gather(tile: JointTile, prediction: Prediction, apart: np.ndarray | None) -> list[Evidence]:
    """Return the evidence on a tile's frames; in 4D, on each of their planes.

    ``apart`` holds each frame denoised by itself, if that was done.
    """
    deviation = np.sqrt(tile.variance.at(prediction.frames))
    stacks = [tile.frames - prediction.frames, prediction.frames, deviation, prediction.removed]
    if apart is not None:
        stacks.append(apart - prediction.frames)
    ends = [(0, 0), *((0, -side % MULTIPLE) for side in deviation.shape[-2:])]
    found = []
    for depth in np.ndindex(deviation.shape[1:-2]):
        planes = [stack[:, *depth] for stack in stacks]
        if np.any(ends):
            planes = [np.pad(one, ends, "symmetric") for one in planes]
        found.append(_of_planes(tile, prediction, *planes))
    return found


def _of_planes(
    tile: JointTile,
    prediction: Prediction,
    miss: np.ndarray,
    predicted: np.ndarray,
    deviation: np.ndarray,
    removed: np.ndarray,
    own: np.ndarray | None = None,
) -> Evidence:
    count, noise = len(miss), tile.variance.noise
    scores = miss / deviation
    share, _ = tile.variance.after_blur(_COARSE_WIDTH)
    coarse = _compressed(grids.blur(scores, _COARSE_WIDTH, 2) / np.float32(np.sqrt(share)))
    fine = _compressed(scores[:, ::2, ::2])
    steps = _compressed(np.diff(predicted[:, ::2, ::2], axis=0) / deviation[1:, ::2, ::2])
    pairs = (fine, fine), (coarse, coarse), (coarse[1:], coarse[:-1]), (steps, steps)
    means = np.array([np.einsum("tyx,tyx->yx", *pair) / len(pair[0]) for pair in pairs])
    usual = _on_scale(grids.blur(means, _POOLING))

    lagged = np.cos(np.pi * np.arange(SIZE) / SIZE) / SIZE
    facts = (
        np.log(count) - 3,
        np.log(prediction.rank / count) / 2 + 1,
        np.log(prediction.leverage + _LEAST_LEVERAGE) / 2 + 1,
        prediction.rank == 1,
        prediction.moves,
        own is not None,
        np.isin(np.arange(count), (0, count - 1)),
        tile.step > 0,
        np.clip(np.log(tile.step or 1), -0.7, 2.1),  # the range that it was trained on
        tile.frames.ndim > 3,
        2 * noise.spectrum.mean(axis=1) @ lagged,
        2 * noise.spectrum.mean(axis=0) @ lagged,
        np.log(tile.variance.excess(_COARSE_WIDTH)),
        *_on_scale(means.mean(axis=(1, 2)))[:3],
    )
    table = np.stack(np.broadcast_arrays(*facts), axis=1, dtype=np.float32)
    removed = removed / np.sqrt(prediction.leverage + _LEAST_LEVERAGE)[:, None, None]
    return Evidence(miss, predicted, deviation, removed, own, usual, table, noise.gain)


def _on_scale(means: np.ndarray) -> np.ndarray:
    """Turn the means of products into the last four `CELL_INPUTS`."""
    fine, coarse, shared, steps = means
    energies = (2 * np.log(one + 0.05) + 0.5 for one in (fine, coarse))
    return np.array([*energies, np.arcsinh(4 * shared), np.log(steps + 1e-3) / 3 + 1], np.float32)


def _compressed(values: np.ndarray) -> np.ndarray:
    """Return values that are the same near 0, and grow as a square root beyond the knee."""
    divisor = np.abs(values)
    divisor *= np.float32(1 / _KNEE)
    divisor += 1
    result = np.divide(values, np.sqrt(divisor, out=divisor), out=divisor)
    return np.clip(result, -_LARGEST_INPUT, _LARGEST_INPUT, out=result)


def by_cell(planes: np.ndarray) -> np.ndarray:
    """Return a view of planes, shaped (planes, 2, 2, Y / 2, X / 2)."""
    count, height, width = planes.shape
    return planes.reshape(count, height // 2, 2, width // 2, 2).transpose(0, 2, 4, 1, 3)


def mirrored(frames: np.ndarray, count: int) -> np.ndarray:
    """Return the numbers of frames, mirrored at both ends of a stack of two or more."""
    return count - 1 - np.abs(frames % (2 * count - 2) - (count - 1))
