"""What tells noise from texture at each frequency: the inputs of `mlp`, each with its name.

Noise is the same in every block of one brightness, and rises and falls at all its frequencies
together. Texture comes and goes. The small numbers below only bring an input near 0, or keep its
logarithm finite.

Its card holds the names in the order that the network was trained on, so `mlp` refuses inputs
that were moved, added or renamed. A changed formula shows in ``tests/compute/test_networks.py``.
"""

from collections.abc import Mapping
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from napari_nlden.compute.noise.frequencies import KX, KY, RADIUS, SIZE, ring, smooth
from napari_nlden.compute.noise.homogeneous import FAR_CORNER, MIDDLE, Spectra, corner
from napari_nlden.compute.noise.level_function import LevelFunction
from napari_nlden.compute.noise.moments import Named, moments
from napari_nlden.compute.noise.patches import Blocks

_MOST_BLOCKS = 512  # that the statistics across blocks are taken from
_LARGEST_INPUT = 6  # inputs are clipped to this, on both sides of 0

_RING_EDGES = (0, 1.5, 2.5, 3.7, 5.1, 7, 9, 12, 15, 22)  # radii, in DCT steps
_RING_MASKS = np.array([ring(*ends) for ends in pairwise(_RING_EDGES)], float)
_RING_SIZES = _RING_MASKS.sum(axis=1)
_RINGS = _RING_MASKS / _RING_SIZES[:, None]  # ``_RINGS @ spectrum`` is the mean in each ring
_ON_AXIS = (KY == 0) | (KX == 0)

# L-shaped shells, ever further into the corner of the highest frequencies, which a specimen
# reaches last. ``_SHELLS @ spectrum`` is the mean in each.
_DEPTH = np.minimum(KY, KX)
_SHELLS = np.array([(a <= _DEPTH) & (b > _DEPTH) for a, b in pairwise((6, 8, 10, 12, 14, 16))])
_SHELLS = _SHELLS / _SHELLS.sum(axis=1, keepdims=True)


def _nearest(ky: np.ndarray | int, kx: np.ndarray | int) -> np.ndarray:
    """Return the flat indices of the nearest frequencies, other than the block's mean."""
    y, x = (np.clip(np.round(k), 0, SIZE - 1).astype(int) for k in (ky, kx))
    return np.maximum(y * SIZE + x, 1)


# For each frequency, the others that it is compared with.
_OTHER_FREQUENCIES = {
    "0.6 times the frequency": _nearest(0.6 * KY, 0.6 * KX),
    **{f"ky = {k}": _nearest(k, KX) for k in (8, 13)},
    **{f"kx = {k}": _nearest(KY, k) for k in (8, 13)},
}
_PLACE = {
    "log radius": np.log(RADIUS + 1) - 2,
    "ky": KY / 8 - 1,
    "kx": KX / 8 - 1,
    "ky is 0": KY == 0,
    "kx is 0": KX == 0,
}


class History(NamedTuple):
    """What the whole planes have shown, and the larger sizes of a halved image."""

    halvings: int
    # These two tell a floor of white noise at the full size from the rounding of smoothed values.
    rounding: float  # log of the variance that rounding adds, over the far corner's energy
    flatness: float  # `flatness` at the full size
    floor: float  # log of the finest detail of the full size over that of this one
    fall: float  # `Spectra.fall` at the size before this one
    peaks: np.ndarray  # see `moments.peaks`


class Bases(NamedTuple):
    """Five log spectra that the noise may have. The network answers with a weighted sum of them."""

    white_floor: np.ndarray  # the energy in the far corner, at every frequency
    homogeneous: np.ndarray  # all that the homogeneous blocks hold
    fitted: np.ndarray  # the fit of `spectrum`
    all_blocks: np.ndarray  # all that any block holds
    along_lines: np.ndarray  # a function of ky times one of kx, read at the highest frequencies


class Names(NamedTuple):
    """The name of each column of `Inputs`."""

    own: tuple[str, ...]
    shared: tuple[str, ...]
    bases: tuple[str, ...]


class Inputs(NamedTuple):
    """The inputs of one size of an image."""

    own: np.ndarray  # (256, n) those of each frequency
    shared: np.ndarray  # (m,) those of the image
    bases: Bases
    names: Names

    @classmethod
    def of(cls, own: Mapping[str, np.ndarray], shared: Named, bases: Bases) -> "Inputs":
        """Line up named values. The entries of a shared vector are ``name[0]``, ``name[1]``, ..."""
        names: list[str] = []
        for name, value in shared.items():
            if isinstance(value, np.ndarray):
                names += [f"{name}[{index}]" for index in range(len(value))]
            else:
                names.append(name)
        return cls(
            own=np.transpose(list(own.values())).clip(-_LARGEST_INPUT, _LARGEST_INPUT),
            shared=np.hstack(list(shared.values())).clip(-_LARGEST_INPUT, _LARGEST_INPUT),
            bases=bases,
            names=Names(own=tuple(own), shared=tuple(names), bases=bases._fields),
        )


def even_out(values: np.ndarray) -> np.ndarray:
    """Smooth a logarithmic spectrum, but less so on the axes, where stripes lie."""
    near = smooth(values)
    return np.where(_ON_AXIS & (RADIUS > 0), (near + 2 * values) / 3, near)


def fill_notches(energies: np.ndarray) -> np.ndarray:
    """Fill the lines of zeros that repeated pixels leave, whose logarithms would outweigh all."""
    square = energies.reshape(SIZE, SIZE).copy()
    for view in (square, square.T):
        view[1:-1] = np.maximum(view[1:-1], 0.3 * np.minimum(view[:-2], view[2:]))
    return square.ravel()


def flatness(seen: Spectra) -> float:
    """Return the log of the homogeneous blocks' energy at the highest over high frequencies."""
    off_axis = _RINGS[-3:] * ~_ON_AXIS
    high, _, highest = off_axis @ seen.homogeneous / off_axis.sum(axis=1)
    return float(np.log(highest / high))


def measure_inputs(
    blocks: Blocks, nlf: LevelFunction, seen: Spectra, spectrum: np.ndarray, history: History
) -> Inputs:
    """Describe blocks, given the level function and the spectrum that were fitted to them."""
    found = _Statistics(blocks, nlf, seen, spectrum)
    bases = Bases(
        white_floor=found.floor_gap + found.homogeneous,
        homogeneous=found.homogeneous,
        fitted=found.fit_gap + found.homogeneous,
        all_blocks=found.all_blocks,
        along_lines=found.along_lines,
    )
    own = _of_each_frequency(found)
    return Inputs.of(own, _of_the_image(found, blocks, nlf, seen, history), bases)


class _Statistics:
    """What the inputs are made of.

    Energies are divided by the level function's variance. Spectra are logarithms, and a *gap* is
    one of them less that of the homogeneous blocks.
    """

    def __init__(
        self, blocks: Blocks, nlf: LevelFunction, seen: Spectra, spectrum: np.ndarray
    ) -> None:
        self._some = slice(None, None, -(-len(blocks.levels) // _MOST_BLOCKS))
        self._least_energy = 1e-2 * seen.homogeneous
        self.levels = blocks.levels[self._some]
        self.variances = nlf.at(self.levels)
        self.energies = self._over_variance(blocks.energies)

        # Two sets of weights for the blocks, which both favour the bright ones.
        self.by_variance = self.variances / self.variances.sum()
        spread = np.sqrt(self.levels.var() + 0.01 * self.variances.mean())
        brightness = np.exp(np.clip((self.levels - self.levels.mean()) / spread, -2, 2))
        self.by_brightness = brightness / brightness.sum()

        self.homogeneous = even_out(np.log(seen.homogeneous))
        self.by_ring = _RINGS @ self.homogeneous
        self.fit_gap = np.log(spectrum) - self.homogeneous
        self.floor_gap = np.log(corner(seen.homogeneous)) - self.homogeneous

        # Texture raises a mean of energies more than a mean of their logarithms. In pure noise,
        # the second lies about 1 below the logarithm of the first.
        logs = np.log(self.energies)
        log_mean = np.log(self.energies.mean(axis=0))
        averages = {
            "mean": log_mean,
            "mean by variance": np.log(np.einsum("b,bk", self.by_variance, self.energies)),
            "mean log": logs.mean(axis=0) + 1,
            "mean log by brightness": np.einsum("b,bk", self.by_brightness, logs) + 1,
        }
        self.gaps = {
            f"gap of the {name}": even_out(average) - self.homogeneous
            for name, average in averages.items()
        }
        self.lumps = log_mean - even_out(log_mean)

        # How each ring's log energy varies from block to block, over what chance would give: in
        # all, on the low side, and against the next ring.
        rings = np.log(np.vecdot(self.energies[:, None], _RINGS * np.exp(-self.homogeneous)))
        rings -= rings.mean(axis=0)
        chance = np.sqrt(2 / _RING_SIZES)
        self.scatter = np.log(rings.std(axis=0) / chance + 0.3)
        lowest_tenth = np.quantile(rings - np.median(rings, axis=0), 0.1, axis=0)
        self.low_scatter = np.log(0.3 - lowest_tenth / chance)
        steps = np.diff(rings, axis=1)
        self.step_scatter = np.log(steps.std(axis=0) / np.hypot(chance[1:], chance[:-1]) + 0.3)

        # Where few photons fall, the homogeneous blocks show read noise and the others shot noise.
        deviations = np.sqrt(nlf.at(blocks.levels))
        mean = np.einsum("b,bk", 1 / deviations, blocks.energies) / deviations.sum()
        self.all_blocks = even_out(np.log(fill_notches(mean) + self._least_energy))
        square = self.all_blocks.reshape(SIZE, SIZE)
        by_kx = square[-4:].mean(axis=0)
        by_ky = square[:, -4:].mean(axis=1)
        self.along_lines = (by_kx + by_ky[:, None] - square[-4:, -4:].mean()).ravel()
        self.asymmetry = self.all_blocks - square.T.ravel()

        self.between_frames = {
            **self._over_first_difference("frame", blocks.of_first_frame),
            **self._over_first_difference("far difference", blocks.of_far_difference),
        }

    def _over_variance(self, energies: np.ndarray) -> np.ndarray:
        return energies[self._some] / self.variances[:, None] + self._least_energy

    def _over_first_difference(
        self, name: str, energies: np.ndarray | None
    ) -> dict[str, np.ndarray]:
        """Compare energies with those of the difference of frames 1 and 2; zeros if there are none.

        Noise is the same in a frame and in any difference. A specimen that moves a little is
        strongest in the frame, and weakest in the difference from the nearest one.
        """
        typical, mean = np.zeros((2, SIZE * SIZE))
        if energies is not None:
            other = self._over_variance(energies)
            typical = np.log(other / self.energies).mean(axis=0)
            mean = np.log(other.sum(axis=0) / self.energies.sum(axis=0))

        def compressed(logs: np.ndarray) -> np.ndarray:
            logs[0] = logs[1]  # the block's mean has no energy
            return np.arcsinh(2 * even_out(logs)) / 1.5

        return {f"{name}, typical block": compressed(typical), f"{name}, mean": compressed(mean)}


def _of_each_frequency(found: _Statistics) -> dict[str, np.ndarray]:
    homogeneous = found.homogeneous
    return {
        **found.gaps,
        **{
            f"gap at {name}": (homogeneous[other] - homogeneous) / 2
            for name, other in _OTHER_FREQUENCIES.items()
        },
        "height over ring 3": (homogeneous - found.by_ring[3]) / 3,
        **_PLACE,
        "gap of the floor": found.floor_gap / 3,
        "gap of the fit": found.fit_gap / 3,
        "fit over floor": (found.fit_gap - found.floor_gap) / 2,
        "gap of all blocks": (found.all_blocks - homogeneous) / 2,
        "lines over all blocks": (found.along_lines - found.all_blocks) / 2,
        "lines over floor": (found.along_lines - homogeneous - found.floor_gap) / 2,
        **found.between_frames,
    }


def _of_the_image(
    found: _Statistics, blocks: Blocks, nlf: LevelFunction, seen: Spectra, history: History
) -> Named:
    # A floor of raw noise is flat, grows with the level, and is alike in blocks of one level.
    floor = corner(seen.homogeneous)
    block_floors = np.log(found.energies[:, FAR_CORNER].mean(axis=1))
    block_shells = np.log(found.energies @ _SHELLS.T)

    odd_rings = _RINGS[1::2]
    contrast = found.levels.var() / (found.variances @ found.by_variance)
    squared_range = np.square(nlf.levels[-1] - nlf.levels[0])
    return {
        "slope of the corner, homogeneous": np.diff(np.log(_SHELLS @ seen.homogeneous)),
        "slope of the corner, all blocks": np.diff(block_shells.mean(axis=0)),
        "slope of the corner, bright blocks": np.diff(found.by_brightness @ block_shells),
        "scatter of the floor": np.log(block_floors.std() + 0.1),
        "floor over middle frequencies": found.floor_gap[MIDDLE].mean() / 3,
        "floor of all over homogeneous blocks": block_floors.mean() - np.log(floor),
        "lumps, by even ring": np.sqrt(_RINGS[2::2] @ found.lumps**2),
        "has a second frame": blocks.of_first_frame is not None,
        "has a third frame": blocks.of_far_difference is not None,
        **_by_ring(found.between_frames),
        "asymmetry, by odd ring": odd_rings @ np.abs(found.asymmetry),
        "lines over all blocks, by odd ring": odd_rings @ (found.along_lines - found.all_blocks),
        "periodic peaks, by octave": history.peaks,
        **moments(blocks.pixels, nlf, floor),
        "slope, by ring": np.diff(found.by_ring),
        **_by_ring(found.gaps),
        "gap of the fit, by odd ring": odd_rings @ found.fit_gap,
        "scatter, by ring": found.scatter,
        "low scatter, by ring": found.low_scatter,
        "scatter of the slope, by ring": found.step_scatter,
        "overdispersion": np.log(seen.overdispersion + 0.02) + 3,
        "error of the spectrum": np.log(seen.error) / 2 + 2,
        "is rough": blocks.rough,
        "spread of the variances": np.log(found.variances).std(),
        "contrast": np.log(contrast + 0.01) / 4,
        "is halved": history.halvings > 0,
        "halvings": history.halvings / 2,
        "rounding": history.rounding / 3,
        "fall before halving": history.fall / 3,
        "flatness at full size": history.flatness,
        "floor at full size": history.floor / 4,
        # Shot noise grows as the brightness, and texture as its square.
        "growth of the variance": np.diff(np.log(nlf.variances[::2])),
        "variance over squared range": np.log(nlf.variances[-1] / squared_range) / 4 + 1,
    }


def _by_ring(spectra: Mapping[str, np.ndarray]) -> Named:
    """Return the mean of each spectrum in each ring."""
    means = np.array(list(spectra.values())) @ _RINGS.T
    return {f"{name}, by ring": row for name, row in zip(spectra, means, strict=True)}
