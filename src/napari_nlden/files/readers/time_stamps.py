"""The frame interval of a movie, from the times at which its frames were taken."""

from collections.abc import Mapping, Sequence

import numpy as np

from napari_nlden.files.readers.steps import UNEVEN, even_step, frame_interval

# These are chosen, not tuned. A stamp may cost a seek and a piece of XML, so few are read.
_MOST_STAMPS = 64
# A coarse clock scatters the stamps of a steady movie by less than a frame, and by less than
# this share of its length.
_SCATTER = 0.02
# No microscope runs faster than it was set to: below this share, the header is wrong.
_LEAST_SHARE = 0.9
# Stamps that scatter by a third of a frame tell the rate of ten frames to about this share.
_AGREEMENT = 0.05


def spread_over(frames: Sequence[int]) -> list[int]:
    """Return the frames whose stamps are worth reading, from the first to the last."""
    places = np.linspace(0, len(frames) - 1, min(len(frames), _MOST_STAMPS))
    return [frames[round(place)] for place in places]


def usable(stamps: Mapping[int, float]) -> dict[int, float]:
    """Return seconds by frame less the zeros that pad their end, or none unless time passes."""
    times = np.trim_zeros(np.array(list(stamps.values()), float), "b")
    sound = len(times) > 1 and np.isfinite(times).all() and times[-1] > times[0]
    return dict(zip(stamps, times, strict=False)) if sound and min(np.diff(times)) >= 0 else {}


def interval_from(stamps: Mapping[int, float], stated: float) -> tuple[float, list[str]]:
    """Return the seconds between frames or 0, and notes, from `usable` stamps and the header."""
    if not stamps:
        return max(stated, 0.0), []
    frames, times = (np.array(list(stamps.items())) - min(stamps.items())).T
    gaps = np.diff(times) / np.diff(frames)
    usual = even_step(np.cumsum([0, *gaps]).tolist())
    # The first frame may be late. Any two others fit a line, so the header must bear them out.
    enough = len(gaps) > 2 or (len(gaps) == 2 and abs(gaps[1] - stated) < _AGREEMENT * stated)
    if enough and gaps[0] < 2 * gaps[1:].max():  # a longer wait is a pause
        frames, times = frames[1:], times[1:]
    slope, start = np.polyfit(frames, times, 1)
    if len(gaps) > 1 and slope < _LEAST_SHARE * stated:  # of two, the first may be late
        stated = 0.0
    if np.abs(start + slope * frames - times).max() <= min(slope, _SCATTER * times[-1]):
        # The usual step passes over a slow start, but a coarse clock misleads it.
        measured = usual if np.allclose(gaps[1:], usual, UNEVEN, 0) else float(slope)
        return frame_interval(stated, round(measured, 9)), []  # to the nanosecond
    # Without a pause, frames keep to their schedule within a frame, or a tick of a coarse clock.
    tick = np.gcd.reduce(np.rint(1000 * np.diff(times)).astype(np.int64)) / 1000
    on_time = len(frames) > 3 and np.ptp(times - stated * frames) < max(stated, tick)
    if on_time and abs(slope - stated) < _AGREEMENT * stated:
        return stated, []
    found = f"Its time stamps are uneven, {gaps.min():.4g} to {gaps.max():.4g} s a frame"
    if not usual:
        return 0.0, [f"{found}, so the result states no frame interval."]
    if gaps.max() < 2 * usual:  # no pause as long as a frame
        return frame_interval(stated, usual), []
    # What a header states may be a mean over the pauses.
    return usual, [f"{found}; the result states the usual interval, {usual:.4g} s."]
