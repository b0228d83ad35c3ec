"""Take out the faint events that the network sees in the noise of a quiet scene.

It judges each place by itself, and among a million places some noise always looks like an event.
Flashes that stand clear of that many chances come back in `compute.residual.events`.
"""

import numpy as np

from napari_nlden.compute import grids
from napari_nlden.compute.defects.holes import fill_unseen

# The most energy that a false alarm has, in variances of the noise, within this many pixels and
# the frames beside. All were set on pure noise and on the validation seeds of the experiments.
_ALARM = 12.0
_AROUND = 12.0
# Noise looks like a spot far more often than like a line, so energy this near counts for less.
_COMPACT = 4.0
_DISCOUNT = 0.65
_CELL = 4  # pixels a side, on which that energy is taken


def without_false_alarms(
    result: np.ndarray, deviation: np.ndarray, scene: np.ndarray | None
) -> np.ndarray:
    """Return frames without their lone, faint departures from the scene.

    Without one, that is the frames' own mean at the brightness of each. A still scene needs no
    prediction, which in a featureless one is made of noise.
    """
    change = result - (fill_unseen(result)[1] if scene is None else scene)
    change -= change.mean(axis=0)
    squares = np.square(change / np.maximum(deviation, 1))
    wide, narrow = (2 * np.pi * x**2 * grids.blur(squares, x, _CELL) for x in (_AROUND, _COMPACT))
    energies = np.pad(np.maximum(wide - _DISCOUNT * narrow, 0), ((1, 1), (0, 0), (0, 0)))
    energies = energies[:-2] + energies[1:-1] + energies[2:]
    alarms = grids.upsample(1 / (1 + (energies / _ALARM) ** 4), result.shape, _CELL)
    return result - alarms * (change - grids.blur(change, _AROUND / 2))
