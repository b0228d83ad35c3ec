import configparser
import doctest
import inspect
import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import napari_nlden as nlden
from napari_nlden import samples

ROOT = Path(__file__).parents[1]


def test_importing_the_package_loads_nothing_heavy():
    code = "import sys, napari_nlden as n; n.Model.preset('auto'); print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert "napari_nlden" in loaded
    assert not {"napari", "qtpy", "numba", "dask", "pyNFFT3"} & set(loaded)


def test_every_package_of_several_modules_has_an_import_contract():
    contracts = configparser.ConfigParser()
    contracts.read(ROOT / ".importlinter")
    covered = {one["containers"] for one in contracts.values() if one.get("exhaustive") == "true"}
    packages = {
        ".".join(init.parent.relative_to(ROOT / "src").parts)
        for init in (ROOT / "src").rglob("__init__.py")
        if len([*init.parent.glob("*.py"), *init.parent.glob("*/__init__.py")]) > 2
    }
    assert covered == packages


@pytest.mark.parametrize("module", [nlden, nlden.compute])
def test_every_public_name_loads_and_is_in_the_reference(module):
    reference = (ROOT / "docs" / "using" / "python.md").read_text("utf-8")
    for name in module.__all__:
        assert getattr(module, name).__doc__
        assert re.search(rf"`(\w+\.)?{name}\b", reference), name


PUBLIC = [getattr(module, name) for module in (nlden, nlden.compute) for name in module.__all__]
SAMPLES = [samples.fluorescence_pair, samples.noisy_cell, samples.time_lapse]
SAMPLES += [samples.nuclei, samples.neurons, samples.particles, samples.biosensor]
PUBLIC += SAMPLES


@pytest.mark.parametrize("public", [nlden.Model, *filter(inspect.isfunction, PUBLIC)])
def test_a_public_docstring_is_whole_and_its_examples_run(public, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    text, module = inspect.getdoc(public), inspect.getmodule(public)
    if inspect.isfunction(public):
        described = text.split("Parameters\n---")[1].split("Returns\n---")
        assert len(described) == 2
        assert set(inspect.signature(public).parameters) <= set(re.findall(r"\w+", described[0]))
    names = {"np": np, **vars(module)}
    test = doctest.DocTestParser().get_doctest(text, names, public.__name__, None, 0)
    failed, attempted = doctest.DocTestRunner().run(test)
    assert attempted and not failed


@pytest.mark.parametrize("sample", SAMPLES)
def test_samples_are_repeatable_with_unbiased_noise(sample):
    noisy, clean = sample()
    np.testing.assert_array_equal(noisy, sample()[0])
    assert abs(np.mean(noisy - clean)) < 0.01 * np.std(noisy - clean)
