"""One kernel for all channels, so that their ratios are not biased.

Once its kernel is fixed, ``(λI + μL) u = λf`` is linear in ``f``. Channels in a fixed ratio then
stay in it, each keeps its total, and none gets light from another. The kernel's features come from
the *guide*: a weighted sum of the channels, denoised.
``python -m recipes.ratio`` learns its windows.
"""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from functools import cache
from typing import NamedTuple

import numpy as np

from napari_nlden.compute.calibration import Calibration
from napari_nlden.compute.channel import Channel
from napari_nlden.compute.model import Model
from napari_nlden.compute.model.presets import FOLDER
from napari_nlden.compute.noise.frequencies import ring
from napari_nlden.compute.restore import applied
from napari_nlden.compute.system import System, assemble

TRAINED_FILE = FOLDER / "ratio.json"
REACH = 48  # pixels, beyond which the solve carries nothing that shows against the noise
_LEAST_SIGNAL = 0.01  # of the noise's energy, so that channels which show nothing count alike


class Guide(NamedTuple):
    """How the channels are summed, and what was measured of that sum."""

    weights: tuple[float, ...]
    channel: Channel


@cache
def trained() -> Model:
    return Model.load(TRAINED_FILE)


def weights_of(channels: Sequence[Channel]) -> tuple[float, ...]:
    """Return each channel's signal over its noise's variance (maximum-ratio combining).

    So the sum is the same in whatever units a channel is stored. One without noise is left out.
    """
    weights = []
    for channel in channels:
        assert channel.noise is not None
        energy = channel.calibration.energy
        signal = 1.0 if energy is None else max(energy.ravel()[ring(0.5, 3)].mean() - 1, 0)
        sigma = channel.noise.sigma
        weights.append(float(np.sqrt(signal + _LEAST_SIGNAL) / sigma) if sigma else 0.0)
    return tuple(weights)


def weighted_sum(planes: Iterable[np.ndarray], weights: Sequence[float]) -> np.ndarray:
    """Return the sum of the channels, in float64. It is NaN where any of them is."""
    terms = (np.float64(w) * plane for plane, w in zip(planes, weights, strict=True) if w)
    return np.asarray(sum(terms))


def shared_system(
    model: Model, guide: np.ndarray, calibration: Calibration, strength: float = 1.0
) -> System:
    """Assemble the kernel of a denoised guide. `System.for_image` gives it each channel."""
    used = replace(applied(model, calibration), mu=model.mu * strength)
    return assemble(used, guide, Calibration(calibration.noise))
