"""Read Nikon ND2."""

import math
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import partial
from itertools import islice
from pathlib import Path
from typing import Any

import nd2
import numpy as np

from napari_nlden.compute.regions import Region
from napari_nlden.files.image import Image
from napari_nlden.files.on_disk import check_claim
from napari_nlden.files.readers import steps
from napari_nlden.files.readers.acquisition import Acquisition, Index
from napari_nlden.files.readers.planes import ReadPlane, open_planes
from napari_nlden.files.readers.steps import micrometres, number
from napari_nlden.files.readers.time_stamps import interval_from, spread_over, usable


def open_images(path: Path) -> list[Image]:
    with nd2.ND2File(path) as file:
        channels = [] if file.is_legacy else file.metadata.channels or []
        calibrated = channels[0].volume.axesCalibrated if channels else (False,) * 3
        per_axis = zip("XYZ", file.voxel_size(), calibrated, strict=True)
        steps = micrometres(**{letter: step for letter, step, known in per_axis if known})
        plane = {key: length for key, length in file.sizes.items() if key in "CYXS"}
        sizes = {key: length for key, length in file.sizes.items() if key not in plane}
        # A run that was stopped keeps its loops as they were set up.
        count = math.prod(sizes.values())
        count = count if file.is_legacy else min(count, file.attributes.sequenceCount)
        check_claim(path, count * math.prod(plane.values()) * file.dtype.itemsize)
        interval, notes = _interval(file, sizes)
        steps["T"] = (interval, "second")
        names = [x.channel.name for x in channels]
        colours = [x.channel.color[:3] for x in channels]
        acquisition = Acquisition(sizes, steps, names, colours)
        held = islice(acquisition.indices(), count)
        images = open_planes(
            partial(_planes, path, sizes, plane), acquisition, held, plane, file.dtype
        )
    return [image.noted(*notes) for image in images]


def _interval(file: nd2.ND2File, sizes: dict[str, int]) -> tuple[float, list[str]]:
    """Return the seconds between frames or 0, and notes."""
    phases = _phases(file.experiment)
    intervals = [steps.frame_interval(*phase) for phase in phases]
    if max(intervals) > 1.02 * min(intervals):
        listed = ", ".join(f"{interval:.4g}" for interval in intervals)
        return 0.0, [f"Its phases have frame intervals of {listed} s, so the result states none."]
    # Where the header has both the period that was set and the one that was kept, it is enough.
    if "T" in sizes and not all(map(all, phases)) and (stamps := _stamps(file, sizes)):
        return interval_from(stamps, phases[0][0])
    return intervals[0], []


def _stamps(file: nd2.ND2File, sizes: dict[str, int]) -> dict[int, float]:
    """Return the seconds at which some time points began, or none if they cannot be read."""
    stride = math.prod(list(sizes.values())[list(sizes).index("T") + 1 :])
    begun = min(sizes["T"], math.ceil(file.attributes.sequenceCount / stride))
    stamps = {}
    # The library may raise anything on a damaged record, and the pixels do not depend on it.
    with suppress(Exception), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Failed to load frame times")
        for point in spread_over(range(begun)):
            frame: Any = file.frame_metadata(point * stride)
            time = frame["TimeMSec"] if file.is_legacy else frame.channels[0].time.relativeTimeMs
            stamps[point] = number(time) / 1000
    return usable(stamps)


def _phases(experiment: list[Any]) -> list[tuple[float, float]]:
    """Return the set and the measured seconds between frames in each phase of the time loop."""
    phases = []
    for loop in experiment:
        if loop.type == "TimeLoop":
            phases.append(loop.parameters)
        elif loop.type == "NETimeLoop":
            periods = loop.parameters.periods
            phases += [phase for phase in periods if phase.count > 1] or periods
    return [
        (number(phase.periodMs) / 1000, number(phase.periodDiff.avg) / 1000) for phase in phases
    ] or [(0.0, 0.0)]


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
