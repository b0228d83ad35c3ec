"""Things that happen in a recording: brief or lasting, bright or dark, of many shapes."""

from typing import NamedTuple

import numpy as np
from numpy.random import Generator
from scipy import ndimage

from napari_nlden.samples import simulate
from napari_nlden.samples.simulate import log_uniform

CLEAR = 5.5
"""An event is marked from this height over the noise of a matched filter in one frame."""


class Marks(NamedTuple):
    """Where events change: each pixel's event, from 1, and its share of that event's height.

    The sum of ``probes`` times a movie over one label of one frame is that event's height there,
    over its true one.
    """

    labels: np.ndarray
    probes: np.ndarray


def _bell(distances: np.ndarray, width: float) -> np.ndarray:
    return np.exp(-np.minimum((distances / width) ** 2 / 2, 30))


def _offsets(rng: Generator, size: int) -> np.ndarray:
    """Each pixel's place from a random point, along and across a random direction."""
    y, x = np.indices((size, size)) - rng.uniform(2, size - 2, (2, 1, 1))
    turned = (y + 1j * x) * np.exp(2j * np.pi * rng.uniform())
    return np.array([turned.real, turned.imag])


def _spot(rng: Generator, scene: np.ndarray, scale: float) -> np.ndarray:
    along, across = _offsets(rng, len(scene))
    width = 0.7 * 4 ** (scale**1.5 * 1.3) * rng.lognormal(0, 0.1)
    return _bell(np.hypot(along / max(rng.lognormal(-0.2, 0.4), 1), across), width)


def _curve(rng: Generator, scene: np.ndarray, scale: float) -> np.ndarray:
    length, size = int(log_uniform(rng, 8, 80)), len(scene)
    points, _ = simulate.curves(rng, size, int(rng.choice([1, 1, 2])), length, 0.05)
    line = ndimage.gaussian_filter(simulate.splat(points, np.ones(len(points)), size), 0.7 + scale)
    return line / line.max()


def _ring(rng: Generator, scene: np.ndarray, scale: float) -> np.ndarray:
    along, across = _offsets(rng, len(scene))
    radii = np.hypot(along / rng.uniform(1, 1.4), across)
    return _bell(radii - log_uniform(rng, 4, 16), 0.7 + scale)


def _patch(rng: Generator, scene: np.ndarray, scale: float) -> np.ndarray:
    """A disc or a box, as a cell's body or a region that is lit."""
    distances = np.linalg.norm(_offsets(rng, len(scene)), rng.choice([2, 2, np.inf]), axis=0)
    return 0.5 - 0.5 * np.tanh((distances - 3 * 6**scale) / rng.uniform(0.7, 2))


def _structure(rng: Generator, scene: np.ndarray, scale: float) -> np.ndarray:
    """A part of what the scene shows anyway."""
    part = _patch(rng, scene, scale) * (scene - rng.uniform(0.5, 1) * scene.min())
    return part / (part.max() + 1e-12)


def _line(rng: Generator, scene: np.ndarray, scale: float) -> np.ndarray:
    """A straight line, as thin as a pixel or more; often a scanner's row."""
    along, across = _offsets(rng, len(scene))
    if rng.uniform() < 0.4:
        across, along = np.indices(scene.shape) - rng.integers(len(scene), size=(2, 1, 1))
    return _bell(across, 0.3 + 0.6 * scale) * (np.abs(along) < rng.uniform(8, len(scene)))


def _stripes(rng: Generator, scene: np.ndarray, scale: float) -> np.ndarray:
    """A patch of stripes, as of sarcomeres or of patterned light."""
    along, across = _offsets(rng, len(scene))
    wave = np.sin(along * 2 * np.pi / (3 * 5**scale)) + rng.choice([0, 1])
    return wave * _bell(np.hypot(along, across), log_uniform(rng, 4, 40))


_SHAPES = (_spot, _curve, _ring, _patch, _line, _structure, _stripes)
_SHAPE_ODDS = (0.26, 0.16, 0.13, 0.1, 0.16, 0.1, 0.09)
_THIN_ODDS = (0, 0.22, 0.3, 0, 0.48, 0, 0)


def _course(rng: Generator, frames: int, kind: int) -> np.ndarray:
    """One frame, a few such, a decay, a step either way, or a visit."""
    ages = np.arange(frames) - rng.integers(frames)
    courses = (
        ages == 0,
        (ages == 0) | (rng.uniform(size=frames) < 0.04),
        (ages >= 0) * np.exp(-np.abs(ages) / log_uniform(rng, 0.4, 8)),
        ages < 0 if rng.uniform() < 0.6 else ages >= 0,
        (ages >= 0) & (ages < log_uniform(rng, 1, 20)),
    )
    return courses[kind].astype(float)


def _front(rng: Generator, frames: int, size: int) -> np.ndarray:
    """A wave that spreads from a point or crosses the field, and may leave a glow behind."""
    along, across = _offsets(rng, size)
    places = np.hypot(along, across) if rng.uniform() < 0.7 else along + size / 2
    ages = (np.arange(frames) - rng.integers(frames) + 1)[:, None, None]
    ahead = places - ages * log_uniform(rng, 1, 8)
    wave = _bell(ahead, rng.uniform(1, 3))
    if rng.uniform() < 0.3:
        wave = np.maximum(wave, (ahead < 0) * _bell(ahead, log_uniform(rng, 3, 30)))
    return wave * ((ages > 0) & (ages < rng.integers(4, 16)))


def _bleach(rng: Generator, light: np.ndarray) -> np.ndarray:
    """What photobleaching takes from a region, which then recovers."""
    taken = rng.uniform(0.2, 0.9) * _patch(rng, light[0], rng.uniform())
    return -light * np.multiply.outer(_course(rng, len(light), 2), taken)


def flood(rng: Generator, light: np.ndarray) -> np.ndarray:
    """A stimulating laser, in some rows, a region or all of some frames."""
    added, height = np.zeros_like(light), log_uniform(rng, 10, 3000) * light.mean() ** 0.5
    rows, region = int(log_uniform(rng, 1, 30)), _patch(rng, light[0], rng.uniform())
    anywhere, region = rng.uniform() < 0.5, region if rng.uniform() < 0.35 else 1
    for frame in np.flatnonzero(_course(rng, len(light), 1)):
        if anywhere:
            added[frame, (top := rng.integers(light.shape[1])) : top + rows] = height
        else:
            added[frame] = height * region
    return added


def happen(
    rng: Generator, light: np.ndarray, excess: float, floor: float, *, thin: bool = False
) -> Marks:
    """Add events to expected photons, in place. The variance is ``excess · light + floor``.

    With ``thin`` most are brief curves, rings or lines, a pixel or two wide.
    """
    frames, size = light.shape[:2]
    labels, probes = np.zeros(light.shape, np.uint8), np.zeros(light.shape)
    # The events of one recording are mostly of one kind.
    usual = rng.choice(len(_SHAPES), p=_SHAPE_ODDS), rng.choice(5, p=(0.35, 0.2, 0.15, 0.2, 0.1))
    scale, height, dark, standing = rng.uniform(), log_uniform(rng, 5, 16), *rng.uniform(size=2)
    if thin:
        usual = rng.choice(len(_SHAPES), p=_THIN_ODDS), rng.choice(3, p=(0.7, 0.2, 0.1))
        scale, height, dark = scale / 2, 1.4 * height, dark / 1.5
    height *= log_uniform(rng, 1, 30) if rng.uniform() < 0.12 else 1
    count = int(log_uniform(rng, 2, 2.5 * frames + 2) / (1 if usual[0] == 0 else 3)) + 1
    found = []
    for number in range(min(count, 250)):
        shape, kind = usual if rng.uniform() < 0.8 else rng.integers((len(_SHAPES), 5))
        if (special := rng.uniform() + (number > 3)) < 0.1:
            found.append(np.maximum(_bleach(rng, light), -light))
        elif special < 0.15:
            light += flood(rng, light)
            continue
        else:
            image = _SHAPES[shape](rng, light[rng.integers(frames)], scale)
            event = np.multiply.outer(_course(rng, frames, kind), image)
            if special < 0.26:
                event = _front(rng, frames, size)
            elif standing < 0.4 and shape < 5:  # it is seen at rest too, as a membrane is
                light += image * log_uniform(rng, 1, 12) * np.sqrt(excess * light.mean() + floor)
            clearest = np.sqrt((event**2 / (excess * light + floor)).sum(axis=(1, 2)).max())
            event *= height * rng.lognormal(0, 0.25) / (clearest + 1e-9)
            found.append(np.maximum(-event if dark < 0.2 else event, -0.9 * light))
        light += found[-1]
    for label, event in enumerate(found, 1):
        change = np.diff(event, axis=0, prepend=event[:1])
        for frame in np.flatnonzero(np.abs(change).max(axis=(1, 2))):
            step = change[frame]
            variance = excess * np.minimum(light[frame], light[frame - 1]) + floor
            if np.sum(step**2) > CLEAR * np.sqrt(np.sum(step**2 * variance)):
                where = np.abs(step) > 0.05 * np.abs(step).max()
                labels[frame - 1 : frame + 1, where] = label
                probes[frame - 1 : frame + 1, where] = step[where] / np.sum(step**2)
    return Marks(labels, probes)
