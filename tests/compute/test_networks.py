"""Each shipped network is pinned from pixels to output, and each pin must notice a fault."""

from dataclasses import replace

import numpy as np
import pytest

import napari_nlden as nlden
from napari_nlden.compute import ratio
from napari_nlden.compute.joining import evidence
from napari_nlden.compute.noise import mlp_inputs
from napari_nlden.compute.wiener import step
from recipes.vectors import FILE, PINS

# Room for another processor's rounding. Each fault below moves an output over ten times as far.
TOLERANCE = 3e-3


def deviation(name):
    with np.load(FILE) as stored:
        found = PINS[name].run(stored[PINS[name].image])
        assert found.shape == stored[name].shape
        return np.abs(found - stored[name]).max()


@pytest.mark.parametrize("name", PINS)
def test_a_network_gives_its_stored_output(name):
    assert deviation(name) < TOLERANCE


def spoil(monkeypatch, owner, name, change):
    """Pass whatever a function returns through ``change``."""
    function = getattr(owner, name)
    monkeypatch.setattr(owner, name, lambda *args: change(function(*args)))


def swapped(values, first, second):
    values = values.copy()
    values[first], values[second] = values[second].copy(), values[first].copy()
    return values


@pytest.mark.parametrize("image", ["plane", "enlarged", "movie"])
def test_two_swapped_groups_of_the_noise_networks_inputs_are_noticed(monkeypatch, image):
    groups = "scatter, by ring", "low scatter, by ring"
    spoil(monkeypatch, mlp_inputs, "_of_the_image", lambda named: swapped(named, *groups))
    assert deviation(f"noise inputs, {image}") > 10 * TOLERANCE
    assert deviation(f"noise network, {image}") > 10 * TOLERANCE


def test_the_noise_network_refuses_inputs_in_another_order(monkeypatch):
    spoil(monkeypatch, mlp_inputs, "_of_each_frequency", lambda x: dict(reversed(x.items())))
    with pytest.raises(ValueError, match=r"own\[0\] its card names 'gap of the mean'"):
        deviation("noise network, plane")


@pytest.mark.parametrize("name", ["auto", "fast"])
def test_swapped_inputs_of_the_wiener_step_are_noticed(monkeypatch, name):
    spoil(monkeypatch, step, "frequency_inputs", lambda inputs: swapped(inputs.T, 0, 1).T)
    assert deviation(f"preset {name}") > 10 * TOLERANCE


def test_a_transposed_filter_of_the_preset_global_is_noticed(monkeypatch):
    def transposed(model):
        window, *others = model.windows
        first, *rest = window.features
        first = replace(first, image=np.transpose(first.image).tolist())
        return replace(model, windows=(replace(window, features=(first, *rest)), *others))

    denoise, spoilt = nlden.denoise, transposed(nlden.Model.preset("global"))
    monkeypatch.setattr(
        nlden, "denoise", lambda image, _, noise: denoise(image, spoilt, noise=noise)
    )
    assert deviation("preset global") > 10 * TOLERANCE


def test_another_width_of_the_kernel_for_ratios_is_noticed(monkeypatch):
    spoil(monkeypatch, ratio, "trained", lambda model: replace(model, sigma=1.2))
    assert deviation("ratio") > 10 * TOLERANCE


@pytest.mark.parametrize("name", ["joining", "joining, frames that share little"])
@pytest.mark.parametrize("places", [(0, 4), (36, 38)], ids=["pixels", "cells"])
def test_swapped_inputs_of_the_joining_are_noticed(monkeypatch, name, places):
    spoil(monkeypatch, evidence.Evidence, "inputs", lambda x: swapped(x[0], *places)[None])
    assert deviation(name) > 10 * TOLERANCE
