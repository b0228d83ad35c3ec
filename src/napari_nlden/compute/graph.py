"""The kernel that a model's windows make of one block, and derivatives through it."""

import numpy as np

from napari_nlden.compute.calibration import Spacing
from napari_nlden.compute.compiled import threads
from napari_nlden.compute.features.filters import Padded
from napari_nlden.compute.features.values import Features
from napari_nlden.compute.kernels.anova import whole_image_kernel
from napari_nlden.compute.kernels.base import Kernel, PlanewiseKernel, Sensitivity, SumKernel, Term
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
    in_plane_weights = np.array(weights)
    in_plane_distances = np.array([np.hypot(dy, dx) for dy, dx, _ in window.support])
    *steps, _, pixel_size = spacing or [None] * ndim
    for axis, step in enumerate(steps):
        distance = max(step / pixel_size, 1.0) if step and pixel_size else 1.0
        if distance <= in_plane_distances.max() + 0.5:
            gaps = np.abs(in_plane_distances - distance)
            next_plane = [0] * ndim
            next_plane[axis] = 1
            offsets.append(next_plane)
            weights.append(float(np.mean(in_plane_weights[gaps == gaps.min()])))
    return offsets, weights


class Graph:
    """The sum of a resolved model's windows.

    A *near* window joins each pixel to the few at the offsets of its ``support``. A *far* window
    has no support, and compares all pixels of a plane. ``image`` and ``pilot`` are in the model's
    units.
    """

    def __init__(self, model: Model, image: Padded, pilot: Padded, spacing: Spacing = None) -> None:
        self._windows = model.windows
        self._sigma = model.sigma
        self._solver = model.solver
        self._pilot = pilot
        self._features = [Features(window, image, pilot) for window in model.windows]
        self._near = [index for index, window in enumerate(model.windows) if window.support]
        self._far = [index for index, window in enumerate(model.windows) if not window.support]
        parts = [self._near_kernel(index, spacing) for index in self._near]
        if self._far:
            parts.append(self._far_kernel())
        self.kernel = parts[0] if len(parts) == 1 else SumKernel(parts)

    def feature_values(self) -> list[list[np.ndarray]]:
        """Return, for each window, the values of each of its features."""
        return [list(features.stacked()) for features in self._features]

    def sensitivities(self, p: np.ndarray, u: np.ndarray, *, features: bool) -> list[Sensitivity]:
        """Return the derivatives of ``⟨p, L u⟩`` for each window, in the model's order."""
        found = self.kernel.sensitivities(p.ravel(), u.ravel(), features=features)
        by_window = dict(zip(self._near + self._far, found, strict=True))
        return [by_window[index] for index in range(len(self._windows))]

    def differentiate(
        self, p: np.ndarray, u: np.ndarray, *, features: bool
    ) -> tuple[dict[str, list], np.ndarray]:
        """Differentiate ``⟨p, L u⟩`` by the parameters, in their groups, and by the pilot.

        Unless ``features`` is set, the derivatives by taps and positions are left out.
        """
        found = self.sensitivities(p, u, features=features)
        grad_pilot = np.zeros_like(self._pilot.values)
        weights: list = []
        taps: list = []
        for window, source, term in zip(self._windows, self._features, found, strict=True):
            # In the order of `parameters.pack`: weight, width, offsets' weights, positions' scales.
            weights += [np.sum(term.log_weight), term.log_width]
            if window.support:
                weights.append(term.log_weight)
            if term.features is not None:
                weights += source.backpropagate_positions(term.features)
                taps += source.backpropagate(term.features, grad_pilot)
        log_sigma = sum(term.log_width for term in found)  # σ is a factor of every width
        groups = {"sigma": [log_sigma], "weights": weights, "filters": taps}
        return groups, self._pilot.fold(grad_pilot)

    def _near_kernel(self, index: int, spacing: Spacing) -> Kernel:
        window = self._windows[index]
        features = self._features[index].stacked()
        offsets, weights = _offsets(window, features.ndim - 1, spacing)
        return StencilKernel(features, self._sigma * window.width, offsets, weights, features.dtype)

    def _far_kernel(self) -> Kernel:
        """Return the sum of the far windows, which in a stack act within each plane."""
        if len(self._pilot.shape) == 2:
            return self._plane_kernel([self._features[index].shared() for index in self._far])
        stacks = [self._features[index].stacked() for index in self._far]

        def of_plane(plane: tuple[int, ...]) -> Kernel:
            return self._plane_kernel([[values[plane] for values in stack] for stack in stacks])

        return PlanewiseKernel(threads.map_parallel(of_plane, np.ndindex(self._pilot.shape[:-2])))

    def _plane_kernel(self, features: list) -> Kernel:
        """Return the sum of the far windows on one plane, given the features of each."""
        windows = (self._windows[index] for index in self._far)
        terms = [
            Term(columns, window.weight, self._sigma * window.width)
            for window, columns in zip(windows, features, strict=True)
        ]
        return whole_image_kernel(
            terms,
            backend=self._solver.backend,
            tol=self._solver.tol,
            dtype=self._pilot.values.dtype,
        )
