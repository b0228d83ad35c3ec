"""The frame interval of a movie, from the times at which its frames were taken."""

from collections.abc import Mapping, Sequence

import numpy as np

from napari_nlden.files.readers.steps import even_step, frame_interval

# These are chosen, not tuned. A stamp may cost a seek and a piece of XML, so few are read.
_MOST_STAMPS = 64
# A coarse clock scatters the stamps of a steady movie by less than a frame, and by less than
# this share of its length.
_JITTER = 0.02
# No microscope runs faster than it was set to: below this share, the header is wrong.
_LEAST_SHARE = 0.9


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
    frames, times = np.array(list(stamps.items())).T
    frames, times = frames - frames[0], times - times[0]
    slope, start = np.polyfit(frames, times, 1)
    if len(frames) > 2 and slope < _LEAST_SHARE * stated:  # of two, the first may be late
        stated = 0.0
    if np.abs(start + slope * frames - times).max() <= min(slope, _JITTER * times[-1]):
        return frame_interval(stated, round(float(slope), 9)), []  # to the nanosecond
    gaps = np.diff(times) / np.diff(frames)
    found = f"Its time stamps are uneven, {gaps.min():.4g} to {gaps.max():.4g} s a frame"
    if not (usual := even_step(np.cumsum([0, *gaps]).tolist())):
        return 0.0, [f"{found}, so the result states no frame interval."]
    if gaps.max() < 2 * usual:  # no pause as long as a frame
        return frame_interval(stated, usual), []
    # What a header states may be a mean over the pauses.
    return usual, [f"{found}; the result states the usual interval, {usual:.4g} s."]
