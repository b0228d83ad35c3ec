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
PAGES = [ROOT / "README.md", ROOT / "recipes/README.md", *sorted((ROOT / "docs").glob("*.md"))]


def examples(page):
    return re.findall(r"^```python\n(.*?)^```", page.read_text("utf-8"), re.DOTALL | re.MULTILINE)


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
    reference = (ROOT / "docs" / "reference.md").read_text("utf-8")
    for name in module.__all__:
        assert getattr(module, name).__doc__
        assert re.search(rf"`(\w+\.)?{name}\b", reference), name


PUBLIC = [getattr(module, name) for module in (nlden, nlden.compute) for name in module.__all__]
PUBLIC += [samples.fluorescence_pair, samples.noisy_cell, samples.time_lapse]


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


@pytest.mark.parametrize("sample", [samples.fluorescence_pair, samples.noisy_cell])
def test_samples_are_repeatable_with_unbiased_noise(sample):
    noisy, clean = sample()
    np.testing.assert_array_equal(noisy, sample()[0])
    assert abs(np.mean(noisy - clean)) < 0.01 * np.std(noisy - clean)


@pytest.mark.parametrize("page", list(filter(examples, PAGES)), ids=lambda page: page.name)
def test_the_examples_in_the_docs_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    exec(compile("\n".join(examples(page)), page.name, "exec"), {})


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_the_links_in_the_docs_lead_somewhere(page):
    links = re.findall(r"\]\((?!https?:|#)([^)#]+)", page.read_text("utf-8"))
    assert [link for link in links if not (page.parent / link).exists()] == []
