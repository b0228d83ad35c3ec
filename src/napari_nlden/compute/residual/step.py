"""The last step of every estimate: what was removed must be noise, and all else goes back."""

from typing import NamedTuple

import numpy as np

from napari_nlden.compute.channel import Channel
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


def give_back(data: np.ndarray, u: np.ndarray, channel: Channel) -> Returned:
    """Return the estimate ``u`` of a finite block, plus whatever in ``data − u`` is not noise."""
    measures = channel.purpose is Purpose.MEASURE
    if channel.noise is None:  # the paper's own model, in the image's units
        if measures:
            removed = (data - u).astype(np.float32)
            u = u + coarse.resolved(removed, channel.calibration, channel.spacing)
        return Returned(u)

    # Work around 0, in standard deviations of the noise.
    centre, scale = data.mean(dtype=float), channel.noise.sigma
    noise = channel.noise.rescaled(centre, scale)
    values = ((data - data.dtype.type(centre)) / scale).astype(np.float32, copy=False)
    removed = ((data - u) / scale).astype(np.float32, copy=False)
    rest = removed.copy()

    patterns = find_patterns(rest, values)
    if patterns is not None:
        rest -= patterns

    fixed = np.float32(0)
    if channel.is_joined:
        if noise.pattern is not None:  # what all frames have lost is then the camera's
            fixed = rest.mean(axis=0)
            rest -= fixed
        rest -= _events(rest, values - rest - fixed, noise.without_pattern())
    if measures:
        rest -= coarse.resolved(rest, channel.calibration, channel.spacing)
    elif channel.is_joined:
        rest -= coarse.broad(rest)

    is_notable = patterns is not None and np.mean(np.square(patterns)) > _NOTABLE
    notes = (Note(NoteKind.PATTERN_KEPT, _PATTERN),) if is_notable else ()
    return Returned(u + np.float32(scale) * (removed - rest - fixed), notes)


def _events(residual: np.ndarray, result: np.ndarray, noise: Noise) -> np.ndarray:
    """Return the events along the first axis; in 4D, of each plane by itself."""
    from napari_nlden.compute.residual.events import find_events  # loads SciPy

    found = np.zeros_like(residual)
    for depth in np.ndindex(residual.shape[1:-2]) if len(residual) > 1 else ():
        at = (slice(None), *depth)
        found[at] = find_events(residual[at], result[at], NoiseField.of(result[at], noise))
    return found
