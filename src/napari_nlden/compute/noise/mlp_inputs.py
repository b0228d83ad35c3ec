"""What tells noise from texture at each frequency: the input features of `mlp`.

Noise is the same in every block of one brightness, and rises and falls at all its frequencies
together. Texture comes and goes. The weights in ``mlp.npz`` depend on these definitions.
The small numbers below only bring an input near 0, or keep its logarithm finite.
"""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from napari_nlden.compute.noise.frequencies import KX, KY, RADIUS, SIZE, ring, smooth
from napari_nlden.compute.noise.homogeneous import Spectra
from napari_nlden.compute.noise.level_function import LevelFunction
from napari_nlden.compute.noise.moments import moments
from napari_nlden.compute.noise.patches import Blocks

_EDGES = (0, 1.5, 2.5, 3.7, 5.1, 7, 9, 12, 15, 22)
_RINGS = np.array([ring(*ends) for ends in pairwise(_EDGES)], float)
_RING_OF = _RINGS.argmax(axis=0)
_SIZES = _RINGS.sum(axis=1)
_RINGS /= _SIZES[:, None]
_UPPER, _MIDDLE = np.maximum(KY, KX) >= SIZE // 2, ring(3, 6)
_AXIS = (KY == 0) | (KX == 0)
_MOST_BLOCKS = 512
# Ever further into the corner of the highest frequencies, which a specimen reaches last.
_DEPTH = np.minimum(KY, KX)
_CORNERS = np.array([(a <= _DEPTH) & (b > _DEPTH) for a, b in pairwise((6, 8, 10, 12, 14, 16))])
_CORNERS = _CORNERS / _CORNERS.sum(axis=1, keepdims=True)
_FAR_CORNER = _DEPTH >= 12
_PLACE = [np.log(RADIUS + 1) - 2, KY / 8 - 1, KX / 8 - 1, KY == 0, KX == 0]


def _at(rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
    y, x = (np.clip(np.round(k), 0, SIZE - 1).astype(int) for k in (rows, columns))
    return np.maximum(y * SIZE + x, 1)


# For each frequency, the others that it is compared with.
_OTHERS = np.array(
    [_at(KX, KY), _at(0.6 * KY, 0.6 * KX), _at(1.5 * KY, 1.5 * KX)]
    + [_at(KY * 0 + k, KX) for k in (8, 13)]
    + [_at(KY, KX * 0 + k) for k in (8, 13)]
)


class History(NamedTuple):
    """What the whole planes have shown, and the larger sizes of a halved image."""

    halvings: int
    # These two tell a floor of white noise at the full size from the rounding of smoothed values.
    rounding: float  # log of the variance that rounding adds, over the far corner's energy
    flatness: float  # log of the energy in the far corner over that next to it
    floor: float  # log of the finest detail of the full size over that of this one
    fall: float  # `fall` at the size before this one
    peaks: np.ndarray  # see `moments.peaks`


class Inputs(NamedTuple):
    """The inputs of one size of an image."""

    origin: np.ndarray  # (256,) log energy of the homogeneous blocks; the rest is relative to it
    own: np.ndarray  # (256, n) those of each frequency
    shared: np.ndarray  # (m,) those of the image
    # (256, 5) logarithms of what the noise may be: a white floor, all that homogeneous blocks
    # hold, the fit, all that any block holds, and noise that is correlated along lines
    bases: np.ndarray


def even_out(values: np.ndarray) -> np.ndarray:
    """Smooth a logarithmic spectrum, but less so on the axes, where stripes lie."""
    near = smooth(values)
    return np.where(_AXIS & (RADIUS > 0), (near + 2 * values) / 3, near)


def fill_notches(energies: np.ndarray) -> np.ndarray:
    """Fill the lines of zeros that repeated pixels leave, whose logarithms would outweigh all."""
    square = energies.reshape(SIZE, SIZE).copy()
    for view in (square, square.T):
        view[1:-1] = np.maximum(view[1:-1], 0.3 * np.minimum(view[:-2], view[2:]))
    return square.ravel()


def flatness(seen: Spectra) -> float:
    """Return the log of the homogeneous blocks' energy at the highest over high frequencies."""
    inner = _RINGS[-3:] * ~_AXIS
    high, _, highest = inner @ seen.homogeneous / inner.sum(axis=1)
    return float(np.log(highest / high))


def corner(energies: np.ndarray) -> float:
    """Return the mean energy at the very highest frequencies: the most that white noise can be."""
    return float(energies[_FAR_CORNER].mean())


def finest(seen: Spectra) -> float:
    """Return the homogeneous blocks' mean energy in the upper half of the frequencies."""
    return float(seen.homogeneous[_UPPER].mean())


def fall(seen: Spectra) -> float:
    """Return the log of the homogeneous blocks' energy at high over middle frequencies."""
    return float(np.log(finest(seen) / seen.homogeneous[_MIDDLE].mean()))


def measure_inputs(
    blocks: Blocks, nlf: LevelFunction, seen: Spectra, spectrum: np.ndarray, history: History
) -> Inputs:
    """Describe blocks, given the curve and the spectrum that were fitted to them."""
    step = -(-len(blocks.levels) // _MOST_BLOCKS)
    levels = blocks.levels[::step]
    variances = nlf.at(levels)
    scaled = blocks.energies[::step] / variances[:, None] + 1e-2 * seen.homogeneous
    origin = even_out(np.log(seen.homogeneous))
    logs = np.log(scaled)
    bright = np.exp(
        np.clip((levels - levels.mean()) / np.sqrt(levels.var() + 0.01 * variances.mean()), -2, 2)
    )
    bright, weighty = bright / bright.sum(), variances / variances.sum()
    # In pure noise, a mean of logarithms lies about 1 below the logarithm of the mean.
    means = [
        np.log(scaled.mean(axis=0)),
        np.log(np.einsum("b,bk", weighty, scaled)),
        logs.mean(axis=0) + 1,
        np.einsum("b,bk", bright, logs) + 1,
    ]
    excess = np.array([even_out(mean) for mean in means]) - origin
    plain = np.log(spectrum) - origin

    bands = np.log(np.vecdot(scaled[:, None], _RINGS * np.exp(-origin)))
    bands -= bands.mean(axis=0)
    chance = np.sqrt(2 / _SIZES)
    scatter = np.log(bands.std(axis=0) / chance + 0.3)
    low = np.log(0.3 - np.quantile(bands - np.median(bands, axis=0), 0.1, axis=0) / chance)
    apart = np.log(np.diff(bands, axis=1).std(axis=0) / np.hypot(chance[1:], chance[:-1]) + 0.3)

    profile = _RINGS @ origin
    own = [*excess, plain, *(origin[_OTHERS] - origin) / 2, (profile[_RING_OF] - origin)]
    own += [(origin - profile[3]) / 3, scatter[_RING_OF], low[_RING_OF], *_PLACE]
    above = np.log(corner(seen.homogeneous)) - origin
    lumps = np.log(scaled.mean(axis=0)) - even_out(means[0])
    own += [above / 3, plain / 3, (plain - above) / 2, lumps, np.log(seen.homogeneous) - origin]
    # Where few photons fall, the homogeneous blocks show read noise and the others shot noise.
    deviations = np.sqrt(nlf.at(blocks.levels))
    every = np.einsum("b,bk", 1 / deviations, blocks.energies) / deviations.sum()
    every = even_out(np.log(fill_notches(every) + 1e-2 * seen.homogeneous))
    square = every.reshape(SIZE, SIZE)
    lines = (
        square[-4:].mean(axis=0) + square[:, -4:].mean(axis=1)[:, None] - square[-4:, -4:].mean()
    )
    lines, turned = lines.ravel(), every - square.T.ravel()
    own += [(every - origin) / 2, (lines - every) / 2, turned, (lines - origin - above) / 2]
    between = _between_frames(blocks, step, scaled, variances, seen.homogeneous)
    own += list(between)
    # A floor of raw noise is flat, grows with the level, and is alike in blocks of one level.
    corners = np.log(scaled @ _CORNERS.T)
    floor = np.log(scaled[:, _FAR_CORNER].mean(axis=1))
    shared = [
        np.diff(np.log(_CORNERS @ seen.homogeneous)),
        np.diff(corners.mean(axis=0)),
        np.diff(bright @ corners),
        [np.log(floor.std() + 0.1), bright @ floor - floor.mean(), above[_MIDDLE].mean() / 3],
        [floor.mean() - np.log(corner(seen.homogeneous)), np.log(corner(seen.homogeneous)) / 3],
        np.sqrt(_RINGS[2::2] @ lumps**2),
        [len(blocks.others) > 0, len(blocks.others) > 1],
        (between @ _RINGS.T).ravel(),
        _RINGS[1::2] @ np.abs(turned),
        _RINGS[1::2] @ (lines - every),
        np.abs(np.diff(square[-4:, 2::4].mean(axis=0)) - np.diff(square[2::4, -4:].mean(axis=1))),
        history.peaks,
        moments(blocks.pixels, nlf, corner(seen.homogeneous)),
        np.diff(profile),
        (excess @ _RINGS.T).ravel(),
        _RINGS[1::2] @ plain,
        scatter,
        low,
        apart,
        [np.log(seen.overdispersion + 0.02) + 3, np.log(seen.error) / 2 + 2, blocks.rough],
        [np.log(variances).std(), np.log(levels.var() / (variances @ weighty) + 0.01) / 4],
        [history.halvings > 0, history.halvings / 2, history.rounding / 3, history.fall / 3],
        [history.flatness, history.floor / 4],
        # Shot noise grows as the brightness, and texture as its square.
        np.diff(np.log(nlf.variances[::2])),
        [np.log(nlf.variances[-1] / np.square(nlf.levels[-1] - nlf.levels[0])) / 4 + 1],
    ]
    bases = np.transpose([above + origin, origin, plain + origin, every, lines])
    return Inputs(origin, np.transpose(own).clip(-6, 6), np.concatenate(shared).clip(-6, 6), bases)


def _between_frames(
    blocks: Blocks, step: int, scaled: np.ndarray, variances: np.ndarray, energy: np.ndarray
) -> np.ndarray:
    """Compare a frame itself, and its difference from the third, with that from the second.

    Noise is the same in all three. A specimen that moves a little is strongest in the frame and
    weakest in the nearer difference. Each gives two rows: in a typical block, and on average.
    """
    rows = np.zeros((4, SIZE * SIZE))
    for number, energies in enumerate(blocks.others):
        other = energies[::step] / variances[:, None] + 1e-2 * energy
        rows[2 * number] = np.log(other / scaled).mean(axis=0)
        rows[2 * number + 1] = np.log(other.sum(axis=0) / scaled.sum(axis=0))
    rows[:, 0] = rows[:, 1]
    return np.arcsinh(2 * np.array([even_out(row) for row in rows])) / 1.5
