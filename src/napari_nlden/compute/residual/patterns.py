"""Find fine, regular patterns: they are peaks in the local spectrum.

The stripes of structured illumination, the fringes of a hologram, the mosaic of a colour or
polarisation camera and the streaks of a line scan lie at frequencies where specimens have little,
so a denoiser takes them for noise. This is spectral gating of a short-time Fourier transform. It
needs no estimate of the noise, which such a pattern would mislead.
"""

import math

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from napari_nlden.compute.compiled import threads

SIDE = 64  # of a window, in which a wave shows from about a quarter of the noise's deviation on
_HOP = SIDE // 2
_TAPER = np.sin(np.pi * (np.arange(SIDE) + 0.5) / SIDE).astype(np.float32)  # squares add up to 1
_WINDOW = np.outer(_TAPER, _TAPER)
_AT_ONCE = 64  # windows, which stay in the cache

# Powers are means of 3×3 frequencies, over their `_floor`.
_PEAK = 6.0  # noise alone reaches this in about one window of 10,000
_LOST = 3.0  # of such a peak, this much must have been taken from the image
_FLANK = (1.3, 2.6)  # near a peak, a frequency comes to count over this range
_QUARTILE = 0.68  # of such powers in noise, over their mean
_NEAR = 4  # frequencies from a peak
_COARSEST = 0.08  # cycles a pixel, of a peak
# A lone, weak peak is mostly noise from a small bright area. Set on the real training pairs.
_WIDESPREAD = 0.15  # so this share of a plane's windows must have one,
_STRONG = 0.25  # or one window's must hold this share of its detail

_CYCLES = np.hypot(*np.meshgrid(np.fft.rfftfreq(SIDE), np.fft.fftfreq(SIDE)))  # a pixel
_RING_OF = np.minimum(np.rint(_CYCLES * _HOP), _HOP // 2 + 1).astype(int)  # the corners are one
_RINGS = [ring == _RING_OF for ring in range(_RING_OF.max() + 1)]
_MIRRORED_ROWS = -np.arange(SIDE)


def find_patterns(part: np.ndarray, whole: np.ndarray, caution: float = 1.0) -> np.ndarray | None:
    """Return the patterns in the planes of ``part``, or ``None`` if there are none.

    ``part`` is fine detail that was taken from the image ``whole``. A pattern is what stands far
    above the frequencies like it in that image. Both are finite, and of moderate size. ``caution``
    multiplies the power that must have been taken for a peak to count.
    """
    shape = part.shape
    if min(shape[-2:]) < SIDE // 4:
        return None
    part = part / np.float32(np.sqrt(caution))
    part, whole = (each.reshape(-1, *shape[-2:]) for each in (part, whole))
    suspects = np.flatnonzero(_may_hold_patterns(part, whole))
    found = threads.map_parallel(lambda at: _in_plane(part[at], whole[at]), suspects.tolist())
    if not any(pattern.any() for pattern in found):
        return None
    patterns = np.zeros(part.shape, np.float32)
    patterns[suspects] = np.sqrt(caution) * np.array(found)
    return patterns.reshape(shape)


def _may_hold_patterns(part: np.ndarray, whole: np.ndarray) -> np.ndarray:
    """Tell which planes have a pattern, by a quick look at windows that hardly overlap."""
    lacking = [max(SIDE - side, 0) for side in part.shape[1:]]
    parts, wholes = _windows(part, whole, [(x // 2, x - x // 2) for x in lacking])
    tops, lefts = (
        np.linspace(0, places - 1, math.ceil((places - 1) / SIDE) + 1).astype(int)
        for places in parts.shape[1:3]
    )
    places = np.stack(np.meshgrid(range(len(part)), tops, lefts, indexing="ij")).reshape(3, -1)

    def share_of_pattern(span: tuple[int, int]) -> np.ndarray:
        some = tuple(places[:, slice(*span)])
        power = _power(_spectra(parts[some]))
        gated = power * _gates(power, wholes[some])
        return gated.sum(axis=(1, 2)) / (power.sum(axis=(1, 2)) + 1e-30)

    found = threads.map_parallel(share_of_pattern, threads.spans(places.shape[1], _AT_ONCE))
    shares = np.concatenate(found).reshape(len(part), -1)
    return (np.mean(shares > 0, axis=1) > _WIDESPREAD) | (shares.max(axis=1) > _STRONG)


def _in_plane(part: np.ndarray, whole: np.ndarray) -> np.ndarray:
    margins = [(_HOP, _HOP + -side % _HOP) for side in part.shape]
    parts, wholes = (each[0, ::_HOP, ::_HOP] for each in _windows(part[None], whole[None], margins))
    total = np.zeros(_HOP * (np.array(parts.shape[:2]) + 1), np.float32)
    for row in range(len(parts)):
        spectra = _spectra(parts[row])
        gates = _gates(_power(spectra), wholes[row])
        for column in np.flatnonzero(gates.any(axis=(1, 2))):
            piece = np.fft.irfft2(spectra[column] * gates[column]) * _WINDOW
            total[row * _HOP :, column * _HOP :][:SIDE, :SIDE] += piece
    return total[_HOP:, _HOP:][: part.shape[0], : part.shape[1]]


def _windows(
    part: np.ndarray, whole: np.ndarray, margins: list[tuple[int, int]]
) -> list[np.ndarray]:
    """Return views of all windows of both, shaped (planes, tops, lefts, SIDE, SIDE)."""
    if np.any(margins):
        part = np.pad(part, [(0, 0), *margins])
        whole = np.pad(whole, [(0, 0), *margins], "symmetric")
    return [sliding_window_view(each, (SIDE, SIDE), axis=(1, 2)) for each in (part, whole)]


def _spectra(windows: np.ndarray) -> np.ndarray:
    centred = windows - windows.mean(axis=(1, 2), keepdims=True)
    return np.fft.rfft2(centred.astype(np.float32, copy=False) * _WINDOW)


def _gates(part: np.ndarray, whole_windows: np.ndarray) -> np.ndarray:
    """Return the share of each frequency of some windows that is a pattern.

    ``part`` is the `_power` of what was taken from them.
    """
    whole = _power(_spectra(whole_windows))
    gates = np.zeros_like(part)
    # Both must stand out. Most windows fail that even against one floor for all frequencies.
    least = np.where(_CYCLES > _COARSEST, np.minimum(part / _LOST, whole / _PEAK), 0)
    some = least.max(axis=(1, 2)) > _typical(whole[:, ::4, ::4].reshape(len(whole), -1), axis=1)
    if some.any():
        floor = _floor(whole[some])
        is_near_peak = _box_sum((least[some] > floor).astype(np.float32), _NEAR) > 0
        shares = (whole[some] / floor - _FLANK[0]) / (_FLANK[1] - _FLANK[0])
        gates[some] = np.where(is_near_peak, np.clip(shares, 0, 1), 0)
    return gates


def _power(spectra: np.ndarray) -> np.ndarray:
    return _box_sum(spectra.real**2 + spectra.imag**2, 1)


def _floor(power: np.ndarray) -> np.ndarray:
    """Return the power that is usual at each frequency of some windows.

    That is the largest of three `_typical` powers. A specimen, and noise that was smoothed, raise
    whole rings of the spectrum. A scanner's noise, that of whole lines of a camera, and a ripple
    whose phase differs from line to line, raise whole rows or columns of it.
    """
    by_ring = np.array([_typical(power[:, ring], axis=1) for ring in _RINGS]).T
    by_ring = np.minimum.accumulate(by_ring, axis=1)  # a mosaic fills most of the outer rings
    # A spectrum may fall steeply within a ring, so each takes the power of the next one inward.
    by_ring = by_ring[:, np.maximum(_RING_OF - 1, 0)]
    by_row = _typical(_widened(power, _HOP - 1)[..., -SIDE:], axis=2)[:, :, None]
    by_column = _typical(power, axis=1)[:, None]
    least = 1e-9 * power.max(axis=(1, 2), keepdims=True) + 1e-30  # of rounding
    by_line = np.maximum(by_row, by_column)
    # Along a raised line, a power is the mean of three values and not of nine, and scatters more.
    by_line = np.where(by_line > 2 * by_ring, 2 * by_line, by_line)
    return np.maximum(np.maximum(by_ring, by_line), least)


def _typical(powers: np.ndarray, axis: int) -> np.ndarray:
    """Return the mean that noise would have, from the lower quartile, which peaks do not reach."""
    return np.sort(powers, axis).take(powers.shape[axis] // 4, axis) / _QUARTILE


def _widened(half: np.ndarray, reach: int) -> np.ndarray:
    """Continue half spectra by so many columns to each side; a real window's is symmetric."""
    mirrored = half[:, _MIRRORED_ROWS]
    left = mirrored[..., reach:0:-1]
    right = mirrored[..., -2 : -2 - reach : -1]
    return np.concatenate([left, half, right], axis=-1)


def _box_sum(half: np.ndarray, reach: int) -> np.ndarray:
    """Sum half spectra over the frequencies within ``reach`` along both axes."""
    wide = _widened(half, reach)
    across = sum(wide[..., at : at + _HOP + 1] for at in range(2 * reach + 1))
    tall = np.pad(across, [(0, 0), (reach, reach), (0, 0)], "wrap")
    return np.asarray(sum(tall[:, at : at + SIDE] for at in range(2 * reach + 1)))
