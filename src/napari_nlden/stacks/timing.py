"""Tell beforehand how long a run will take, by timing a small part of it on this computer."""

import math
import time

from napari_nlden.compute.compiled import threads
from napari_nlden.compute.regions import Region, extent
from napari_nlden.stacks.denoiser import Denoiser
from napari_nlden.stacks.inputs import read
from napari_nlden.stacks.settings import Strength

# The most of a sample along each axis: where planes are joined, and where they are not.
_JOINED = {"T": 48, "Z": 16, "Q": 48, "Y": 160, "X": 160}
_PLANES = {"T": 2, "Z": 2, "Q": 2, "Y": 384, "X": 384}
_REHEARSAL = 48  # pixels a side, of a first sample that loads or compiles the code


def estimate_seconds(denoiser: Denoiser, strength: Strength, region: Region | None = None) -> float:
    """Return about how long denoising a region takes, apart from reading and writing files."""
    region = denoiser.layout.clip(region)
    if not any(denoiser.strengths(strength)) or not math.prod(extent(region)):
        return 0.0
    most = _JOINED if denoiser.is_joined else _PLANES
    threads.map_parallel(denoiser.channel, denoiser.layout.channels_in(denoiser.layout.whole))
    _sample(denoiser, region, most | dict.fromkeys("YX", _REHEARSAL)).denoise(strength=strength)
    sample = _sample(denoiser, region, most)
    start = time.perf_counter()
    sample.denoise(strength=strength)
    return (time.perf_counter() - start) * sum(denoiser.work(region)) / sum(sample.work())


def _sample(denoiser: Denoiser, region: Region, most: dict[str, int]) -> Denoiser:
    """Return the denoiser of a crop of the array, in all channels, around a region's middle."""
    layout, box = denoiser.layout, []
    for letter, length, span in zip(layout.axes, layout.shape, region, strict=True):
        side = min(most.get(letter, length), length)
        start = min(max((span.start + span.stop - side) // 2, 0), length - side)
        box.append(slice(start, start + side))
    return denoiser.rebound(read(denoiser.image, [tuple(box)])[0])
