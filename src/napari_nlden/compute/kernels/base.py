"""What every kernel offers to the solver and the trainer."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from napari_nlden.compute.compiled import threads


@dataclass(frozen=True, eq=False)
class Crop:
    """A feature that is a crop of a padded image, so that many features can share that image."""

    padded: np.ndarray
    top: int
    left: int
    shape: tuple[int, int]

    @property
    def values(self) -> np.ndarray:
        """The feature at every pixel, as a view."""
        height, width = self.shape
        return self.padded[self.top : self.top + height, self.left : self.left + width]


@dataclass(frozen=True, eq=False)
class Term:
    """One window's part of a kernel: ``weight · exp(−‖z_i − z_j‖² / width²)`` for ``i ≠ j``.

    The components of ``z`` are ``features``, each of the image's shape.
    """

    features: Sequence[np.ndarray | Crop]
    weight: float
    width: float

    def columns(self) -> list[np.ndarray]:
        return [item.values if isinstance(item, Crop) else item for item in self.features]


class Sensitivity(NamedTuple):
    """Derivatives of ``⟨p, L u⟩`` for one term.

    ``log_weight`` has one entry, or one per offset of a near window. ``features`` has the shape
    ``(number of features, *image shape)``, and is ``None`` where it was not asked for.
    """

    log_weight: np.ndarray
    log_width: float
    features: np.ndarray | None


class Kernel:
    """A symmetric matrix ``Γ`` of pixel similarities with zero diagonal, never stored whole."""

    def __init__(self, size: int, dtype: DTypeLike) -> None:
        self.shape = size, size
        self.dtype: np.dtype = np.dtype(dtype)

    def __matmul__(self, x: ArrayLike) -> np.ndarray:
        """Return ``Γ x`` for a real vector or matrix of any type."""
        if np.ndim(x) > 1:
            return np.apply_along_axis(self.__matmul__, 0, x)
        return self.product(np.ascontiguousarray(x, self.dtype))

    def product(self, x: np.ndarray) -> np.ndarray:
        """Return ``Γ x`` as a new array, for a contiguous vector of the kernel's own type."""
        raise NotImplementedError

    def squared_degrees(self) -> np.ndarray:
        """Return the row sums of the entrywise squares of the terms, summed over the terms."""
        raise NotImplementedError

    def sensitivities(self, p: np.ndarray, u: np.ndarray, *, features: bool) -> list[Sensitivity]:
        """Differentiate ``⟨p, L u⟩ = ½ Σ γ_ij (p_i − p_j)(u_i − u_j)``, term by term."""
        raise NotImplementedError

    @cached_property
    def degrees(self) -> np.ndarray:
        """The row sums ``η = Γ 1``."""
        # same operator as the product, so that L @ 1 is zero to rounding
        return self.product(np.ones(self.shape[0], self.dtype))

    def shifted_laplacian(self, x: np.ndarray, lam: float, mu: float) -> np.ndarray:
        """Return ``(λI + μL) x`` as a new array, with ``L = diag(η) − Γ``."""
        result = self.degrees * x
        result -= self.product(x)
        result *= mu
        result += lam * x
        return result


class SumKernel(Kernel):
    """Several kernels on the same pixels, added."""

    def __init__(self, parts: Sequence[Kernel]) -> None:
        super().__init__(parts[0].shape[0], parts[0].dtype)
        self.parts = parts

    def product(self, x: np.ndarray) -> np.ndarray:
        return np.add.reduce([part.product(x) for part in self.parts])

    @cached_property
    def degrees(self) -> np.ndarray:
        return np.add.reduce([part.degrees for part in self.parts])

    def squared_degrees(self) -> np.ndarray:
        return np.add.reduce([part.squared_degrees() for part in self.parts])

    def sensitivities(self, p: np.ndarray, u: np.ndarray, *, features: bool) -> list[Sensitivity]:
        return [item for part in self.parts for item in part.sensitivities(p, u, features=features)]

    def shifted_laplacian(self, x: np.ndarray, lam: float, mu: float) -> np.ndarray:
        result = self.parts[0].shifted_laplacian(x, lam, mu)
        for part in self.parts[1:]:
            result += part.shifted_laplacian(x, 0.0, mu)
        return result


class PlanewiseKernel(Kernel):
    """One kernel for each plane of a stack, with no weight between planes."""

    def __init__(self, planes: Sequence[Kernel]) -> None:
        super().__init__(sum(plane.shape[0] for plane in planes), planes[0].dtype)
        self._planes = planes

    def product(self, x: np.ndarray) -> np.ndarray:
        pairs = zip(self._planes, x.reshape(len(self._planes), -1), strict=True)
        return np.concatenate(threads.map_parallel(lambda pair: pair[0].product(pair[1]), pairs))

    def squared_degrees(self) -> np.ndarray:
        return np.concatenate([plane.squared_degrees() for plane in self._planes])
