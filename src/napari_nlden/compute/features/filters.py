"""A bank of small filters on a padded plane, and its derivatives."""

import numpy as np

from napari_nlden.compute.compiled import threads
from napari_nlden.compute.compiled.jit import jitted

_ROWS = 64


@jitted
def _correlate(
    padded: np.ndarray, taps: np.ndarray, start: int, stop: int, out: np.ndarray
) -> None:
    side = len(taps)
    for y in range(start, stop):
        row = out[y]
        for dy in range(side):
            line = padded[y + dy]
            for x in range(row.size):
                row[x] += taps[dy, 0] * line[x]
            for dx in range(1, side, 2):  # two taps a pass halve the stores
                left, right, a, b = line[dx:], line[dx + 1 :], taps[dy, dx], taps[dy, dx + 1]
                for x in range(row.size):
                    row[x] += a * left[x] + b * right[x]


@jitted
def _pull(
    padded: np.ndarray, taps: np.ndarray, slope: np.ndarray, by_padded: np.ndarray
) -> np.ndarray:
    """``slope`` is flat, with rows as long as those of ``padded``: one long loop serves a tap."""
    by_taps = np.zeros(taps.shape)
    for dy in range(len(taps)):
        for dx in range(len(taps)):
            shift, tap = dy * padded.shape[1] + dx, taps[dy, dx]
            source, target = padded.ravel()[shift:], by_padded.ravel()[shift:]
            total = tap - tap
            for i in range(min(slope.size, source.size)):
                total += slope[i] * source[i]
                target[i] += tap * slope[i]
            by_taps[dy, dx] = total
    return by_taps


class Padded:
    """Planes with a margin around each, to take shifted copies of and to run filters over."""

    def __init__(self, planes: np.ndarray, margin: int, padding: str) -> None:
        self.shape, self.margin, self._padding = planes.shape, margin, padding
        self.values = self._pad(planes)

    def correlate(self, taps: np.ndarray, out: np.ndarray) -> None:
        """Add the correlation of each plane with ``taps`` to ``out``."""
        taps = self._widen(taps)

        def run(task: tuple[tuple[int, ...], tuple[int, int]]) -> None:
            plane, (start, stop) = task
            _correlate(self.values[plane], taps, start, stop, out[plane])

        rows = threads.spans(self.shape[-2], _ROWS * max(1, 2048 // self.shape[-1]))
        threads.map_parallel(run, [(p, span) for p in np.ndindex(self.shape[:-2]) for span in rows])

    def pull(self, taps: np.ndarray, slope: np.ndarray, by_padded: np.ndarray) -> np.ndarray:
        """Differentiate ``⟨slope, correlation⟩`` by ``taps``, and add that by the padded plane."""
        rows = np.zeros((self.shape[0], self.values.shape[1]), self.values.dtype)
        rows[:, : self.shape[1]] = slope
        by_taps = _pull(self.values, self._widen(taps), rows.ravel(), by_padded)
        extra = self.margin - len(taps) // 2
        return by_taps[extra : extra + len(taps), extra : extra + len(taps)]

    def fold(self, by_padded: np.ndarray) -> np.ndarray:
        """Turn a derivative by the padded plane into one by the plane."""
        size = self.shape[0] * self.shape[1]
        origins = self._pad(np.arange(1, size + 1).reshape(self.shape))
        return np.bincount(origins.ravel(), by_padded.ravel())[1:].reshape(self.shape)

    def _widen(self, taps: np.ndarray) -> np.ndarray:
        wide = np.zeros((2 * self.margin + 1,) * 2, self.values.dtype)
        extra = self.margin - len(taps) // 2
        wide[extra : extra + len(taps), extra : extra + len(taps)] = taps
        return wide

    def _pad(self, planes: np.ndarray) -> np.ndarray:
        widths = [(0, 0)] * (planes.ndim - 2) + [(self.margin, self.margin)] * 2
        return np.pad(planes, widths, "constant" if self._padding == "zero" else "symmetric")
