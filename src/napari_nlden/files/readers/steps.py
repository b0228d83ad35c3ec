"""Pixel sizes and frame intervals, from what headers state and from the frames' time stamps."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from napari_nlden.files.units import Step

# Programs write 72, 96, 300 or 600 dpi unasked; a camera's own pixels are finer than this.
_FINEST_PRINT_DPI = 1200
# Steps that differ by this share count as equal. Stamps of 5 s frames were seen to vary by 0.7 %.
_EQUAL_WITHIN = 0.01
# A step that is off by this share is uneven. Chosen: well below the 100 % of a skipped plane.
UNEVEN = 0.25


def number(value: Any) -> float:
    """Return what a header states as a finite number, or 0."""
    try:
        found = float(value)
    except (TypeError, ValueError, OverflowError):
        return 0.0
    return found if math.isfinite(found) else 0.0


def micrometres(**lengths: Any) -> dict[str, Step]:
    """Return steps from lengths by axis letter; what is no number is unknown."""
    return {letter: (number(length), "micrometer") for letter, length in lengths.items()}


def steps_from_dpi(across: float, down: float) -> dict[str, Step]:
    """Return the steps along X and Y, or none for a resolution meant for screen or paper."""
    if min(across, down) <= _FINEST_PRINT_DPI:
        return {}
    return micrometres(X=25400 / across, Y=25400 / down)


def even_step(positions: Sequence[float]) -> float:
    """Return the step between times or depths that lie about evenly; 0 for any others."""
    steps = np.diff(np.asarray(positions, float))
    if not steps.size:
        return 0.0
    usual = np.median(steps)
    # The mean is the finer measure of rounded stamps, but a pause must not lengthen it.
    near = steps[np.abs(steps - usual) <= UNEVEN * abs(usual)]
    if near.size < 0.75 * steps.size:
        return 0.0
    # The first frame waits for shutters and stages, while the others keep to the clock.
    first, rest = near[0], near[1:]
    if rest.size and abs(first - np.median(rest)) > np.ptp(rest) + _EQUAL_WITHIN * abs(usual):
        near = rest
    return number(near.mean())


def frame_interval(chosen: float, measured: float) -> float:
    """Return the interval that was set, unless the microscope could not keep up with it."""
    return measured if measured > (1 + _EQUAL_WITHIN) * chosen else max(chosen, 0.0)
