"""How much of a test signal is kept at each height, and how to say that."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.optimize import isotonic_regression

from napari_nlden.stacks.stars import LASTING, REGION_SIDE, SPEED, Kind

KEPT = 0.9  # the share of its intensity that a spot must keep
NAMES: dict[Kind, str] = {
    "spots": "still spots",
    "moving": "moving spots",
    "flashes": "one-frame events",
    "steps": "steps",
    "regions": "a region's change",
}
_CURVE_POINTS = 128
# The width of the curve's smoothing, in the logarithm of the height: the least, and what few stars
# get, as a multiple of their mean distance.
_BANDWIDTH, _SPARSE_BANDWIDTH = 0.2, 2.0


class Sample(NamedTuple):
    """What became of one star."""

    height: float
    kept: float


class _Curve(NamedTuple):
    channel: int
    kind: Kind
    heights: np.ndarray
    kept: np.ndarray
    limit: float


class Recovery(_Curve):
    """The share of each peak height that is ``kept``, which is 90 % or more from ``limit`` on.

    ``scatter`` is that share's standard deviation from one spot to another. It is no part of the
    tuple, which programs may unpack into five.
    """

    scatter: np.ndarray

    @classmethod
    def of(cls, channel: int, kind: Kind, samples: Sequence[Sample]) -> "Recovery":
        """Smooth the samples by a Gaussian mean.

        The limit is 0 if all heights keep enough, and infinite if the greatest does not.
        """
        heights, shares = np.transpose(samples)
        grid = np.geomspace(heights.min(), heights.max(), _CURVE_POINTS)
        width = max(_BANDWIDTH, _SPARSE_BANDWIDTH * np.log(grid[-1] / grid[0]) / len(samples))
        if kind == "regions":  # whose few samples are all small, and are kept alike
            width = math.inf
        weights = np.exp(-((np.log(grid[:, None] / heights) / width) ** 2) / 2) + 1e-30
        weights /= weights.sum(axis=1, keepdims=True)
        # Brighter spots keep no less, so a dip by chance is evened out (isotonic regression).
        kept = isotonic_regression(weights @ shares, weights=1 / np.sum(weights**2, axis=1)).x
        too_low = np.flatnonzero(kept < KEPT)
        limit = float(np.append(grid, math.inf)[too_low[-1] + 1]) if too_low.size else 0.0
        recovery = cls(channel, kind, grid, kept, limit)
        squares = (shares - np.interp(heights, grid, kept)) ** 2
        recovery.scatter = np.sqrt(weights @ squares / (1 - np.sum(weights**2, axis=1)).clip(0.5))
        return recovery


def in_words(recoveries: Sequence[Recovery]) -> str:
    """Say what one channel keeps."""
    if not recoveries:
        return (
            "The noise cannot be measured, or the image is too small for spots of this size, so "
            "nothing was tested."
        )
    spots = [one for one in recoveries if one.kind != "regions"]
    sentences = [_of_region(one) for one in recoveries if one.kind == "regions"]
    if spots:
        clauses = [_of_spots(one, is_first=one is spots[0], alone=not spots[1:]) for one in spots]
        sentence = "; ".join(clauses)
        sentences.insert(0, f"{sentence[0].upper()}{sentence[1:]}.")
    return " ".join(sentences)


def what_was_tested(kinds: set[Kind], width: float, where: str) -> str:
    """Say what was added to the data, and where."""
    moving = f", and moving ones went {SPEED:g} pixel a frame" if "moving" in kinds else ""
    return (
        f"Test spots were Gaussians of σ {width:g} pixels, added {where}{moving}. Heights are "
        "above the background, and shares are means with their standard deviation (SD)."
    )


def _of_spots(found: Recovery, *, is_first: bool, alone: bool) -> str:
    name = "spots" if alone and found.kind == "spots" else NAMES[found.kind]
    low, high = map(_rounded, found.heights[[0, -1]])
    keep = "keep 90 % of their intensity" if is_first else "do"
    if found.limit == math.inf:
        return (
            f"no {name} of {low} to {high} counts {keep} (the brightest keep {_share(found, -1)})"
        )
    scatter = f"(SD {100 * found.scatter[found.heights.searchsorted(found.limit)]:.0f} %)"
    if found.limit == 0:
        return f"all {name} of {low} to {high} counts {keep} {scatter}"
    limit = min(float(f"{found.limit:.2g}"), found.heights[-1])
    return f"{name} above {_rounded(limit)} counts {keep} {scatter}"


def _of_region(found: Recovery) -> str:
    low, high = map(_rounded, found.heights[[0, -1]])
    return (
        f"A change of {low} to {high} counts in a square of {REGION_SIDE} pixels, for up to "
        f"{LASTING} frames, keeps {_share(found, 0)}."
    )


def _share(found: Recovery, at: int) -> str:
    return f"{math.floor(100 * found.kept[at])} %, SD {100 * found.scatter[at]:.0f} %"


def _rounded(height: float) -> str:
    """Return two digits, rounded down so that no height lies above the detector's range."""
    step = 10.0 ** (math.floor(math.log10(height)) - 1)
    return np.format_float_positional(math.floor(height / step + 1e-9) * step, 2, False, False, "-")
