"""The paper's test problems, and what its experiments share."""

import time
from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np

from napari_nlden import compute
from napari_nlden.compute.kernels.base import Kernel
from napari_nlden.compute.solver.cg import Solution
from recipes.data import read

Result = TypeVar("Result")

MU = 0.01
LILY_LAM = 0.1
MOST_STEPS = 30
FAILED = "×"
LAMS = (1.0, 1e-3, 1e-6, 1e-9)


def kernel_of(image: np.ndarray, radius: int, sigma: float, **options: Any) -> Kernel:
    """Return the paper's kernel on an image, with its degrees computed."""
    windows = compute.mutual_information_windows(image, radius)
    kernel = compute.anova_kernel(image, windows, sigma, **options)
    kernel.degrees  # noqa: B018  (part of the set-up, so it must not be timed with a solve)
    return kernel


def cat(size: str) -> tuple[Kernel, np.ndarray]:
    """Return the kernel and the image on which the paper compares preconditioners."""
    image = read(f"scaling/cat_{size}.png")
    return kernel_of(image, 5, 30.0), image


def solve_lily(kernel: Kernel, image: np.ndarray, **options: Any) -> Solution:
    """Solve the system of the paper's second table."""
    return compute.solve(kernel, image, lam=LILY_LAM, mu=MU, rtol=1e-7, maxiter=200, **options)


def steps(solution: Solution) -> int | str:
    """Return the number of iterations, or the paper's mark for a failure."""
    return solution.iterations if solution.converged else FAILED


def timed(function: Callable[..., Result], *args: Any, **options: Any) -> tuple[Result, float]:
    """Return the result of one call, and its seconds."""
    start = time.perf_counter()
    result = function(*args, **options)
    return result, time.perf_counter() - start


def warm_up() -> None:
    """Compile or load the loops, so that no timing includes that."""
    image = read("scaling/lily_64x64.png")
    compute.solve(kernel_of(image, 1, 30.0), image, lam=1.0, mu=MU)
    compute.solve(kernel_of(image, 2, 50.0), image, lam=1.0, mu=MU)
