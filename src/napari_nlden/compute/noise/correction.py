"""A small network that reads the noise's spectrum from the symptoms.

The fit of `spectrum` knows a few short filters, and takes what it cannot place for texture. The
network has seen smoothing, enlarging, scanners and colour cameras, and clean images beside them.
``python -m recipes.noise`` trains it.
"""

from collections.abc import Mapping
from functools import cache
from pathlib import Path

import numpy as np

from napari_nlden.compute.noise.frequencies import RADIUS, SIZE
from napari_nlden.compute.noise.reading import Reading

WEIGHTS = Path(__file__).with_suffix(".npz")
_FEWEST_BLOCKS = 16
# Noise that the network adds must be a fair share of the energy where it lies. A small share is
# its hedge between noise and texture, and would take a part of the texture.
_CREDIBLE = (0.25, 0.4)
_HIDDEN = -3.5
_DISAGREEMENT = (0.17, 0.22)  # shares of the noise, between which the network takes over


@cache
def _weights() -> dict[str, np.ndarray]:
    with np.load(WEIGHTS) as stored:
        return {name: stored[name].astype(float) for name in stored}


def layers(
    weights: Mapping[str, np.ndarray], own: np.ndarray, shared: np.ndarray
) -> tuple[np.ndarray, ...]:
    """Return the three hidden layers, and the log of the noise over the quiet spectrum.

    ``own`` is shaped (images, frequencies, symptoms), and ``shared`` (images, 1, symptoms).
    """
    image = np.maximum(shared @ weights["shared"] + weights["shared_bias"], 0)
    first = np.maximum(own @ weights["own"] + image @ weights["image"], 0)
    second = np.maximum(first @ weights["second"] + weights["second_bias"], 0)
    return image, first, second, second @ weights["output"]


def corrected_spectrum(reading: Reading) -> np.ndarray:
    """Return the noise's variance at each frequency, over that of the curve.

    The fitted spectrum stands unless the network clearly disagrees, since it is the more
    precise of the two where it holds.
    """
    blocks, fitted, found = reading.blocks, reading.spectrum, reading.symptoms
    share = layers(_weights(), found.own[None], found.shared[None, None])[-1].ravel()
    learned = np.exp(found.quiet + np.minimum(share, 4))
    # Of noise that lies far below the texture, the network knows only that it does.
    learned = np.where(share < _HIDDEN, np.minimum(learned, fitted), learned)
    learned[0] = (learned[1] + learned[SIZE]) / 2
    larger = np.maximum(learned, fitted)
    if reading.plain:
        # Here the fit errs only by finding too little, and the network needs a fair sample.
        learned = larger if len(blocks.levels) * blocks.independence >= _FEWEST_BLOCKS else fitted
    visible = np.minimum(larger / np.exp(found.quiet), 1)
    difference = visible @ np.abs(learned - fitted) / (visible @ larger)
    trust = np.interp(difference, _DISAGREEMENT, (0, 1))
    if reading.plain:
        added = np.maximum(learned - fitted, 0) * (RADIUS > 3)
        trust *= np.interp(added @ visible / (added.sum() + 1e-12), _CREDIBLE, (0, 1))
    spectrum = fitted ** (1 - trust) * learned**trust
    return spectrum + _shifted_lines(reading, spectrum) if reading.plain else spectrum


def _shifted_lines(reading: Reading, spectrum: np.ndarray) -> np.ndarray:
    """Return the energy that rises again towards the period of two rows, as no optics make it.

    It is the comb that lines scanned to and fro leave on edges. Being all on edges, it is
    stronger there than its mean, and so counts threefold.
    """
    levels, energies = reading.blocks.levels, reading.blocks.energies
    mean = (energies.sum(axis=0) / reading.curve.at(levels).sum()).reshape(SIZE, SIZE)
    usual = np.maximum(mean[8:12].mean(axis=0), np.maximum(mean.T, spectrum.reshape(SIZE, SIZE)))
    margin = 1.4 + 10 / np.sqrt(len(levels) * reading.blocks.independence)
    excess = np.maximum(mean - margin * usual, 0)
    excess[:12] = 0
    return 3 * excess.ravel()
