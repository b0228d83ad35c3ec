"""Time-lapses: what joining gains, what it keeps, what each step is worth, and what it costs."""

import time
from collections.abc import Iterator
from contextlib import ExitStack
from functools import partial
from unittest.mock import patch

import numpy as np
from scipy import ndimage

import napari_nlden as nlden
from benchmarks import movies
from benchmarks.common import best_time, gain, print_table
from napari_nlden.compute.joining import joint_tile, network
from napari_nlden.compute.residual import coarse
from napari_nlden.compute.residual import events as residual_events
from recipes import experiments
from recipes.data import is_listed, listed, parser, read
from recipes.draws import Purpose, seeded

Row = tuple[object, ...]
apart = partial(nlden.denoise, axes="TYX")
joined = partial(nlden.denoise, axes="TYX", joint="TYX")


class Movies:
    """The movies to report on, or others of the same kinds to choose on."""

    def __init__(self, held_out: bool) -> None:
        self.held_out, self.seed = held_out, 7 * held_out
        self.purpose = Purpose.VALIDATION if held_out else Purpose.REPORT

    def plane(self, kind: str) -> np.ndarray:
        if self.held_out:
            return read(listed("clean", "[co]*")[2 * movies.KINDS.index(kind) + 1])
        return read(f"pairs/test/clean/{movies.PLANES[kind]}.png")

    def simulated(self, kind: str) -> tuple[np.ndarray, np.ndarray]:
        return movies.movie(kind, self.plane(kind), self.seed)


def real_movies() -> Iterator[tuple[str, tuple[np.ndarray, np.ndarray]]]:
    for path in listed("movies"):
        yield path.stem, movies.relit(read(path)[: movies.FRAMES])


def _gains(pairs: Iterator[tuple[str, tuple[np.ndarray, np.ndarray]]]) -> Iterator[Row]:
    found = []
    for name, (noisy, clean) in pairs:
        found.append([movies.gain(run(noisy), noisy, clean) for run in (apart, joined)])
        yield name, *(f"{value:.2f}" for value in found[-1])
    yield "**mean**", *(f"{value:.2f}" for value in np.mean(found, axis=0))


def simulated(source: Movies) -> Iterator[Row]:
    yield "simulated movie", "frame by frame, dB", "joined, dB"
    yield from _gains((kind, source.simulated(kind)) for kind in movies.KINDS)


def real(_: Movies) -> Iterator[Row]:
    yield "real movie, exposed anew", "frame by frame, dB", "joined, dB"
    yield from _gains(real_movies())


def repeats(_: Movies) -> Iterator[Row]:
    yield "real frames of a still field", "frames", "frame by frame, dB", "joined, dB"
    for path in listed("repeats", "*_tyx.tif"):
        name, frames = path.stem.removesuffix("_tyx"), read(path)
        reference = f"repeats/{name}_reference.tif"
        clean = read(reference if is_listed(reference) else f"pairs/test/clean/{name}_1.png")
        found = (
            list(map(partial(gain, clean=clean), run(frames), frames)) for run in (apart, joined)
        )
        yield name, len(frames), *(f"{np.mean(gains):.2f}" for gains in found)


def flashes(source: Movies) -> Iterator[Row]:
    yield "flash of one frame", "kept, frame by frame", "kept, joined", "leaks into a frame beside"
    for snr in (6, 12):
        flash = partial(movies.flashes, plane=source.plane("still"), snr=snr, seed=source.seed)
        yield f"SNR {snr}", *(f"{share:.0%}" for share in (flash(apart)[0], *flash(joined)))


def events(source: Movies) -> Iterator[Row]:
    yield "share kept", "frame by frame", "joined", "joined, worst of six", "joined, `measure`"
    runs = (apart, joined, partial(joined, purpose="measure"))
    for name, make in experiments.EVENTS.items():
        found = []
        for rng in (seeded(source.purpose, number) for number in range(6)):
            event = make(rng)
            noisy = experiments.expose(rng, event.clean)
            found.append([event.kept(run(noisy)) for run in runs])
        by_frame, together, for_measuring = np.transpose(found)
        shares = by_frame.mean(), together.mean(), together.min(), for_measuring.mean()
        yield name, *(f"{share:.0%}" for share in shares)


def hard(source: Movies) -> Iterator[Row]:
    yield (
        "hard recording",
        "plane by plane",
        "the plain mean",
        "depth alone",
        "time alone",
        "joined",
    )
    for name, make in experiments.HARD.items():
        clean = make(rng := seeded(source.purpose, 0))
        noisy, axes = experiments.expose(rng, clean), "TYX" if clean.ndim == 3 else "TZYX"
        joints = ("YX", "ZYX", "TYX", axes) if clean.ndim == 4 else ("YX", axes)
        results = [nlden.denoise(noisy, axes=axes, joint=joint) for joint in joints]
        results.insert(1, np.broadcast_to(noisy.mean(axis=0), noisy.shape))
        rest = clean < experiments.FLOOD
        gains = [f"{movies.gain(one[rest], noisy[rest], clean[rest]):.2f}" for one in results]
        yield name, *gains[:-1], *[""] * (5 - len(gains)), gains[-1]


def calcium(source: Movies) -> Iterator[Row]:
    yield (
        "calcium movie",
        "peak ΔF/F, mean error",
        "worst cell",
        "onsets right",
        "added correlation",
    )
    noisy, clean = source.simulated("calcium")
    centres = np.random.default_rng(source.seed).uniform(5, movies.SIZE - 5, (40, 2))
    masks = np.array([movies.spot(y, x, 3.0) > 0.5 for y, x in centres], float)

    def traces(movie: np.ndarray) -> np.ndarray:
        return np.tensordot(masks, movie, ((1, 2), (1, 2))) / masks.sum(axis=(1, 2))[:, None]

    truth = traces(clean)
    active = np.ptp(truth, axis=1) > 0.2 * truth.min(axis=1)
    masks, truth = masks[active], truth[active]
    rest = truth <= np.quantile(truth, 0.2, axis=1, keepdims=True)
    jumps = np.diff(truth) > 0.25 * np.ptp(truth, axis=1, keepdims=True)
    onsets = [(c, t) for c, t in np.argwhere(jumps) if t and jumps[c, t - 1 : t + 2].sum() == 1]
    pairs = np.triu_indices(len(truth), 1)

    def peaks(trace: np.ndarray) -> np.ndarray:
        return trace[np.arange(len(trace)), truth.argmax(axis=1)] / trace.mean(1, where=rest) - 1

    for name, run in (("raw", np.asarray), ("frame by frame", apart), ("joined", joined)):
        trace = traces(run(noisy))
        errors = peaks(trace) / peaks(truth) - 1
        right = sum(np.diff(trace[c, t - 1 : t + 3]).argmax() == 1 for c, t in onsets)
        added = (np.corrcoef(trace) - np.corrcoef(truth))[pairs]
        worst = errors[np.abs(errors).argmax()]
        yield (
            name,
            f"{errors.mean():+.1%}",
            f"{worst:+.1%} ({np.sum(np.abs(errors) > 0.05)} of {len(errors)} beyond 5%)",
            f"{right} of {len(onsets)}",
            f"{added.mean():+.4f} ± {added.std():.4f}",
        )


def vesicles(source: Movies) -> Iterator[Row]:
    yield "vesicles", "error of position, pixels", "trail, share of a spot"
    noisy, clean = source.simulated("vesicles")
    spots = clean - (background := clean.min(axis=0))
    inner = np.pad(
        np.ones((len(clean), *np.subtract(clean.shape[1:], 8)), bool), ((0,), (4,), (4,))
    )
    at = np.nonzero((spots == ndimage.maximum_filter(spots, (1, 9, 9))) & (spots > 5) & inner)
    left = np.maximum(spots[:-1] - spots[1:], 0)  # where a spot has just been

    def offsets(movie: np.ndarray) -> np.ndarray:
        smooth = partial(ndimage.gaussian_filter, movie - background, (0, 1.6, 1.6))
        return np.array([smooth(order)[at] for order in ((0, 1, 0), (0, 0, 1))]) / smooth()[at] * 5

    for name, run in (("raw", np.asarray), ("frame by frame", apart), ("joined", joined)):
        result = run(noisy)
        error = np.sqrt(np.mean(np.sum((offsets(result) - offsets(clean)) ** 2, axis=0)))
        gone = left * (spots[1:] < 0.1 * spots[:-1])
        yield name, f"{error:.3f}", f"{np.sum((result - clean)[1:] * gone) / np.sum(gone**2):+.3f}"


def ablation(source: Movies) -> Iterator[Row]:
    yield "without", *movies.KINDS, "kept of a flash at SNR 6"

    steps = {
        "nothing": None,
        "motion": (joint_tile, "find_motion", lambda *_: None),
        "the network": (network, "estimate", lambda known, *_: known.predicted),
        "giving back events": (residual_events, "find_events", lambda residual, *_: 0 * residual),
        "giving back regional means": (coarse, "broad", lambda residual, contrast: 0 * residual),
    }
    pairs = list(map(source.simulated, movies.KINDS))
    for name, step in steps.items():
        with patch.object(*step) if step else ExitStack():
            gains = [f"{movies.gain(joined(noisy), noisy, clean):.2f}" for noisy, clean in pairs]
            kept, _ = movies.flashes(joined, source.plane("still"), snr=6, seed=source.seed)
        yield name, *gains, f"{kept:.0%}"


def speed(source: Movies) -> Iterator[Row]:
    import bm4d

    yield (
        "48×160×160",
        "joined, dB",
        "bm4d, dB",
        "joined, s",
        "over frame by frame",
        "bm4d over joined",
    )
    for kind in ("calcium", "vesicles"):
        noisy, clean = (movie[:48] for movie in source.simulated(kind))
        start = time.perf_counter()
        # It is told the noise: these photon counts have a read noise of 1.
        peer = (bm4d.bm4d(2 * np.sqrt(np.maximum(noisy + 1.375, 0)), 1.0) / 2) ** 2 - 1.125
        slow = time.perf_counter() - start
        ours, planes = (best_time(partial(run, noisy), 2) for run in (joined, apart))
        gains = (f"{movies.gain(result, noisy, clean):.2f}" for result in (joined(noisy), peer))
        yield kind, *gains, f"{ours:.2f}", f"{ours / planes:.1f}", f"{slow / ours:.0f}"


def main() -> None:
    tables = simulated, real, repeats, flashes, events, hard, calcium, vesicles, ablation, speed
    options = parser(__doc__)
    options.add_argument("--only", nargs="+", choices=[table.__name__ for table in tables])
    options.add_argument("--held-out", action="store_true", help="other planes and another seed")
    arguments = options.parse_args()
    names = arguments.only or (["calcium"] if arguments.quick else None)
    for table in tables:
        if names is None or table.__name__ in names:
            rows = table(Movies(arguments.held_out))
            print_table(next(rows), rows)


if __name__ == "__main__":
    main()
