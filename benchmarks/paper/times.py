"""The paper's first two tables: the time of a kernel product, and that of a solve."""

from collections.abc import Iterator
from functools import partial

import numpy as np
from scipy import linalg

from benchmarks.common import best_time
from benchmarks.paper.page import Table, beside, duration
from benchmarks.paper.problems import LILY_LAM, MU, kernel_of, solve_lily, steps, timed
from napari_nlden import compute
from napari_nlden.compute.solver.bounds import spectral_bounds
from recipes.data import read

# The paper's figures by the image's side. It has the exact kernel for the smallest alone.
_PRODUCTS = {
    64: ("2.74 s", "60 ms", "337 ms", "4.17 s", "4 ms"),
    256: ("13.44 s", "716 ms", "2.77 s"),
    588: ("1 min 5 s", "4.02 s", "14.27 s"),
    1001: ("3 min 20 s", "12.24 s", "47.47 s"),
}
_SOLVES = {
    64: ("2e+02", 35, "9.21 s", "363 ms", 41),
    256: ("4e+03", 71, "3 min 17 s"),
    588: ("3e+04", 97, "23 min 41 s"),
    1001: ("8e+04", 116, "1 h 29 min"),
}


def products(quick: bool) -> Iterator[Table]:
    """Time the choice of windows, the set-up and one product."""
    rows = []
    for side, theirs in list(_PRODUCTS.items())[: 1 if quick else None]:
        image = read(f"scaling/brain_{side}x{side}.png")
        windows, ranking = timed(compute.mutual_information_windows, image, 3)
        seconds = [ranking]
        for backend in ("spline", "dense")[: len(theirs) // 2]:
            kernel, setup = timed(compute.anova_kernel, image, windows, 30.0, backend=backend)
            seconds += [setup, best_time(partial(kernel.matvec, image.ravel()), 3)]
        rows.append([f"{side}²", *map(beside, map(duration, seconds), theirs)])
    header = ("size", "windows", "set-up", "product", "exact set-up", "exact product")
    yield Table(header, _filled(rows))


def solves(quick: bool) -> Iterator[Table]:
    """Time plain CG from ``f``, as the paper does, and our default beside it."""
    rows = []
    for side, theirs in list(_SOLVES.items())[: 1 if quick else None]:
        image = read(f"scaling/lily_{side}x{side}.png")
        kernel = kernel_of(image, 3, 50.0)
        plain = {"preconditioner": None, "basis": None, "x0": image}
        slow, slow_seconds = timed(solve_lily, kernel, image, **plain)
        fast, fast_seconds = timed(solve_lily, kernel, image)
        condition = spectral_bounds(kernel, lam=LILY_LAM, mu=MU).condition[1]
        ours = [f"{condition:.0e}", steps(slow), duration(slow_seconds)]
        if len(theirs) > len(ours):
            exact = kernel_of(image, 3, 50.0, backend="dense")
            matrix = np.diag(LILY_LAM + MU * exact.degrees) - MU * exact.matrix
            _, direct = timed(linalg.solve, matrix, LILY_LAM * image.ravel(), assume_a="pos")
            ours += [duration(direct), steps(solve_lily(exact, image, **plain))]
        cells = list(map(beside, ours, theirs))
        rows.append([f"{side}²", *cells[:3], steps(fast), duration(fast_seconds), *cells[3:]])
    header = ("size", "κ̃", "plain CG, steps", "time", "Jacobi under U, steps", "time")
    yield Table((*header, "exact, Cholesky", "exact, CG steps"), _filled(rows))


def _filled(rows: list[list]) -> list[list]:
    return [row + [""] * (len(rows[0]) - len(row)) for row in rows]
