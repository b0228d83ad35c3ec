"""The paper's third table and its plot: CG's steps for six variants as λ falls."""

import math
from collections.abc import Iterator
from itertools import product

import numpy as np
from matplotlib.figure import Figure

from benchmarks.paper.page import Plot, Table
from benchmarks.paper.problems import FAILED, LAMS, MOST_STEPS, MU, cat, steps
from napari_nlden import compute
from napari_nlden.compute.kernels.base import Kernel
from napari_nlden.compute.solver.bounds import spectral_bounds

Variant = tuple[str | None, str | None]

_VARIANTS = list(product((None, "unitary"), (None, "jacobi", "l2")))
_NAMES = {None: "none", "jacobi": "Jacobi", "l2": "ℓ2"}
_EVERY_LAM = np.logspace(0, -9, 10)
_NOT_RUN = "–"
# On more pixels than this, a variant that failed at a smaller size is not tried again.
_LARGE = 50_000

# The paper's counts: one group for each of LAMS, in the order of _VARIANTS.
_PUBLISHED = {
    "9x12": "5 5 5 6 5 5, 15 12 12 13 9 9, 19 16 16 13 9 9, × × × 13 9 9",
    "13x16": "5 5 5 7 6 6, 19 13 13 17 10 10, 25 18 18 17 10 10, × × × 17 10 10",
    "18x23": "6 6 6 7 6 6, 17 13 13 14 10 10, 22 18 18 15 10 10, × × × 15 10 10",
    "25x31": "6 6 6 7 7 7, 16 14 14 14 10 10, 20 19 19 14 10 10, × × × 14 10 10",
    "35x43": "8 7 7 10 7 7, 19 14 14 16 10 10, 24 18 18 16 10 10, × × × 16 10 10",
    "48x60": "11 8 8 13 8 8, 25 15 15 20 10 10, × 19 19 20 10 10, × × × 20 10 10",
    "67x83": "15 9 9 17 8 8, × 15 15 26 9 9, × 19 19 26 9 9, × × × 26 9 9",
    "92x115": "21 9 9 24 9 9, × 15 15 × 10 10, × 20 20 × 10 10, × × × × 10 10",
    "127x159": "29 10 10 × 9 9, × 16 16 × 10 10, × 20 20 × 10 10, × × × × 10 10",
    "176x220": "× 11 11 × 10 10, × 16 16 × 10 10, × 21 21 × 10 10, × × × × 10 10",
    "244x305": "× 12 12 × 11 11, × 17 17 × 11 11, × × × × 11 11, × × × × 11 11",
    "338x422": "× 13 13 × 11 11, × 17 17 × 12 12, × × × × 12 12, × × × × 12 12",
    "467x584": "× 14 14 × 12 12, × 18 18 × 12 12, × × × × 12 12, × × × × 12 12",
    "895x1118": "× 15 15 × 13 13, × 20 20 × 13 13, × × × × 13 13, × × × × 13 13",
}


def run(quick: bool) -> Iterator[Table | Plot]:
    """Count the steps at every size, then plot them against λ at one size."""
    rows, failed = [], set()
    for size in _sizes(quick):
        kernel, image = cat(size)
        rows.append([f"{image.size:,}"])
        for lam, theirs in zip(LAMS, _PUBLISHED[size].split(", "), strict=True):
            counts = []
            for variant in _VARIANTS:
                hopeless = image.size > _LARGE and (lam, variant) in failed
                counts.append(_NOT_RUN if hopeless else _count(kernel, image, lam, variant))
                if counts[-1] == FAILED:
                    failed.add((lam, variant))
            rows[-1].append(f"{_grouped(counts)}<br>*{_grouped(theirs.split())}*")
    yield Table(("pixels", *(f"λ = {lam:g}" for lam in LAMS)), rows)
    yield Plot("iterations", _plot(*cat("9x12" if quick else "25x31")))


def every_lam(quick: bool) -> Iterator[Table]:
    """Give the most steps under ``U`` on all but the large images, for ten values of λ."""
    counts = {"jacobi": [], "l2": []}
    for kernel, image in map(cat, _sizes(quick)):
        if image.size > _LARGE:
            break
        for name, found in counts.items():
            found.append([_count(kernel, image, lam, ("unitary", name)) for lam in _EVERY_LAM])
    rows = [
        [_NAMES[name], *(FAILED if FAILED in at else max(at) for at in zip(*found, strict=True))]
        for name, found in counts.items()
    ]
    yield Table(("λ", *(f"{lam:g}" for lam in _EVERY_LAM)), rows)


def _sizes(quick: bool) -> list[str]:
    return list(_PUBLISHED)[: 2 if quick else None]


def _count(kernel: Kernel, image: np.ndarray, lam: float, variant: Variant) -> int | str:
    options = {"basis": variant[0], "preconditioner": variant[1], "maxiter": MOST_STEPS}
    return steps(compute.solve(kernel, image, lam=lam, mu=MU, rtol=1e-8, **options))


def _grouped(counts: list) -> str:
    return "{} {} {} · {} {} {}".format(*counts)


def _plot(kernel: Kernel, image: np.ndarray) -> Figure:
    figure = Figure((7, 3.2), layout="constrained")
    axes = figure.add_subplot(xscale="log", xlabel="λ", ylabel="CG steps", ylim=(0, MOST_STEPS))
    for index, variant in enumerate(_VARIANTS):
        counts = [_count(kernel, image, lam, variant) for lam in _EVERY_LAM]
        axes.plot(
            _EVERY_LAM,
            [math.nan if count == FAILED else count for count in counts],
            "so+"[index % 3] + ("-" if variant[0] else ":"),
            color=f"C{index}",
            fillstyle="none",
            label=_NAMES[variant[1]] + (" under U" if variant[0] else ""),
        )
    connectivity = spectral_bounds(kernel, lam=1e-9, mu=MU).connectivity[1]
    axes.axvline(connectivity, color="grey", linestyle="--", label="bound on a(μL)")
    axes.set_title(f"{image.size} pixels; a line ends where its solve fails", fontsize=10)
    figure.legend(loc="outside right center", frameon=False)
    return figure
