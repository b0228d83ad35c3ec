"""Features as the fast sums take them: from zero up, in widths, and with wide gaps closed."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from napari_nlden.compute.compiled import threads
from napari_nlden.compute.kernels.base import Crop, Term

CUTOFF = 6.0  # beyond this many widths the Gaussian is below the rounding error of its peak
_GAP_SAMPLE = 2048
_LEAST_SAVING = 0.2  # gaps stay open unless closing them takes this share off the range


class Source:
    """An array that features are cropped from, kept once for all windows of about one width."""

    def __init__(self, array: np.ndarray, unit: float) -> None:
        self.unit = unit
        self._array = array.reshape(-1, array.shape[-1])
        self._low = float(array.min())
        self._high = float(array.max())
        if not math.isfinite(self._high - self._low):
            raise ValueError("a feature holds NaN or infinite values; fill those pixels first")
        self._copies: dict[np.dtype, np.ndarray] = {}
        self._close_gaps(CUTOFF * unit)

    @property
    def pitch(self) -> int:
        """The distance between rows in `flat`."""
        return self._array.shape[1]

    @property
    def span(self) -> float:
        """The largest value, in units."""
        return (self._high - self._low) / self.unit

    def at(self, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
        """Return some of the values, in units."""
        return (self._array[rows, columns].astype(float) - self._low) / self.unit

    def flat(self, dtype: np.dtype) -> np.ndarray:
        """Return all values in units, as one shared contiguous vector."""
        if dtype not in self._copies:
            copy = np.empty(self._array.shape, dtype)
            precision = np.result_type(self._array, dtype)
            np.divide(np.subtract(self._array, self._low, dtype=precision), self.unit, out=copy)
            # Lattices are sized by the span, and their loops do not check indices.
            self._copies[dtype] = np.fmin(copy, self.span, out=copy).ravel()
        return self._copies[dtype]

    def _close_gaps(self, widest: float) -> None:
        """Shrink empty stretches of the range, so that a hot pixel cannot blow up a lattice."""
        sample = self.at(*sample_pixels(self._array.shape, _GAP_SAMPLE))
        steps = np.diff(np.sort(np.append(sample, [0, self.span])))
        # A sample's gaps hold the true ones. Where they are small, sorting everything cannot pay.
        if np.maximum(steps - CUTOFF, 0).sum() <= _LEAST_SAVING * self.span:
            return
        levels = np.sort(self._array, axis=None)
        before = np.flatnonzero(np.subtract(levels[1:], levels[:-1], dtype=float) > widest)
        starts, ends = levels.take([np.append(0, before + 1), np.append(before, -1)]).astype(float)
        if np.sum(starts[1:] - ends[:-1] - widest) <= _LEAST_SAVING * (self._high - self._low):
            return
        moved = np.append(0, np.cumsum(ends - starts + widest)[:-1])
        closed = self._array.astype(float)
        for start, stop in threads.spans(len(closed), max(2**18 // self.pitch, 1)):
            threads.checkpoint()
            rows = closed[start:stop]
            run = np.searchsorted(starts, rows, side="right") - 1
            rows[:] = rows - starts[run] + moved[run]
        self._array = closed
        self._low = 0.0
        self._high = float(closed.max())


@dataclass(frozen=True)
class Axis:
    """One feature: the crop of ``source`` at ``(top, left)``, times ``scale``, is in widths."""

    source: Source
    top: int
    left: int
    scale: float

    @property
    def span(self) -> float:
        """A bound on the feature, in widths."""
        return self.source.span * self.scale

    def at(self, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
        """Return the feature at some pixels, in widths."""
        return self.source.at(rows + self.top, columns + self.left) * self.scale

    def flat(self, dtype: np.dtype) -> np.ndarray:
        """Return the source's vector from the feature's first pixel on."""
        return self.source.flat(dtype)[self.top * self.source.pitch + self.left :]


@dataclass(frozen=True)
class Cloud:
    """The pixels of an image of ``shape`` as points in the feature space of one term."""

    axes: tuple[Axis, ...]
    shape: tuple[int, int]

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    def at(self, pixels: np.ndarray) -> np.ndarray:
        """Return the points with these flat indices in widths, one row per axis."""
        rows = pixels // self.shape[1]
        width = self.shape[1]
        points = np.empty((len(self.axes), len(pixels)))
        for row, axis in zip(points, self.axes, strict=True):
            index = pixels + rows * (axis.source.pitch - width)
            np.multiply(axis.flat(np.dtype(float)).take(index), axis.scale, out=row)
        return points

    def sample(self, count: int) -> np.ndarray:
        """Return points from all over the image, the same ones on every call."""
        rows, columns = sample_pixels(self.shape, count)
        return np.array([axis.at(rows, columns) for axis in self.axes])


def sample_pixels(shape: tuple[int, ...], count: int) -> tuple[np.ndarray, np.ndarray]:
    """Return rows and columns of an additive sequence, which covers a plane evenly."""
    steps = np.arange(count) + 0.5
    rows, columns = (
        (steps * stride % 1 * length).astype(np.intp)
        for stride, length in zip((0.7548776662, 0.5698402910), shape, strict=True)
    )
    return rows, columns


def clouds(terms: Sequence[Term]) -> list[Cloud]:
    """Return the points of each term. Terms that crop one array share one copy of it."""

    def key(feature: np.ndarray | Crop, width: float) -> tuple[int, int]:
        # Gaps close to the cut-off of the widest user, so very different widths do not share.
        return id(_whole(feature)), math.floor(math.log(width, 4))

    sources: dict[tuple[int, int], Source] = {}
    for term in sorted(terms, key=lambda term: -term.width):
        for feature in term.features:
            if key(feature, term.width) not in sources:
                sources[key(feature, term.width)] = Source(_whole(feature), term.width)

    def axis(feature: np.ndarray | Crop, width: float) -> Axis:
        source = sources[key(feature, width)]
        top, left = (feature.top, feature.left) if isinstance(feature, Crop) else (0, 0)
        return Axis(source, top, left, source.unit / width)

    *leading, columns = terms[0].features[0].shape
    shape = math.prod(leading), columns
    return [Cloud(tuple(axis(item, term.width) for item in term.features), shape) for term in terms]


def _whole(feature: np.ndarray | Crop) -> np.ndarray:
    return feature.padded if isinstance(feature, Crop) else feature
