"""What a second core gives, and a joined movie beside scikit-image.

The share of the time that holds the GIL is sampled by py-spy, on one thread.
"""

import subprocess
import sys
import tempfile
import time
import warnings
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from timeit import timeit

import numpy as np
import tifffile
from skimage.restoration import denoise_nl_means

import napari_nlden as nlden
from benchmarks.common import best_time, print_table
from napari_nlden.files.batch.run import denoise_files
from napari_nlden.samples import fluorescence_pair, time_lapse
from recipes.data import parser

Work = Callable[[int], object]
FILES, SAMPLES_A_SECOND = 300, 200


def exposed(clean: np.ndarray) -> np.ndarray:
    rng = np.random.default_rng(0)
    return (4 * rng.poisson((clean - 100) / 4) + rng.normal(100, 6, clean.shape)).astype(np.uint16)


def movie(frames: int = 96, side: int = 400) -> np.ndarray:
    """Firing cells and vesicles; each quarter of the field has its own."""
    rows = [np.concatenate([time_lapse(4 * y + x)[1] for x in range(4)], 2) for y in range(4)]
    clean = np.concatenate(rows, 1)[:, :side, :side]
    return exposed(np.concatenate([clean, clean[::-1]])[:frames])


def volume() -> np.ndarray:
    scene = fluorescence_pair(512)[1]
    return exposed(np.array([scene[z : z + 384, :384] for z in range(64)]))


def folder(scratch: Path, count: int) -> Work:
    (scratch / "in").mkdir()
    scenes = [fluorescence_pair(256, seed)[0] for seed in range(20)]
    for number in range(count):
        tifffile.imwrite(scratch / "in" / f"{number}.tif", scenes[number % len(scenes)])
    return lambda workers: denoise_files(
        [scratch / "in"], tempfile.mkdtemp(dir=scratch), workers=workers
    )


def job(name: str, scratch: Path, files: int = FILES) -> Work:
    if name == "folder":
        return folder(scratch, files)
    make, options = ARRAYS[name]
    image = make()
    return lambda workers: nlden.denoise(image, workers=workers, **options)


ARRAYS = {
    "512² plane": (lambda: fluorescence_pair(512)[0], {}),
    "2048² plane": (lambda: np.tile(fluorescence_pair(512)[0], (4, 4)), {}),
    "volume": (volume, {"axes": "ZYX"}),
    "movie": (movie, {"axes": "TYX", "joint": "TYX"}),
}


def gil_share(name: str) -> float:
    with tempfile.NamedTemporaryFile("r") as out:
        spy = [
            "py-spy",
            "record",
            "--gil",
            "-f",
            "raw",
            "-r",
            str(SAMPLES_A_SECOND),
            "-o",
            out.name,
        ]
        line = [*spy, "--nonblocking", "--", sys.executable, "-m", __spec__.name, "--spied", name]
        printed = subprocess.run(line, capture_output=True, text=True, check=True).stdout
        held = sum(int(row.split()[-1]) for row in out if "repeat (" in row)
    return held / SAMPLES_A_SECOND / float(printed.split("seconds ")[1].split()[0])


def repeat(work: Work) -> None:
    start = time.perf_counter()
    while time.perf_counter() - start < 3:
        work(1)
    print("seconds", time.perf_counter() - start, flush=True)


def scaling(names: list[str], scratch: Path) -> Iterator[tuple[str, ...]]:
    yield "job", "one core, s", "two cores, s", "speed-up", "time that holds the GIL"
    for name in names:
        work, repeats = job(name, scratch), {"512² plane": 9, "2048² plane": 3}.get(name, 1)
        times = [[timeit(partial(work, n), number=1) for n in (1, 2)] for _ in range(repeats)]
        one, two = np.min(times, axis=0)
        yield name, f"{one:.2f}", f"{two:.2f}", f"{one / two:.2f}", f"{gil_share(name):.0%}"


def peer(names: list[str], scratch: Path) -> Iterator[tuple[str, ...]]:
    yield "movie", "time joined, s", "scikit-image on each frame, s", "our time over theirs"
    noisy = movie()
    sigma = nlden.estimate_noise(noisy).sigma
    ours = best_time(lambda: nlden.denoise(noisy, axes="TYX", joint="TYX"), 2)
    options = {"h": 0.6 * sigma, "sigma": sigma, "preserve_range": True}
    theirs = best_time(lambda: [denoise_nl_means(x, 5, 6, **options) for x in noisy], 2)
    yield "×".join(map(str, noisy.shape)), f"{ours:.1f}", f"{theirs:.1f}", f"{ours / theirs:.2f}"


def main() -> None:
    tables = {table.__name__: table for table in (scaling, peer)}
    options = parser(__doc__)
    options.add_argument("--only", nargs="+", choices=tables, default=list(tables))
    options.add_argument("--jobs", nargs="+", default=["folder", *ARRAYS])
    options.add_argument("--spied", help="run this job for py-spy")
    arguments = options.parse_args()
    warnings.simplefilter("ignore")
    nlden.denoise(movie(16, 64), axes="TYX", joint="TYX")
    with tempfile.TemporaryDirectory() as scratch:
        if arguments.spied:
            repeat(job(arguments.spied, Path(scratch), 50))
            return
        for name in ["scaling"] if arguments.quick else arguments.only:
            rows = tables[name](
                ["512² plane"] if arguments.quick else arguments.jobs, Path(scratch)
            )
            print_table(next(rows), rows)


if __name__ == "__main__":
    main()
