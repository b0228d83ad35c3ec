"""A small network (an MLP) that reads the noise's spectrum from `mlp_inputs`.

The fit of `spectrum` knows a few short filters. It takes what it cannot place for texture, and a
crowded sharp specimen for smoothed noise. The network has seen both, and scanners, colour cameras
and moving specimens. It gives two quantiles of its belief: a cautious reading, which is used, and a
generous one, which tells whether there is doubt. One such network errs widely now and then, so each
reading is the median of three (a deep ensemble: Lakshminarayanan et al., NeurIPS 2017).
``python -m recipes.noise`` trains them.
"""

from functools import cache
from typing import NamedTuple

import numpy as np

from napari_nlden.compute import weights as stored
from napari_nlden.compute.noise.frequencies import SIZE
from napari_nlden.compute.noise.homogeneous import corner
from napari_nlden.compute.noise.mlp_inputs import Inputs, Names
from napari_nlden.compute.noise.reading import Reading
from napari_nlden.compute.weights import Weights

TRAINED_FILE = stored.FOLDER / "noise.npz"

# The network has learned nothing of use on fewer blocks, nor where a few hot ones raise the log of
# the finest energy this far over that of the homogeneous ones.
_FEWEST_BLOCKS = 4
_MOST_GAP = 7.0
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
def trained(names: Names) -> list[Weights]:
    """Return the members of the ensemble, whose arrays are stored along a first axis."""
    arrays = stored.load(TRAINED_FILE, names._asdict())
    return [dict(zip(arrays, one, strict=True)) for one in zip(*arrays.values(), strict=True)]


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
    given = inputs.own[None], inputs.shared[None, None], np.transpose(inputs.bases)
    members = [layers(weights, *given).terms[0] for weights in trained(inputs.names)]
    cautious, generous = np.median(np.exp(members).sum(axis=-1), axis=0).T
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
    if reading.plain:
        blocks = len(reading.blocks.levels) * reading.blocks.independence
        outlying = corner(bases.all_blocks - bases.homogeneous)
        if blocks < _FEWEST_BLOCKS or outlying > _MOST_GAP:
            return Quantiles(cautious=fitted, generous=generous)

    # Each frequency counts by the share of its energy that may be noise.
    larger = np.maximum(learned, fitted)
    weights = np.minimum(larger / np.exp(bases.homogeneous), 1)
    weights /= weights @ larger
    missed = weights @ (larger - fitted)
    excess = weights @ (larger - learned)
    trust = max(np.interp(missed, _MISSED, (0, 1)), np.interp(excess, _EXCESS, (0, 1)))
    return Quantiles(cautious=fitted ** (1 - trust) * learned**trust, generous=generous)
