"""The upper-level loss of one image, and its gradient by the adjoint equation."""

import math
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from napari_nlden.compute.calibration import Calibration
from napari_nlden.compute.compiled import threads
from napari_nlden.compute.features.values import resolve_windows
from napari_nlden.compute.model import Model
from napari_nlden.compute.noise import Noise
from napari_nlden.compute.restore import Restoration

Report = Callable[[float, float, Model], object]
"""Told by an optimiser the fraction done, the lowest loss so far and the model that has it."""

# The share of a probe that is added: well above the solver's error, well below the noise.
_PROBE_STEP = 0.1


@dataclass(frozen=True, eq=False)
class Example:
    """A finite 2-D image to train on, and its target, in which NaN marks pixels not to score.

    Where no target is known, ``target`` is the image itself and ``probe`` a fresh field of its
    noise, and the error is estimated from those. ``weights`` multiply each pixel's squared error.
    """

    image: np.ndarray
    target: np.ndarray
    calibration: Calibration
    probe: np.ndarray | None = None
    weights: np.ndarray | float = 1.0


def draw_probe(image: np.ndarray, noise: Noise, rng: np.random.Generator) -> np.ndarray:
    """Draw a field of noise like the image's own."""
    return noise.sample(ndimage.gaussian_filter(image, 1.5), rng).astype(image.dtype)


class Error:
    """The mean squared error of what a model makes of one example.

    Notes
    -----
    Against a second noisy frame it is the true error plus the noise's variance (Noise2Noise;
    Lehtinen et al., 2018, arXiv:1803.04189). Without a target it is Monte Carlo SURE (Ramani et
    al., IEEE TIP 17, 2008) of that sum, ``‖u − f‖² + 2 ⟨z, (∂u/∂f) z⟩``. Our probe ``z`` has the
    noise's covariance, so it holds for correlated noise too.
    """

    def __init__(self, example: Example) -> None:
        self._example = example
        self._scored = np.isfinite(example.target)
        self.count = int(self._scored.sum())
        self._plain = Restoration(example.image, example.calibration)
        if example.probe is not None:
            probed = example.image + _PROBE_STEP * example.probe
            self._probed = Restoration(probed, example.calibration)

    def __call__(
        self, model: Model, learn: Collection[str] = (), *, keep_kernels: bool = False
    ) -> tuple[float, np.ndarray]:
        """Return the error, and its gradient by the parameters in ``learn``, as `pack` has them."""
        example = self._example
        if example.probe is not None:  # which must not change what patch pixels rank first
            model = resolve_windows(model, example.image)
        u = self._plain.run(model).u.astype(float)
        residual = np.where(self._scored, u - example.target, 0.0)
        total = np.sum(example.weights * residual**2)
        grads = {self._plain: 2 * example.weights * residual}
        if example.probe is not None:
            pairing = self._scored * (2 / _PROBE_STEP) * example.weights * example.probe
            total += np.sum(pairing * (self._probed.run(model).u - u))
            grads = {self._plain: grads[self._plain] - pairing, self._probed: pairing}
        # Dividing by the error's size keeps the adjoint near 1, whatever the image's units.
        scale = math.sqrt(abs(total) / self.count) or 1.0
        gradients = [one.gradient(grad / scale, learn) for one, grad in grads.items() if learn]
        if not keep_kernels:
            for one in grads:
                one.release()
        return total / self.count, np.add.reduce(gradients or [np.zeros(0)]) * (scale / self.count)


def mean_log(errors: Sequence[tuple[float, np.ndarray]]) -> tuple[float, np.ndarray]:
    """Average the logarithms of errors, and their gradients: each image then counts alike.

    An error that is not a positive number tells nothing and is left out; NaN if all are.
    """
    usable = [pair for pair in errors if 0 < pair[0] < math.inf and np.isfinite(pair[1]).all()]
    if not usable:
        return math.nan, np.zeros_like(errors[0][1])
    loss = float(np.mean([math.log(error) for error, _ in usable]))
    return loss, np.mean([gradient / error for error, gradient in usable], axis=0)


def batch_loss(
    model: Model, learn: Collection[str], examples: Sequence[Example]
) -> tuple[float, np.ndarray]:
    """Return the mean log error of examples, solved in parallel, and its gradient."""
    return mean_log(threads.map_parallel(lambda example: Error(example)(model, learn), examples))
