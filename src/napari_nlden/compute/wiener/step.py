"""The Wiener step on a plane."""

from collections.abc import Sequence

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from napari_nlden.compute.compiled import threads
from napari_nlden.compute.compiled.lanes import LANES
from napari_nlden.compute.model.parts import Wiener
from napari_nlden.compute.noise import Noise
from napari_nlden.compute.wiener import mlp
from napari_nlden.compute.wiener.blocks import COSINES, SIDE, STRIDE, BlockTransform
from napari_nlden.compute.wiener.inputs import Analysis, frequency_inputs

_SAMPLED_BLOCKS = 1024  # about so many are behind the mean energy of an image


def mean_energy(planes: Sequence[np.ndarray], noise: Noise) -> np.ndarray:
    """Return each frequency's mean squared coefficient over its noise variance, shaped 16×16.

    Blocks that hold NaN are left out.
    """
    spacing = max(int(np.sqrt(sum(plane.size for plane in planes) / _SAMPLED_BLOCKS)), STRIDE)
    pieces = []
    for plane in planes:
        padded = np.pad(plane, [(0, max(0, SIDE - side)) for side in plane.shape], "symmetric")
        views = sliding_window_view(padded, (SIDE, SIDE))
        pieces.append(views[::spacing, ::spacing].reshape(-1, SIDE, SIDE))
    blocks = np.concatenate(pieces)
    levels = blocks.mean(axis=(1, 2), dtype=float, keepdims=True)
    whole = np.isfinite(levels).ravel()
    if not whole.all():
        blocks, levels = blocks[whole], levels[whole]
    if not len(blocks):
        return np.ones((SIDE, SIDE))
    blocks = ((blocks - levels) / np.sqrt(noise.variance(levels))).astype(np.float32)
    energy = np.square(COSINES @ blocks @ COSINES.T, dtype=float).mean(axis=0) / noise.spectrum
    energy[0, 0] = (energy[0, 1] + energy[1, 0]) / 2  # a block's mean says nothing about detail
    return energy


class WienerStep:
    """Finds the noise in one plane.

    ``values`` is ``(image − centre) / noise.sigma`` in float32, and results are in those units.
    ``energy`` comes from `mean_energy`; ``noise_factor`` multiplies the noise's standard deviation.
    """

    def __init__(
        self,
        wiener: Wiener,
        values: np.ndarray,
        centre: float,
        noise: Noise,
        energy: np.ndarray,
        noise_factor: float = 1.0,
    ) -> None:
        self._values = values
        self._centre = centre
        self._noise = noise
        self._noise_factor = noise_factor
        self._blocks = BlockTransform(values.shape)
        margin = self._blocks.margin
        self._spans = [(start + margin, stop + margin) for start, stop in self._blocks.spans]
        # Some inputs depend on the frequency alone. Their part of each unit is summed once, here.
        self._frequency_inputs = frequency_inputs(energy / noise_factor**2, noise.spectrum)
        local_weights, frequency_weights = np.hsplit(np.array(wiener.hidden), [mlp.LOCAL])
        self._mlp = mlp.Mlp(
            hidden=np.array(local_weights, np.float32),
            bias=np.array(self._frequency_inputs @ frequency_weights.T, np.float32),
            output=np.array(wiener.output, np.float32),
        )

    def removed(self) -> np.ndarray:
        """Return, for each head of the MLP, what to subtract from ``values``. It sums to zero."""
        blocks = self._blocks
        analysis = self._analysis()
        pieces = threads.map_parallel(
            lambda span: mlp.remove(analysis, self._mlp, *span, blocks.spill), self._spans
        )
        pieces_by_head = zip(*pieces, strict=True)
        heads = np.stack(threads.map_parallel(blocks.blend, pieces_by_head))
        heads -= heads.mean(axis=(1, 2), dtype=float, keepdims=True).astype(np.float32)
        return heads

    def gradient(self, grads: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Differentiate ``⟨grads, removed()⟩`` by the MLP's two matrices."""
        analysis = self._analysis()
        centred = (grads - grads.mean(axis=(1, 2), keepdims=True)).astype(np.float32)
        grad_coefficients = tuple(map(self._blocks.blend_adjoint, centred))
        parts = threads.map_parallel(
            lambda span: mlp.differentiate(analysis, self._mlp, *span, grad_coefficients),
            self._spans,
        )
        # Sum over the spans (s) and the lanes (l).
        grad_local, grad_bias, grad_output = (
            np.einsum("sil->i", np.reshape(sums, (len(parts), -1, LANES)))
            for sums in zip(*parts, strict=True)
        )
        units = len(self._mlp.hidden)
        grad_frequency = grad_bias.reshape(-1, units).T @ self._frequency_inputs
        grad_hidden = np.hstack([grad_local.reshape(units, -1), grad_frequency])
        return grad_hidden, grad_output.reshape(2, units)

    def _analysis(self) -> Analysis:
        """Transform all blocks, and find the noise's variance in each from its mean."""
        blocks = self._blocks
        noise = self._noise
        coefficients = blocks.analyse(self._values)
        means = coefficients[0].astype(float) / SIDE
        variance = noise.variance(self._centre + noise.sigma * means) / noise.sigma**2
        return Analysis(
            coefficients=coefficients,
            precision=(blocks.valid / (variance * self._noise_factor**2)).astype(np.float32),
            brightness=(np.clip(np.log2(variance), -6, 6) / 4).astype(np.float32),
            whitening=(1 / noise.spectrum).astype(np.float32).ravel(),
            columns=blocks.columns,
        )
