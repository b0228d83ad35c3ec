"""Fuse two unlike estimates with the data, by local temporal PCA and learned shrinkage.

A block is 16×16 pixels of all frames, as in patchwise low-rank denoising (Buchanan et al., 2018,
arXiv:1807.06203). But its temporal basis is that of the estimates, in which a cell that fires takes
one or two components, and its spatial basis is the DCT. An MLP weighs each coefficient.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from napari_nlden.compute import grids
from napari_nlden.compute.compiled import threads
from napari_nlden.compute.noise.frequencies import DCT, RADIUS, SIZE
from napari_nlden.compute.wiener.blocks import taper

INPUTS, TERMS = 20, 4

_STRIDE = 12  # 10 gains nothing on validation stacks
_AREA = SIZE * SIZE
# A component with less energy than this, in variances of the noise, is not worth weighing.
_FAINT = 0.3
_CLEAR = 8.0  # a time course is refitted from about this energy a frame
_BATCH = 48  # components that are weighed at once: few enough to stay in the cache
_COSINES = DCT.astype(np.float32)
_TAPER = taper(SIZE).astype(np.float32)
_FLOORS = np.array([50, 2, 2, 2, 2, 50, 20, 1, 1, 1, 1, 20], np.float32) / 100  # under each log
_LOW = ((RADIUS < 6) / np.sum(RADIUS < 6)).astype(np.float32)


class Mlp(NamedTuple):
    """The weights of the `terms` are ``output · relu(hidden · inputs)``."""

    hidden: np.ndarray
    output: np.ndarray


def inputs(coefficients: np.ndarray, ranks: np.ndarray, shared: np.ndarray) -> np.ndarray:
    """Return the inputs of each coefficient, shaped (`INPUTS`, components, 256).

    ``coefficients`` holds those of the four stacks that `fuse` takes, in units of the noise's
    standard deviation. ``ranks`` counts the components of a block, and ``shared`` has the
    three inputs of each one's block. The MLP's file depends on these definitions.
    """
    data, first, second = coefficients[:3]
    out = np.empty((INPUTS, *data.shape), np.float32)
    np.square(coefficients, out=out[:4])
    np.square(first - second, out=out[4])
    np.square(data - (first + second) / 2, out=out[5])
    near = grids.blurring(SIZE, 1.0)
    out[6:12] = grids.apply(out[:6].reshape(-1, SIZE, SIZE), near, near).reshape(out[:6].shape)
    whole = np.log((out[:2] @ _LOW) + _FLOORS[6:8, None])
    out[:12] += _FLOORS[:, None, None]
    np.log(out[:12], out=out[:12])
    out[12:14] = whole[..., None]
    out[14:17] = shared.T[..., None]
    out[17], out[18], out[19] = np.log1p(ranks)[:, None] - 2, np.log1p(RADIUS) - 2, 1
    return out


class Band:
    """One row of blocks, in each block's own basis."""

    def __init__(
        self, stacks: Sequence[np.ndarray], variance: np.ndarray, spectrum: np.ndarray
    ) -> None:
        """``stacks`` holds what `fuse` takes and any more, each (frames, 16, width)."""
        frames, _, width = stacks[0].shape
        self.starts = starts(width)
        columns = self.starts[:, None] + np.arange(SIZE)
        self.deviation = np.sqrt(variance.mean(axis=1)[:, columns].mean(axis=-1)).T[..., None]
        blocks: np.ndarray = np.empty((len(stacks), len(columns), frames, SIZE, SIZE), np.float32)
        for number, start in enumerate(self.starts):
            for stack, copy in zip(stacks, blocks, strict=True):
                copy[number] = stack[..., start : start + SIZE]
        blocks = blocks.reshape(*blocks.shape[:3], _AREA)
        blocks /= self.deviation
        self.first, mean = blocks[1], (blocks[1] + blocks[2]) / 2
        energies, vectors = np.linalg.eigh(mean @ mean.swapaxes(1, 2))
        self.active = energies[:, ::-1] > _FAINT
        count = max(self.active.sum(axis=1).max(), 1)
        self.active = self.active[:, :count]
        self.basis = np.ascontiguousarray(vectors[..., ::-1][..., :count])
        images = self.basis.swapaxes(1, 2) @ blocks
        self.data, self.images = blocks[0], (images[1] + images[2]) / 2
        chosen = grids.apply(images[:, self.active].reshape(-1, SIZE, SIZE), _COSINES, _COSINES)
        self.colour = np.sqrt(spectrum.ravel()).astype(np.float32)
        self.coefficients = chosen.reshape(len(stacks), self.active.sum(), _AREA) / self.colour
        self.owners, self.ranks = np.nonzero(self.active)
        data, first, second = np.square(self.coefficients[:3]) @ _LOW
        totals = [np.bincount(self.owners, part, len(columns)) for part in (first, second)]
        rank = np.bincount(self.owners, data > 2, len(columns))
        self.shared = np.stack(
            [
                np.log((totals[0] + 0.1) / (totals[1] + 0.1)),
                np.log((rank + 0.5) / frames) + 2,
                np.full(len(columns), np.log(frames) - 3),
            ],
            axis=1,
        )

    def batches(self) -> Iterator[tuple[slice, np.ndarray]]:
        """Yield some components at a time, with their `inputs`."""
        for span in threads.spans(len(self.ranks), _BATCH):
            some = slice(*span)
            shared = self.shared[self.owners[some]]
            yield some, inputs(self.coefficients[:TERMS, some], self.ranks[some], shared)

    def fused(self, mlp: Mlp, width: int) -> np.ndarray:
        """Return the sum of the tapered blocks, each weighed by the MLP."""
        change = (self.coefficients[2] - self.coefficients[1]) / 2
        for some, given in self.batches():
            units = mlp.hidden @ given.reshape(INPUTS, -1)
            weights = (mlp.output @ np.maximum(units, 0, out=units)).reshape(TERMS, -1, _AREA)
            change[some] += (weights.clip(-1, 1) * terms(self.coefficients[:TERMS, some])).sum(0)
        parts = np.zeros((*self.active.shape, SIZE, SIZE), np.float32)
        change = (change * self.colour).reshape(-1, SIZE, SIZE)
        parts[self.active] = grids.apply(change, _COSINES.T, _COSINES.T)
        blocks = self.first + self.basis @ parts.reshape(*self.active.shape, -1)
        blocks = (blocks + self._refitted(self.data - blocks)) * self.deviation
        blocks = blocks.reshape(*blocks.shape[:2], SIZE, SIZE) * np.outer(_TAPER, _TAPER)
        out = np.zeros((blocks.shape[1], SIZE, width), np.float32)
        for start, block in zip(self.starts, blocks, strict=True):
            out[..., start : start + SIZE] += block
        return out

    def _refitted(self, rest: np.ndarray) -> np.ndarray:
        """Return what the data add to the time courses of the strong components.

        The estimates shrink a course as they shrink noise, which would lower a cell's peak and
        pull a spot towards where it has been. So a clear one is fitted by least squares.
        """
        energies = np.square(self.images).sum(axis=-1, keepdims=True)
        doubt = _CLEAR * (rest.shape[1] + 16) * self.colour[:2].mean() ** 2
        strong = (energies**2 / (energies**2 + (doubt / 4) ** 2)).sum(axis=1, keepdims=True)
        # Each costs its share of the noise, so more is asked where a block has more than a few.
        doubt = doubt * np.maximum(strong / min(max(rest.shape[1] / 12, 3), 8), 1) ** 2
        duals = self.images * (energies / (energies**2 + doubt**2))
        return rest @ duals.swapaxes(1, 2) @ self.images


def terms(coefficients: np.ndarray) -> np.ndarray:
    """Return the ways in which the MLP may move the mean of the two estimates.

    They are towards the data, towards one estimate, with the neighbours, and towards zero. The last
    fades out at a few standard deviations, so that no MLP takes what stands clear of the noise.
    """
    data, first, second, compensated = coefficients
    mean = (first + second) / 2
    return np.stack([data - mean, (first - second) / 2, compensated, mean / (1 + mean * mean / 9)])


def starts(length: int) -> np.ndarray:
    """Return where the blocks start along an axis."""
    count = -(-(length - SIZE) // _STRIDE) + 1
    return np.linspace(0, length - SIZE, count).round().astype(int)


def fuse(
    stacks: Sequence[np.ndarray], variance: np.ndarray, spectrum: np.ndarray, mlp: Mlp
) -> np.ndarray:
    """Return the best estimate from ``stacks``, each (frames, Y, X).

    They are the data, its prediction, each frame denoised by itself, and its difference from
    the frames beside it after motion compensation.
    """
    height, width = variance.shape[-2:]
    if min(height, width) < SIZE:
        return stacks[1]
    out = np.zeros(variance.shape, np.float32)

    def add(start: int) -> None:
        rows = np.s_[:, start : start + SIZE]
        band = Band([stack[rows] for stack in stacks], variance[rows], spectrum)
        out[rows] += band.fused(mlp, width)

    for turn in range(3):  # bands that are added at the same time do not overlap
        threads.map_parallel(add, starts(height)[turn::3])
    out /= np.outer(_coverage(height), _coverage(width))
    return out


def _coverage(length: int) -> np.ndarray:
    pixels = (starts(length)[:, None] + np.arange(SIZE)).ravel()
    return np.bincount(pixels, np.resize(_TAPER, pixels.size)).astype(np.float32)
