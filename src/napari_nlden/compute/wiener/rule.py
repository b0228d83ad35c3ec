"""The learned rule that says what share of a coefficient is noise, and its derivative.

The rule is ``logistic(output · relu(hidden · cues))``. It has two heads, the rows of ``output``:
one makes the right-hand side of the equation, the other the pilot that features are taken from.
"""

from typing import Any, NamedTuple

import numpy as np

from napari_nlden.compute.compiled import simd
from napari_nlden.compute.compiled.jit import in_place, inlined, jitted
from napari_nlden.compute.compiled.simd import LANES, exp, fill, item, larger, line, scratch, store
from napari_nlden.compute.wiener import cues
from napari_nlden.compute.wiener.blocks import AREA, STRIDE, add_blocks
from napari_nlden.compute.wiener.cues import PER_BLOCK, PER_COEFFICIENT, Evidence

LOCAL = PER_COEFFICIENT + PER_BLOCK
# Never take more than 5 standard deviations from a coefficient, whatever the rule has learned.
_MOST_ENERGY = 25.0


class Rule(NamedTuple):
    """The rule's matrices in float32, with the cues of the frequency already summed."""

    hidden: np.ndarray  # (units, LOCAL)
    bias: np.ndarray  # (frequencies, units)
    output: np.ndarray  # (2, units)


@jitted
def _prepare(evidence: Evidence, rule: Rule, at: int, maps: np.ndarray, base: np.ndarray) -> None:
    """Measure `LANES` blocks, and sum their own cues into ``base`` for each unit."""
    cues.measure(evidence, at, maps)
    for unit in range(len(rule.hidden)):
        total = fill(0.0)
        for index in range(PER_BLOCK):
            weight = item(rule.hidden, unit * LOCAL + PER_COEFFICIENT + index)
            total += weight * cues.block_cue(maps, index)
        store(base, unit * LANES, total)


@inlined
def _shares(rule: Rule, frequency: int, given: Any, base: np.ndarray, units: np.ndarray) -> Any:
    """Return each head's share of noise, and leave the hidden units in ``units``."""
    hidden, bias, output = rule
    first = second = fill(0.0)
    for unit in range(len(hidden)):
        total = line(base, unit * LANES) + item(bias, frequency * len(hidden) + unit)
        for index in range(PER_COEFFICIENT):
            total += item(hidden, unit * LOCAL + index) * given[index]
        total = larger(total, 0.0)
        store(units, unit * LANES, total)
        first += item(output, unit) * total
        second += item(output, len(hidden) + unit) * total
    return 1.0 - 1.0 / (1.0 + exp(first)), 1.0 - 1.0 / (1.0 + exp(second))


@inlined
def _removable(evidence: Evidence, frequency: int, at: int, maps: np.ndarray) -> Any:
    """The most that may be taken from a coefficient."""
    value = line(evidence.coefficients, frequency * evidence.coefficients.shape[1] + at)
    most = _MOST_ENERGY if frequency > 0 else 0.0
    value = value * (most / larger(cues.own_energy(maps, frequency), _MOST_ENERGY))
    return simd.if_above(line(evidence.precision, at), 0.0, value, 0.0)


def remove(evidence: Evidence, rule: Rule, start: int, stop: int, spill: int) -> np.ndarray:
    """Return each head's noise in the blocks from ``start`` to ``stop``, as phases."""
    phases = np.zeros((2, STRIDE**2, stop - start + spill), np.float32)
    _remove(evidence, rule, start, stop, *_room(rule), scratch(2 * AREA), phases)
    return phases


def _room(rule: Rule) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    return scratch(cues.ROOM), scratch(len(rule.hidden)), scratch(len(rule.hidden))


@in_place
def _remove(
    evidence: Evidence,
    rule: Rule,
    start: int,
    stop: int,
    maps: np.ndarray,
    base: np.ndarray,
    units: np.ndarray,
    noise: np.ndarray,
    phases: np.ndarray,
) -> None:
    for at in range(start, stop, LANES):
        _prepare(evidence, rule, at, maps, base)
        for frequency in range(AREA):
            shares = _shares(rule, frequency, cues.coefficient_cues(maps, frequency), base, units)
            removable = _removable(evidence, frequency, at, maps)
            store(noise, frequency * LANES, shares[0] * removable)
            store(noise, cues.MAP + frequency * LANES, shares[1] * removable)
        for head in range(2):
            first = head * STRIDE**2 * phases.shape[2] + at - start
            add_blocks(noise, head * cues.MAP, phases, evidence.columns, first)


@inlined
def _add(sums: np.ndarray, index: int, value: Any) -> None:
    store(sums, index * LANES, line(sums, index * LANES) + value)


def differentiate(
    evidence: Evidence, rule: Rule, start: int, stop: int, slopes: tuple[np.ndarray, np.ndarray]
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Carry derivatives by each head's removed coefficients back to the fields of ``rule``.

    Each result has a last axis of `LANES` that is still to be summed.
    """
    width = len(rule.hidden)
    sums = scratch(width * LOCAL), scratch(AREA * width), scratch(2 * width)
    for each in sums:
        each[:] = 0
    _differentiate(evidence, rule, start, stop, slopes, _room(rule), scratch(width), sums)
    return sums


@in_place
def _differentiate(
    evidence: Evidence,
    rule: Rule,
    start: int,
    stop: int,
    slopes: tuple[np.ndarray, np.ndarray],
    room: tuple[np.ndarray, np.ndarray, np.ndarray],
    by_base: np.ndarray,
    sums: tuple[np.ndarray, np.ndarray, np.ndarray],
) -> None:
    width, length, output = len(rule.hidden), evidence.coefficients.shape[1], rule.output
    (maps, base, units), (by_hidden, by_bias, by_output) = room, sums
    for at in range(start, stop, LANES):
        _prepare(evidence, rule, at, maps, base)
        by_base[:] = 0
        for frequency in range(AREA):
            given = cues.coefficient_cues(maps, frequency)
            first, second = _shares(rule, frequency, given, base, units)
            removable, here = _removable(evidence, frequency, at, maps), frequency * length + at
            first = first * (1.0 - first) * removable * line(slopes[0], here)
            second = second * (1.0 - second) * removable * line(slopes[1], here)
            for unit in range(width):
                value = line(units, unit * LANES)
                _add(by_output, unit, first * value)
                _add(by_output, width + unit, second * value)
                slope = simd.if_above(
                    value, 0.0, output[0, unit] * first + output[1, unit] * second, 0.0
                )
                _add(by_base, unit, slope)
                _add(by_bias, frequency * width + unit, slope)
                for index in range(PER_COEFFICIENT):
                    _add(by_hidden, unit * LOCAL + index, slope * given[index])
        for unit in range(width):
            for index in range(PER_BLOCK):
                slope = line(by_base, unit * LANES) * cues.block_cue(maps, index)
                _add(by_hidden, unit * LOCAL + PER_COEFFICIENT + index, slope)
