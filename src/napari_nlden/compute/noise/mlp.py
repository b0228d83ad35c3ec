"""A small network (an MLP) that reads the noise's spectrum from `mlp_inputs`.

The fit of `spectrum` knows a few short filters. It takes what it cannot place for texture, and a
crowded sharp specimen for smoothed noise. The network has seen both, and scanners, colour cameras
and moving specimens. It gives two quantiles of its belief: a cautious reading, which is used, and a
generous one, which tells whether there is doubt. ``python -m recipes.noise`` trains it.
"""

from collections.abc import Mapping
from functools import cache
from pathlib import Path

import numpy as np

from napari_nlden.compute.noise.frequencies import SIZE, ring
from napari_nlden.compute.noise.mlp_inputs import corner
from napari_nlden.compute.noise.reading import Reading

WEIGHTS = Path(__file__).with_suffix(".npz")
_MOST = 4.0  # logarithm of the noise over the homogeneous blocks' energy; more was never seen
_BANDS, _ROOM = np.array([ring(start, start + 3) for start in range(0, 18, 3)]), 1.2
_FEWEST_BLOCKS = 16  # the network has seen no smaller sample
# The network takes over from a fit that seems to miss this share of the noise, or of which this
# share seems to be specimen. Tuned on the validation draws of `benchmarks.worst_case`.
_MISSED, _EXCESS = (0.05, 0.1), (0.12, 0.2)


@cache
def _weights() -> dict[str, np.ndarray]:
    with np.load(WEIGHTS) as stored:
        return {name: stored[name].astype(float) for name in stored}


def layers(
    weights: Mapping[str, np.ndarray], own: np.ndarray, shared: np.ndarray, bases: np.ndarray
) -> tuple[np.ndarray, ...]:
    """Return the three hidden layers, and for both readings the log noise that each base adds.

    ``own`` is shaped (images, frequencies, inputs), and ``shared`` (images, 1, inputs).
    """
    image = np.maximum(shared @ weights["shared"] + weights["shared_bias"], 0)
    first = np.maximum(own @ weights["own"] + image @ weights["image"], 0)
    second = np.maximum(first @ weights["second"] + weights["second_bias"], 0)
    shares = (second @ weights["output"]).reshape(*own.shape[:2], 2, -1)
    return image, first, second, shares + bases[..., None, :]


def corrected_spectrum(reading: Reading) -> tuple[np.ndarray, np.ndarray]:
    """Return the noise's variance at each frequency over the curve's, and the generous reading.

    The fitted spectrum stands unless the network clearly disagrees, since it is the more
    precise of the two where it holds.
    """
    blocks, fitted, found = reading.blocks, reading.spectrum, reading.inputs
    terms = layers(_weights(), found.own[None], found.shared[None, None], found.bases)[-1]
    learned, generous = np.exp(np.minimum(terms[0], _MOST + found.origin[:, None, None])).sum(-1).T
    learned[0] = (learned[1] + learned[SIZE]) / 2
    if reading.plain:  # no band holds less than its noise, as between the peaks of a lattice
        learned *= min(1, _ROOM * np.min(_BANDS @ np.exp(found.bases[:, 3]) / (_BANDS @ learned)))
    if reading.plain and len(blocks.levels) * blocks.independence < _FEWEST_BLOCKS:
        learned = np.clip(learned, np.minimum(fitted, corner(fitted)), fitted)
    larger = np.maximum(learned, fitted)
    visible = np.minimum(larger / np.exp(found.origin), 1)
    visible /= visible @ larger
    missed, excess = (visible @ (larger - lesser) for lesser in (fitted, learned))
    trust = max(np.interp(missed, _MISSED, (0, 1)), np.interp(excess, _EXCESS, (0, 1)))
    return fitted ** (1 - trust) * learned**trust, generous
