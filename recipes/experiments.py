"""Ordinary experiments that joining could harm, each with its truth. Nothing is trained on them."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np
from numpy.random import Generator
from scipy import ndimage

from napari_nlden.samples import simulate

SIZE, READ_NOISE, FLOOD = 80, 1.5, 3000
Y, X = np.indices((SIZE, SIZE))


class Event(NamedTuple):
    """Expected photons, and the ``probe`` whose product with a movie is the share that it keeps.

    That is 1 for the truth, and 0 for the ``baseline``.
    """

    clean: np.ndarray
    baseline: np.ndarray
    probe: np.ndarray

    def kept(self, result: np.ndarray) -> float:
        """Return the share of the event that a result holds."""
        shown, whole = (np.sum((one - self.baseline) * self.probe) for one in (result, self.clean))
        return float(shown / whole)


def expose(rng: Generator, clean: np.ndarray) -> np.ndarray:
    """Return what a camera records."""
    return (rng.poisson(clean) + rng.normal(0, READ_NOISE, clean.shape)).astype(np.float32)


def spots(places: np.ndarray, width: float) -> np.ndarray:
    """Return the sum of Gaussians of height 1."""
    down, across = np.exp(-((np.arange(SIZE) - places.T[..., None]) ** 2) / (2 * width**2))
    return down.T @ across


def _still(rng: Generator, frames: int, photons: float) -> np.ndarray:
    scene = np.exp(0.5 * simulate.field(rng, SIZE, 40, 4))
    return np.tile(photons * scene / scene.mean(), (frames, 1, 1))


def _brief(baseline: np.ndarray, shapes: list[np.ndarray], snr: float, every: int) -> Event:
    """Light the shapes in turn for one frame, at this height over a matched filter's noise."""
    signal = np.zeros_like(baseline)
    for number, frame in enumerate(range(4, len(baseline) - 2, every)):
        shape = shapes[number % len(shapes)]
        noise = np.sqrt(np.sum(shape**2 * (baseline[frame] + READ_NOISE**2)))
        signal[frame] = snr * noise * shape / np.sum(shape**2)
    return Event(baseline + signal, baseline, signal)


def voltage_spikes(rng: Generator) -> Event:
    """The membrane of one of four cells dims."""
    centres = np.array([(20, 20), (20, 58), (58, 22), (57, 57)]) + rng.uniform(-3, 3, (4, 2))
    rings = [np.exp(-((np.hypot(Y - y, X - x) - rng.uniform(6, 11)) ** 2) / 2) for y, x in centres]
    return _brief(_still(rng, 96, 15) + 50 * sum(rings), rings, -9, 7)


def dendrites(rng: Generator) -> Event:
    """One of three thin, faint branches lights up."""
    middles = (y + 4 * np.sin(X / rng.uniform(8, 16) + rng.uniform(0, 6)) for y in (16, 40, 64))
    lines = [np.exp(-((Y - middle) ** 2) / 2.5) * (np.abs(X - 40) < 32) for middle in middles]
    return _brief(_still(rng, 96, 8) + 4 * sum(lines), lines, 10, 8)


def scan_lines(rng: Generator) -> Event:
    """Something lights up for as long as one row takes to scan."""
    return _brief(_still(rng, 48, 20), [1.0 * (row == Y) for row in rng.choice(SIZE, 6)], 15, 8)


def flashes(rng: Generator, snr: float = 6, width: float = 1.5) -> Event:
    """Small spots flash, each in a place of its own."""
    shapes = [spots(rng.uniform(6, SIZE - 6, (1, 2)), width) for _ in range(32)]
    return _brief(_still(rng, 68, 5), shapes, snr, 2)


def calcium_front(rng: Generator) -> Event:
    """A wave of 0.9 standard deviations spreads from a point, by 3.5 pixels a frame."""
    baseline, radii = _still(rng, 64, 10), np.hypot(Y - rng.uniform(30, 50), X - 40)
    wave = np.zeros_like(baseline)
    wave[21:31] = 3.1 * np.exp(-((radii - 3.5 * np.arange(1, 11)[:, None, None]) ** 2) / 4.5)
    return Event(baseline + wave, baseline, wave)


def single_molecules(rng: Generator) -> Event:
    """Each stands 8 standard deviations clear until it bleaches, or from when it binds."""
    clean, probe = np.full((2, 80, SIZE, SIZE), 10.0) * [[[[1]]], [[[0]]]]
    for place in 9 + 10.3 * np.array(list(np.ndindex(7, 7))):
        molecule, at, sign = 19 * spots(place[None], 1.2), rng.integers(8, 72), rng.choice([-1, 1])
        clean[slice(at, None) if sign > 0 else slice(at)] += molecule
        probe[at - 1 : at + 1] += sign * np.array([-molecule, molecule])
    return Event(clean, np.zeros_like(clean), probe)


def frap(rng: Generator) -> Event:
    """Four small discs are bleached to 40 % in turn, and recover within a few frames."""
    baseline = _still(rng, 64, 12)
    lost, probe = np.zeros((2, *baseline.shape))
    for at, (y, x) in zip((10, 24, 38, 52), ((20, 20), (20, 60), (60, 20), (60, 60)), strict=True):
        disc = ndimage.gaussian_filter(1.0 * (np.hypot(Y - y, X - x) < 6), 1)
        lost[at:] += 0.6 * np.multiply.outer(np.exp(-np.arange(64 - at) / 2), disc)
        probe[at] = disc > 0.5
    return Event(baseline * (1 - lost), baseline, probe)


EVENTS: dict[str, Callable[[Generator], Event]] = {
    "voltage spikes on a membrane, SNR 9": voltage_spikes,
    "a dendrite that lights up, SNR 10": dendrites,
    "a travelling calcium front": calcium_front,
    "a single molecule's step, in its own frame": single_molecules,
    "the depth of a fast FRAP bleach": frap,
    "one row of pixels, SNR 15": scan_lines,
    "a flash, SNR 6": flashes,
    "a flash, SNR 12": lambda rng: flashes(rng, 12),
    "a flash as sharp as a pixel, SNR 12": lambda rng: flashes(rng, 12, 0.7),
}


def crowded_particles(rng: Generator) -> np.ndarray:
    """Bright particles, one to every 16 pixels, diffuse."""
    paths = rng.uniform(0, SIZE, (400, 2)) + rng.normal(0, 1.5, (32, 400, 2)).cumsum(axis=0)
    return np.array([50 + 600 * spots(places % SIZE, 1.2) for places in paths])


def flooded_rows(rng: Generator) -> np.ndarray:
    """A stimulating laser floods five rows of every seventh frame."""
    clean = _still(rng, 48, 5)
    for frame in range(5, 48, 7):
        clean[frame, (row := rng.integers(SIZE - 5)) : row + 5] += FLOOD
    return clean


def blinking_molecules(rng: Generator) -> np.ndarray:
    """Each is on for one frame, as in localisation microscopy."""
    return np.array([10 + 100 * spots(each, 0.8) for each in rng.uniform(0, SIZE, (48, 9, 2))])


def still_fine_detail(rng: Generator) -> np.ndarray:
    """Crowded, sharp beads that do not move."""
    return np.tile(20 + 300 * spots(rng.uniform(0, SIZE, (1000, 2)), 0.7), (32, 1, 1))


def unlike_volumes(rng: Generator) -> np.ndarray:
    """Every volume shows another specimen."""
    fields = ndimage.gaussian_filter(rng.normal(size=(6, 16, 48, 48)), (0, 2, 2, 2), mode="wrap")
    return 6 * np.exp(0.6 * fields / fields.std())


def still_volumes(rng: Generator) -> np.ndarray:
    """Every volume shows the same one."""
    return np.tile(unlike_volumes(rng)[0, :8], (12, 1, 1, 1))


def faint_clouds(rng: Generator) -> np.ndarray:
    """Broad changes, far under the noise of a pixel, that no two frames share."""
    return np.array([20 + 0.9 * simulate.field(rng, SIZE, 60, 6) for _ in range(24)])


def trembling_planes(rng: Generator) -> np.ndarray:
    """The planes of each volume are scanned in turn, while the specimen shakes."""
    volume, shifts = 3 * unlike_volumes(rng)[0, :5], rng.normal(0, 1.5, (16, 5, 2))
    shifted = partial(ndimage.shift, mode="grid-wrap")
    return np.array([list(map(shifted, volume, each)) for each in shifts])


HARD: dict[str, Callable[[Generator], np.ndarray]] = {
    "crowded particles in motion": crowded_particles,
    "a laser floods some rows; the rest": flooded_rows,
    "blinking molecules": blinking_molecules,
    "faint clouds that share nothing": faint_clouds,
    "still, fine detail": still_fine_detail,
    "4D in which each volume differs": unlike_volumes,
    "4D in which each plane trembles": trembling_planes,
    "4D that is still": still_volumes,
}
