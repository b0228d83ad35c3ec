"""The layers of a convolutional network on one plane, all by one compiled product.

A *plane* is float32, shaped (Y, X, channels), with a margin of one pixel of zeros. It has a
multiple of 16 channels.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from napari_nlden.compute.compiled.jit import in_place
from napari_nlden.compute.compiled.lanes import LANES, aligned
from napari_nlden.compute.compiled.simd import item, larger, line, store

_LOWEST = float(np.finfo(np.float32).min)
_NOTHING = np.zeros(LANES, np.float32)


class Layer(NamedTuple):
    """A matrix shaped (inputs, outputs), or (3, 3, inputs, outputs), and a bias."""

    matrix: np.ndarray
    bias: np.ndarray


class _Places(NamedTuple):
    """Where an array holds each of a pixel's values, as flat indices."""

    first: np.ndarray  # those of the first pixel
    down: int  # the step to the next row
    across: int  # and to the next pixel


def from_maps(maps: np.ndarray, layer: Layer) -> np.ndarray:
    """Return a 1×1 convolution of maps shaped (inputs, Y, X)."""
    count, height, width = maps.shape
    out = _new_plane(height, width, len(layer.bias))
    given = _Places(np.arange(count) * height * width, width, 1)
    return _product(maps, given, layer, out, _pixels(out), _size(out))


def to_maps(plane: np.ndarray, layer: Layer) -> np.ndarray:
    """Return a 1×1 convolution as maps shaped (outputs, Y, X)."""
    maps = layer.matrix.T @ plane.reshape(-1, plane.shape[-1]).T
    return maps.reshape(-1, *plane.shape[:2])[:, 1:-1, 1:-1] + layer.bias[:, None, None]


def halved(plane: np.ndarray, layer: Layer) -> np.ndarray:
    """Return a 2×2 convolution with a stride of 2."""
    height, width = _size(plane)
    out = _new_plane(height // 2, width // 2, len(layer.bias))
    return _product(plane, _cells(plane), layer, out, _pixels(out), _size(out))


def plus_doubled(base: np.ndarray, plane: np.ndarray, layer: Layer) -> np.ndarray:
    """Add the transposed form of such a convolution to a ``base`` of twice the size, in place."""
    return _product(plane, _pixels(plane), layer, base, _cells(base), _size(plane), base)


def plus_mixed(base: np.ndarray, plane: np.ndarray, layer: Layer) -> np.ndarray:
    """Return the ``base`` plus a 1×1 convolution of a plane."""
    out = _new_plane(*_size(base), base.shape[-1])
    return _product(plane, _pixels(plane), layer, out, _pixels(out), _size(out), base)


def rectified(parts: list[tuple[np.ndarray, range]], layer: Layer) -> np.ndarray:
    """Return the ReLU of a 3×3 convolution, whose input has these channels of these planes."""
    out = _new_plane(*_size(parts[0][0]), len(layer.bias))
    for number, (plane, channels) in enumerate(parts):
        matrix = layer.matrix[:, :, channels.start : channels.stop].reshape(-1, len(layer.bias))
        part = Layer(matrix, layer.bias * (number == 0))
        given = _windows(plane.shape, range(3), 1, channels)
        floor = 0.0 if number == len(parts) - 1 else _LOWEST
        _product(plane, given, part, out, _pixels(out), _size(out), out if number else None, floor)
    return out


def _new_plane(height: int, width: int, channels: int) -> np.ndarray:
    """Return a plane of which only the margin is set."""
    plane = aligned((height + 2) * (width + 2) * channels, np.float32)
    plane = plane.reshape(height + 2, width + 2, channels)
    plane[:: height + 1] = plane[:, :: width + 1] = 0
    return plane


def _size(plane: np.ndarray) -> tuple[int, int]:
    return plane.shape[0] - 2, plane.shape[1] - 2


def _pixels(plane: np.ndarray) -> _Places:
    return _windows(plane.shape, range(1, 2), 1, range(plane.shape[-1]))


def _cells(plane: np.ndarray) -> _Places:
    return _windows(plane.shape, range(1, 3), 2, range(plane.shape[-1]))


@lru_cache(maxsize=128)
def _windows(shape: tuple[int, ...], first: range, step: int, channels: range) -> _Places:
    """Return the places of square windows ``step`` apart; the ``first`` has these rows."""
    _, width, depth = shape
    pixels = np.add.outer(width * np.array(first), first).ravel()
    return _Places(
        np.add.outer(depth * pixels, channels).ravel(), step * width * depth, step * depth
    )


def _product(
    x: np.ndarray,
    given: _Places,
    layer: Layer,
    out: np.ndarray,
    wanted: _Places,
    size: tuple[int, int],
    base: np.ndarray | None = None,
    floor: float = _LOWEST,
) -> np.ndarray:
    """Set ``out[wanted]`` to ``max(base[wanted] + x[given] @ matrix + bias, floor)``."""
    assert layer.matrix.shape == (len(given.first), len(wanted.first))
    # The weights of each vector of outputs lie together, and start with a cache line.
    matrix = aligned(layer.matrix.size, np.float32).reshape(-1, len(layer.matrix), LANES)
    matrix[...] = layer.matrix.reshape(len(layer.matrix), -1, LANES).swapaxes(0, 1)
    added = _NOTHING if base is None else base
    arrays = x.ravel(), matrix.ravel(), layer.bias.ravel(), added.ravel(), out.ravel()
    _multiply(*arrays, int(base is not None), *given, *wanted, *size, floor)
    return out


@in_place
def _multiply(
    x: np.ndarray,
    matrix: np.ndarray,
    bias: np.ndarray,
    base: np.ndarray,
    out: np.ndarray,
    has_base: int,
    inputs: np.ndarray,
    down: int,
    across: int,
    outputs: np.ndarray,
    out_down: int,
    out_across: int,
    height: int,
    width: int,
    floor: float,
) -> None:
    """Six pixels and a vector of outputs stay in registers: over twice as fast as im2col and BLAS.

    At the end of a row the last pixel is repeated, and each copy stores the same sum.
    """
    count, last = len(inputs), width - 1
    for y in range(height):
        for x0 in range(0, width, 6):
            x1, x2, x3 = min(x0 + 1, last), min(x0 + 2, last), min(x0 + 3, last)
            x4, x5 = min(x0 + 4, last), min(x0 + 5, last)
            for lane in range(0, len(outputs), LANES):
                to, shift = y * out_down + item(outputs, lane), line(bias, lane)
                a = line(base, has_base * (to + x0 * out_across)) + shift
                b = line(base, has_base * (to + x1 * out_across)) + shift
                c = line(base, has_base * (to + x2 * out_across)) + shift
                d = line(base, has_base * (to + x3 * out_across)) + shift
                e = line(base, has_base * (to + x4 * out_across)) + shift
                f = line(base, has_base * (to + x5 * out_across)) + shift
                for k in range(count):
                    weights = line(matrix, lane * count + k * LANES)
                    at = y * down + item(inputs, k)
                    a += item(x, at + x0 * across) * weights
                    b += item(x, at + x1 * across) * weights
                    c += item(x, at + x2 * across) * weights
                    d += item(x, at + x3 * across) * weights
                    e += item(x, at + x4 * across) * weights
                    f += item(x, at + x5 * across) * weights
                store(out, to + x0 * out_across, larger(a, floor))
                store(out, to + x1 * out_across, larger(b, floor))
                store(out, to + x2 * out_across, larger(c, floor))
                store(out, to + x3 * out_across, larger(d, floor))
                store(out, to + x4 * out_across, larger(e, floor))
                store(out, to + x5 * out_across, larger(f, floor))
