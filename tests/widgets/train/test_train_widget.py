import ast
import threading
from dataclasses import replace

import dask.array
import numpy as np
import pytest
import tifffile
from numpy.testing import assert_array_equal

import napari_nlden as nlden
from napari_nlden.compute.bilevel import fitting
from napari_nlden.compute.compiled import threads
from napari_nlden.samples import fluorescence_pair
from napari_nlden.stacks.training import Pair, Trainer, trainer
from napari_nlden.widgets.train.job import hold_out


@pytest.fixture
def pair(pair):
    return tuple(image[:64, :48] for image in pair)


@pytest.fixture
def widget(viewer, dock, pair, monkeypatch):
    """Train, set to learn the strength of a model that has much to learn, against a weak rival."""
    monkeypatch.setattr(trainer, "_RIVAL", "paper")
    viewer.add_image(pair[1], name="clean")
    viewer.add_image(pair[0], name="<b>noisy</b>")
    widget, model = dock("Train"), nlden.Model.preset("global")
    widget.session.add(replace(model, lam=20 * model.lam), "timid")
    for name, box in widget.learn.items():
        box.value = name == "lam"
    return widget


@pytest.fixture
def stack(pair):
    return np.random.default_rng(0).poisson(pair[1], (3, 64, 48))


def column(widget, number):
    cells = widget.scores.cells
    return [cells.item(row, number).text() for row in range(cells.rowCount())]


def test_a_trained_model_is_scored_shown_saved_and_loaded(
    viewer, widget, dock, press, answer_dialog, tmp_path, noisy
):
    denoise = dock("Denoise")
    press(widget)
    model = widget.trained
    assert len(widget.loss.values) > 1 and widget.loss.values[-1] <= widget.loss.values[0]
    assert column(widget, 0) == [
        "held out\nlast 32 rows of <b>noisy</b>",
        "trained on\n<b>noisy</b>",
    ]
    for before, after in zip(column(widget, 1), column(widget, 3), strict=True):
        assert float(after.split()[0]) > float(before.split()[0]) + 3
    assert denoise.advanced.model == model and widget.model.value == "timid"
    assert_array_equal(viewer.layers[-1].data, nlden.denoise(noisy, model))

    answer_dialog(tmp_path / "mine")
    widget.save.native.click()
    assert nlden.Model.load(tmp_path / "mine.json") == model
    answer_dialog(tmp_path / "mine.json")
    widget.load.native.click()
    assert denoise.model.value == widget.model.value == "mine"
    assert denoise.advanced.model.lam == model.lam


def test_a_second_frame_or_no_target_will_do(viewer, widget, press, pair):
    second = np.random.default_rng(1).normal(pair[1], 10)
    widget.pairs.pairs[0].target.value = viewer.add_image(second)
    _, second_frame, _, none = widget.pairs.kind.choices
    widget.pairs.kind.value = second_frame
    press(widget)
    assert "target is noisy too" in widget.notes.value and column(widget, 0)
    widget.pairs.kind.value = none
    press(widget)
    assert "estimated error" in widget.notes.value and not column(widget, 0)


def test_a_mismatched_pair_is_named_before_any_work(viewer, widget, press, noisy):
    widget.pairs.more.native.click()
    widget.pairs.pairs[1].target.value = viewer.add_image(noisy[:50], name="short")
    widget.pairs.pairs[1].noisy.value = viewer.layers["clean"]
    widget.pairs.pairs[1].target.value = viewer.layers["short"]
    assert "clean is 64x48 but short is 50x48" in press(widget)
    assert not widget.loss.values
    widget.pairs.fewer.native.click()
    widget.learn["lam"].value = False
    assert "Tick at least one" in press(widget)


def test_cancel_keeps_the_best_model_so_far(widget, dock, press, until, monkeypatch):
    run, seen = Trainer.run, []

    def run_then_hang(self, progress, on_step):
        def step(loss, model):
            seen.append(model)
            on_step(loss, model)
            while len(seen) == 2 and not threading.Event().wait(0.01):
                threads.checkpoint()

        return run(self, progress, step)

    monkeypatch.setattr(Trainer, "run", run_then_hang)
    widget.run.native.click()
    until(lambda: len(widget.loss.values) == 2)
    widget.cancel.native.click()
    assert widget.run.enabled and widget.save.enabled
    denoise = dock("Denoise", model=None)
    assert widget.trained == seen[-1] and denoise.model.value == "timid"  # it has no score yet
    press(widget, widget.score)
    assert (denoise.model.model == seen[-1]) == ("does not switch" not in widget.status.text)
    assert len(column(widget, 0)) == 2 and list(widget.session.models) == ["timid", seen[-1].name]


def test_two_folders_are_paired_by_name(viewer, widget, press, pair, tmp_path):
    for folder, image in zip(("noisy", "clean"), pair, strict=True):
        (tmp_path / folder).mkdir()
        for name, part in (("a", image[:32]), ("b", image[32:]), ("c", image[:, :32])):
            tifffile.imwrite(tmp_path / folder / f"{name}.tif", part)
    widget.pairs.origin.value = "folders"
    widget.pairs.noisy_folder.box.value = str(tmp_path / "noisy")
    assert "Choose the folder of targets" in press(widget)
    widget.pairs.target_folder.box.value = str(tmp_path / "clean")
    press(widget)
    assert "held out\nnoisy/c.tif" in column(widget, 0)
    assert [layer.name for layer in viewer.layers[-2:]] == ["noisy/c.tif", "noisy/c.tif denoised"]


@pytest.mark.parametrize(
    ("count", "shape"), [(1, (100, 40)), (1, (5, 9, 9)), (2, (9, 9)), (11, (9, 9))]
)
@pytest.mark.parametrize("share", [0.05, 0.2, 0.5])
def test_every_pixel_is_either_trained_on_or_held_out(count, shape, share):
    images = np.arange(count * np.prod(shape)).reshape(count, *shape)
    training, held = hold_out([Pair("pair", image, image) for image in images], share)
    assert training and held
    values = np.concatenate([pair.noisy.ravel() for pair in training + held])
    assert_array_equal(np.sort(values), images.ravel())


def test_a_chosen_target_stays_when_a_layer_is_added(viewer, dock, pair):
    noisy, _ = viewer.add_image(pair[0]), viewer.add_image(pair[0][::-1])
    target = viewer.add_image(pair[1], metadata={"nlden": {}})  # one of our results
    fields = dock("Train").pairs.pairs[0]
    fields.noisy.value, fields.target.value = noisy, target
    viewer.add_points()
    assert fields.target.value is target


@pytest.mark.parametrize("lazy", [False, True])
@pytest.mark.parametrize("order", [1, -1])
def test_the_noisier_layer_is_proposed_as_noisy(viewer, dock, pair, order, lazy):
    early = dock("Train").pairs.pairs[0]
    names = ("cells_raw", "cells GT") if lazy else ("clean", "noisy")  # pixels count before names
    for image, name in list(zip(pair, names, strict=True))[::order]:
        viewer.add_image(dask.array.from_array(image) if lazy else image, name=name)
    assert (early.noisy.value.name, early.target.value.name) == names
    assert not early.warning.text


def test_a_noisier_target_is_warned_of_and_its_model_is_not_chosen(
    viewer, widget, dock, press, monkeypatch
):
    monkeypatch.setattr(Trainer, "run", lambda self, progress, _: self.finish(progress))
    denoise, fields = dock("Denoise"), widget.pairs.pairs[0]
    viewer.layers["clean"].data = np.random.default_rng(0).normal(viewer.layers["clean"].data, 2)
    fields.noisy.value = viewer.layers["clean"]
    assert fields.target.value is viewer.layers[1] and "wrong way round" in fields.warning.text
    assert "target is noisier" in press(widget)
    assert denoise.model.value == "fast"


def test_a_model_that_scores_worse_is_offered_but_not_chosen(widget, dock, press, monkeypatch):
    def spoil(self, progress, on_step):
        self.best = replace(self.best, name="spoilt", lam=self.best.lam * 1e3)
        return self.finish(progress)

    monkeypatch.setattr(Trainer, "run", spoil)
    denoise = dock("Denoise")
    assert "below the model that it started from" in press(widget)
    assert denoise.model.value == "fast" and "spoilt" in denoise.model.choices
    assert dock("Feature windows", model=None).model.value == "timid"
    assert widget.save.enabled and len(widget.viewer.layers) == 2


@pytest.mark.parametrize("has_target", [True, False])
def test_a_model_that_learns_but_stays_behind_auto_is_not_chosen(viewer, dock, press, has_target):
    noisy, clean = fluorescence_pair(64)
    for image in [clean] * has_target + [noisy]:
        viewer.add_image(image)
    denoise, widget = dock("Denoise", "auto"), dock("Train", "global")
    widget.held_out.value = 0
    said = press(widget)
    assert "below “auto”" in said and denoise.model.value == "auto"
    errors = [np.mean((nlden.denoise(noisy, x) - clean) ** 2) for x in (widget.trained, "auto")]
    behind = float(said.partition(" dB")[0].split()[-1])
    assert behind == pytest.approx(
        10 * np.log10(errors[0] / errors[1]), abs=0.02 if has_target else 2
    )
    if has_target:
        trained, auto = (float(column(widget, at)[0].split()[0]) for at in (3, 4))
        assert auto - trained == pytest.approx(behind, abs=0.02)


def test_a_newcomer_with_one_noisy_image_gets_through(viewer, dock, press, noisy):
    viewer.add_image(noisy)
    widget = dock("Train", model=None)
    assert press(widget).startswith("Denoised") and "estimated error" in widget.notes.text


def test_the_target_does_not_cover_the_result(viewer, widget, press):
    clean = viewer.layers["clean"]
    clean.blending = "additive"
    viewer.layers.move(0, 2)
    press(widget)
    assert viewer.layers[1].visible and not clean.visible
    assert viewer.layers[1].metadata["nlden"]["verdict"] in widget.status.text


def test_the_voxel_size_reaches_training(viewer, dock, press, stack, monkeypatch):
    def refuse(self, pairs, *_):
        raise ValueError(repr(pairs[0].spacing))

    monkeypatch.setattr(Trainer, "__init__", refuse)
    for values in (stack, stack[::-1]):
        viewer.add_image(values, axis_labels="zyx", scale=(600, 200, 200), units=("nm",) * 3)
    spacing = ast.literal_eval(press(dock("Train")))
    assert spacing == pytest.approx({"Z": 0.6, "Y": 0.2, "X": 0.2})


def test_one_stack_of_a_still_field_is_enough(viewer, dock, press, stack):
    viewer.add_image(stack)
    widget = dock("Train", "global")
    for name, box in widget.learn.items():
        box.value = name == "lam"
    assert widget.pairs.kind.value == "its other frames"
    press(widget)
    assert column(widget, 0)


def test_a_single_plane_is_neither_its_own_target_nor_a_stack(viewer, dock, press, noisy):
    viewer.add_image(noisy)
    widget = dock("Train")
    widget.pairs.kind.value = "a clean image"
    assert "is its own target" in press(widget)
    widget.pairs.kind.value = "its other frames"
    assert "has no frames" in press(widget)


def test_an_image_that_does_not_fit_the_measured_noise_is_warned_of(
    viewer, dock, press, monkeypatch
):
    monkeypatch.setattr(fitting, "optimise", lambda model, *given: given[-1](1.0, 1.0, model))
    noisy, clean = fluorescence_pair(160)
    model = nlden.train([noisy], [clean], "fast").model
    widget = dock("Denoise")
    widget.session.add(model, "mine")
    verdicts = []
    for gain in (1, 8):
        viewer.add_image(gain * noisy.astype(float))
        press(widget)
        verdicts.append(widget.summary.verdict.text)
    assert ["fit" in verdict for verdict in verdicts] == [False, True], verdicts
