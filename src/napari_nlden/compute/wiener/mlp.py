"""The learned MLP that says what share of a coefficient is noise, and its derivative.

The MLP is ``logistic(output · relu(hidden · inputs))``. It has two heads, the rows of ``output``:
one makes the right-hand side of the equation, the other the pilot that features are taken from.
"""

from typing import NamedTuple

import numpy as np

from napari_nlden.compute.compiled import simd
from napari_nlden.compute.compiled.jit import in_place, inlined, jitted
from napari_nlden.compute.compiled.lanes import LANES, exp, fill, scratch
from napari_nlden.compute.compiled.simd import Lanes, item, larger, line, store
from napari_nlden.compute.wiener import inputs
from napari_nlden.compute.wiener.blocks import AREA, STRIDE, add_blocks
from napari_nlden.compute.wiener.inputs import PER_BLOCK, PER_COEFFICIENT, Analysis

Arrays = tuple[np.ndarray, ...]
Span = tuple[int, int]
LOCAL = PER_COEFFICIENT + PER_BLOCK  # the inputs that differ from block to block
# Never take more than 5 standard deviations from a coefficient, whatever the MLP has learned.
_MOST_ENERGY = 25.0


class Mlp(NamedTuple):
    """The MLP's matrices in float32, with the inputs of the frequency already summed."""

    hidden: np.ndarray  # (units, LOCAL)
    bias: np.ndarray  # (frequencies, units)
    output: np.ndarray  # (2, units)


@jitted
def _prepare(analysis: Analysis, mlp: Mlp, at: int, maps: np.ndarray, base: np.ndarray) -> None:
    """Measure `LANES` blocks, and sum their own inputs into ``base`` for each unit."""
    inputs.measure(analysis, at, maps)
    for unit in range(len(mlp.hidden)):
        total = fill(0.0)
        for index in range(PER_BLOCK):
            weight = item(mlp.hidden, unit * LOCAL + PER_COEFFICIENT + index)
            total += weight * inputs.block_input(maps, index)
        store(base, unit * LANES, total)


@inlined
def _shares(
    mlp: Mlp, frequency: int, given: tuple[Lanes, ...], base: np.ndarray, units: np.ndarray
) -> tuple[Lanes, Lanes]:
    """Return each head's share of noise, and leave the hidden units in ``units``."""
    hidden, bias, output = mlp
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
def _removable(analysis: Analysis, frequency: int, at: int, maps: np.ndarray) -> Lanes:
    """The most that may be taken from a coefficient: none of a block's mean, nor if not valid."""
    value = line(analysis.coefficients, frequency * analysis.coefficients.shape[1] + at)
    most = _MOST_ENERGY if frequency > 0 else 0.0
    value = value * (most / larger(inputs.own_energy(maps, frequency), _MOST_ENERGY))
    return simd.if_above(line(analysis.precision, at), 0.0, value, 0.0)


def remove(analysis: Analysis, mlp: Mlp, start: int, stop: int, spill: int) -> np.ndarray:
    """Return each head's noise in the blocks from ``start`` to ``stop``, as phases."""
    phases = np.zeros((2, STRIDE**2, stop - start + spill), np.float32)
    _remove(analysis, mlp, (start, stop), _room(mlp, 2 * AREA), phases)
    return phases


def _room(mlp: Mlp, more: int) -> Arrays:
    """Return the loops' scratch space: ``maps``, ``base``, ``units``, and ``more`` vectors."""
    return tuple(map(scratch, (inputs.ROOM, len(mlp.hidden), len(mlp.hidden), more)))


@in_place
def _remove(analysis: Analysis, mlp: Mlp, span: Span, room: Arrays, phases: np.ndarray) -> None:
    start, stop = span
    maps, base, units, noise = room
    for at in range(start, stop, LANES):
        _prepare(analysis, mlp, at, maps, base)
        for frequency in range(AREA):
            given = inputs.coefficient_inputs(maps, frequency)
            shares = _shares(mlp, frequency, given, base, units)
            removable = _removable(analysis, frequency, at, maps)
            store(noise, frequency * LANES, shares[0] * removable)
            store(noise, inputs.MAP + frequency * LANES, shares[1] * removable)
        for head in range(2):
            first = head * STRIDE**2 * phases.shape[2] + at - start
            add_blocks(noise, head * inputs.MAP, phases, analysis.columns, first)


@inlined
def _add(sums: np.ndarray, index: int, value: Lanes) -> None:
    store(sums, index * LANES, line(sums, index * LANES) + value)


def differentiate(analysis: Analysis, mlp: Mlp, start: int, stop: int, grads: Arrays) -> Arrays:
    """Carry derivatives by each head's removed coefficients back to the fields of ``mlp``.

    Each result has a last axis of `LANES` that is still to be summed.
    """
    width = len(mlp.hidden)
    sums = scratch(width * LOCAL), scratch(AREA * width), scratch(2 * width)
    for each in sums:
        each[:] = 0
    _differentiate(analysis, mlp, (start, stop), grads, _room(mlp, width), sums)
    return sums


@in_place
def _differentiate(
    analysis: Analysis, mlp: Mlp, span: Span, grads: Arrays, room: Arrays, sums: Arrays
) -> None:
    """Backpropagate through `_shares`, with one derivative in ``grads`` for each head."""
    width = len(mlp.hidden)
    length = analysis.coefficients.shape[1]
    output = mlp.output
    maps, base, units, grad_base = room
    grad_hidden, grad_bias, grad_output = sums
    for at in range(span[0], span[1], LANES):
        _prepare(analysis, mlp, at, maps, base)
        grad_base[:] = 0
        for frequency in range(AREA):
            given = inputs.coefficient_inputs(maps, frequency)
            first, second = _shares(mlp, frequency, given, base, units)
            removable = _removable(analysis, frequency, at, maps)
            here = frequency * length + at
            # The derivatives by each head's logit: the logistic function s has the slope s(1 − s).
            first = first * (1.0 - first) * removable * line(grads[0], here)
            second = second * (1.0 - second) * removable * line(grads[1], here)
            for unit in range(width):
                value = line(units, unit * LANES)
                _add(grad_output, unit, first * value)
                _add(grad_output, width + unit, second * value)
                grad_value = output[0, unit] * first + output[1, unit] * second
                grad = simd.if_above(value, 0.0, grad_value, 0.0)  # through the ReLU
                _add(grad_base, unit, grad)
                _add(grad_bias, frequency * width + unit, grad)
                for index in range(PER_COEFFICIENT):
                    _add(grad_hidden, unit * LOCAL + index, grad * given[index])
        for unit in range(width):
            for index in range(PER_BLOCK):
                grad = line(grad_base, unit * LANES) * inputs.block_input(maps, index)
                _add(grad_hidden, unit * LOCAL + PER_COEFFICIENT + index, grad)
