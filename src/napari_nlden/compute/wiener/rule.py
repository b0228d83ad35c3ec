"""The learned rule that says what share of a coefficient is noise.

An *energy* is a squared coefficient over its noise variance, so 1 on average in pure noise. The
rule is ``logistic(output · relu(hidden · cues))``; most cues are logarithms of mean energies:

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

from napari_nlden.compute.fastmath import exp, rough_log2
from napari_nlden.compute.jit import inlined, jitted
from napari_nlden.compute.wiener.blocks import AREA, LANES, SIDE, add_blocks, mix, transform

_f32 = np.float32
_LOCAL = 10
# Never take more than 5 standard deviations from a coefficient, whatever the rule has learned.
_MOST_ENERGY = _f32(25.0)

_MAGNITUDE = np.hypot(*np.indices((SIDE, SIDE))).ravel()
_RING = np.searchsorted([0.5, 1.5, 2.5, 3.5, 4.5, 5.5, 6.5, 7.5, 9, 10.5, 12, 14, 16], _MAGNITUDE)
_RING_SHARE = (1 / np.bincount(_RING)[_RING]).astype(_f32)
_BANDS = ((1, 4), (4, 9), (11, 14))  # low, middle and high, as ranges of rings


def _smoother(width: float) -> np.ndarray:
    weights = np.exp(-0.5 * (np.subtract.outer(np.arange(SIDE), np.arange(SIDE)) / width) ** 2)
    return (weights / weights.sum(axis=1, keepdims=True)).astype(_f32)


_NARROW, _WIDE = _smoother(0.9), _smoother(2.0)


class Evidence(NamedTuple):
    """What the cues of one plane are made from. Per-block arrays are laid out as in `Blocks`."""

    coefficients: np.ndarray
    precision: np.ndarray  # per block: 1 / noise variance, or 0 where it is not valid
    brightness: np.ndarray  # per block: cue 9
    whitening: np.ndarray  # per frequency: 1 / noise spectrum
    shared: np.ndarray  # per frequency: cues 10 to 15
    columns: int
    margin: int
    keep_mean: bool


def shared_cues(energy: np.ndarray, spectrum: np.ndarray) -> np.ndarray:
    """Return the cues that depend on the frequency alone, from the image's mean energies."""
    energy = energy.ravel()
    rings = np.bincount(_RING, energy * _RING_SHARE)
    low = np.full(AREA, rings[slice(*_BANDS[0])].mean())
    excess = [np.log2(np.maximum(e - 1, 0) + 0.06) / 4 for e in (energy, rings[_RING], low)]
    rest = [np.log2(_MAGNITUDE + 1) / 2 - 1, np.log2(spectrum.ravel()) / 4, np.ones(AREA)]
    return np.stack(excess + rest, axis=1).astype(_f32)


@inlined
def _log_row(energy: np.ndarray, floor: float, out: np.ndarray) -> None:
    for lane in range(LANES):
        out[lane] = _f32(0.5) * rough_log2(energy[lane] + _f32(floor))


@inlined
def _around(evidence: Evidence, at: int, distance: int, out: np.ndarray) -> None:
    """Mean energies of the valid blocks ``distance`` to the left, right, top and bottom."""
    across, down = distance, distance * evidence.columns
    places = (at - across, at + across, at - down, at + down)
    weights = np.empty(4 * LANES, _f32)
    for lane in range(LANES):
        count = _f32(1e-6)
        for place in places:
            count += _f32(evidence.precision[place + lane] > 0)
        for side in range(4):
            weights[side * LANES + lane] = evidence.precision[places[side] + lane] / count
    for frequency in range(AREA):
        row, target = evidence.coefficients[frequency], out[frequency * LANES :]
        a, b, c, d = row[places[0] :], row[places[1] :], row[places[2] :], row[places[3] :]
        whitening = evidence.whitening[frequency]
        for lane in range(LANES):
            target[lane] = whitening * (
                a[lane] * a[lane] * weights[lane]
                + b[lane] * b[lane] * weights[LANES + lane]
                + c[lane] * c[lane] * weights[2 * LANES + lane]
                + d[lane] * d[lane] * weights[3 * LANES + lane]
            )


@jitted
def _measure(evidence: Evidence, at: int, maps: np.ndarray, cues: np.ndarray) -> None:
    """Fill ``maps`` with the energies behind cues 0 to 5, and set cues 6 to 9."""
    own, near, narrow, far, wide, rings = maps[0], maps[1], maps[2], maps[3], maps[4], maps[5]
    precision = evidence.precision[at:]
    for frequency in range(AREA):
        row, target = evidence.coefficients[frequency, at:], own[frequency * LANES :]
        whitening = evidence.whitening[frequency]
        for lane in range(LANES):
            target[lane] = row[lane] * row[lane] * precision[lane] * whitening
    _around(evidence, at, 1, near)
    _around(evidence, at, 2, far)
    if evidence.keep_mean:  # a block's mean says nothing about its detail
        for energy in (own, near, far):
            for lane in range(LANES):
                energy[lane] = _f32(0.5) * (energy[LANES + lane] + energy[SIDE * LANES + lane])
    transform(_NARROW, own, rings, narrow)
    transform(_NARROW, far, rings, far)
    transform(_WIDE, near, rings, wide)
    rings[: SIDE * LANES] = 0
    for frequency in range(AREA):
        row, target = own[frequency * LANES :], rings[_RING[frequency] * LANES :]
        share = _RING_SHARE[frequency]
        for lane in range(LANES):
            target[lane] += share * row[lane]
    for band, (first, last) in enumerate(_BANDS):
        target = cues[(6 + band) * LANES :]
        target[:LANES] = 0
        for ring in range(first, last):
            for lane in range(LANES):
                target[lane] += rings[ring * LANES + lane] / _f32(last - first)
        _log_row(target, 0.1, target)
    for lane in range(LANES):
        cues[9 * LANES + lane] = evidence.brightness[at + lane]


@jitted
def _evaluate(
    evidence: Evidence,
    frequency: int,
    maps: np.ndarray,
    hidden: np.ndarray,
    output: np.ndarray,
    cues: np.ndarray,
    units: np.ndarray,
    shares: np.ndarray,
) -> None:
    """Complete ``cues`` for one frequency, and run the rule: ``units``, then ``shares``."""
    for cue in range(5):
        _log_row(maps[cue, frequency * LANES :], 0.5 if cue == 0 else 0.2, cues[cue * LANES :])
    _log_row(maps[5, _RING[frequency] * LANES :], 0.2, cues[5 * LANES :])
    for cue in range(_LOCAL, SIDE):
        value, row = evidence.shared[frequency, cue - _LOCAL], cues[cue * LANES :]
        for lane in range(LANES):
            row[lane] = value
    mix(hidden, cues, units, LANES)
    for head in range(output.shape[0]):
        row = shares[head * LANES :]
        row[:LANES] = 0
        for unit in range(0, hidden.shape[0], 4):
            values, weights = units[unit * LANES :], output[head, unit:]
            for lane in range(LANES):
                total = row[lane]
                for index in range(4):
                    total += weights[index] * max(values[index * LANES + lane], _f32(0.0))
                row[lane] = total
        for lane in range(LANES):
            row[lane] = _f32(1.0) / (_f32(1.0) + exp(-row[lane]))


@inlined
def _removable(
    evidence: Evidence, frequency: int, at: int, own: np.ndarray, out: np.ndarray
) -> None:
    """The most that may be taken from each coefficient of one frequency."""
    row, energy = evidence.coefficients[frequency, at:], own[frequency * LANES :]
    precision = evidence.precision[at:]
    allowed = _f32(frequency > 0 or not evidence.keep_mean)
    for lane in range(LANES):
        cap = _MOST_ENERGY / max(energy[lane], _MOST_ENERGY)
        out[lane] = row[lane] * cap * (allowed if precision[lane] > 0 else _f32(0.0))


@jitted
def remove(
    evidence: Evidence, hidden: np.ndarray, output: np.ndarray, start: int, stop: int, spill: int
) -> np.ndarray:
    """Return the noise of the blocks from ``start`` to ``stop``, as phases, for each head."""
    heads = output.shape[0]
    phases = np.zeros((heads, SIDE, stop - start + spill), _f32)
    maps, noise = np.empty((6, AREA * LANES), _f32), np.empty((heads, AREA * LANES), _f32)
    cues, units = np.empty(SIDE * LANES, _f32), np.empty(hidden.shape[0] * LANES, _f32)
    shares, removable = np.empty(heads * LANES, _f32), np.empty(LANES, _f32)
    for first in range(start, stop, LANES):
        at = evidence.margin + first
        _measure(evidence, at, maps, cues)
        for frequency in range(AREA):
            _evaluate(evidence, frequency, maps, hidden, output, cues, units, shares)
            _removable(evidence, frequency, at, maps[0], removable)
            for head in range(heads):
                row, share = noise[head, frequency * LANES :], shares[head * LANES :]
                for lane in range(LANES):
                    row[lane] = share[lane] * removable[lane]
        for head in range(heads):
            add_blocks(noise[head], maps[1], phases[head], evidence.columns, first - start)
    return phases


@jitted
def differentiate(
    evidence: Evidence,
    hidden: np.ndarray,
    output: np.ndarray,
    start: int,
    stop: int,
    slopes: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """Carry derivatives by each head's removed coefficients back to ``hidden`` and ``output``."""
    heads, width = output.shape
    by_hidden, by_output = np.zeros(hidden.shape), np.zeros(output.shape)
    maps = np.empty((6, AREA * LANES), _f32)
    cues, units = np.empty(SIDE * LANES, _f32), np.empty(width * LANES, _f32)
    shares, removable = np.empty(heads * LANES, _f32), np.empty(LANES, _f32)
    by_unit = np.empty((width, LANES), _f32)
    for first in range(start, stop, LANES):
        at = evidence.margin + first
        _measure(evidence, at, maps, cues)
        for frequency in range(AREA):
            _evaluate(evidence, frequency, maps, hidden, output, cues, units, shares)
            _removable(evidence, frequency, at, maps[0], removable)
            by_unit[:] = 0
            for head in range(heads):
                share, slope = shares[head * LANES :], slopes[head, frequency, at:]
                for lane in range(LANES):
                    share[lane] *= (_f32(1.0) - share[lane]) * removable[lane] * slope[lane]
                for unit in range(width):
                    values, row, total = units[unit * LANES :], by_unit[unit], _f32(0.0)
                    weight = output[head, unit]
                    for lane in range(LANES):
                        active = share[lane] if values[lane] > 0 else _f32(0.0)
                        total += active * values[lane]
                        row[lane] += active * weight
                    by_output[head, unit] += total
            by_hidden += by_unit @ cues.reshape(SIDE, LANES).T
    return by_hidden, by_output
