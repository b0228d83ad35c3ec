"""Take out the faint events that merging sees in the noise of a still scene."""

import numpy as np

from napari_nlden.compute import grids
from napari_nlden.compute.joining.merging import Estimates

# Both were tuned on dim movies.
_ALARM = 2.0  # the most energy that a false alarm has
_AROUND = 6.0  # its reach, in pixels


def suppress_false_alarms(estimates: Estimates, result: np.ndarray) -> np.ndarray:
    """Take out small, faint departures from a still scene: noise that looked like an event."""
    change = result - estimates.predicted
    change -= change.mean(axis=0)
    energies = grids.blur(np.square(change / np.maximum(estimates.deviation, 1)), _AROUND)
    alarms = 1 / (1 + (energies * (2 * np.pi * _AROUND**2 / _ALARM)) ** 4)
    return result - alarms * (change - grids.blur(change, _AROUND))
