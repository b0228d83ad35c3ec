"""Read Nikon ND2."""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path

import nd2
import numpy as np

from napari_nlden.files.image import Image
from napari_nlden.files.readers.planes import ReadPlane, split_series
from napari_nlden.files.units import Step


def open_images(path: Path) -> list[Image]:
    with nd2.ND2File(path) as file:
        channels = [] if file.is_legacy else file.metadata.channels or []
        calibrated = channels[0].volume.axesCalibrated if channels else (False,) * 3
        steps: dict[str, Step] = {
            letter: (step, "micrometer")
            for letter, step, known in zip("XYZ", file.voxel_size(), calibrated, strict=True)
            if known
        }
        for loop in file.experiment:
            if loop.type == "TimeLoop":
                period = loop.parameters.periodMs or loop.parameters.periodDiff.avg
                steps["T"] = (period / 1000, "second")
        names = [channel.channel.name for channel in channels]
        colours = [tuple(channel.channel.color[:3]) for channel in channels]
        plane = "".join(key for key in file.sizes if key in "CYXS")
        series = split_series(partial(_planes, path), file.sizes, plane, file.dtype)
        return [
            Image.with_steps(source, axes, steps, name=name, channels=names, colours=colours)
            for name, axes, source in series
        ]


@contextmanager
def _planes(path: Path) -> Iterator[ReadPlane]:
    with nd2.ND2File(path) as file:

        def read(index: dict[str, int], window: dict[str, slice]) -> np.ndarray:
            number = 0
            for key, length in file.sizes.items():
                if key in index:
                    number = number * length + index[key]
            frame = file.read_frame(number).reshape([file.sizes[key] for key in window])
            return frame[tuple(window.values())].copy()  # the frame is a view of the open file

        yield read
