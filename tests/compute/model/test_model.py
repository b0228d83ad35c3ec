from dataclasses import FrozenInstanceError

import numpy as np
import pytest

from napari_nlden import Model
from napari_nlden.compute import Filter, Pixel, Ranked, Solver, Window
from napari_nlden.compute.model import as_model
from napari_nlden.compute.model.parts import Wiener
from napari_nlden.compute.model.presets import PRESETS


def test_the_papers_model_has_its_41_windows_and_is_frozen():
    model = Model.paper()
    assert (model.sigma, model.lam, model.mu) == (40, 7.48, 0.01)
    assert [len(window.features) for window in model.windows] == [3] * 40 + [1]
    assert sum(window.weight for window in model.windows) == pytest.approx(1)
    with pytest.raises(FrozenInstanceError):
        model.lam = 1


@pytest.mark.parametrize("name", PRESETS)
def test_every_preset_loads_under_its_name(name):
    assert as_model(name).name == name


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: Model.paper(sigma=0), "sigma is 0"),
        (lambda: Model.paper(lam=np.nan), "lam is nan"),
        (lambda: Model.paper(mu=-1), "mu is -1"),
        (lambda: Model.paper(patch_radius=10**6), "patch_radius"),
        (lambda: Model.preset("best"), "choose from auto"),
        (lambda: as_model("atuo"), "neither a preset"),
        (lambda: Model((), sigma=1, lam=1, mu=1), "at least one Window"),
        (lambda: Model((Window((Ranked(9),)),), sigma=1, lam=1, mu=1, patch_radius=1), "rank is 9"),
        (lambda: Window((Pixel(0, 0),) * 4), "give 1 to 3"),
        (lambda: Window((Pixel(0, 0),), support=((0, 0, 1.0),)), "support"),
        (lambda: Filter(np.ones((2, 2))), "odd side"),
        (lambda: Wiener(np.ones((3, 16)), np.ones((2, 4))), "output"),
        (lambda: Solver(backend="gpu"), "backend is 'gpu'"),
    ],
)
def test_a_bad_value_is_named(build, message):
    with pytest.raises(ValueError, match=message):
        build()
