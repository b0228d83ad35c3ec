"""The last step of every estimate: what was removed must be noise, and all else goes back."""

from typing import NamedTuple

import numpy as np

from napari_nlden.compute.channel import Channel
from napari_nlden.compute.convergence import Restored
from napari_nlden.compute.noise import Noise
from napari_nlden.compute.noise.field import NoiseField
from napari_nlden.compute.notes import Note, NoteKind
from napari_nlden.compute.purposes import Purpose
from napari_nlden.compute.residual import coarse
from napari_nlden.compute.residual.patterns import find_patterns

_NOTABLE = 0.01  # a pattern with this share of the noise's energy is mentioned to the user
_PATTERN = (
    "A fine, regular pattern was kept, since stripes, fringes or a mosaic may carry the "
    "measurement. An electrical ripple looks the same."
)


class Returned(NamedTuple):
    """An estimate with what went back into it."""

    u: np.ndarray
    notes: tuple[Note, ...] = ()


def give_back(data: np.ndarray, estimate: Restored, channel: Channel) -> Returned:
    """Return the estimate of a finite block, plus whatever it has removed that is not noise."""
    u, calibration = estimate.u, channel.calibration
    measures = channel.purpose is Purpose.MEASURE
    if channel.model.wiener is None:  # the paper's equation stands as it is, unless asked
        if measures:
            removed = (data - u).astype(np.float32)
            u = u + _zero_sum(coarse.resolved(removed, calibration, channel.spacing))
        return Returned(u)

    # Work around 0, in standard deviations of the noise.
    assert channel.noise is not None
    centre = data.dtype.type(data.mean(dtype=float))
    scale = channel.noise.sigma
    noise = channel.noise.rescaled(centre, scale)
    values = ((data - centre) / scale).astype(np.float32, copy=False)
    removed = ((data - u) / scale).astype(np.float32, copy=False)

    # Above strength 1 the user asks for more than the noise to go, so more must have been lost.
    caution = calibration.noise_factor**4
    # Interpolation leaves peaks in the spectrum of the noise itself, and no fine pattern.
    patterns = None if noise.coarser else find_patterns(removed, values, caution)
    if patterns is None and not measures and not channel.is_joined:
        return Returned(u)
    back = np.zeros_like(removed) if patterns is None else patterns.copy()

    if estimate.prediction is not None:
        result = values - removed + back
        if noise.pattern is not None or noise.gain_scatter:
            removed -= np.mean(removed - back, axis=0)  # what all frames have lost is the camera's
        prediction = ((estimate.prediction - centre) / scale).astype(np.float32, copy=False)
        back += _events(removed - back, result, prediction, noise.without_pattern())
        if not measures:
            back += coarse.broad(removed - back, contrast=float(result.std()))
    if measures:
        back += coarse.resolved(removed - back, calibration, channel.spacing)

    is_notable = patterns is not None and np.mean(np.square(patterns)) > _NOTABLE
    notes = (Note(NoteKind.PATTERN_KEPT, _PATTERN),) if is_notable else ()
    return Returned(u + np.float32(scale) * _zero_sum(back), notes)


def _zero_sum(planes: np.ndarray) -> np.ndarray:
    return planes - planes.mean(axis=(-2, -1), keepdims=True)


def _events(
    residual: np.ndarray, result: np.ndarray, prediction: np.ndarray, noise: Noise
) -> np.ndarray:
    """Return the events along the first axis; in 4D, of each plane by itself."""
    from napari_nlden.compute.residual.events import find_events  # loads SciPy

    found = np.zeros_like(residual)
    for depth in np.ndindex(residual.shape[1:-2]) if len(residual) > 1 else ():
        at = (slice(None), *depth)
        field = NoiseField.of(result[at], noise)
        found[at] = find_events(residual[at], result[at], prediction[at], field)
    return found
