"""What training measured stands, whatever the blind estimate says."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from scipy import ndimage

import napari_nlden as nlden
from napari_nlden.compute.bilevel import fitting
from napari_nlden.compute.noise import white_noise
from napari_nlden.compute.noise.frequencies import RADIUS
from napari_nlden.stacks import survey
from napari_nlden.stacks.denoiser import Denoiser
from napari_nlden.stacks.settings import Settings
from recipes.draws import Purpose, draw, seeded

FALLING = np.exp(-(RADIUS**2) / 40).reshape(16, 16) + 1e-3
SCENES = {
    "bright crowded spots": {"scene": "points", "psf": 0.7, "photons": 500, "detector": "CCD"},
    "bright lattice": {"scene": "lattice", "psf": 0.65, "photons": 1500, "detector": "counting"},
    "scanned fibres": {"scene": "fibres", "psf": 1.0, "photons": 30, "detector": "PMT"},
    "dim cells": {"scene": "cells", "psf": 1.5, "photons": 10, "detector": "EMCCD"},
}
MISTAKES = {
    "too high": lambda right: right.with_spectrum(900 * right.spectrum),
    "too low": lambda right: right.with_spectrum(right.spectrum / 9),
    "spectrum": lambda right: replace(right, spectrum=FALLING / FALLING.mean()),
    "smaller sizes": lambda right: replace(right, coarser=white_noise(9 * right.sigma, 0.0)),
    "uneven": lambda right: replace(right, uneven=True),
    "pattern": lambda right: right.with_pattern(np.full((16, 16), 5.0)),
    "doubt": lambda right: replace(right, doubtful=True),
    "none": lambda right: white_noise(0.0, 0.0),
}


@pytest.fixture(autouse=True)
def no_tuning(monkeypatch):
    monkeypatch.setattr(fitting, "tune", lambda model, learn, examples, report: report(1, 1, model))


def force(monkeypatch, noise):
    monkeypatch.setattr(survey, "estimate", lambda *_, **__: noise)


def gain(denoiser, noisy, clean):
    return 10 * np.log10(np.var(noisy - clean) / np.mean((denoiser.denoise().data - clean) ** 2))


@cache
def frames(scene):
    rng = seeded(Purpose.TESTS, list(SCENES).index(scene))
    found = draw(rng, 128, 5, motion="still", **SCENES[scene])
    return found.noisy, found.clean[0]


@pytest.mark.parametrize("target", ["clean", "second frame", "still field"])
@pytest.mark.parametrize("scene", SCENES)
def test_every_kind_of_target_mends_an_estimate_that_erases(scene, target, monkeypatch):
    (*noisy, fresh), clean = frames(scene)
    force(monkeypatch, replace(white_noise(fresh.std(), 0.0), spectrum=FALLING / FALLING.mean()))
    if target == "still field":
        model = nlden.train(np.array(noisy), model="fast", axes="TYX").model
    else:
        model = nlden.train(noisy[0], clean if target == "clean" else noisy[1], "fast").model
    denoiser = Denoiser(fresh, Settings(model))
    assert not denoiser.channel(0).calibration.misfit
    assert denoiser.channel(0).calibration.noise.sigma == pytest.approx(
        np.std(fresh - clean), rel=0.25
    )
    assert gain(denoiser, fresh, clean) > -0.05


@pytest.mark.parametrize("scene", SCENES)
def test_no_mistake_of_the_estimate_changes_the_result(scene, monkeypatch):
    (first, *_, fresh), clean = frames(scene)
    force(monkeypatch, white_noise(0.0, 0.0))
    model = nlden.train(first, clean, "fast").model
    denoiser = Denoiser(fresh, Settings(model))
    right, expected = denoiser.channel(0).calibration.noise, gain(denoiser, fresh, clean)
    for name, mistake in MISTAKES.items():
        force(monkeypatch, mistake(right))
        denoiser = Denoiser(fresh, Settings(model))
        found = denoiser.channel(0).calibration
        assert not (found.misfit or found.noise.doubtful or found.coarser), name
        assert found.noise.pattern is None, name
        assert gain(denoiser, fresh, clean) == pytest.approx(expected, abs=0.15), name


def test_a_sharp_specimen_is_not_taken_for_uneven_noise_under_too_high_a_profile(monkeypatch):
    (first, *_, fresh), clean = frames("bright crowded spots")
    force(monkeypatch, replace(white_noise(1.0, 0.0), uneven=True))
    model = nlden.train(first, clean, "fast").model
    (profile,) = model.noises
    high = replace(profile, curve=(np.array(profile.curve) * (1, 1.4, 1)).tolist())
    assert gain(Denoiser(fresh, Settings(replace(model, noises=(high,)))), fresh, clean) > -0.05


def test_a_profile_from_a_plain_field_holds_under_crowded_spots(monkeypatch):
    rng = np.random.default_rng(0)
    plain = np.add.outer(np.linspace(5, 200, 128), np.linspace(5, 200, 128))
    spots = 10 + ndimage.gaussian_filter(2000.0 * (rng.uniform(size=plain.shape) < 0.05), 0.7)
    model = nlden.train(rng.poisson(plain), plain, "fast").model
    force(monkeypatch, white_noise(spots.std(), 0.0))
    assert gain(Denoiser(noisy := rng.poisson(spots), Settings(model)), noisy, spots) > 0


def test_smoothed_noise_gets_its_smaller_size_and_a_volume_its_noise(monkeypatch):
    noisy, clean = (ndimage.gaussian_filter(x, 1.0, axes=(-2, -1)) for x in frames("dim cells"))
    force(monkeypatch, white_noise(0.0, 0.0))
    model = nlden.train(noisy[0], clean, "fast").model
    assert Denoiser(noisy[1], Settings(model)).channel(0).calibration.noise.halvings == 1
    assert gain(Denoiser(noisy, Settings(model, axes="ZYX", joint="ZYX")), noisy, clean) > 1
