"""What a run of frames shows of the noise, which no single plane can.

The specimen repeats from frame to frame and the noise does not, so their differences hold the
noise with little else. Two things break that rule, and are measured first: software that smoothed,
interpolated or repeated the frames, and a camera's fixed pattern. A *run* is an array of some
consecutive frames or planes, shaped (frames, Y, X), in which NaN marks pixels to ignore.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from napari_nlden.compute.noise import bands
from napari_nlden.compute.noise.description import Noise, white_noise
from napari_nlden.compute.noise.estimation import estimate_between
from napari_nlden.compute.noise.field import NoiseField
from napari_nlden.compute.noise.frequencies import SIZE

RUN = 12  # frames in a run: enough to see noise fade that is shared over half as many
# Frames share noise if neighbours differ by under this share of what distant frames do, and are
# independent from the second share on. The first is three times the scatter of a small run.
_SHARED = 0.85
_INDEPENDENT = 0.94
# A pattern counts from this share of one frame's variance, and four standard errors. It is white,
# and so the camera's, if its lower band is under this multiple of its upper. The sharpest
# specimens of `recipes.draws` have 4 or more.
_LEAST_PATTERN = 0.004
_STANDARD_ERRORS = 4.0
_WHITE = 1.6
_LEAST_STRIPES = 1.0  # in variances of the noise beside them; a spectrum scatters by a fifth of it
# Resampled frames differ by this logarithm in the upper band, and by under this share of it in the
# lower. Linear interpolation gives a share of 0.4, and a gain 1.
_RESAMPLED = 0.15
_SLOPE = 0.7
_INTERPOLATED = 1.15  # the least of the lower band over the upper; cubic splines leave 1.3
_MEDIAN_SQUARE = 0.455  # of a standard Gaussian
_ROUNDING = 1e-5  # of the largest value; differences below this are those of arithmetic


def provisional(runs: Sequence[np.ndarray]) -> Noise | None:
    """Return the white noise that differences of frames show, where no single frame showed any.

    A very bright texture hides its noise. The changes of a drawing are sparse, or not white.
    """
    steps = [bands.filtered(np.diff(run, axis=0)) for run in runs if _is_measurable(run, 2)]
    energies = np.hstack([np.empty((2, 0)), *(np.square(x).reshape(2, -1) for x in steps)])
    energies = energies[:, np.isfinite(energies).all(axis=0)]
    if not energies.size:
        return None
    lower, upper = np.median(energies, axis=1) / (2 * _MEDIAN_SQUARE)
    rounding = _ROUNDING * max(np.nanmax(np.abs(run)) for run in runs)
    if not (rounding**2 < upper < _WHITE * lower and lower < _WHITE * upper):
        return None
    return white_noise(float(np.sqrt(upper)), float(min(map(np.nanmin, runs))))


def stride(runs: Sequence[np.ndarray], noise: Noise) -> int:
    """Return how many frames apart the noise is independent; ``noise`` is that of one frame."""
    if not (measured := [_Bands(run, noise) for run in runs if _is_measurable(run, 3)]):
        return 1

    def semivariance(lag: int) -> np.ndarray:
        cells = np.hstack([one.cells(np.square(one.difference(lag)) / 2) for one in measured])
        return np.median(cells, axis=1) if cells.size else np.ones(2)

    # A specimen that changes adds to the lower band, so the greater of the two is the cautious one.
    if (first := semivariance(1)).max() > _SHARED:
        return 1
    longest = (min(len(run) for run in runs if len(run) > 2) + 1) // 2
    found = np.array([first, *map(semivariance, range(2, longest + 1))])
    plateau = min(found.max(), 1.0)
    lag = int(np.argmax(found.max(axis=1) >= _INDEPENDENT * plateau))
    rising = plateau < _INDEPENDENT and longest > 2 and lag + 1 >= longest - 1
    step, reached = (2 * longest, found[-1]) if rising else (lag + 1, found[lag])
    return step if (first < _SHARED * reached).all() else 1


def measured(runs: Sequence[np.ndarray], step: int, blind: Noise, *, white: bool) -> Noise | None:
    """Estimate the noise from the differences of frames ``step`` apart, if they tell more.

    They do not where frames have no specimen in common, as at different positions.
    """
    count = min(3, (min(map(len, runs)) - 1) // step + 1)
    starts = ((run, start) for run in runs for start in range(0, len(run) - (count - 1) * step, 2))
    groups = [run[start::step][:count] for run, start in starts]
    distinct = [group for group in groups if len(set(map(np.ndarray.tobytes, group))) == count > 1]
    noise = estimate_between(distinct, white=white)
    if noise is None:
        return None
    # The runs may be brighter than the channel as a whole, or darker.
    typical = np.interp(blind.sigma**2, np.maximum.accumulate(blind.variances), blind.levels)
    sigma = np.sqrt(noise.variance(typical)) if blind.gain > 0 else noise.sigma
    return replace(noise, sigma=float(sigma), uneven=noise.uneven or blind.uneven)


def are_resampled(runs: Sequence[np.ndarray], noise: Noise) -> bool:
    """Tell whether the frames' noise differs by interpolation, as after registration.

    That weakens the upper band far more than the lower, whereas a gain changes both alike.
    """
    if np.divide(*bands.passed(noise.spectrum)) < _INTERPOLATED:
        return False
    measured = (_Bands(run, noise) for run in runs if _is_measurable(run, 4))
    logs = [np.log(np.sum(one.difference(1) ** 2, (2, 3), where=one.whole) + 1) for one in measured]
    lower, upper = np.hstack([np.zeros((2, 1)), *(x - x.mean(axis=1)[:, None] for x in logs)])
    return bool(upper.std() > _RESAMPLED and lower @ upper < _SLOPE * (upper @ upper))


def with_pattern(
    runs: Sequence[np.ndarray], noise: Noise, blind: Noise, *, doubtful: bool
) -> Noise:
    """Add a camera's fixed pattern to the ``noise`` that differences of frames have shown.

    No optics pass a white pattern, nor stripes one pixel wide along an axis. With ``doubtful``,
    all that repeats in the upper band is taken for a pattern, though a sharp specimen does so too.
    """
    measured = [_Bands(run, noise) for run in runs if _is_measurable(run)]
    cells = np.hstack([np.empty((2, 0)), *(one.cells(one.repeated()) for one in measured)])
    if cells.shape[1] < SIZE:
        return noise
    cells *= bands.passed(noise.spectrum)[:, None]
    # Chance is the same to both sides, so the median of all cells errs only by the specimen.
    lower, upper = np.median(cells, axis=1)
    error = np.subtract(*np.quantile(cells[1], [0.5, 0.16])) / np.sqrt(cells.shape[1] / 1.6)
    clear = upper > max(_LEAST_PATTERN, _STANDARD_ERRORS * error)
    is_the_cameras = clear and (doubtful or lower < _WHITE * upper)
    pattern = np.full((SIZE, SIZE), upper if is_the_cameras else 0.0)
    # In the noise's own units, at its typical level.
    seen = blind.spectrum * (blind.sigma / noise.sigma) ** 2 - noise.spectrum
    for given, added in ((seen, pattern), (seen.T, pattern.T)):
        stripes = np.min(given[0, SIZE // 2 :] - given[1:4, SIZE // 2 :].max(axis=0))
        added[0] += stripes if stripes > _LEAST_STRIPES else 0
    return noise.with_pattern(pattern) if pattern.any() else noise


def _is_measurable(run: np.ndarray, fewest: int = 1) -> bool:
    return len(run) >= fewest and min(run.shape[-2:]) >= SIZE and bool(np.isfinite(run).any())


class _Bands:
    """A run in the two `bands`, in standard deviations of the noise."""

    def __init__(self, run: np.ndarray, noise: Noise) -> None:
        centre = np.nanmean(run, dtype=float)
        values = ((run - centre) / noise.sigma).astype(np.float32)
        scene = np.nan_to_num(values).mean(axis=0)
        self._field = NoiseField.of(scene, noise.rescaled(centre, noise.sigma))
        self._values = bands.filtered(values)
        self.whole = np.isfinite(self._values[1]).all(axis=0)

    def difference(self, lag: int) -> np.ndarray:
        """Return the differences of all frames that are ``lag`` apart."""
        return self._values[:, lag:] - self._values[:, :-lag]

    def repeated(self) -> np.ndarray:
        """Return the product of the run's first and last third: what they have in common."""
        third = -(-self._values.shape[1] // 3)
        first = self._values[:, :third]
        last = self._values[:, -third:]
        return first.mean(axis=1, keepdims=True) * last.mean(axis=1, keepdims=True)

    def cells(self, energies: np.ndarray) -> np.ndarray:
        """Return the mean over frames and blocks, over the noise, for blocks that hold data."""
        mean = energies.mean(axis=1)
        unknown = np.isnan(mean[0]) | ~self._values[1].any(axis=0)
        whole = bands.pooled(unknown.astype(np.float32), SIZE) < 0.1
        return self._field.ratios(np.nan_to_num(mean), SIZE)[:, whole]
