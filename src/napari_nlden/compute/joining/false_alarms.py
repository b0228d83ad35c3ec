"""Take out the faint events that the network sees in the noise of a still scene.

It judges each place by itself, and among a million places some noise always looks like an event.
Flashes that stand clear of that many chances come back in `compute.residual.events`.
"""

import numpy as np

from napari_nlden.compute import grids
from napari_nlden.compute.defects.holes import fill_unseen
from napari_nlden.compute.joining.evidence import Evidence
from napari_nlden.compute.joining.joint_tile import Prediction

# The most energy that a false alarm has, in variances of the noise, within so many pixels and the
# frames beside. A few photons that fall together have more. All were set on pure noise, on still
# movies of 0.3 photons a pixel, and on the validation seeds of `recipes.experiments`.
_ALARM, _ALARM_IF_DIM = 12.0, 45.0
_AROUND = 12.0
_DIM = 0.6  # the mean frame's standard deviation, over that of the noise
_CELL = 4  # pixels a side, on which that energy is taken


def without_false_alarms(u: np.ndarray, known: Evidence, prediction: Prediction) -> np.ndarray:
    """Return the network's result without its lone, faint departures from the scene."""
    if prediction.rank > 1:  # things do happen in this scene
        return u
    # The prediction of a featureless scene is made of noise, so a still one is the frames' mean.
    change = u - (known.predicted if prediction.moves else fill_unseen(u)[1])
    change -= change.mean(axis=0)

    # In the dark, one large pulse is many σ high, but it is still no more than a few photons.
    own_variance = np.float32(known.gain) * change
    squares = np.square(change) / np.maximum(np.square(known.deviation), own_variance.clip(1))
    energies = np.pad(grids.blur(squares, _AROUND, _CELL), ((1, 1), (0, 0), (0, 0)))
    energies = (energies[:-2] + energies[1:-1] + energies[2:]) * (2 * np.pi * _AROUND**2)
    is_dim = known.predicted.mean(axis=0).std() < _DIM
    alarms = 1 / (1 + (energies / (_ALARM_IF_DIM if is_dim else _ALARM)) ** 4)
    return u - grids.upsample(alarms, u.shape, _CELL) * (change - grids.blur(change, _AROUND / 2))
