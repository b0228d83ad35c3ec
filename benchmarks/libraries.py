"""The routines that we wrote by hand, each beside the library's version, on one thread."""

import subprocess
import sys
from collections.abc import Callable, Iterator

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import ndimage, optimize

from benchmarks.common import best_time, print_table
from napari_nlden.compute import grids
from napari_nlden.compute.compiled import threads
from napari_nlden.compute.compiled.blas import serial_blas
from napari_nlden.compute.defects.borders import Border
from napari_nlden.compute.defects.neighbours import candidates
from napari_nlden.compute.joining import layers
from napari_nlden.compute.joining.warping import Motion
from napari_nlden.compute.noise.nonnegative import least_squares
from napari_nlden.compute.noise.shapes import LINES, PATCHES, TEXTURE, WHITE
from recipes.data import parser

Case = tuple[str, Callable[[], object], str, Callable[[], object]]


def cases(side: int) -> Iterator[Case]:
    rng = np.random.default_rng(0)
    plane = rng.normal(100, 5, (side, side)).astype(np.float32)
    rows = np.concatenate([WHITE, LINES, PATCHES, TEXTURE])
    rows /= np.linalg.norm(rows, axis=1, keepdims=True)
    target = rng.uniform(size=len(rows)) ** 8 @ rows * rng.uniform(0.9, 1.1, rows.shape[1])
    yield (
        "nonnegative least squares",
        lambda: least_squares(rows, target, np.zeros(len(rows))),
        "`optimize.nnls`",
        lambda: optimize.nnls(rows.T, target),
    )
    bordered, run = np.pad(plane[20:, 20:], (20, 0)), np.ones((1, 12))
    yield (
        "runs of a border",
        lambda: Border(0.0).covers(bordered),
        "`ndimage.binary_opening`",
        lambda: [ndimage.binary_opening(bordered == 0, line) for line in (run, run.T)],
    )
    ring = np.arange(9).reshape(3, 3) != 4
    yield (
        "ranks of a hot pixel's neighbours",
        lambda: candidates(plane, 3.0),
        "`ndimage.rank_filter`",
        lambda: [ndimage.rank_filter(plane, rank, footprint=ring) for rank in (1, 6)],
    )
    shifts = rng.normal(0, 1, (2, 1, side // 8, side // 8)).astype(np.float32)
    places = np.indices(plane.shape) + grids.upsample(shifts[:, 0], plane.shape, 8)
    yield (
        "cubic warping",
        lambda: Motion(shifts, 8, (0, 0), plane.shape).align(plane[None]),
        "`ndimage.map_coordinates`",
        lambda: ndimage.map_coordinates(plane, places, mode="mirror"),
    )
    yield (
        "Gaussian blur of 2.5 pixels",
        lambda: grids.blur(plane, 2.5),
        "`ndimage.gaussian_filter`",
        lambda: ndimage.gaussian_filter(plane, 2.5),
    )
    maps = rng.standard_normal((96, 96, 32), np.float32)
    layer = layers.Layer(rng.standard_normal((3, 3, 32, 32), np.float32), maps[0, 0])
    patches = sliding_window_view(maps, (3, 3), (0, 1)).transpose(0, 1, 3, 4, 2)
    matrix = layer.matrix.reshape(-1, 32)
    yield (
        "a 3×3 layer of the network for stacks",
        lambda: layers.rectified([(maps, range(32))], layer),
        "im2col and BLAS",
        lambda: np.maximum(patches.reshape(-1, 9 * 32) @ matrix + layer.bias, 0),
    )


def import_seconds(module: str) -> float:
    """Return what importing a module adds to a process that has denoised a plane."""
    script = (
        "import time, numpy, napari_nlden as n; "
        "n.denoise(numpy.random.default_rng(0).normal(size=(64, 64))); "
        f"t = time.perf_counter(); import {module}; print(time.perf_counter() - t)"
    )
    return float(subprocess.check_output([sys.executable, "-c", script]))


def rows(side: int) -> Iterator[tuple[str, ...]]:
    for name, ours, library, theirs in cases(side):
        mine, other = best_time(ours), best_time(theirs)
        yield name, f"{1e3 * mine:.2f}", library, f"{other / mine:.1f}"


def main() -> None:
    side = 128 if parser(__doc__).parse_args().quick else 512
    with threads.limit(1), serial_blas():
        print_table(("ours", "ms", "the library's", "its time over ours"), rows(side))
    modules = ("scipy.optimize", "scipy.ndimage")
    print_table(("import", "ms"), ((x, f"{1e3 * import_seconds(x):.0f}") for x in modules))


if __name__ == "__main__":
    main()
