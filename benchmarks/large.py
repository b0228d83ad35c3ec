"""Peak memory and time of the command line on a 2 GB OME-Zarr, and on a tenth of it.

``--join-time`` joins movies instead: a long one and a tenth of it, a narrow one and a square one of
that area, and one on a local cluster, whose workers' memory is not counted.
The full run needs about 8 GB in the temporary folder.
"""

import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

import dask.array as da
import numpy as np
import psutil

from benchmarks.common import print_table
from napari_nlden.files.image import Image
from napari_nlden.files.writing import write_image
from napari_nlden.samples import fluorescence_pair
from recipes.data import parser


def write_stack(path: Path, shape: tuple[int, int, int], axes: str) -> None:
    """Write a drifting 16-bit scene with fresh noise in each plane."""
    scene = fluorescence_pair(256)[1][np.ix_(*(np.arange(side) % 256 for side in shape[1:]))]

    def plane(block_id: tuple[int, ...]) -> np.ndarray:
        noise = np.random.default_rng(block_id[0]).standard_normal(scene.shape, np.float32)
        return (np.roll(scene, block_id[0], axis=1) + 12 * noise).astype(np.uint16)[None]

    chunks = ((1,) * shape[0], *shape[1:])
    stack = da.map_blocks(plane, chunks=chunks, meta=np.empty((0, 0, 0), np.uint16))
    write_image(path, Image(stack, axes))


def denoise(shape: tuple[int, int, int], axes: str, *options: str) -> tuple[float, int]:
    """Return the seconds and the peak resident bytes of one ``nlden denoise``."""
    with tempfile.TemporaryDirectory() as folder:
        source, target = (Path(folder, name) for name in ("in.ome.zarr", "out.ome.zarr"))
        write_stack(source, shape, axes)
        command = ["-m", "napari_nlden", "denoise", source, "-o", target, *options, "-q"]
        start, peak = time.perf_counter(), 0
        process = psutil.Popen([sys.executable, *command], stdout=subprocess.DEVNULL)
        while process.poll() is None:
            with suppress(psutil.Error):
                peak = max(peak, process.memory_info().rss)
            time.sleep(0.02)
        if process.returncode:
            raise SystemExit(f"nlden denoise ended with status {process.returncode}")
        return time.perf_counter() - start, peak


def rows(planes: int, side: int, axes: str, *options: str) -> Iterator[tuple[str, ...]]:
    denoise((2, 256, 256), axes, *options)  # fills numba's cache
    tenth = None
    for count in (planes // 10, planes):
        seconds, peak = denoise((count, side, side), axes, *options)
        tenth = tenth or seconds
        size = f"{count}×{side}×{side}, {2 * count * side**2 / 1e9:.2f} GB"
        yield size, f"{peak / 1e9:.2f}", f"{seconds:.0f}", f"{seconds / tenth:.1f}"


def movies(quick: bool) -> Iterator[tuple[str, ...]]:
    from distributed import LocalCluster

    def row(shape: tuple[int, int, int], *options: str) -> tuple[str, ...]:
        seconds, peak = denoise(shape, "TYX", "--joint", "TYX", *options)
        name = "×".join(map(str, shape)) + ", on a cluster" * bool(options)
        return name, f"{peak / 1e9:.2f}", f"{seconds:.0f}"

    row((8, 64, 64))  # fills numba's cache
    frames = 200 if quick else 2000
    yield from map(row, ((frames, 64, 64), (10 * frames, 64, 64), (8, 16, 8192), (8, 362, 362)))
    local = {"host": "127.0.0.1", "dashboard_address": None}
    with LocalCluster(n_workers=2, threads_per_worker=1, **local) as cluster:
        yield row((frames, 64, 64), "--scheduler", cluster.scheduler_address)


def main() -> None:
    options = parser(__doc__)
    options.add_argument("--axes", choices=("TYX", "ZYX"), default="TYX", help="ZYX joins planes")
    options.add_argument("--model", default="auto")
    options.add_argument("--join-time", action="store_true")
    arguments = options.parse_args()
    if arguments.join_time:
        print_table(("TYX, joined", "peak memory, GB", "seconds"), movies(arguments.quick))
        return
    planes, side = (20, 256) if arguments.quick else (240, 2048)
    print_table(
        (f"{arguments.axes}, {arguments.model}", "peak memory, GB", "seconds", "time, relative"),
        rows(planes, side, arguments.axes, "--model", arguments.model),
    )


if __name__ == "__main__":
    main()
