"""Artificial stars: test signals of known height, and how much of each a result keeps.

Each is measured by PSF photometry, a least-squares fit of its own profile (Stetson, PASP 99,
1987), in the difference between the results with and without it. The data's own noise and
structure are in both results, and cancel.
"""

import math
from collections.abc import Iterator
from dataclasses import replace
from itertools import product
from typing import Literal, NamedTuple

import numpy as np

from napari_nlden.compute.noise import Noise, white_noise
from napari_nlden.compute.regions import Region

# Spots stand still, and moving ones do not. Flashes are there for one frame. Steps switch on, and
# stay for some frames. Regions are wide and flat, and change for some frames.
Kind = Literal["spots", "moving", "flashes", "steps", "regions"]

SPEED = 1.0  # pixels a frame
REGION_SIDE = 24  # pixels
LASTING = 8  # frames, of a step and of a region's change
_LEAST_PITCH = 16  # pixels from one spot to the next: a block of the Wiener step
_WIDTHS_APART = 10
_PATH_FRAMES = 12
_EVENT_FRAMES = 32  # from one event or path to the next at one place; closer ones help each other
_LEAST_KNOWN = 0.9  # a star is measured only if more than this share of its box holds data


class Star(NamedTuple):
    """One test signal of height 1, in a channel that is shaped (frames, planes, Y, X)."""

    kind: Kind
    box: Region
    profile: np.ndarray
    fitted: np.ndarray  # the shape by which it is measured

    def lost(self, error: np.ndarray) -> float | None:
        """Return by how much its height has fallen; ``None`` if it lies in a hole.

        ``error`` is the result with the stars, less the result without them, less the stars.
        """
        if np.isfinite(error[self.box]).mean() <= _LEAST_KNOWN:
            return None
        return -np.nansum(error[self.box] * self.fitted) / np.sum(self.profile * self.fitted)


def pitch(width: float) -> int:
    """Return how many pixels apart spots of this σ are put."""
    return max(_LEAST_PITCH, 2 * math.ceil(_WIDTHS_APART * width / 2))


class Sky(NamedTuple):
    """A channel shaped (frames, planes, Y, X), and the σ of its spots in pixels and in planes."""

    shape: tuple[int, ...]
    width: float
    depth: float

    def stars(self, kind: Kind, rng: np.random.Generator) -> Iterator[Star]:
        """Yield stars that do not overlap. One after another, they are neighbours."""
        frames, side = self.shape[0], pitch(self.width)
        if kind == "spots":
            for cell in self._cells(side):
                yield self._star(kind, cell, range(frames), rng)
        elif kind == "moving":
            length = min(_PATH_FRAMES, frames)
            side += round(SPEED * _PATH_FRAMES * 2 / 3)
            period = min(_EVENT_FRAMES, frames)
            for cell, start in product(self._cells(side), range(0, frames - period + 1, period)):
                onset = start + rng.integers(period - length + 1)
                yield self._star(kind, cell, range(onset, onset + length), rng)
        elif kind == "regions":
            yield from self._regions()
        else:
            # Flashes and steps take turns, so that one pass holds both.
            period = min(_EVENT_FRAMES, frames)
            lasting = 1 if kind == "flashes" else min(LASTING, period // 2)
            places = product(self._cells(side), range(0, frames - period + 1, period))
            for cell, start in places:
                if (cell[0].start + cell[1].start) // side % 2 == (kind == "steps"):
                    onset = start + rng.integers(1, period - lasting)
                    yield self._star(kind, cell, range(onset, onset + lasting), rng)

    def _cells(self, side: int) -> Iterator[tuple[slice, slice]]:
        rows, columns = (range(0, length - side + 1, side) for length in self.shape[-2:])
        for top, left in product(rows, columns):
            yield slice(top, top + side), slice(left, left + side)

    def _star(
        self, kind: Kind, cell: tuple[slice, slice], frames: range, rng: np.random.Generator
    ) -> Star:
        """Return a Gaussian spot near the middle of a cell, which is there in these frames."""
        side, planes = cell[0].stop - cell[0].start, self.shape[1]
        centres = side / 2 + rng.uniform(-1.5, 0.5, (2, 1))
        if kind == "moving":
            angle, times = rng.uniform(0, 2 * np.pi), np.arange(len(frames)) - len(frames) / 2
            centres = centres + SPEED * np.outer([np.sin(angle), np.cos(angle)], times)
        down, across = _gaussian((np.arange(side) - centres[..., None]) / self.width)
        along_depth = _gaussian((np.arange(planes) - planes // 2) / self.depth)
        spot = np.einsum("z,ty,tx->tzyx", along_depth, down, across)
        course: np.ndarray = np.ones(len(frames))
        fitted = course
        if kind == "steps":  # which is measured from the frame before it to its first
            frames, course = range(frames.start - 1, frames.stop), np.r_[0, course]
            fitted = np.r_[-1, 1, np.zeros(len(frames) - 2)]
        elif kind == "moving":  # by the middle of its path, where its coming and going do not tell
            fitted = 1.0 * (np.abs(times + 0.5) <= len(frames) / 4)
        box = slice(frames.start, frames.stop), slice(0, planes), *cell
        return Star(kind, box, *(spot * one.reshape(-1, 1, 1, 1) for one in (course, fitted)))

    def _regions(self) -> Iterator[Star]:
        """Yield squares that lie above their mean for some frames, and then as far below it."""
        frames, planes = self.shape[:2]
        half, margin = min(LASTING, frames // 2), REGION_SIDE // 6
        square = np.pad(np.ones((REGION_SIDE,) * 2), margin)
        profile = np.multiply.outer(np.repeat([[0.5], [-0.5]], half, 0) * np.ones(planes), square)
        for number, cell in enumerate(self._cells(len(square))):
            # Neighbours are out of step, or they would be one large region.
            first = number * 3 % (2 * half) if frames >= 4 * half else 0
            for start in range(first, frames - 2 * half + 1, 2 * half):
                box = slice(start, start + 2 * half), slice(0, planes), *cell
                yield Star("regions", box, *[profile * (-1) ** number] * 2)


def with_shot_noise(light: np.ndarray, noise: Noise, rng: np.random.Generator) -> np.ndarray:
    """Return added light as the detector would record it."""
    unit_noise = replace(white_noise(1.0, 0.0), spectrum=noise.spectrum).sample(light, rng)
    return light + np.sqrt(noise.gain * np.maximum(light, 0)) * unit_noise


def _gaussian(distances: np.ndarray) -> np.ndarray:
    return np.exp(-(distances**2) / 2)
