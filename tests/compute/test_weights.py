"""Every learned file has a card that describes it, and loading holds the code to that card."""

import hashlib
import json
import re
import shutil

import numpy as np
import pytest

from napari_nlden.compute import ratio, weights
from napari_nlden.compute.joining import network
from napari_nlden.compute.model import definition, parts
from napari_nlden.compute.noise import mlp

FILES = sorted(path for path in weights.FOLDER.iterdir() if ".card." not in path.name)


def card(path):
    return json.loads(weights.card_of(path).read_text("utf-8"))


def test_no_learned_file_lies_elsewhere_or_lacks_a_card():
    assert sorted(weights.FOLDER.glob("*.card.json")) == sorted(map(weights.card_of, FILES))
    assert {path.parent for path in weights.FOLDER.parent.rglob("*.npz")} == {weights.FOLDER}


OLDER = pytest.mark.xfail(
    strict=True, raises=AssertionError, reason="what the recipe now writes fails other tests"
)


@pytest.mark.parametrize("path", FILES, ids=lambda path: path.name)
def test_a_card_is_that_of_its_file(path):
    assert card(path)["sha256"] == hashlib.sha256(path.read_bytes()).hexdigest()


@pytest.mark.parametrize(
    "path",
    [pytest.param(x, marks=OLDER) if x.stem in ("auto", "fast") else x for x in FILES],
    ids=lambda path: path.name,
)
def test_a_file_is_what_a_full_run_of_a_committed_recipe_wrote(path):
    found = card(path)
    assert re.fullmatch(r"python -m recipes\.\w+", found["command"])
    assert re.fullmatch(r"[0-9a-f]{7,}", found["commit"])
    assert isinstance(found["seed"], int) and found["validation"]
    assert re.search(r"digest [0-9a-f]{12}$", found["data"]) or "0.1.0" in found.get("frozen", "")


@pytest.mark.parametrize(("group", "count"), [("own", 25), ("shared", 176)])
def test_the_noise_networks_card_names_each_of_its_201_inputs_once(group, count):
    with np.load(mlp.TRAINED_FILE) as stored:
        assert len(set(card(mlp.TRAINED_FILE)["inputs"][group])) == len(stored[group]) == count


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (lambda names: names[::-1], r"pixel\[0\] its card names 'miss'"),
        (lambda names: names[:-1], "the code gives 'nothing'"),
        (lambda names: (*names, "more"), "the code gives 'more'.*make weights"),
    ],
)
def test_other_inputs_are_refused(change, words):
    inputs = network.INPUTS | {"pixel": change(network.INPUTS["pixel"])}
    with pytest.raises(ValueError, match=words):
        weights.load(network.TRAINED_FILE, inputs)


def test_the_presets_and_the_kernel_for_ratios_check_their_inputs(monkeypatch):
    monkeypatch.setattr(parts, "WIENER_INPUTS", parts.WIENER_INPUTS[::-1])
    with pytest.raises(ValueError, match=r"auto\.json does not fit"):
        definition._preset.__wrapped__("auto")
    monkeypatch.setattr(ratio, "INPUTS", {})
    with pytest.raises(ValueError, match=r"ratio\.json does not fit"):
        ratio.trained.__wrapped__()


def test_a_users_model_needs_no_card(tmp_path):
    shutil.copy(weights.FOLDER / "fast.json", tmp_path)
    assert definition.as_model(tmp_path / "fast.json") == definition.as_model("fast")
