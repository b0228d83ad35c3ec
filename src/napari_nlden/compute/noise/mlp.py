"""A small network (an MLP) that reads the noise's spectrum from `mlp_inputs`.

The fit of `spectrum` knows a few short filters. It takes what it cannot place for texture, and a
crowded sharp specimen for smoothed noise. The network has seen both, and scanners, colour cameras
and moving specimens. It gives two quantiles of its belief: a cautious reading, which is used, and a
generous one, which tells whether there is doubt. ``python -m recipes.noise`` trains it.
"""

from functools import cache
from typing import NamedTuple

import numpy as np

from napari_nlden.compute import weights as stored
from napari_nlden.compute.noise.frequencies import COARSE, SIZE
from napari_nlden.compute.noise.homogeneous import corner
from napari_nlden.compute.noise.mlp_inputs import Inputs, Names
from napari_nlden.compute.noise.reading import Reading
from napari_nlden.compute.weights import Weights

TRAINED_FILE = stored.FOLDER / "noise.npz"

_MOST_GAP = 4.0  # logarithm of the noise over the homogeneous blocks' energy; more was never seen
# The network errs on a smaller sample, and where hot pixels raise the log of the finest energy
# of all blocks this far over that of the homogeneous ones. The fit then bounds it.
_FEWEST_BLOCKS = 16
_HOT_GAP = 7.0
# It also takes lone photons for sharp spots. But optics leave no spectrum so flat that the log of
# the coarse energy is less than this far over that of the finest.
_FLAT = 0.2
# Over these ranges the network takes over from the fit. Both were tuned on the validation draws of
# `benchmarks.worst_case`.
_MISSED = (0.05, 0.1)  # the share of the noise that the fit seems to miss
_EXCESS = (0.12, 0.2)  # the share of the fit that seems to be specimen


class Layers(NamedTuple):
    """The network's activations, each shaped (images, frequencies or 1, ...)."""

    image: np.ndarray  # the hidden layer that sees only the shared inputs
    first: np.ndarray
    second: np.ndarray
    terms: np.ndarray  # (..., 2, bases): for both readings, the log noise that each base adds


class Quantiles(NamedTuple):
    """Two readings of the noise's variance at each frequency, over that of the level function."""

    cautious: np.ndarray
    generous: np.ndarray


@cache
def trained(names: Names) -> Weights:
    arrays = stored.load(TRAINED_FILE, names._asdict())
    return {name: array.astype(float) for name, array in arrays.items() if array.dtype.kind == "f"}


def layers(weights: Weights, own: np.ndarray, shared: np.ndarray, bases: np.ndarray) -> Layers:
    """Run the network on a batch.

    ``own`` and ``bases`` are shaped (images, frequencies, n), and ``shared`` (images, 1, n).
    """
    image = np.maximum(shared @ weights["shared"] + weights["shared_bias"], 0)
    first = np.maximum(own @ weights["own"] + image @ weights["image"], 0)
    second = np.maximum(first @ weights["second"] + weights["second_bias"], 0)
    log_shares = (second @ weights["output"]).reshape(*own.shape[:2], 2, -1)
    return Layers(image, first, second, terms=log_shares + bases[..., None, :])


def predict(inputs: Inputs) -> Quantiles:
    """Return what the shipped network makes of one size of an image."""
    weights = trained(inputs.names)
    bases = np.transpose(inputs.bases)
    terms = layers(weights, inputs.own[None], inputs.shared[None, None], bases).terms[0]
    terms = np.minimum(terms, _MOST_GAP + inputs.bases.homogeneous[:, None, None])
    cautious, generous = np.exp(terms).sum(axis=-1).T
    cautious[0] = (cautious[1] + cautious[SIZE]) / 2  # a block's mean shows no noise by itself
    return Quantiles(cautious, generous)


def corrected_spectrum(reading: Reading) -> Quantiles:
    """Return the network's readings, with the fitted spectrum mixed into the cautious one.

    The fit stands unless the network clearly disagrees, since it is the more precise of the two
    where it holds.
    """
    fitted = reading.spectrum
    bases = reading.inputs.bases
    learned, generous = predict(reading.inputs)
    is_few = len(reading.blocks.levels) * reading.blocks.independence < _FEWEST_BLOCKS
    is_hot = corner(bases.all_blocks - bases.homogeneous) > _HOT_GAP
    floor = np.minimum(fitted, corner(fitted))
    if reading.plain and (is_few or is_hot):
        learned = np.clip(learned, floor, fitted)
    elif bases.all_blocks[COARSE].mean() - corner(bases.all_blocks) < _FLAT:
        learned = np.maximum(learned, floor)

    # Each frequency counts by the share of its energy that may be noise.
    larger = np.maximum(learned, fitted)
    weights = np.minimum(larger / np.exp(bases.homogeneous), 1)
    weights /= weights @ larger
    missed = weights @ (larger - fitted)
    excess = weights @ (larger - learned)
    trust = max(np.interp(missed, _MISSED, (0, 1)), np.interp(excess, _EXCESS, (0, 1)))
    return Quantiles(cautious=fitted ** (1 - trust) * learned**trust, generous=generous)
