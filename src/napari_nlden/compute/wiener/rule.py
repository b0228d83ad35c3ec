"""The learned rule that says what share of a coefficient is noise, and its derivative.

The rule is ``logistic(output · relu(hidden · cues))``. It has two heads, the rows of ``output``:
one makes the right-hand side of the equation, the other the pilot that features are taken from.
"""

from typing import Any, NamedTuple

import numpy as np

from napari_nlden.compute.compiled.jit import inlined, jitted
from napari_nlden.compute.compiled.lanes import LANES, exp, fill, if_above, larger, load, scratch
from napari_nlden.compute.compiled.simd import store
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
            total += rule.hidden[unit, PER_COEFFICIENT + index] * cues.block_cue(maps, index)
        store(base, unit * LANES, total)


@inlined
def _shares(rule: Rule, frequency: int, given: Any, base: np.ndarray, units: np.ndarray) -> Any:
    """Return each head's share of noise, and leave the hidden units in ``units``."""
    hidden, bias, output = rule
    first = second = fill(0.0)
    for unit in range(len(hidden)):
        total = load(base, unit * LANES) + bias[frequency, unit]
        for index in range(PER_COEFFICIENT):
            total += hidden[unit, index] * given[index]
        total = larger(total, 0.0)
        store(units, unit * LANES, total)
        first += output[0, unit] * total
        second += output[1, unit] * total
    return 1.0 - 1.0 / (1.0 + exp(first)), 1.0 - 1.0 / (1.0 + exp(second))


@inlined
def _removable(evidence: Evidence, frequency: int, at: int, maps: np.ndarray) -> Any:
    """The most that may be taken from a coefficient."""
    value = load(evidence.coefficients, frequency * evidence.coefficients.shape[1] + at)
    most = _MOST_ENERGY if frequency > 0 or not evidence.keep_mean else 0.0
    value = value * (most / larger(cues.own_energy(maps, frequency), _MOST_ENERGY))
    return if_above(load(evidence.precision, at), 0.0, value, 0.0)


@jitted
def remove(evidence: Evidence, rule: Rule, start: int, stop: int, spill: int) -> np.ndarray:
    """Return each head's noise in the blocks from ``start`` to ``stop``, as phases."""
    phases = np.zeros((2, STRIDE**2, stop - start + spill), np.float32)
    maps, first, second = scratch(cues.ROOM), scratch(AREA), scratch(AREA)
    base, units = scratch(len(rule.hidden)), scratch(len(rule.hidden))
    for at in range(start, stop, LANES):
        _prepare(evidence, rule, at, maps, base)
        for frequency in range(AREA):
            shares = _shares(rule, frequency, cues.coefficient_cues(maps, frequency), base, units)
            removable = _removable(evidence, frequency, at, maps)
            store(first, frequency * LANES, shares[0] * removable)
            store(second, frequency * LANES, shares[1] * removable)
        add_blocks(first, maps, phases[0], evidence.columns, at - start)
        add_blocks(second, maps, phases[1], evidence.columns, at - start)
    return phases


@inlined
def _add(sums: np.ndarray, index: int, value: Any) -> None:
    store(sums, index * LANES, load(sums, index * LANES) + value)


@jitted
def differentiate(
    evidence: Evidence, rule: Rule, start: int, stop: int, slopes: tuple[np.ndarray, np.ndarray]
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Carry derivatives by each head's removed coefficients back to the fields of ``rule``.

    Each result has a last axis of `LANES` that is still to be summed.
    """
    width, length, output = len(rule.hidden), evidence.coefficients.shape[1], rule.output
    by_hidden, by_bias, by_output = (
        scratch(width * LOCAL),
        scratch(AREA * width),
        scratch(2 * width),
    )
    by_hidden[:] = by_bias[:] = by_output[:] = 0
    maps, base, units, by_base = scratch(cues.ROOM), scratch(width), scratch(width), scratch(width)
    for at in range(start, stop, LANES):
        _prepare(evidence, rule, at, maps, base)
        by_base[:] = 0
        for frequency in range(AREA):
            given = cues.coefficient_cues(maps, frequency)
            first, second = _shares(rule, frequency, given, base, units)
            removable, here = _removable(evidence, frequency, at, maps), frequency * length + at
            first = first * (1.0 - first) * removable * load(slopes[0], here)
            second = second * (1.0 - second) * removable * load(slopes[1], here)
            for unit in range(width):
                value = load(units, unit * LANES)
                _add(by_output, unit, first * value)
                _add(by_output, width + unit, second * value)
                slope = if_above(
                    value, 0.0, output[0, unit] * first + output[1, unit] * second, 0.0
                )
                _add(by_base, unit, slope)
                _add(by_bias, frequency * width + unit, slope)
                for index in range(PER_COEFFICIENT):
                    _add(by_hidden, unit * LOCAL + index, slope * given[index])
        for unit in range(width):
            for index in range(PER_BLOCK):
                slope = load(by_base, unit * LANES) * cues.block_cue(maps, index)
                _add(by_hidden, unit * LOCAL + PER_COEFFICIENT + index, slope)
    return by_hidden, by_bias, by_output
