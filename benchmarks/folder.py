"""Time of a folder of small images on all cores against one, and of ever larger OME sets."""

import shutil
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import tifffile

from benchmarks.common import best_time, print_table
from napari_nlden.compute.compiled import threads
from napari_nlden.files.batch.options import Options
from napari_nlden.files.batch.run import denoise_files
from napari_nlden.samples import fluorescence_pair

OME = (
    '<OME xmlns="http://www.openmicroscopy.org/Schemas/OME/2016-06" UUID="urn:uuid:{}"><Image>'
    '<Pixels DimensionOrder="XYCZT" SizeX="16" SizeY="16" SizeT="{}">{}</Pixels></Image></OME>'
)
PLANE = '<TiffData FirstT="{0}" IFD="0"><UUID FileName="{0}.ome.tif">urn:uuid:{0}</UUID></TiffData>'


def batch(folder: Path, options: Options, workers: int) -> None:
    """Denoise a folder afresh."""
    shutil.rmtree(folder / "out", ignore_errors=True)
    records = denoise_files([folder], folder / "out", options, workers=workers)
    assert all(record.status == "done" for record in records)


def small_images(side: int, count: int, model: str) -> tuple[object, ...]:
    """Return the row for a folder of this many images."""
    with tempfile.TemporaryDirectory() as name:
        folder, options = Path(name), Options(model)
        for seed in range(count):
            tifffile.imwrite(folder / f"{seed}.tif", fluorescence_pair(side, seed)[0])
        one = best_time(lambda: batch(folder, options, 1), 2)
        every = best_time(lambda: batch(folder, options, threads.worker_count()), 2)
    return f"{count} of {side}²", model, f"{one:.2f}", f"{every:.2f}", f"{one / every:.2f}"


def ome_sets() -> Iterator[tuple[int, str]]:
    """Yield the processor time a file to copy a movie whose every file holds the whole XML."""
    for count in (100, 400, 1600):
        planes = "".join(map(PLANE.format, range(count)))
        with tempfile.TemporaryDirectory() as name:
            for frame in range(count):
                header = {"description": OME.format(frame, count, planes), "metadata": None}
                tifffile.imwrite(f"{name}/{frame}.ome.tif", np.ones((16, 16), "u2"), **header)
            start = time.process_time()
            batch(Path(name), Options("fast", strength=0), 1)
            yield count, f"{1000 * (time.process_time() - start) / count:.1f}"


def main() -> None:
    cases = [(128, 32, "fast"), (128, 32, "auto"), (256, 16, "auto"), (512, 8, "auto")]
    header = ["images", "model", "one core, s", f"{threads.worker_count()} cores, s", "speed-up"]
    print_table(header, (small_images(*case) for case in cases))
    print_table(["files in the set", "ms a file"], ome_sets())


if __name__ == "__main__":
    main()
