"""Peak memory and time of the command line on a 2 GB OME-Zarr, and on a tenth of it.

``--join-time`` takes 200 and 2,000 frames of 256×256 instead, and joins them.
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
    scene = np.tile(fluorescence_pair(256)[1], (shape[1] // 256, shape[2] // 256))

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


def main() -> None:
    options = parser(__doc__)
    options.add_argument("--axes", choices=("TYX", "ZYX"), default="TYX", help="ZYX joins planes")
    options.add_argument("--model", default="auto")
    options.add_argument("--join-time", action="store_true")
    arguments = options.parse_args()
    full = (2000, 256) if arguments.join_time else (240, 2048)
    planes, side = (20, 256) if arguments.quick else full
    joint = "TYX" if arguments.join_time else "ZYX"
    print_table(
        (f"{arguments.axes}, {arguments.model}", "peak memory, GB", "seconds", "time, relative"),
        rows(planes, side, arguments.axes, "--model", arguments.model, "--joint", joint),
    )


if __name__ == "__main__":
    main()
