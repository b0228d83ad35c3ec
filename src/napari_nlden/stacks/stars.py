"""Artificial stars: test spots of known height, and how much of each a result keeps.

Each is measured by PSF photometry, a least-squares fit of its own profile (Stetson, PASP 99,
1987), in the difference between the results with and without it. The data's own noise and
structure are in both results, and cancel.
"""

from dataclasses import replace
from functools import reduce
from itertools import product
from typing import Literal, NamedTuple

import numpy as np

from napari_nlden.compute.noise import Noise, white_noise
from napari_nlden.compute.regions import Region
from napari_nlden.stacks.layout import Layout

# Spots last; flashes are there for one frame; steps appear, and then stay.
Kind = Literal["spots", "flashes", "steps"]

PITCH = 16  # pixels from one star to the next: a block of the Wiener step
_WIDTH = 1.5  # a star's σ, in pixels
_ELONGATION = 3  # a confocal PSF is about three times as long along Z as it is wide
_LEAST_KNOWN = 0.9  # a star is measured only if more than this share of its box holds data


class Star(NamedTuple):
    """One test spot."""

    height: float  # of its peak above the background, in the image's units
    box: Region
    weights: np.ndarray  # their product with the values in the box is the fitted height

    def kept(self, error: np.ndarray) -> float | None:
        """Return the share of its height that is left; ``None`` if it lies in a hole.

        ``error`` is the result with the stars, less the result without them, less the stars.
        """
        if np.isfinite(error[self.box]).mean() <= _LEAST_KNOWN:
            return None
        return 1 + np.nansum(error[self.box] * self.weights) / self.height


def add_stars(
    added: np.ndarray,
    layout: Layout,
    channel: Region,
    noise: Noise,
    kind: Kind,
    height_range: np.ndarray,
    rng: np.random.Generator,
) -> list[Star]:
    """Write a grid of stars, with their shot noise, into one channel of ``added``."""
    y, x = layout.joined[-2:]
    rows = range(0, layout.shape[y] - PITCH + 1, PITCH)
    columns = range(0, layout.shape[x] - PITCH + 1, PITCH)
    corners = list(product(rows, columns))
    # Neighbours have like heights, or a bright one would shield a faint one.
    direction = rng.choice([-1, 1])
    heights = np.geomspace(height_range[0], height_range[1], len(corners))[::direction]

    stars = []
    for height, (top, left) in zip(heights, corners, strict=True):
        box = list(channel)
        box[y] = slice(top, top + PITCH)
        box[x] = slice(left, left + PITCH)
        profiles = []
        weights = []
        for axis, span in enumerate(box):
            profile, fitted = _along(layout, axis, span.stop - span.start, kind, rng)
            profiles.append(profile)
            weights.append(fitted / (fitted @ profile))
        added[tuple(box)] = height * reduce(np.multiply.outer, profiles)
        stars.append(Star(height, tuple(box), reduce(np.multiply.outer, weights)))

    light = np.moveaxis(added[channel], (y, x), (-2, -1))
    unit_noise = replace(white_noise(1.0, 0.0), spectrum=noise.spectrum).sample(light, rng)
    light += np.sqrt(noise.gain * light) * unit_noise
    return stars


def _along(
    layout: Layout, axis: int, length: int, kind: Kind, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """Return a star's profile along one axis, and the shape that is fitted to measure it."""
    letter = layout.axes[axis]
    positions = np.arange(length)
    if letter in "YX":
        centre = length // 2 + rng.uniform(-1.5, 0.5)
        profile = _gaussian(positions - centre)
    elif letter == "Z":
        spacing = dict(zip(layout.joined, layout.spacing, strict=True))
        stretch = _ELONGATION * (spacing[layout.joined[-1]] or 1) / (spacing.get(axis) or 1)
        profile = _gaussian((positions - length // 2) / stretch)
    elif letter == "T" and kind == "flashes":
        profile = np.zeros(length)
        profile[rng.integers(1, length - 1)] = 1
    elif letter == "T" and kind == "steps":
        onset = rng.integers(1, length - 1)
        jump = np.zeros(length)  # a step is measured from the frame before it to its first
        jump[onset - 1 : onset + 1] = (-1, 1)
        return np.where(positions >= onset, 1.0, 0.0), jump
    else:
        profile = np.ones(length)
    return profile, profile


def _gaussian(distances: np.ndarray) -> np.ndarray:
    return np.exp(-((distances / _WIDTH) ** 2) / 2)
