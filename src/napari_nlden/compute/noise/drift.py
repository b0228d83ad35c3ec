"""Align the frames of a run, so that their differences hold noise and not a drifting specimen.

In a bright, sharp movie, a drift of a tenth of a pixel changes more than the noise does. A shift
by Fourier's theorem leaves the noise's spectrum as it is, which no other interpolation would.
"""

import numpy as np

_WORTH_IT = 0.6  # aligning must leave less than this share of the differences' energy
_MARGIN = 6  # pixels at each edge, which the shift disturbs
_STEPS = 3  # of Gauss-Newton (Lucas and Kanade, 1981)
_LEAST_SIDE = 32  # of what is left


def aligned(run: np.ndarray) -> np.ndarray | None:
    """Return the part that all frames show, in register; ``None`` unless that is far stiller."""
    if len(run) < 2 or min(run.shape[1:]) < _LEAST_SIDE + 2 * _MARGIN or np.isnan(run).any():
        return None
    centre = run.mean(dtype=float)
    frames = run - centre
    middle = len(frames) // 2
    pair = frames[middle - 1 : middle + 1]
    if not _is_stiller(np.array([pair[0], _shifted(pair[1], _offset(*pair))]), pair):
        return None

    steps = [_offset(*frames[at : at + 2]) for at in range(len(frames) - 1)]
    offsets = np.cumsum([(0, 0), *steps], axis=0)
    offsets -= offsets[middle]
    reach = np.ceil(np.abs(offsets).max(axis=0)).astype(int) + _MARGIN
    inside = np.s_[:, reach[0] : -reach[0], reach[1] : -reach[1]]
    moved = np.array(list(map(_shifted, frames, offsets)))[inside]
    if min(moved.shape[1:]) < _LEAST_SIDE:  # it went too far, so take fewer frames
        return aligned(run[: len(run) // 2]) if len(run) > 5 else None
    return moved + centre if _is_stiller(moved, frames[inside]) else None


def _is_stiller(frames: np.ndarray, than: np.ndarray) -> bool:
    ours, theirs = (np.median(np.diff(each, axis=0) ** 2) for each in (frames, than))
    return bool(ours < _WORTH_IT * theirs)


def _offset(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """Return the shift that lays the second frame on the first."""
    shape = np.array(first.shape)
    window = np.outer(*map(np.hanning, shape))
    one, other = (np.fft.rfft2((frame - frame.mean()) * window) for frame in (first, second))
    correlation = np.fft.irfft2(one * other.conj(), first.shape)
    peak = np.unravel_index(correlation.argmax(), first.shape)
    offset = ((peak + shape // 2) % shape - shape // 2).astype(float)
    for _ in range(_STEPS):
        moved = _shifted(second, offset)
        slopes = np.array([(_shifted(second, offset + x) - moved) / 0.01 for x in np.eye(2) / 100])
        design = (slopes * window).reshape(2, -1).T
        step = np.linalg.lstsq(design, ((first - moved) * window).ravel())[0]
        offset += np.clip(step, -1, 1)
    return offset


def _shifted(frame: np.ndarray, offset: np.ndarray) -> np.ndarray:
    """Shift a frame along each axis in turn; it is mirrored at its edges."""
    for axis, shift in enumerate(offset):
        length = frame.shape[axis]
        spectrum = np.fft.rfft(np.concatenate([frame, np.flip(frame, axis)], axis), axis=axis)
        phases = np.exp(-2j * np.pi * np.fft.rfftfreq(2 * length) * shift)
        moved = np.fft.irfft(spectrum * np.expand_dims(phases, 1 - axis), axis=axis)
        frame = moved.take(range(length), axis)
    return frame
