"""The Wiener step against a slow twin, which also pins what saved rules mean."""

import numpy as np
import pytest
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft, signal, special

from napari_nlden.compute.model.parts import Wiener
from napari_nlden.compute.wiener.step import WienerStep, mean_energy

MAGNITUDE = np.hypot(*np.indices((16, 16)))
RING = np.searchsorted([0.5, 1.5, 2.5, 3.5, 4.5, 5.5, 6.5, 7.5, 9, 10.5, 12, 14, 16], MAGNITUDE)
TAPER = np.outer(*[np.sin(np.pi * np.arange(1, 17) / 17) ** 2] * 2)


class KnownNoise:
    sigma, pattern = 1.0, None
    spectrum = np.outer(np.linspace(1.5, 0.5, 16), np.linspace(1.2, 0.8, 16))

    def variance(self, level):
        return 1 + 0.02 * np.abs(level)


class WhiteNoise:
    sigma, spectrum, pattern = 1.0, np.ones((16, 16)), None

    def variance(self, level):
        return np.ones_like(level)


def log(energy, floor):
    fraction, exponent = np.frexp(energy + floor)
    return 0.5 * (exponent + 2 * fraction - 2)


def smooth(energy, decay):
    for axis in (-1, -1, -2, -2):
        start = decay * np.take(energy, [0], axis)
        energy = np.flip(signal.lfilter([1 - decay], [1, -decay], energy, axis, start)[0], axis)
    return energy


def around(energy, distance):
    def total(values):
        wide = np.pad(values, [(distance, distance)] * 2 + [(0, 0)] * 2)
        middle, far = slice(distance, -distance), 2 * distance
        return wide[far:, middle] + wide[:-far, middle] + wide[middle, far:] + wide[middle, :-far]

    return total(energy) / (total(np.ones_like(energy)) + 1e-6)


def ring_means(energy):
    return np.stack([energy[..., ring == RING].mean(-1) for ring in range(14)], axis=-1)


def twin(wiener, image, noise, mean):
    blocks = sliding_window_view(image, (16, 16))[::4, ::4]
    coefficients = fft.dctn(blocks, axes=(2, 3), norm="ortho")
    variance = noise.variance(blocks.mean(axis=(2, 3), keepdims=True))
    energy = coefficients**2 / variance / noise.spectrum
    energy[..., 0, 0] = (energy[..., 0, 1] + energy[..., 1, 0]) / 2
    rings, near, mean_rings = ring_means(energy), around(energy, 1), ring_means(mean)
    local = [near, smooth(energy, 0.3), smooth(around(energy, 2), 0.3), smooth(near, 0.55)]
    bands = [rings[..., a:b].mean(-1)[..., None, None] for a, b in ((1, 4), (4, 9), (11, 14))]
    whole = [mean, mean_rings[RING], mean_rings[1:4].mean()]
    inputs = [log(energy, 0.5), *(log(e, 0.2) for e in [*local, rings[..., RING]])]
    inputs += [*(log(e, 0.1) for e in bands), np.log2(variance) / 4]
    inputs += [np.log2(np.maximum(e - 1, 0) + 0.06) / 4 for e in whole]
    inputs += [np.log2(MAGNITUDE + 1) / 2 - 1, np.log2(noise.spectrum) / 4, 1]
    units = np.maximum(np.stack(np.broadcast_arrays(*inputs), -1) @ np.transpose(wiener.hidden), 0)
    shares = special.expit(np.moveaxis(units @ np.transpose(wiener.output), -1, 0))
    taken = shares * coefficients * np.minimum(1, 25 / energy) * (MAGNITUDE > 0)
    pieces = fft.idctn(taken, axes=(3, 4), norm="ortho") * TAPER
    total, cover = np.zeros((2, *image.shape)), np.zeros(image.shape)
    for y, x in np.ndindex(blocks.shape[:2]):
        total[:, 4 * y : 4 * y + 16, 4 * x : 4 * x + 16] += pieces[:, y, x]
        cover[4 * y : 4 * y + 16, 4 * x : 4 * x + 16] += TAPER
    return total / cover - (total / cover).mean(axis=(1, 2), keepdims=True)


def scene(shape):
    rng = np.random.default_rng(0)
    image = 9 * np.sin(np.indices(shape).sum(0) / 3) + rng.normal(size=shape)
    wiener = Wiener(rng.normal(0, 0.3, (5, 16)), rng.normal(0, 0.5, (2, 5)))
    return wiener, image.astype(np.float32), mean_energy([image], KnownNoise())


@pytest.mark.parametrize("shape", [(16, 16), (28, 44), (140, 160)])
def test_it_equals_its_twin(shape):
    wiener, image, mean = scene(shape)
    removed = WienerStep(wiener, image, 0.0, KnownNoise(), mean).removed()
    expected = twin(wiener, image.astype(float), KnownNoise(), mean)
    np.testing.assert_allclose(removed, expected, atol=2e-4)


def test_its_gradient_matches_finite_differences_of_the_twin():
    wiener, image, mean = scene((28, 44))
    rng = np.random.default_rng(1)
    slopes, hidden, output = (rng.normal(size=shape) for shape in ((2, 28, 44), (5, 16), (2, 5)))
    by_hidden, by_output = WienerStep(wiener, image, 0.0, KnownNoise(), mean).gradient(slopes)
    moved = [Wiener(wiener.hidden + h * hidden, wiener.output + h * output) for h in (1e-6, -1e-6)]
    ahead, behind = (
        np.sum(slopes * twin(w, image.astype(float), KnownNoise(), mean)) for w in moved
    )
    found = np.sum(by_hidden * hidden) + np.sum(by_output * output)
    assert found == pytest.approx((ahead - behind) / 2e-6, rel=2e-3)


@pytest.mark.parametrize("shape", [(3, 5), (21, 35)])
def test_a_rule_that_takes_everything_leaves_only_block_means(shape):
    image = np.random.default_rng(2).normal(0, 0.5, shape).astype(np.float32)
    everything = Wiener([[0] * 15 + [1]], [[30], [-30]])
    step = WienerStep(everything, image, 0.0, WhiteNoise(), mean_energy([image], WhiteNoise()))
    taken, spared = step.removed()
    assert np.std(image - taken) < 0.1 * image.std()
    assert np.abs(spared).max() < 1e-6


def test_mean_energy_finds_a_wave_and_ignores_nan():
    stack = np.random.default_rng(3).normal(size=(4, 256, 256))
    stack += np.cos(np.pi * 6 / 16 * np.arange(256))
    stack[0, :40] = np.nan
    energy = mean_energy(list(stack), WhiteNoise())
    assert np.unravel_index(energy.argmax(), energy.shape) == (0, 6)
    assert energy[2:].mean() == pytest.approx(1, abs=0.02)
