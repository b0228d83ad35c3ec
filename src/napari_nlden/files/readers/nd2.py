"""Read Nikon ND2."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from itertools import islice
from pathlib import Path
from typing import Any

import nd2
import numpy as np

from napari_nlden.compute.regions import Region
from napari_nlden.files.image import Image
from napari_nlden.files.on_disk import check_claim
from napari_nlden.files.readers.acquisition import Acquisition, Index
from napari_nlden.files.readers.planes import ReadPlane, open_planes
from napari_nlden.files.readers.steps import frame_interval, micrometres, number


def open_images(path: Path) -> list[Image]:
    with nd2.ND2File(path) as file:
        channels = [] if file.is_legacy else file.metadata.channels or []
        calibrated = channels[0].volume.axesCalibrated if channels else (False,) * 3
        per_axis = zip("XYZ", file.voxel_size(), calibrated, strict=True)
        steps = micrometres(**{letter: step for letter, step, known in per_axis if known})
        intervals = _intervals(file.experiment)
        even = max(intervals) <= 1.02 * min(intervals)
        steps["T"] = (intervals[0] if even else None, "second")
        plane = {key: length for key, length in file.sizes.items() if key in "CYXS"}
        sizes = {key: length for key, length in file.sizes.items() if key not in plane}
        acquisition = Acquisition(
            sizes,
            steps,
            [channel.channel.name for channel in channels],
            [channel.channel.color[:3] for channel in channels],
        )
        # A run that was stopped keeps its loops as they were set up.
        count = math.prod(sizes.values())
        count = count if file.is_legacy else min(count, file.attributes.sequenceCount)
        check_claim(path, count * math.prod(plane.values()) * file.dtype.itemsize)
        held = islice(acquisition.indices(), count)
        images = open_planes(
            partial(_planes, path, sizes, plane), acquisition, held, plane, file.dtype
        )
    if even:
        return images
    listed = ", ".join(f"{interval:.4g}" for interval in intervals)
    note = f"Its phases have frame intervals of {listed} s, so the result states none."
    return [image.noted(note) for image in images]


def _intervals(experiment: list[Any]) -> list[float]:
    """Return the seconds between frames in each phase of the time loop."""
    phases = []
    for loop in experiment:
        if loop.type == "TimeLoop":
            phases.append(loop.parameters)
        elif loop.type == "NETimeLoop":
            periods = loop.parameters.periods
            phases += [phase for phase in periods if phase.count > 1] or periods
    return [
        frame_interval(number(phase.periodMs), number(phase.periodDiff.avg)) / 1000
        for phase in phases
    ] or [0.0]


@contextmanager
def _planes(path: Path, sizes: dict[str, int], plane: dict[str, int]) -> Iterator[ReadPlane]:
    with nd2.ND2File(path) as file:

        def read(index: Index, window: Region) -> np.ndarray:
            frame = file.read_frame(
                np.ravel_multi_index(index, list(sizes.values())) if index else 0
            )
            frame = frame.reshape(list(plane.values()))
            if "S" in plane and not file.is_legacy:  # stored as blue, green, red
                frame = frame[..., ::-1]
            return frame[window].copy()  # the frame is a view of the open file

        yield read
