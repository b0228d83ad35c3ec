"""The kernel that a model's windows make of one block, and derivatives through it."""

import numpy as np

from napari_nlden.compute.calibration import Spacing
from napari_nlden.compute.compiled import threads
from napari_nlden.compute.features.filters import Padded
from napari_nlden.compute.features.values import Features
from napari_nlden.compute.kernels.anova import whole_image_kernel
from napari_nlden.compute.kernels.base import Kernel, PlanewiseKernel, SumKernel, Term
from napari_nlden.compute.kernels.stencil import StencilKernel
from napari_nlden.compute.model import Model
from napari_nlden.compute.model.parts import Window


def _offsets(window: Window, ndim: int, spacing: Spacing) -> tuple[list[list[int]], list[float]]:
    """Return a near window's offsets and weights, with the next plane along each joined axis.

    That plane counts as a pixel of the same plane would at its distance; a frame in time, as the
    nearest pixel.
    """
    offsets = [[0] * (ndim - 2) + [dy, dx] for dy, dx, _ in window.support]
    weights = [window.weight * weight for _, _, weight in window.support]
    distances = np.array([np.hypot(dy, dx) for dy, dx, _ in window.support])
    steps = spacing or [None] * ndim
    for axis, step in enumerate(steps[:-2]):
        distance = max(step / steps[-1], 1.0) if step and steps[-1] else 1.0
        if distance <= distances.max() + 0.5:
            gaps = np.abs(distances - distance)
            offsets.append([int(other == axis) for other in range(ndim)])
            weights.append(float(np.mean(np.array(weights[: len(gaps)])[gaps == gaps.min()])))
    return offsets, weights


class Graph:
    """The sum of a resolved model's windows.

    ``image`` and ``pilot`` are in the model's units.
    """

    def __init__(self, model: Model, image: Padded, pilot: Padded, spacing: Spacing = None) -> None:
        self._windows, self._pilot = model.windows, pilot
        self._features = [Features(window, image, pilot) for window in model.windows]
        self._sigma, self._solver = model.sigma, model.solver
        self._near = [index for index, window in enumerate(model.windows) if window.support]
        self._wide = [index for index, window in enumerate(model.windows) if not window.support]
        parts = [self._near_kernel(index, spacing) for index in self._near]
        if self._wide:
            parts.append(self._wide_kernel())
        self.kernel = parts[0] if len(parts) == 1 else SumKernel(parts)

    def feature_values(self) -> list[list[np.ndarray]]:
        return [list(features.stacked()) for features in self._features]

    def differentiate(
        self, p: np.ndarray, u: np.ndarray, *, features: bool
    ) -> tuple[dict[str, list], np.ndarray]:
        """Differentiate ``⟨p, L u⟩`` by the parameters, in their groups, and by the pilot.

        Unless ``features`` is set, the derivatives by taps and positions are left out.
        """
        found = self.kernel.sensitivities(p.ravel(), u.ravel(), features=features)
        by_window = dict(zip(self._near + self._wide, found, strict=True))
        grad_pilot = np.zeros_like(self._pilot.values)
        weights: list = []
        taps: list = []
        for index, (window, source) in enumerate(zip(self._windows, self._features, strict=True)):
            log_weight, log_width, grads = by_window[index]
            weights += [np.sum(log_weight), log_width, log_weight if window.support else []]
            if grads is not None:
                weights += source.backpropagate_positions(grads)
                taps += source.backpropagate(grads, grad_pilot)
        groups = {"sigma": [sum(item.log_width for item in found)], "weights": weights}
        return groups | {"filters": taps}, self._pilot.fold(grad_pilot)

    def _near_kernel(self, index: int, spacing: Spacing) -> Kernel:
        window, features = self._windows[index], self._features[index].stacked()
        offsets, weights = _offsets(window, features.ndim - 1, spacing)
        return StencilKernel(features, self._sigma * window.width, offsets, weights, features.dtype)

    def _wide_kernel(self) -> Kernel:
        def kernel(features: list) -> Kernel:
            windows = (self._windows[index] for index in self._wide)
            terms = [
                Term(columns, window.weight, self._sigma * window.width)
                for window, columns in zip(windows, features, strict=True)
            ]
            backend, tol, dtype = self._solver.backend, self._solver.tol, self._pilot.values.dtype
            return whole_image_kernel(terms, backend=backend, tol=tol, dtype=dtype)

        if len(self._pilot.shape) == 2:
            return kernel([self._features[index].shared() for index in self._wide])
        stacks = [self._features[index].stacked() for index in self._wide]
        return PlanewiseKernel(
            threads.map_parallel(
                lambda plane: kernel([list(stack[:, *plane]) for stack in stacks]),
                np.ndindex(self._pilot.shape[:-2]),
            )
        )
