"""One product with the whole-image kernel, beside pyNFFT3's FASTSUM and FINUFFT."""

import math
import time
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack
from functools import reduce
from unittest.mock import patch

import numpy as np
from scipy.ndimage import gaussian_filter

from benchmarks.common import best_time, print_table
from benchmarks.limits import copy_speed, peak_multiply_adds
from napari_nlden.compute.compiled import threads
from napari_nlden.compute.features.ranking import mutual_information_windows
from napari_nlden.compute.kernels.anova import whole_image_kernel
from napari_nlden.compute.kernels.base import Crop, Term
from napari_nlden.compute.kernels.spline import blur, placement
from recipes.data import parser, read

SIGMA = 30.0
EXACT_ROWS = 100

Summation = Callable[[np.ndarray], np.ndarray]


def patch_terms(image: np.ndarray, radius: int, sigma: float) -> list[Term]:
    """Return the paper's windows, with equal weights."""
    windows, padded = mutual_information_windows(image, radius), np.pad(image, radius)
    crops = [[Crop(padded, radius + y, radius + x, image.shape) for y, x in w] for w in windows]
    return [Term(features, 1 / len(windows), sigma) for features in crops]


def points_of(term: Term) -> np.ndarray:
    """Return a term's points in widths, one to a row, centred on zero."""
    points = np.stack([column.ravel() for column in term.columns()], axis=1) / term.width
    return points - (points.min(axis=0) + points.max(axis=0)) / 2


def error_meter(terms: Sequence[Term], x: np.ndarray) -> Callable[[np.ndarray], str]:
    """Return a function that gives a product's relative error on some exact rows."""
    rows = np.random.default_rng(1).choice(len(x), EXACT_ROWS, replace=False)
    exact = np.zeros(EXACT_ROWS)
    for term in terms:
        columns = points_of(term).T.copy()
        for number, row in enumerate(rows):
            squares = sum((column - column[row]) ** 2 for column in columns)
            exact[number] += term.weight * (np.exp(-squares) @ x - x[row])
    return lambda y: f"{np.linalg.norm(y[rows] - exact) / np.linalg.norm(exact):.0e}"


def fastsum(points: np.ndarray) -> Summation:
    """Plan pyNFFT3's FASTSUM with n=64 and m=4."""
    from pyNFFT3 import FASTSUM

    count, dimensions = points.shape
    scale = 0.249 / np.linalg.norm(points, axis=1).max()
    plan = FASTSUM(dimensions, count, count, "gaussian", float(scale), 64, 2, 0.0, 0.0, nn=128, m=4)
    plan.x = plan.y = scale * (points.ravel() if dimensions == 1 else points)

    def apply(x: np.ndarray) -> np.ndarray:
        plan.alpha = x.astype(complex)
        plan.trafo()
        return plan.f.real.copy()

    return apply


def finufft(points: np.ndarray) -> Summation:
    """Plan FINUFFT's types 1 and 2 at eps 1e-5, with no more modes than that error needs."""
    from finufft import Plan

    reach = math.sqrt(math.log(1e5))
    periods = np.ptp(points, axis=0) + reach
    halves = [math.ceil(period * reach / np.pi) for period in periods]
    factors = [
        math.sqrt(np.pi) / period * np.exp(-((np.pi * np.arange(-half, half) / period) ** 2))
        for period, half in zip(periods, halves, strict=True)
    ]
    series = reduce(np.multiply.outer, factors)
    there, back = (
        Plan(kind, series.shape, eps=1e-5, isign=sign, nthreads=threads.worker_count(), showwarn=0)
        for kind, sign in ((1, -1), (2, 1))
    )
    for plan in (there, back):
        plan.setpts(*(2 * np.pi * points / periods).T.copy())
    return lambda x: back.execute(series * there.execute(x.astype(complex))).real


def run_peer(
    plan: Callable[[np.ndarray], Summation], terms: Sequence[Term], x: np.ndarray, repeats: int
) -> tuple[float, np.ndarray]:
    """Return a peer's time and product. Planning is not timed, and one plan exists at a time."""
    seconds, result = 0.0, np.zeros_like(x)
    for term in terms:
        apply, times = plan(points_of(term)), []
        for _ in range(repeats):
            start = time.perf_counter()
            sums = apply(x)
            times.append(time.perf_counter() - start)
        seconds += min(times)
        result += term.weight * (sums - x)
    return seconds, result


def mean_free(size: int) -> np.ndarray:
    x = np.random.default_rng(0).normal(size=size)
    return x - x.mean()


def against_peers(terms: Sequence[Term], x: np.ndarray) -> Iterator[tuple[object, ...]]:
    runs = {}
    for name, tol, dtype, workers in (
        ("`spline`, tol 1e-4", 1e-4, np.float64, None),
        ("`spline`, tol 1e-4, one thread", 1e-4, np.float64, 1),
        ("`spline`, tol 1e-3", 1e-3, np.float64, None),
        ("`spline`, tol 1e-6", 1e-6, np.float64, None),
        ("`spline`, tol 1e-2, float32", 1e-2, np.float32, None),
    ):
        kernel = whole_image_kernel(terms, backend="spline", tol=tol, dtype=dtype)
        vector = x.astype(dtype)
        with threads.limit(workers):
            runs[name] = best_time(lambda k=kernel, v=vector: k @ v, 9), kernel @ vector
    # Ours come first: the peers' OpenMP threads go on spinning for a while after each call.
    peers = {
        "pyNFFT3 FASTSUM, n=64, m=4": run_peer(fastsum, terms, x, 1),
        "FINUFFT, eps 1e-5": run_peer(finufft, terms, x, 3),
    }
    error = error_meter(terms, x)
    for name, (seconds, result) in (runs | peers).items():
        each = f"{1e9 * seconds / len(x) / len(terms):.1f}"
        ratios = (f"{peer / seconds:,.1f}×" for peer, _ in peers.values())
        yield name, f"{1e3 * seconds:.1f}", each, error(result), *ratios


def workloads(quick: bool) -> Iterator[tuple[object, ...]]:
    cases = [
        (f"{name}, 41 windows, σ {sigma}", patch_terms(read(path), 5, sigma), 1e-4, np.float64)
        for name, path, sigma in (
            ("108 pixels", "scaling/cat_9x12.png", 30),
            ("training cat", "cats/train/noisy/01.png", 40),
            ("training cat", "cats/train/noisy/01.png", 60),
        )
    ]
    side = 128 if quick else 512
    pilot = gaussian_filter(read("scaling/lily_588x588.png")[:side, :side], 1.5)
    for width, levels in ((20, 5), (16, 30), (8, 100)):
        features = [*np.indices(pilot.shape) / width, pilot * levels / np.ptp(pilot)]
        term = Term([feature.astype(np.float32) for feature in features], 1.0, 1.0)
        name = f"far window, {side}², {width} px, {levels} widths of range"
        cases.append((name, [term], 3e-2, np.float32))
    for name, terms, tol, dtype in cases:

        def build(terms=terms, tol=tol, dtype=dtype):
            return whole_image_kernel(terms, backend="spline", tol=tol, dtype=dtype)

        kernel = build()
        x = mean_free(kernel.shape[0]).astype(dtype)
        times = best_time(build), best_time(lambda kernel=kernel, x=x: kernel @ x, 9)
        yield name, tol, *(f"{1e3 * t:.2f}" for t in times), error_meter(terms, x)(kernel @ x)


def hot_loops(terms: Sequence[Term], x: np.ndarray) -> Iterator[tuple[object, ...]]:
    """Time each loop on one thread, against peak multiply-adds and the speed of a copy."""
    seconds, arithmetic, traffic = Counter(), Counter(), Counter()

    def points_work(vectors: int) -> Callable[..., tuple[float, float]]:
        def work(x, lattice, points, columns, pieces, *_):
            planes, lines, cells = map(len, pieces)
            weights = sum(len(rows) * (len(rows) - 1) for rows in pieces)
            # The three features are crops of one image, which is read once.
            return len(x) * (weights + cells * (1 + planes + planes * lines)), vectors * x.nbytes

        return work

    def blur_work(cells, taps, table):
        _, reach, _, _, outer, length, inner, _, _ = table.T
        reach = np.minimum(reach, length - 1)
        band = length * (2 * reach + 1) - reach * (reach + 1)
        return np.sum(outer * inner * band), np.sum(2 * outer * inner * length) * cells.itemsize

    def timed(module, name, work):
        function = getattr(module, name)

        def call(*args):
            start = time.perf_counter()
            function(*args)
            seconds[name] += time.perf_counter() - start
            operations, moved = work(*args)
            arithmetic[name] += operations
            traffic[name] += moved

        return patch.object(module, name, call)

    peak, bandwidth, repeats = peak_multiply_adds(float), copy_speed(x), 5
    kernel = whole_image_kernel(terms, backend="spline", tol=1e-4)
    with threads.limit(1), ExitStack() as stack:
        kernel @ x
        stack.enter_context(timed(placement, "spread", points_work(2)))
        stack.enter_context(timed(placement, "gather", points_work(3)))
        stack.enter_context(timed(blur, "blur", blur_work))
        for _ in range(repeats):
            kernel @ x
    for name, spent in seconds.items():
        shares = arithmetic[name] / peak / spent, traffic[name] / bandwidth / spent
        each = 1e9 * spent / repeats / len(x) / len(terms)
        yield name, f"{each:.1f}", *(f"{share:.0%}" for share in shares)


def main() -> None:
    quick = parser(__doc__).parse_args().quick
    image = read("scaling/brain_64x64.png" if quick else "scaling/brain_588x588.png")
    terms = patch_terms(image, 1 if quick else 3, SIGMA)
    x = mean_free(image.size)
    print(f"{image.size:,} pixels, {len(terms)} windows, {threads.worker_count()} threads")
    print_table(("workload", "tol", "set-up, ms", "product, ms", "error"), workloads(quick))
    print_table(
        ("loop, one thread", "ns per pixel and window", "of peak multiply-adds", "of copy speed"),
        hot_loops(terms, x),
    )
    print_table(
        ("product", "ms", "ns per pixel and window", "error", "vs FASTSUM", "vs FINUFFT"),
        against_peers(terms, x),
    )


if __name__ == "__main__":
    main()
