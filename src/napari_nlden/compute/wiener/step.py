"""The Wiener step on a plane, or on a stack whose leading axes are joined."""

from collections.abc import Iterator, Sequence
from functools import reduce
from itertools import product

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from napari_nlden.compute.compiled import threads
from napari_nlden.compute.compiled.lanes import LANES
from napari_nlden.compute.model.parts import Wiener
from napari_nlden.compute.noise import Noise
from napari_nlden.compute.wiener import rule
from napari_nlden.compute.wiener.blocks import COSINES, SIDE, STRIDE, Blocks, cosines, taper
from napari_nlden.compute.wiener.cues import Evidence, frequency_cues

DEPTH = 8
"""Planes that are transformed together along a joined axis; such slabs overlap by half."""
_SAMPLED_BLOCKS = 1024


def _slabs(shape: Sequence[int], depths: Sequence[int]) -> Iterator[tuple[slice, ...]]:
    starts = [
        [*range(0, length - depth, DEPTH // 2), length - depth]
        for length, depth in zip(shape, depths, strict=True)
    ]
    for corner in product(*starts):
        yield tuple(slice(at, at + depth) for at, depth in zip(corner, depths, strict=True))


def _depth_cosines(depths: Sequence[int]) -> np.ndarray:
    matrices: list[np.ndarray] = [np.ones((1, 1)), *map(cosines, depths)]
    return reduce(np.kron, matrices).astype(np.float32)


def _mix_planes(matrix: np.ndarray, planes: np.ndarray) -> np.ndarray:
    # einsum, not BLAS, whose own threads would compete with ours
    return planes if len(matrix) == 1 else np.einsum("ij,j...->i...", matrix, planes)


def _spectra(noise: Noise, planes: int) -> np.ndarray:
    """Return the spectrum at each frequency along depth; a fixed pattern is all in the first."""
    shares = planes * np.eye(planes)[0] - 1
    pattern = np.zeros((SIDE, SIDE)) if noise.pattern is None else noise.pattern
    return noise.spectrum + np.multiply.outer(shares, pattern)


def mean_energy(samples: Sequence[np.ndarray], noise: Noise) -> np.ndarray:
    """Return each frequency's mean squared coefficient over its noise variance.

    The result has one short axis per joined axis of the samples, then 16x16. Blocks that hold
    NaN are left out.
    """
    depths = np.minimum(DEPTH, np.min([sample.shape[:-2] for sample in samples], axis=0))
    window = (*map(int, depths), SIDE, SIDE)
    spacing = np.sqrt(sum(sample.size for sample in samples) / np.prod(depths) / _SAMPLED_BLOCKS)
    spacing = max(int(spacing), STRIDE)
    pieces = []
    for sample in samples:
        short = [(0, max(0, need - side)) for need, side in zip(window, sample.shape, strict=True)]
        views = sliding_window_view(np.pad(sample, short, "symmetric"), window)
        chosen = views[tuple(slice(None, None, step) for step in (*window[:-2], spacing, spacing))]
        pieces.append(chosen.reshape(-1, int(np.prod(depths)), SIDE, SIDE))
    blocks = np.concatenate(pieces)
    levels = blocks.mean(axis=(1, 2, 3), dtype=float, keepdims=True)
    if not (whole := np.isfinite(levels).ravel()).all():
        blocks, levels = blocks[whole], levels[whole]
    if not len(blocks):
        return np.ones(window)
    blocks = ((blocks - levels) / np.sqrt(noise.variance(levels))).astype(np.float32)
    planes = _mix_planes(_depth_cosines(window[:-2]), blocks.swapaxes(0, 1))
    energy = np.square(COSINES @ planes @ COSINES.T, dtype=float).mean(axis=1)
    energy /= _spectra(noise, len(energy))
    energy[0, 0, 0] = (energy[0, 0, 1] + energy[0, 1, 0]) / 2
    return energy.reshape(window)


class WienerStep:
    """Finds the noise in one block of an image.

    ``values`` is ``(image − centre) / noise.sigma`` in float32, and results are in those units.
    ``energy`` comes from `mean_energy`; ``strength`` multiplies the noise's standard deviation.
    """

    def __init__(
        self,
        wiener: Wiener,
        values: np.ndarray,
        centre: float,
        noise: Noise,
        energy: np.ndarray,
        strength: float = 1.0,
    ) -> None:
        self._values, self._centre, self._noise, self._strength = values, centre, noise, strength
        self._depths = energy.shape[:-2]
        self._blocks = blocks = Blocks(values.shape[-2:])
        self._spans = [
            (start + blocks.margin, stop + blocks.margin) for start, stop in blocks.spans
        ]
        energies = energy.reshape(-1, SIDE, SIDE) / strength**2
        self._spectra = _spectra(noise, len(energies))
        self._cues = list(map(frequency_cues, energies, self._spectra))
        local, shared = np.hsplit(np.array(wiener.hidden), [rule.LOCAL])
        self._rules = [
            rule.Rule(*(np.array(m, np.float32) for m in (local, cues @ shared.T, wiener.output)))
            for cues in self._cues
        ]

    def removed(self) -> np.ndarray:
        """Return, for each head of the rule, what to subtract from ``values``. It sums to zero."""
        shape = self._values.shape
        total = np.zeros((2, *shape), np.float32)
        cover = np.zeros((*shape[:-2], 1, 1), np.float32)
        weights = reduce(np.multiply.outer, map(taper, self._depths), np.ones(()))[..., None, None]
        inverse = _depth_cosines(self._depths).T * weights.reshape(-1, 1).astype(np.float32)
        for slab in _slabs(shape[:-2], self._depths):
            planes = np.stack(list(map(self._remove, self._evidence(slab), self._rules)), axis=1)
            for head in range(2):
                target = total[head][slab]
                target += _mix_planes(inverse, planes[head]).reshape(target.shape)
            cover[slab] += weights
        total /= cover
        for head in total:
            head -= np.float32(head.mean(dtype=float))
        return total

    def gradient(self, slopes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Differentiate ``⟨slopes, removed()⟩`` by the rule's two matrices, for one plane."""
        (evidence,) = self._evidence(())
        centred = (slopes - slopes.mean(axis=(1, 2), keepdims=True)).astype(np.float32)
        first, second = map(self._blocks.blend_adjoint, centred)
        parts = threads.map_parallel(
            lambda span: rule.differentiate(evidence, self._rules[0], *span, (first, second)),
            self._spans,
        )
        width = len(self._rules[0].hidden)
        by_local, by_bias, by_output = (
            np.einsum("sil->i", np.reshape(sums, (len(parts), -1, LANES)))
            for sums in zip(*parts, strict=True)
        )
        by_shared = by_bias.reshape(-1, width).T @ self._cues[0]
        return np.hstack([by_local.reshape(width, -1), by_shared]), by_output.reshape(2, width)

    def _evidence(self, slab: tuple[slice, ...]) -> Iterator[Evidence]:
        """Yield the evidence for each frequency along the joined axes, the mean first."""
        blocks, noise = self._blocks, self._noise
        planes = self._values[slab].reshape(-1, *blocks.shape)
        for index, plane in enumerate(_mix_planes(_depth_cosines(self._depths), planes)):
            coefficients = blocks.analyse(plane)
            whitening = (1 / self._spectra[index]).astype(np.float32).ravel()
            if index == 0:
                means = coefficients[0].astype(float) / (SIDE * np.sqrt(len(planes)))
                variance = noise.variance(self._centre + noise.sigma * means) / noise.sigma**2
                precision = (blocks.valid / (variance * self._strength**2)).astype(np.float32)
                brightness = (np.clip(np.log2(variance), -6, 6) / 4).astype(np.float32)
            yield Evidence(
                coefficients, precision, brightness, whitening, blocks.columns, index == 0
            )

    def _remove(self, evidence: Evidence, plane_rule: rule.Rule) -> np.ndarray:
        blocks = self._blocks
        pieces = threads.map_parallel(
            lambda span: rule.remove(evidence, plane_rule, *span, blocks.spill), self._spans
        )
        return np.stack(threads.map_parallel(blocks.blend, zip(*pieces, strict=True)))
