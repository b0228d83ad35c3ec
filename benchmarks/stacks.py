"""Stacks: what joining depth gains, and what tiles cost."""

import time
from collections.abc import Callable, Iterator
from functools import partial
from unittest.mock import patch

import dask.array as da
import numpy as np
from scipy import ndimage
from skimage.restoration import denoise_nl_means

import napari_nlden as nlden
from benchmarks import movies
from benchmarks.common import best_time, gain, print_table
from napari_nlden.samples import fluorescence_pair
from napari_nlden.stacks.tiling import fading, overlapping
from recipes.data import listed, parser, read

VOLUMES = [*listed("images"), *listed("volumes")]
MODELS = ("auto", "fast")
NUCLEI_SPACING = (0.29, 0.26, 0.26)
Row = tuple[object, ...]


def timed(function: Callable[[], np.ndarray]) -> tuple[np.ndarray, float]:
    start = time.perf_counter()
    result = np.asarray(function())
    return result, time.perf_counter() - start


def nuclei(quick: bool) -> tuple[np.ndarray, np.ndarray]:
    """Return the smoothed z-stack at 30 photons in its bright parts, and with read noise 2."""
    stack = read("images/zstack_cells3d_nuclei.tif")
    clean = ndimage.gaussian_filter(stack[24:36, :96, :96] if quick else stack, 1)
    clean *= 30 / np.percentile(clean, 99.9)
    rng = np.random.default_rng(0)
    return rng.normal(rng.poisson(clean), 2).astype(np.float32), clean


def depth(quick: bool) -> Iterator[Row]:
    noisy, clean = nuclei(quick)
    sigma = float(np.std(noisy - clean))

    def means(h: float, part: tuple[slice, ...] = ()) -> np.ndarray:
        return denoise_nl_means(
            noisy[part], patch_size=5, patch_distance=4, h=h * sigma, sigma=sigma
        )

    # Its h is chosen against the truth, on the middle of the stack to save time.
    middle = tuple(slice(length // 4, -length // 4) for length in noisy.shape)
    h = min((0.2, 0.3, 0.4, 0.5, 0.6, 0.8), key=lambda h: np.std(means(h, middle) - clean[middle]))
    result, peer = timed(lambda: means(h))
    yield (
        f"scikit-image 3D nonlocal means, h = {h} × noise",
        f"{gain(result, noisy, clean):.2f}",
        "1",
    )
    for model in MODELS:
        for joint, name in (("YX", "plane by plane"), ("ZYX", "3D")):
            run = partial(
                nlden.denoise, model=model, axes="ZYX", joint=joint, spacing=NUCLEI_SPACING
            )
            run(noisy[middle])
            result, seconds = timed(partial(run, noisy))
            yield f"{model}, {name}", f"{gain(result, noisy, clean):.2f}", f"{seconds / peer:.2f}"


def volumes() -> Iterator[Row]:
    """Yield each real volume's gain, exposed anew at 5 photons, and what a lone spot keeps."""
    for path in VOLUMES:
        noisy, clean = movies.relit(read(path))
        runs = [partial(nlden.denoise, axes="ZYX", joint=joint) for joint in ("YX", "ZYX")]
        gains = [movies.gain(run(noisy), noisy, clean) for run in runs]
        rng, lit, probes = np.random.default_rng(0), clean.copy(), np.zeros_like(clean)
        side = min(clean.shape[1:])
        for z in (planes := range(3, len(clean) - 3, 2)):
            shape = movies.spot(*rng.uniform(12, side - 12, 2), 1.5, side)
            energy = np.sum(shape**2)
            height = 12 * np.sqrt(np.sum(shape**2 * (clean[z, :side, :side] + 1))) / energy
            lit[z, :side, :side] += height * shape
            probes[z, :side, :side] = shape / energy / height / len(planes)
        kept = [np.sum((run(movies.expose(lit, rng)) - clean) * probes) for run in runs]
        yield path.stem, *(f"{value:.2f}" for value in (*gains, *kept))


def beside_bm4d() -> Iterator[Row]:
    """Yield the gains in the middle of real volumes, smoothed along depth too, and the times."""
    import bm4d

    found = []
    for path in (path for path in VOLUMES if not path.stem.endswith("_noisy")):
        noisy, clean = movies.deep(read(path))
        # It is told the noise: these photon counts have a read noise of 1.
        peer, slow = timed(partial(bm4d.bm4d, 2 * np.sqrt(np.maximum(noisy + 1.375, 0)), 1.0))
        runs = [partial(nlden.denoise, noisy, axes="ZYX", joint=joint) for joint in ("YX", "ZYX")]
        results = runs[0](), runs[1](), (peer / 2) ** 2 - 1.125
        found.append([movies.gain(result, noisy, clean) for result in results])
        found[-1].append(slow / best_time(runs[1], 3))
        yield path.stem, *(f"{value:.2f}" for value in found[-1][:3]), f"{found[-1][3]:.0f}"
    means = np.mean(found, axis=0)
    yield "**mean**", *(f"{value:.2f}" for value in means[:3]), f"{means[3]:.0f}"


def tiled(quick: bool) -> Iterator[Row]:
    plane = fluorescence_pair(1200 if quick else 3072)[0]
    sigma = nlden.estimate_noise(plane).sigma
    for model in MODELS:
        run = partial(nlden.denoise, model=model)
        run(plane[:64, :64])
        with patch.object(overlapping, "_divided", lambda axes, _: axes):
            whole, base = timed(partial(run, plane))
        for kind, source in (("NumPy", plane), ("dask", da.from_array(plane, 256))):
            result, seconds = timed(partial(run, source))
            difference = np.abs(result - whole).max() / sigma
            size = "×".join(map(str, plane.shape))
            yield size, model, kind, f"{difference:.1%}", f"{seconds / base:.2f}"


def seams(quick: bool) -> Iterator[Row]:
    """Yield how a volume that is cut along every axis differs from the same in one piece."""
    noisy, clean = nuclei(quick)
    run = partial(nlden.denoise, axes="ZYX", spacing=NUCLEI_SPACING)
    cut, lazy = run(noisy), np.asarray(run(da.from_array(noisy, 64)))
    with patch.multiple(fading, PLANES=len(noisy), VOXELS=noisy.size):
        whole = run(noisy)
    sigma, errors = np.std(noisy - clean), [np.square(one - clean) for one in (cut, whole)]
    slices = (
        np.divide(*(one.mean(axis=axes) for one in errors)) for axes in ((1, 2), (0, 2), (0, 1))
    )
    yield (
        *(f"{gain(result, noisy, clean):.2f}" for result in (whole, cut)),
        f"{np.std(cut - whole) / sigma:.1%}",
        f"{10 * np.log10(max(map(np.max, slices))):.2f}",
        f"{np.abs(lazy - cut).max() / sigma:.0e}",
    )


def main() -> None:
    options = parser(__doc__)
    options.add_argument(
        "--only", choices=("bm4d", "volumes", "depth", "tiles", "seams"), help="run one table"
    )
    arguments = options.parse_args()
    tables = {
        "bm4d": (
            ("volume", "apart, dB", "joined, dB", "bm4d, dB", "bm4d's time over ours"),
            beside_bm4d(),
        ),
        "volumes": (
            ("volume", "apart, dB", "joined, dB", "spot kept, apart", "spot kept, joined"),
            volumes(),
        ),
        "depth": (("noisy nuclei", "gain, dB", "time, relative"), depth(arguments.quick)),
        "tiles": (
            ("image", "model", "input", "largest difference / noise", "tiled / whole time"),
            tiled(arguments.quick),
        ),
        "seams": (
            ("whole, dB", "cut, dB", "RMS difference / noise", "worst slice's loss, dB", "lazy"),
            seams(arguments.quick),
        ),
    }
    for name, (header, rows) in tables.items():
        if arguments.only in (None, name):
            print_table(header, rows)


if __name__ == "__main__":
    main()
