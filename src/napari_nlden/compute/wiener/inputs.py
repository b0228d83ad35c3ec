"""The inputs from which the MLP judges a coefficient.

An *energy* is a squared coefficient over its noise variance, so 1 on average in pure noise. Inputs
0 to 8 and 10 to 12 are logarithms of mean energies. Saved models depend on these definitions.

====  =======================================================================
0     the coefficient's own
1     the same frequency in the four nearest blocks
2     the nearest frequencies, in this block
3     the nearest frequencies, in the four blocks half a block away
4     a wide range of frequencies, in the four nearest blocks
5     all frequencies of the same magnitude, in this block
6-8   the low, middle and high frequencies of this block
9     this block's noise variance over the image's
10    this frequency over the whole image, less the noise
11    the same for all frequencies of this magnitude
12    the same for the low frequencies
13    the frequency's magnitude
14    the noise spectrum at this frequency
15    the constant 1
====  =======================================================================
"""

from typing import NamedTuple

import numpy as np

from napari_nlden.compute.compiled.jit import inlined, jitted
from napari_nlden.compute.compiled.lanes import LANES, fill, rough_log2
from napari_nlden.compute.compiled.simd import Lanes, if_above, item, line, prefetch, store
from napari_nlden.compute.noise.frequencies import RADIUS
from napari_nlden.compute.wiener.blocks import AREA, SIDE

PER_COEFFICIENT = 6  # inputs 0 to 5
PER_BLOCK = 4  # inputs 6 to 9
MAP = AREA * LANES  # the length of a value for every frequency of `LANES` blocks
ROOM = PER_COEFFICIENT * AREA + PER_BLOCK  # the vectors of scratch space that `measure` fills

# A ring is the frequencies of about one magnitude. Each frequency has a ring, and a share in it.
_RING = np.searchsorted([0.5, 1.5, 2.5, 3.5, 4.5, 5.5, 6.5, 7.5, 9, 10.5, 12, 14, 16], RADIUS)
_RING_SHARE = (1 / np.bincount(_RING)[_RING]).astype(np.float32)
_BANDS = ((1, 4), (4, 9), (11, 14))  # low, middle and high, as ranges of rings

# Where in the scratch space `measure` leaves the energies behind each input.
_OWN = 0  # input 0
_NEAR = MAP  # input 1
_NARROW = 2 * MAP  # input 2
_FAR = 3 * MAP  # input 3
_WIDE = 4 * MAP  # input 4
_RINGS = 5 * MAP  # input 5, once for each ring
_BLOCK = 6 * MAP  # inputs 6 to 9 themselves


class Analysis(NamedTuple):
    """What the inputs of one plane are made from. `BlockTransform` lays out its arrays."""

    coefficients: np.ndarray
    precision: np.ndarray  # per block: 1 / noise variance, or 0 where it is not valid
    brightness: np.ndarray  # per block: input 9
    whitening: np.ndarray  # per frequency: 1 / noise spectrum
    columns: int  # how far a block lies from the one below it


def frequency_inputs(energy: np.ndarray, spectrum: np.ndarray) -> np.ndarray:
    """Return inputs 10 to 15 for each frequency, from the image's mean energies."""
    energy = energy.ravel()
    rings = np.bincount(_RING, energy * _RING_SHARE)
    low = np.full(AREA, rings[slice(*_BANDS[0])].mean())

    def log_excess(energies: np.ndarray) -> np.ndarray:
        return np.log2(np.maximum(energies - 1, 0) + 0.06) / 4

    inputs = [
        log_excess(energy),
        log_excess(rings[_RING]),
        log_excess(low),
        np.log2(RADIUS + 1) / 2 - 1,
        np.log2(spectrum.ravel()) / 4,
        np.ones(AREA),
    ]
    return np.stack(inputs, axis=1)


@inlined
def _log(energy: Lanes, floor: float) -> Lanes:
    return 0.5 * rough_log2(energy + floor)


@jitted
def _mean_energy(analysis: Analysis, at: int, distance: int, maps: np.ndarray, target: int) -> None:
    """Average over the valid blocks ``distance`` to the left, right, top and bottom."""
    coefficients, precision, _, whitening, columns = analysis
    across = distance
    down = distance * columns
    # Each neighbour's weight: its precision, over the number of neighbours that are valid.
    left = line(precision, at - across)
    right = line(precision, at + across)
    top = line(precision, at - down)
    bottom = line(precision, at + down)
    count = fill(1e-6)
    for side in (left, right, top, bottom):
        count += if_above(side, 0.0, 1.0, 0.0)
    left = left / count
    right = right / count
    top = top / count
    bottom = bottom / count
    for frequency in range(AREA):
        here = frequency * coefficients.shape[1] + at
        a = line(coefficients, here - across)
        b = line(coefficients, here + across)
        c = line(coefficients, here - down)
        d = line(coefficients, here + down)
        total = a * a * left + b * b * right + c * c * top + d * d * bottom
        store(maps, target + frequency * LANES, total * item(whitening, frequency))
    _replace_mean(maps, target)


@inlined
def _replace_mean(maps: np.ndarray, target: int) -> None:
    """A block's mean says nothing about its detail, so its two neighbours stand in for it."""
    store(maps, target, 0.5 * (line(maps, target + LANES) + line(maps, target + SIDE * LANES)))


@jitted
def _smooth(maps: np.ndarray, source: int, target: int, decay: float) -> None:
    """Average over nearby frequencies, with weights that fall by ``decay`` a step.

    A first-order recursive filter runs forwards and backwards along each of the two axes.
    """
    for along, across in ((LANES, SIDE * LANES), (SIDE * LANES, LANES)):
        for first, step in ((0, along), ((SIDE - 1) * along, -along)):
            for start in range(first, first + SIDE * across, across):
                mean = line(maps, source + start)
                for index in range(SIDE):
                    mean = decay * mean + (1 - decay) * line(maps, source + start + index * step)
                    store(maps, target + start + index * step, mean)
            source = target


@jitted
def measure(analysis: Analysis, at: int, maps: np.ndarray) -> None:
    """Fill ``maps`` with what inputs 0 to 9 need, for the `LANES` blocks from ``at`` on."""
    coefficients = analysis.coefficients
    whitening = analysis.whitening
    precision = line(analysis.precision, at)
    for frequency in range(AREA):
        here = frequency * coefficients.shape[1] + at
        # The row furthest down is new to the cache, and no processor foresees 256 streams.
        prefetch(coefficients, here + 2 * analysis.columns + 2 * LANES)
        value = line(coefficients, here)
        energy = value * value * precision * item(whitening, frequency)
        store(maps, _OWN + frequency * LANES, energy)
    _replace_mean(maps, _OWN)
    _mean_energy(analysis, at, 1, maps, _NEAR)
    _mean_energy(analysis, at, 2, maps, _FAR)
    _smooth(maps, _OWN, _NARROW, 0.3)
    _smooth(maps, _FAR, _FAR, 0.3)
    _smooth(maps, _NEAR, _WIDE, 0.55)
    for ring in range(SIDE):
        store(maps, _RINGS + ring * LANES, fill(0.0))
    for frequency in range(AREA):
        ring = _RINGS + item(_RING, frequency) * LANES
        share = item(_RING_SHARE, frequency) * line(maps, _OWN + frequency * LANES)
        store(maps, ring, line(maps, ring) + share)
    for band, (first, last) in enumerate(_BANDS):
        total = fill(0.0)
        for ring in range(first, last):
            total += line(maps, _RINGS + ring * LANES)
        store(maps, _BLOCK + band * LANES, _log(total / (last - first), 0.1))
    store(maps, _BLOCK + len(_BANDS) * LANES, line(analysis.brightness, at))


@inlined
def own_energy(maps: np.ndarray, frequency: int) -> Lanes:
    """Return the energy of one coefficient, before its logarithm."""
    return line(maps, _OWN + frequency * LANES)


@inlined
def coefficient_inputs(maps: np.ndarray, frequency: int) -> tuple[Lanes, ...]:
    """Return inputs 0 to 5."""
    at = frequency * LANES
    return (
        _log(line(maps, _OWN + at), 0.5),
        _log(line(maps, _NEAR + at), 0.2),
        _log(line(maps, _NARROW + at), 0.2),
        _log(line(maps, _FAR + at), 0.2),
        _log(line(maps, _WIDE + at), 0.2),
        _log(line(maps, _RINGS + item(_RING, frequency) * LANES), 0.2),
    )


@inlined
def block_input(maps: np.ndarray, index: int) -> Lanes:
    """Return input ``6 + index``."""
    return line(maps, _BLOCK + index * LANES)
