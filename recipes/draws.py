"""Seeded draws of a whole acquisition: scene, optics, light, motion and detector.

Each choice spans what microscopes really meet, however hard, so that the worst of some hundred
draws says more than the mean of a few tidy ones. The recipes train on these draws and
`benchmarks.worst_case` scores them, each under a `Purpose` of its own, so they share no image.
"""

from collections.abc import Callable
from dataclasses import dataclass
from enum import IntEnum

import numpy as np
from numpy.random import Generator
from scipy import fft, ndimage

from napari_nlden.samples import simulate
from napari_nlden.samples.simulate import log_uniform
from recipes import structures

PSF = (0.6, 3.0)  # standard deviation, in pixels
PHOTONS = (0.2, 2000.0)  # a pixel, on average
_FINE = 2  # scenes are drawn this many times finer than the pixels, which then alias them
_BILINEAR = 1 / 6 / _FINE**2  # the variance of the blur that placing points on that grid adds


class Purpose(IntEnum):
    """The first part of a draw's seed."""

    NOISE_NETWORK = 1
    PRESETS = 2
    VALIDATION = 3
    REPORT = 4
    TESTS = 5
    JOINING = 6


@dataclass(frozen=True)
class Draw:
    """Frames shaped (frames, Y, X), their expectation, and what was drawn."""

    noisy: np.ndarray
    clean: np.ndarray
    scene: str
    psf: float
    photons: float
    motion: str
    detector: str

    def __str__(self) -> str:
        motion = f", {self.motion}" if len(self.noisy) > 1 else ""
        optics = f"PSF {self.psf:.2f}, {self.photons:.1f} photons"
        return f"{self.scene}, {optics}, {self.detector}{motion}"


# Scenes. Each gives emitters: their places on the fine grid, and their light.

Emitters = tuple[np.ndarray, np.ndarray]


def _points(rng: Generator, size: int) -> Emitters:
    count = max(int(log_uniform(rng, 1e-3, 0.25) * size**2), 1)
    spread = rng.uniform(0, 0.8) * (rng.uniform() < 0.7)
    return rng.uniform(0, size, (count, 2)), rng.lognormal(0, spread, count)


def _fibres(rng: Generator, size: int) -> Emitters:
    length = int(log_uniform(rng, 10, size))
    count = max(int(log_uniform(rng, 0.01, 0.8) * size**2 / length), 1)
    return simulate.curves(rng, size, count, length, log_uniform(rng, 0.005, 0.15))


def _cells(rng: Generator, size: int) -> Emitters:
    kinds = (structures.nuclei, structures.membranes, structures.clouds, structures.tubules)
    image = kinds[rng.integers(len(kinds))](rng, size)
    # Labelling is discrete, which gives bright specimens a fine grain of their own.
    image = image * rng.lognormal(0, rng.uniform(0, 0.7) * (rng.uniform() < 0.4), image.shape)
    places = np.indices((_FINE * size,) * 2).reshape(2, -1).T / _FINE
    return places, np.kron(image, np.ones((_FINE, _FINE))).ravel() + 1e-6


def _lattice(rng: Generator, size: int) -> Emitters:
    """Points in square or hexagonal rows, or stripes, as in an array, a crystal or a muscle."""
    period, kind = log_uniform(rng, 3, 16), rng.integers(3)
    second = (1j * period, np.exp(1j * np.pi / 3) * period, 0.5j)[kind]
    first, other = (np.arange(-size // abs(step), size / abs(step)) for step in (period, second))
    turn = np.exp(2j * np.pi * rng.uniform() * (rng.uniform() < 0.75))
    sites = np.add.outer(first * period, other * second).ravel() * turn
    places = np.column_stack([sites.real, sites.imag]) + size / 2 + rng.uniform(0, 1, 2)
    places += rng.normal(0, rng.uniform(0, 0.1) * period * (kind < 2), places.shape)
    places = places[((places >= 0) & (places < size)).all(axis=1)]
    return places, rng.lognormal(0, rng.uniform(0, 0.3), len(places))


SCENES = {"points": _points, "fibres": _fibres, "cells": _cells, "lattice": _lattice}
SCENE_ODDS = (0.35, 0.2, 0.3, 0.15)
MOTIONS = ("still", "drift", "shake", "flow", "diffusion", "blinking")
MOTION_ODDS = (0.3, 0.12, 0.12, 0.16, 0.15, 0.15)


def _moved(rng: Generator, emitters: Emitters, size: int, frames: int, motion: str) -> list:
    """Return the emitters of each frame."""
    places, light = emitters
    if motion == "still":
        return [emitters]
    speed, times = log_uniform(rng, 0.05, 4), np.arange(frames)[:, None, None]
    if motion == "blinking":
        duty, fades = log_uniform(rng, 0.05, 0.7), rng.uniform(0.2, 1)
        lit = [rng.uniform(size=len(light)) < duty]
        for _ in range(frames - 1):
            anew = rng.uniform(size=len(light)) < fades
            lit.append(np.where(anew, rng.uniform(size=len(light)) < duty, lit[-1]))
        steady = rng.uniform(0, 0.5) * (rng.uniform() < 0.5) + 1e-3
        return [(places, light * (steady + each)) for each in lit]
    if motion == "drift":
        shifts = times * rng.normal(0, speed / 2, 2)
    elif motion == "shake":
        shifts = rng.normal(0, speed, (frames, 1, 2))
    elif motion == "flow":
        field = np.stack([simulate.field(rng, size, 150, 3) for _ in "yx"], axis=-1)
        rows, columns = (places.astype(int) % size).T
        shifts = 4 * np.sin(times / 4) * min(speed, 1.5) * field[rows, columns]
    else:
        shifts = rng.normal(0, speed, (frames, *places.shape)).cumsum(axis=0)
    return [(places + shift, light) for shift in shifts]


def _imaged(rng: Generator, frames: list[Emitters], size: int, psf: float) -> np.ndarray:
    """Image emitters through a Gaussian or a round pupil, with some light from out of focus."""
    side = _FINE * size
    radius = _FINE * np.hypot(fft.fftfreq(side)[:, None], fft.rfftfreq(side))
    transfer = np.exp(-2 * np.pi**2 * (psf**2 - _BILINEAR) * radius**2)
    if rng.uniform() < 0.3:  # the Airy disc that this Gaussian approximates (Zhang et al., 2007)
        transfer = simulate.pupil(radius * psf / 0.42)
    haze = log_uniform(rng, 0.1, 3) * (rng.uniform() < 0.4)
    transfer = transfer + haze * np.exp(-2 * (np.pi * log_uniform(rng, 3, 12) * radius) ** 2)
    fine = (simulate.splat(_FINE * places, light, side) for places, light in frames)
    images = [simulate.convolve(image, transfer)[::_FINE, ::_FINE] for image in fine]
    return np.maximum(images, 0)


# Detectors. Each takes expected photons, and gives a recording and its expectation, in photons.

Recording = tuple[np.ndarray, np.ndarray]


def _ccd(rng: Generator, photons: np.ndarray) -> Recording:
    return rng.poisson(photons) + rng.normal(0, log_uniform(rng, 0.5, 6), photons.shape), photons


def _counting(rng: Generator, photons: np.ndarray) -> Recording:
    return rng.poisson(photons).astype(float), photons


def _scmos(rng: Generator, photons: np.ndarray) -> Recording:
    """Each pixel has an amplifier of its own, and a few are far noisier than most."""
    plane, usual = photons.shape[-2:], log_uniform(rng, 0.6, 1.8)
    extra = rng.lognormal(rng.uniform(-2.2, -0.9), rng.uniform(0.7, 1.3), plane)
    read = usual * (1 + np.minimum(extra, rng.uniform(6, 20)))
    return rng.poisson(photons) + read * rng.standard_normal(photons.shape), photons


def _emccd(rng: Generator, photons: np.ndarray) -> Recording:
    """The multiplication register gives each electron an exponential gain, and adds a few."""
    spurious = log_uniform(rng, 0.002, 0.05)
    read = rng.normal(-spurious, log_uniform(rng, 0.03, 0.5), photons.shape)
    return rng.gamma(rng.poisson(photons + spurious)) + read, photons


def _pmt(rng: Generator, photons: np.ndarray) -> Recording:
    """Pulses vary in height, and the amplifier carries them into the next pixels of the line."""
    shape = log_uniform(rng, 1, 8)
    pulses = rng.gamma(shape * rng.poisson(photons), 1 / shape)
    taps = rng.uniform(0.05, 0.7) ** np.arange(rng.choice([2, 2, 6]))
    noisy, clean = (
        sum(tap * np.roll(image, lag, -1) for lag, tap in enumerate(taps / taps.sum()))
        for image in (pulses, photons)
    )
    return noisy + rng.normal(0, log_uniform(rng, 0.02, 0.3), photons.shape), clean


DETECTORS: dict[str, Callable[[Generator, np.ndarray], Recording]] = {
    "CCD": _ccd,
    "counting": _counting,
    "sCMOS": _scmos,
    "EMCCD": _emccd,
    "PMT": _pmt,
}


def expected(
    rng: Generator, size: int, frames: int, scene: str, psf: float, motion: str
) -> np.ndarray:
    """Return noise-free frames of mean 1: a scene over a ground that is even or hazy."""
    emitters = SCENES[scene](rng, size)
    images = _imaged(rng, _moved(rng, emitters, size, frames, motion), size, psf)
    if rng.uniform() < 0.3:  # the specimen fills only part of the field
        extent = simulate.field(rng, size, 200, 3) + rng.uniform(-0.5, 1)
        images *= 0.5 + 0.5 * np.tanh(extent * log_uniform(rng, 1, 10))
    ground = ndimage.gaussian_filter(rng.standard_normal((size, size)), 12, mode="wrap")
    ground = np.exp(rng.uniform(0, 0.3) * (rng.uniform() < 0.5) * ground / ground.std())
    images = images / (images.mean() + 1e-12) + log_uniform(rng, 0.01, 4) * ground
    return np.broadcast_to(images / images.mean(), (frames, size, size)).copy()


def draw(
    rng: Generator,
    size: int = 128,
    frames: int = 1,
    *,
    scene: str | None = None,
    psf: float | None = None,
    photons: float | None = None,
    motion: str | None = None,
    detector: str | None = None,
) -> Draw:
    """Draw an acquisition; whatever is not given is chosen at random."""
    scene = scene or str(rng.choice(list(SCENES), p=SCENE_ODDS))
    psf, photons = psf or log_uniform(rng, *PSF), photons or log_uniform(rng, *PHOTONS)
    motion = motion or (str(rng.choice(MOTIONS, p=MOTION_ODDS)) if frames > 1 else "still")
    detector = detector or str(rng.choice(list(DETECTORS)))
    light = photons * expected(rng, size, frames, scene, psf, motion)
    noisy, clean = DETECTORS[detector](rng, light)
    if detector != "counting" and rng.uniform() < 0.6:  # digitised, over an offset
        gain = log_uniform(rng, 0.7, 8) * (1 if detector in ("CCD", "sCMOS") else 4)
        noisy, clean = np.round(gain * noisy + 100), gain * clean + 100
    return Draw(noisy, clean, scene, psf, photons, motion, detector)


def seeded(purpose: Purpose, number: int) -> Generator:
    """Return the random numbers of one draw."""
    return np.random.default_rng([purpose, number])
