"""Masks and label images, whose values are names and hold no noise."""

from collections.abc import Sequence

import numpy as np

from napari_nlden.compute.regions import centred

# The part of a sample that is looked at.
_SIDE = 512
_PLANES = 16
# Of the eight neighbours of a pixel that is not background, this many equal it on average: 4.4 in
# squares of 3×3 pixels, and at most 2.9 in photon counts.
_ALIKE = 4.3
# Of the pixels at an edge, noise leaves 3 % or more with no equal neighbour, however coarse it is.
_MOST_LONE = 0.015
_FEW_VALUES = 4  # with more, labels must not lie in the order of their values, as brightness does
_LEAST_JUMPS = 0.2
_FULL = (255, 65535)  # what programs save a mask's foreground as
_CLUSTERED = 0.15  # correlation of neighbours: 0.25 along thin lines, under 0.1 in sparse photons


def is_labelled(samples: Sequence[np.ndarray]) -> bool:
    """Tell whether the sampled planes of a channel are regions of one value each."""
    planes = [x[centred(x.shape, (_SIDE, _SIDE))] for x in samples[:: -(-len(samples) // _PLANES)]]
    if min(planes[0].shape) < 3:
        return False
    # Most images are ruled out here, at next to no cost.
    same = np.mean([np.mean(plane[:, 1:] == plane[:, :-1]) for plane in planes])
    if same < 0.45:
        return False
    stack = np.array(planes)
    values, counts = np.unique(stack[np.isfinite(stack)], return_counts=True)
    if len(values) < 2:
        return False
    centre = stack[:, 1:-1, 1:-1]
    height, width = centre.shape[1:]
    shifted = np.array([stack[:, y : y + height, x : x + width] for y, x in np.ndindex(3, 3)])
    equal = (shifted == centre).sum(axis=0, dtype=np.int8) - 1
    ground = values[counts.argmax()]
    foreground = np.isfinite(centre) & (centre != ground)
    if not foreground.any():
        return False
    alike = equal[foreground].mean()
    chance = 8 * foreground.mean()
    if len(values) == 2:
        full = values[0] == 0 and values[1] in _FULL
        solid = alike > _ALIKE or np.mean(equal[foreground] == 0) < _MOST_LONE  # unlike photons
        return bool(full or (solid and alike - chance > _CLUSTERED * (8 - chance)))
    # Small or thin objects count too, if there are several and next to none touches another.
    touching = ((shifted != centre) & (shifted != ground)).any(axis=0)[foreground].mean()
    apart = len(values) > _FEW_VALUES and alike > 1 and touching < _MOST_LONE
    lone = np.sum(equal == 0) > _MOST_LONE * np.sum((equal >= 0) & (equal < 8))
    if not apart and (alike < _ALIKE or lone):
        return False
    steps = np.abs(np.diff(np.searchsorted(values, stack), axis=-1))
    ordered = np.sum(steps > 1) < _LEAST_JUMPS * np.count_nonzero(steps)
    return not _is_enlarged(steps > 0) and (len(values) <= _FEW_VALUES or not ordered)


def _is_enlarged(changes: np.ndarray) -> bool:
    """Tell whether values change only between certain columns, and there in many of the rows."""
    shares = changes.mean(axis=(0, 1))
    return bool(np.mean(shares > 0) < 0.6 and np.sum(shares > 0) > 8 and shares.max() > 0.3)
