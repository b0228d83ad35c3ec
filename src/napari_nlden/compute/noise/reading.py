"""A first reading of the noise, at the image's own size and maybe at smaller ones."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from napari_nlden.compute.noise import mlp_inputs
from napari_nlden.compute.noise.frequencies import smooth
from napari_nlden.compute.noise.homogeneous import Spectra, average_spectra, corner
from napari_nlden.compute.noise.level_function import LevelFunction, fit_level_function
from napari_nlden.compute.noise.mlp_inputs import History, Inputs, flatness
from napari_nlden.compute.noise.moments import peaks
from napari_nlden.compute.noise.patches import Blocks, measure
from napari_nlden.compute.noise.spectrum import fit_spectrum
from napari_nlden.compute.scales import halve

MOST_HALVINGS = 3
STEEP = -1.6  # a `Spectra.fall` below this leaves the upper half of the frequencies nearly empty
_LEAST_SIDE = 64  # half of less than this is too little to measure


class Reading(NamedTuple):
    """The fitted noise of some blocks, and the signs of whether that fit is right."""

    blocks: Blocks
    nlf: LevelFunction
    spectrum: np.ndarray
    inputs: Inputs
    history: History
    seen: Spectra

    @property
    def plain(self) -> bool:
        """Whether this is the image's own size, and its pixels vary as only noise makes them."""
        return self.blocks.rough and self.history.halvings == 0


def read(blocks: Blocks, history: History, seen: Spectra | None = None) -> Reading:
    """Fit the noise of blocks; ``seen`` is their `average_spectra` at variance 1, if at hand."""
    # The level function and the spectrum each need the other, so a rough round comes first.
    seen = seen or average_spectra(blocks, np.ones_like(blocks.levels))
    rough = np.exp(smooth(np.log(seen.homogeneous)))
    variances = fit_level_function(blocks, seen, rough / rough.mean()).at(blocks.levels)
    seen = average_spectra(blocks, variances)
    spectrum = fit_spectrum(seen)
    nlf = fit_level_function(blocks, seen, spectrum)
    # ``seen`` is relative to the rough level function, and the network expects the final one.
    rescaling = np.exp(np.log(variances / nlf.at(blocks.levels)).mean())
    filled = seen._replace(homogeneous=mlp_inputs.fill_notches(seen.homogeneous) * rescaling)
    inputs = mlp_inputs.measure_inputs(blocks, nlf, filled, spectrum, history)
    return Reading(blocks, nlf, spectrum, inputs, history, seen)


def readings(planes: Sequence[np.ndarray], blocks: Blocks | None) -> Iterator[Reading]:
    """Read the ``blocks`` of some planes, then halve the planes for as long as little is lost."""
    last_fall = 0.0
    for halvings in range(MOST_HALVINGS + 1):
        if blocks is None or not blocks.noisy:
            return
        seen = average_spectra(blocks, np.ones_like(blocks.levels))
        if halvings == 0:
            full_size = seen
            rounding_variance = _step(planes[0]) ** 2 / 12
        history = History(
            halvings=halvings,
            rounding=float(np.log(rounding_variance / corner(full_size.homogeneous) + 0.01)),
            flatness=flatness(full_size),
            floor=np.log(full_size.finest / seen.finest),
            fall=last_fall,
            peaks=peaks(planes[len(planes) // 2]),
        )
        reading = read(blocks, history, seen)
        yield reading
        last_fall = reading.seen.fall
        if last_fall > STEEP or halvings == MOST_HALVINGS:
            return
        planes = [halve(plane) for plane in planes if min(plane.shape[-2:]) >= _LEAST_SIDE]
        blocks = measure(planes)


def _step(plane: np.ndarray) -> float:
    """Return the least difference between values, which is 1 for whole numbers."""
    some = plane[..., :: 1 + plane.shape[-2] // 48, :: 1 + plane.shape[-1] // 48]
    steps = np.diff(np.unique(some[np.isfinite(some)]).astype(float))
    return float(steps.min()) if steps.size else 0.0
