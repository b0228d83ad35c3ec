"""How far the blind noise estimate is from the truth, by kind of image."""

from collections.abc import Callable, Iterator
from functools import partial

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft, ndimage
from skimage.restoration import estimate_sigma

from benchmarks import common
from napari_nlden.compute.noise import Noise, estimate
from napari_nlden.samples import simulate
from recipes import acquisition, data, structures

RADIUS = np.hypot(*np.indices((16, 16)))
MIDDLE = (RADIUS > 3) & (RADIUS <= 9)


def transform(image: np.ndarray) -> np.ndarray:
    """Return the cosine coefficients of half-overlapping 16x16 blocks."""
    blocks = sliding_window_view(image, (16, 16))[::8, ::8].reshape(-1, 16, 16)
    return fft.dctn(blocks, axes=(1, 2), norm="ortho")


def compare(noise: Noise, clean: np.ndarray, residuals: list[np.ndarray]) -> list[float]:
    """Return estimate over truth in dark and in bright blocks, and the cost of the error in dB.

    The ratios are of variances at middle frequencies. The cost is the rise in the error of a
    Wiener filter that knows the clean image, when it takes the estimate for the true noise.
    """
    signal = transform(clean)
    levels = signal[:, 0, 0] / 16
    claimed = noise.variance(levels)[:, None, None] * noise.spectrum
    actual = np.mean([transform(residual) ** 2 for residual in residuals], axis=0)
    order = np.argsort(levels)
    ratios = [
        claimed[chosen][:, MIDDLE].mean() / actual[chosen][:, MIDDLE].mean()
        for chosen in (order[: len(order) // 2], order[-len(order) // 10 :])
    ]
    powers = actual.mean(axis=(1, 2), keepdims=True)
    true = powers * actual.mean(axis=0) / actual.mean()

    def error(variance: np.ndarray) -> float:
        gain = signal**2 / (signal**2 + variance + 1e-30)
        return np.mean(((1 - gain) * signal) ** 2 + gain**2 * true)

    return [*ratios, 10 * np.log10(error(claimed) / error(true))]


def filtered(coupling: np.ndarray) -> Callable[[np.ndarray], np.ndarray]:
    """Return a detector that mixes neighbouring pixels."""
    return partial(ndimage.correlate, weights=coupling / coupling.sum())


def striped(frame: np.ndarray) -> np.ndarray:
    """Add an offset to each row; the frame's own noise seeds it."""
    rng = np.random.default_rng(frame[0].view(np.uint64))
    return frame + rng.normal(0, 0.7, (len(frame), 1))


KINDS: dict[str, Callable[[np.ndarray], np.ndarray]] = {
    "white": lambda frame: frame,
    "line scan": filtered(np.array([[0.7, 0.3]])),
    "row offsets": striped,
    "demosaicked": filtered(np.array([[0, 1, 0], [1, 4, 1], [0, 1, 0]])),
    "smoothed 3x3": filtered(np.outer([1, 2, 1], [1, 2, 1])),
    "doubled in size": lambda frame: ndimage.zoom(frame[:128, :128], 2),
    "gamma 0.5": lambda frame: np.sqrt(np.maximum(frame + 10, 0)),
    "clipped at black": lambda frame: np.maximum(frame, 0),
    "steps of 4 photons": lambda frame: np.round(frame / 4),
}


def simulated(count: int) -> Iterator[list[str]]:
    """Yield a row for each kind of detector, over the same random scenes."""
    rng = np.random.default_rng(7)
    results: dict[str, list[list[float]]] = {kind: [] for kind in KINDS}
    for index in range(count):
        structure = structures.STRUCTURES[index % len(structures.STRUCTURES)]
        scene = simulate.blur(structure(rng, 256), simulate.log_uniform(rng, 0.15, 0.7))
        photons = simulate.normalise(scene) + simulate.log_uniform(rng, 0.003, 0.3)
        photons *= simulate.log_uniform(rng, 2, 500)
        frames = [acquisition.detect(rng, photons, read_noise=1.5)[0] for _ in range(4)]
        for kind, detector in KINDS.items():
            noisy, *others = map(detector, frames)
            residuals = [(other - noisy) / np.sqrt(2) for other in others]
            clean = photons if detector is striped else detector(photons)
            results[kind].append(compare(estimate([noisy]), clean, residuals))
    for kind, rows in results.items():
        dark, bright, cost = np.transpose(rows)
        yield [kind, spread(dark), spread(bright), f"{cost.mean():.2f}", f"{cost.max():.2f}"]


def spread(values: np.ndarray) -> str:
    """Format the median, and the 10th and 90th percentiles."""
    return "{:.2f} ({:.2f}–{:.2f})".format(*np.quantile(values, [0.5, 0.1, 0.9]))


def real() -> Iterator[list[str]]:
    """Yield a row for each real pair, and one for the cats."""
    for name, (noisy, clean) in data.read_pairs("pairs/train").items():
        clean = data.matched(noisy, clean)
        truth, residual = "reference", noisy - clean
        path = f"pairs/train/second_frame/{name}.png"
        if data.is_listed(path) and (difference := noisy - data.read(path)).any():
            truth, residual = "second frame", difference / np.sqrt(2)
        dark, bright, _ = compare(estimate([noisy]), clean, [residual])
        yield [name, truth, f"{dark:.2f}", f"{bright:.2f}"]
    cats = [
        compare(estimate([noisy]), clean, [noisy - clean])
        for noisy, clean in data.read_pairs("cats/train").values()
    ]
    yield [f"{len(cats)} cats", "reference", *map(spread, np.transpose(cats)[:2])]


def main() -> None:
    """Print the tables."""
    quick = data.parser(__doc__).parse_args().quick
    common.print_table(
        ["detector", "dark", "bright", "mean cost, dB", "worst, dB"], simulated(2 if quick else 56)
    )
    common.print_table(["image", "truth from", "dark", "bright"], real())
    image = np.random.default_rng(0).poisson(20, (512, 512)).astype(np.float32)
    ours, peer = map(common.best_time, (lambda: estimate([image]), lambda: estimate_sigma(image)))
    common.print_table(
        ["512x512, ms", "over scikit-image's estimate_sigma"],
        [[f"{1e3 * ours:.1f}", f"{ours / peer:.1f}"]],
    )


if __name__ == "__main__":
    main()
