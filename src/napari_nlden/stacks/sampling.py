"""A bounded sample of a channel, which depends on its values but not on how they are stored."""

import math
from collections.abc import Iterator
from itertools import islice, product

import numpy as np

from napari_nlden.compute.compiled import threads
from napari_nlden.compute.defects.holes import varies
from napari_nlden.compute.noise.frames import RUN
from napari_nlden.compute.regions import Region, extent
from napari_nlden.stacks.inputs import Array, as_floats, read
from napari_nlden.stacks.layout import Layout

SAMPLE_PIXELS = 2**20  # a channel up to this size is its own sample
_CROP_SIDE = 256
_MOST_CROPS = 1024
_RUN_SIDE = 96  # a run is a crop of some consecutive planes
_MOST_RUNS = 16
# A mosaic may be mostly blank, so we look at up to this many samples' worth to fill one.
_ROUNDS = 8
_PRIMES = (2, 3, 7, 11, 13, 19, 23, 29)  # see `spaced_crops`


def sample_channel(image: Array, layout: Layout, channel: Region) -> list[np.ndarray]:
    """Return crops of planes as floats, spread over a channel, with NaN where there is no data."""
    layout = layout.planes()
    crop = _crop_shape(layout, extent(channel))
    wanted = min(max(1, SAMPLE_PIXELS // math.prod(crop)), _MOST_CROPS)
    regions = spaced_crops(channel, crop, _ROUNDS * wanted)
    samples: list[np.ndarray] = []
    while len(samples) < wanted:
        batch = list(islice(regions, wanted))
        if not batch:
            break
        threads.checkpoint()
        blocks = [as_floats(layout.as_block(values)) for values in read(image, batch)]
        samples += [block for block in blocks if varies(block)]
    return samples[:wanted] or blocks[:1]  # a blank crop, if there is no other


def sample_runs(
    image: Array, layout: Layout, channel: Region, axis: int, halvings: int = 0
) -> list[np.ndarray]:
    """Return crops of some consecutive planes along an axis, each shaped (planes, Y, X).

    Those of a large channel are all from its middle planes, so that few chunks are read. They are
    large enough to be halved as often as the noise asks.
    """
    lengths = extent(channel)
    plane = layout.joined[-2:]
    crop = [1] * len(channel)
    crop[axis] = min(lengths[axis], RUN)
    for side in plane:
        crop[side] = min(lengths[side], _RUN_SIDE << halvings)
    region = list(channel)
    for other, length in enumerate(lengths):
        if other not in plane and math.prod(lengths) > SAMPLE_PIXELS:
            start = channel[other].start + (length - crop[other]) // 2
            region[other] = slice(start, start + crop[other])
    wanted = min(max(1, SAMPLE_PIXELS // math.prod(crop)), _MOST_RUNS)
    runs = []
    for values in read(image, list(spaced_crops(tuple(region), crop, wanted))):
        run = as_floats(np.moveaxis(values, (axis, *plane), (0, -2, -1)))
        frames = list(filter(varies, run.reshape(len(run), *run.shape[-2:])))  # not blank ones
        if len(frames) > len(run) / 2:
            runs.append(np.array(frames))
    return runs


def _crop_shape(layout: Layout, lengths: tuple[int, ...]) -> list[int]:
    crop = [length if axis in layout.joined else 1 for axis, length in enumerate(lengths)]
    if math.prod(lengths) > SAMPLE_PIXELS:
        # A crop that one axis keeps narrow is the longer along the other.
        for axis, other in (layout.joined, layout.joined[::-1]):
            crop[axis] = min(lengths[axis], _CROP_SIDE**2 // min(_CROP_SIDE, lengths[other]))
    return crop


def spaced_crops(channel: Region, crop: list[int], most: int) -> Iterator[Region]:
    """Yield up to ``most`` crops that do not overlap; any first few of them are spread evenly."""
    counts = [(span.stop - span.start) // side for span, side in zip(channel, crop, strict=True)]
    # A Kronecker sequence: point k is frac(½ + k √p), with another prime p for each axis.
    steps = np.ones(len(counts))
    varied = [axis for axis, count in enumerate(counts) if count > 1]
    steps[varied] = np.sqrt(np.resize(_PRIMES, len(varied)))
    points = (0.5 + np.arange(min(most, math.prod(counts)))[:, None] * steps) % 1
    cells = dict.fromkeys(map(tuple, (points * counts).astype(int).tolist()))
    if math.prod(counts) <= most:  # there is room for all, so add those that it missed
        cells |= dict.fromkeys(product(*map(range, counts)))
    for cell in cells:
        starts = [
            span.start + _start(index, count, span.stop - span.start - side)
            for span, side, index, count in zip(channel, crop, cell, counts, strict=True)
        ]
        yield tuple(slice(at, at + side) for at, side in zip(starts, crop, strict=True))


def _start(index: int, count: int, room: int) -> int:
    """Space ``count`` crops from one end of an axis to the other."""
    return index * room // (count - 1) if count > 1 else room // 2
