"""The check on users' data, and the estimate of the time: what they cost, and how true they are.

The check crowds its test spots into a crop. The truth here is what the whole movie keeps of a few
spots, which have just the height from which the check says that 90 % is kept.
"""

import time
import warnings
from collections.abc import Iterator
from functools import partial

import numpy as np

import napari_nlden as nlden
from benchmarks import movies
from benchmarks.common import best_time, print_table
from benchmarks.time_lapse import Movies
from napari_nlden import samples
from napari_nlden.stacks.denoiser import Denoiser
from napari_nlden.stacks.recovery import NAMES, Recovery
from napari_nlden.stacks.settings import SPOT_SIZE, Settings
from napari_nlden.stacks.stars import Sky, with_shot_noise
from napari_nlden.stacks.timing import estimate_seconds
from recipes.data import parser

JOINED = {"axes": "TYX", "joint": "TYX"}
FEW, RUNS = 4, 2  # test signals in a movie, and such movies for each kind


def truly_kept(denoiser: Denoiser, plain: np.ndarray, curve: Recovery, height: float) -> float:
    """Return the mean share that is kept of a few signals of one height and kind."""
    rng, shares = np.random.default_rng(0), []
    shape = len(plain), 1, *plain.shape[1:]
    for _ in range(RUNS):
        every = list(Sky(shape, SPOT_SIZE, 1.0).stars(curve.kind, rng))
        stars, added = [every[at] for at in rng.permutation(len(every))[:FEW]], np.zeros(shape)
        for star in stars:
            added[star.box] += height * star.profile
        if curve.kind != "regions":
            added = with_shot_noise(added, denoiser.noise(0), rng)
        result = denoiser.rebound(denoiser.image + added[:, 0]).denoise().data
        shares += [1 - star.lost((result - plain)[:, None] - added) / height for star in stars]
    return float(np.mean(shares))


def truth(source: Movies, quick: bool) -> Iterator[list[object]]:
    found = {kind: [] for kind in NAMES}
    for kind in movies.KINDS[: 1 if quick else None]:
        noisy = source.simulated(kind)[0][np.s_[:16, :64, :64] if quick else ...]
        denoiser = Denoiser(noisy, Settings(**JOINED))
        plain = denoiser.denoise().data
        for curve in nlden.assess(noisy, **JOINED).curves:
            height = float(np.clip(curve.limit, curve.heights[0], curve.heights[-1]))
            told = np.interp(height, curve.heights, curve.kept)
            found[curve.kind].append((told, truly_kept(denoiser, plain, curve, height)))
    for kind, pairs in found.items():
        if pairs:
            told, true = np.transpose(pairs)
            spread = f"{true.min():.2f} to {true.max():.2f}"
            yield [NAMES[kind], f"{told.mean():.2f}", f"{true.mean():.2f}", spread]


def times(source: Movies, quick: bool) -> Iterator[list[object]]:
    movie = source.simulated("calcium")[0]
    cases = {
        "a plane of 256²": (samples.fluorescence_pair(256)[0], {}),
        "a plane of 1024²": (samples.fluorescence_pair(1024)[0], {}),
        "the sample movie, 64×128²": (samples.time_lapse()[0], JOINED),
        "a movie of 96×160²": (movie, JOINED),
        "the same, frame by frame": (movie, {"axes": "TYX"}),
        "a volume of 32×320²": (np.tile(movie[:32], (1, 2, 2)), {"axes": "ZYX"}),
    }
    for name, (image, given) in list(cases.items())[: 1 if quick else None]:
        run = best_time(partial(nlden.denoise, image, **given), 1)
        start = time.perf_counter()
        nlden.assess(image, **given)
        check = time.perf_counter() - start
        told = estimate_seconds(Denoiser(image, Settings(**given)), 1.0)
        yield [name, f"{check / run:.1f}", f"{told / run:.1f}"]


def main() -> None:
    options = parser(__doc__)
    options.add_argument("--validation", action="store_true", help="the movies to tune on")
    options.add_argument("--only", choices=("truth", "times"))
    args = options.parse_args()
    source = Movies(args.validation)
    warnings.simplefilter("ignore")
    if args.only != "times":
        header = "test signal", "share kept, by the check", "truly, mean", "truly, five movies"
        print_table(header, truth(source, args.quick))
    if args.only != "truth":
        header = "over the time of denoising", "the check", "the estimate of that time"
        print_table(header, times(source, args.quick))


if __name__ == "__main__":
    main()
