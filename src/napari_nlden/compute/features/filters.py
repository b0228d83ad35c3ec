"""A bank of small filters on a padded plane, and its derivatives."""

import numpy as np

from napari_nlden.compute.compiled import threads
from napari_nlden.compute.compiled.jit import in_place, jitted
from napari_nlden.compute.compiled.simd import LINE_BYTES, item, line, store, zeros

_ROWS = 64
_LINES = 4
_SPARE = _LINES * LINE_BYTES // 4


@in_place
def _correlate(
    padded: np.ndarray, taps: np.ndarray, start: int, stop: int, row: np.ndarray, out: np.ndarray
) -> None:
    """``padded`` and ``row`` have room for `_LINES` cache lines past the end of any row."""
    side = len(taps)
    pitch = padded.shape[1]
    width = LINE_BYTES // out.itemsize
    for y in range(start, stop):
        for x in range(0, out.shape[1], _LINES * width):
            a = b = c = d = zeros(out)
            for dy in range(side):
                for dx in range(side):
                    at = (y + dy) * pitch + x + dx
                    tap = item(taps, dy * side + dx)
                    a += tap * line(padded, at)
                    b += tap * line(padded, at + width)
                    c += tap * line(padded, at + 2 * width)
                    d += tap * line(padded, at + 3 * width)
            store(row, x, a)
            store(row, x + width, b)
            store(row, x + 2 * width, c)
            store(row, x + 3 * width, d)
        for x in range(out.shape[1]):
            out[y, x] += item(row, x)


@jitted
def _backpropagate(
    padded: np.ndarray, taps: np.ndarray, grad: np.ndarray, grad_padded: np.ndarray
) -> np.ndarray:
    """``grad`` is flat, with rows as long as those of ``padded``: one long loop serves a tap."""
    grad_taps = np.zeros(taps.shape)
    for dy in range(len(taps)):
        for dx in range(len(taps)):
            shift = dy * padded.shape[1] + dx
            tap = taps[dy, dx]
            source = padded.ravel()[shift:]
            target = grad_padded.ravel()[shift:]
            total = tap - tap
            for i in range(min(grad.size, source.size)):
                total += grad[i] * source[i]
                target[i] += tap * grad[i]
            grad_taps[dy, dx] = total
    return grad_taps


class Padded:
    """Planes with a margin around each, to take shifted copies of and to run filters over."""

    def __init__(self, planes: np.ndarray, margin: int, padding: str) -> None:
        self.shape = planes.shape
        self.margin = margin
        self._padding = padding
        padded = self._pad(planes)
        self.values = np.append(padded, np.zeros(_SPARE, padded.dtype))[: padded.size]
        self.values = self.values.reshape(padded.shape)

    def correlate(self, taps: np.ndarray, out: np.ndarray) -> None:
        """Add the correlation of each plane with ``taps`` to ``out``."""
        taps = self._widen(taps)

        def run(task: tuple[tuple[int, ...], tuple[int, int]]) -> None:
            plane, (start, stop) = task
            row = np.empty(self.shape[-1] + _SPARE, out.dtype)
            _correlate(self.values[plane], taps, start, stop, row, out[plane])

        rows = threads.spans(self.shape[-2], _ROWS * max(1, 2048 // self.shape[-1]))
        threads.map_parallel(run, [(p, span) for p in np.ndindex(self.shape[:-2]) for span in rows])

    def backpropagate(
        self, taps: np.ndarray, grad: np.ndarray, grad_padded: np.ndarray
    ) -> np.ndarray:
        """Differentiate ``⟨slope, correlation⟩`` by ``taps``, and add that by the padded plane."""
        rows = np.zeros((self.shape[0], self.values.shape[1]), self.values.dtype)
        rows[:, : self.shape[1]] = grad
        grad_taps = _backpropagate(self.values, self._widen(taps), rows.ravel(), grad_padded)
        extra = self.margin - len(taps) // 2
        return grad_taps[extra : extra + len(taps), extra : extra + len(taps)]

    def fold(self, grad_padded: np.ndarray) -> np.ndarray:
        """Turn a derivative by the padded plane into one by the plane."""
        size = self.shape[0] * self.shape[1]
        origins = self._pad(np.arange(1, size + 1).reshape(self.shape))
        return np.bincount(origins.ravel(), grad_padded.ravel())[1:].reshape(self.shape)

    def _widen(self, taps: np.ndarray) -> np.ndarray:
        wide = np.zeros((2 * self.margin + 1,) * 2, self.values.dtype)
        extra = self.margin - len(taps) // 2
        wide[extra : extra + len(taps), extra : extra + len(taps)] = taps
        return wide

    def _pad(self, planes: np.ndarray) -> np.ndarray:
        widths = [(0, 0)] * (planes.ndim - 2) + [(self.margin, self.margin)] * 2
        return np.pad(planes, widths, "constant" if self._padding == "zero" else "symmetric")
