from dataclasses import replace
from functools import partial

import dask.array as da
import numpy as np
import pytest
from skimage.metrics import peak_signal_noise_ratio

import napari_nlden as nlden
from napari_nlden.compute import Component, Filter, Window
from napari_nlden.compute.bilevel import fitting, tuning
from napari_nlden.compute.bilevel.tuning import tune
from napari_nlden.samples import fluorescence_pair
from napari_nlden.stacks.training import Pair, Trainer, trainer

NOISY, CLEAN = fluorescence_pair(96)
SMALL_PAPER = nlden.Model.paper(patch_radius=1)
WHOLE = replace(nlden.Model.preset("global"), windows=(Window((Filter(np.full((3, 3), 1 / 3)),)),))
MODELS = pytest.mark.parametrize(
    "start", [nlden.Model.preset("fast"), WHOLE], ids=["near", "whole"]
)
QUICK = {"model": WHOLE, "learn": "lam"}


@pytest.fixture(scope="module", autouse=True)
def few_steps():
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(fitting, "tune", partial(tune, steps=8))
        yield


def error(model, noisy, clean):
    return np.mean((nlden.denoise(noisy, model) - clean) ** 2)


def second_frame(clean):
    rng = np.random.default_rng(5)
    return 4 * (rng.poisson((clean - 100) / 4) + rng.normal(0, 1.5, clean.shape)) + 100


@pytest.mark.parametrize("targets", [[CLEAN], [second_frame(CLEAN)], None])
@MODELS
def test_every_kind_of_target_mends_a_model_that_blurs(start, targets):
    start = replace(start, mu=20 * start.mu, sigma=3 * start.sigma)
    fit = nlden.train([NOISY], targets, start, learn=["lam", "sigma"])
    other = fluorescence_pair(64, seed=1)
    assert error(fit.model, *other) < 0.95 * error(start, *other)
    assert list(fit.history) == sorted(fit.history, reverse=True)
    assert fit.model.name == f"trained {start.name}"
    assert fit.model.solver == start.solver
    assert len(fit.scores) == (targets is not None)


def test_scores_are_those_of_denoising_with_the_saved_model(tmp_path):
    pairs = [(NOISY[:h, :w] // 2, CLEAN[:h, :w] / 2) for h, w in ((40, 30), (25, 50), (45, 45))]
    noisy, clean = ([image.astype(np.uint8) for image in half] for half in zip(*pairs, strict=True))
    fit = nlden.train(noisy[:2], clean[:2], SMALL_PAPER, validation=(noisy[2:], clean[2:]))
    assert [score.split for score in fit.scores] == ["training", "training", "validation"]
    fit.model.save(tmp_path / "model.json")
    results = [
        noisy[2],
        *(nlden.denoise(noisy[2], m) for m in (SMALL_PAPER, tmp_path / "model.json")),
    ]
    expected = [peak_signal_noise_ratio(clean[2] / 1, u / 1.0, data_range=255) for u in results]
    assert fit.scores[2][2:5] == pytest.approx(expected, abs=1e-3)
    assert f"{expected[2]:.2f}" in str(fit)
    assert fit.model == replace(SMALL_PAPER, lam=fit.model.lam, name="trained paper")


def test_principal_components_become_trained_filters():
    windows = (Window((Component(0), Component(1))),)
    start = replace(WHOLE, windows=windows, patch_radius=1)
    noisy, clean = NOISY[:40, :40], CLEAN[:40, :40]
    few, many = (nlden.train(noisy, clean, start, learn=x) for x in ("lam", ["lam", "filters"]))
    assert few.model.windows == windows
    assert error(many.model, noisy, clean) < error(few.model, noisy, clean)


def test_exposure_is_matched_and_reported_except_for_a_literal_model():
    bright, dim = (nlden.train([NOISY], [target], **QUICK) for target in (CLEAN, CLEAN / 50 - 1))
    assert dim.model.lam == pytest.approx(bright.model.lam, rel=0.1)
    assert not [note for note in bright.notes if "exposure" in note]
    assert "noisy[0]" in dim.notes[0] and "was matched" in dim.notes[0]
    literal = nlden.train([NOISY[::3, ::3]], [CLEAN[::3, ::3] + 500], SMALL_PAPER)
    assert literal.history[-1] > 490**2
    assert "as they are" in literal.notes[0]


@pytest.fixture(scope="module")
def plain():
    return nlden.train([NOISY], [CLEAN], "fast", workers=1)


@pytest.mark.parametrize(("scale", "offset"), [(1, 0), (1e-8, 0), (1e7, 0), (1, 32768)])
def test_units_and_workers_do_not_matter(plain, scale, offset):
    fit = nlden.train([scale * (NOISY / 1) + offset], [scale * CLEAN + offset], "fast", workers=2)
    assert fit.scores[0][2:5] == pytest.approx(plain.scores[0][2:5], abs=0.02)
    assert fit.history[-1] == pytest.approx(scale**2 * plain.history[-1], rel=0.01, abs=0)


def test_a_lazy_stack_trains_with_a_noise_model_for_each_channel():
    def stack(image):
        planes = np.stack([image[:48, :48], image[48:, 48:]]).astype(float)
        return da.from_array(np.stack([planes, 1000 * planes, 0 * planes], axis=-1))

    fit = nlden.train([stack(NOISY)], [stack(CLEAN)], "fast", axes="ZYXC")
    assert fit.scores[0].psnr_after > fit.scores[0].psnr_before + 3
    assert "noisy[0], channel 2 holds no measurable noise and was left out." in fit.notes


def test_only_a_sample_of_a_huge_array_is_read(monkeypatch):
    monkeypatch.setattr(trainer, "_PIXELS", 2 * NOISY.size)
    noisy, clean = (np.broadcast_to(image, (10**6, 96, 96)) for image in (NOISY, CLEAN))
    expected = nlden.train([NOISY], [CLEAN], **QUICK).model.lam
    assert nlden.train(noisy, clean, **QUICK).model.lam == pytest.approx(expected, rel=0.1)


@MODELS
def test_missing_pixels_are_passed_over_and_inputs_left_alone(start):
    noisy, clean = NOISY.astype(float), CLEAN.copy()
    noisy[10:20, 10:20], noisy[50, 50], noisy[70, 20], clean[60:, 60:] = np.nan, np.inf, 1e6, np.nan
    noisy[:, :6] = 0
    noisy.flags.writeable = clean.flags.writeable = False
    fit = nlden.train([noisy], [clean], start, learn="lam")
    assert np.isfinite(fit.history).all() and np.isfinite(fit.scores[0][2:]).all()
    assert error(fit.model, NOISY, CLEAN) < 1.1 * error(start, NOISY, CLEAN)


@MODELS
def test_progress_rises_to_one(start):
    fractions = []
    nlden.train([NOISY], [CLEAN], start, progress=fractions.append)
    assert fractions == sorted(fractions)
    assert (fractions[0], fractions[-1]) == (0, 1)


def test_a_cancelled_run_keeps_its_best_model():
    def cancel_when_better(fraction):
        if steps and steps[-1][0] < steps[0][0]:
            raise KeyboardInterrupt

    steps, run = [], Trainer([Pair("cells", NOISY, CLEAN)], WHOLE)
    with pytest.raises(KeyboardInterrupt):
        run.run(cancel_when_better, lambda *step: steps.append(step))
    fit = run.finish()
    assert fit.model == steps[-1][1]
    assert fit.scores[0].psnr_after > fit.scores[0].psnr_initial


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"noisy": [NOISY] * 2, "targets": [CLEAN, CLEAN[:9]]}, r"noisy\[1\] is 96x96 but .*9x96"),
        ({"targets": [CLEAN] * 2}, "noisy holds 1 images but targets holds 2"),
        ({"noisy": [], "targets": []}, "no images"),
        ({"noisy": "images"}, "give a list of arrays"),
        ({"targets": [CLEAN > 0]}, r"targets\[0\]: .* bool"),
        ({"axes": "ZYX"}, r"noisy\[0\]: axes"),
        ({"validation": ([NOISY], [CLEAN[:9]])}, r"validation\[0\]\[0\] is 96x96"),
        ({"validation": ([NOISY], None)}, "no target to be scored"),
        ({"validation": [(NOISY, CLEAN)] * 2}, "two lists"),
        ({"learn": ["lambda"]}, "choose from lam, sigma"),
        ({"learn": []}, "learn is empty"),
        ({"learn": "filters", "model": "paper"}, "no filters to learn"),
    ],
)
def test_bad_arguments_are_named_before_any_work(arguments, message):
    with pytest.raises((TypeError, ValueError), match=message):
        nlden.train(**{"noisy": [NOISY], "targets": [CLEAN]} | arguments, progress=pytest.fail)


@pytest.mark.parametrize(
    ("noisy", "target", "message"),
    [
        (NOISY, NOISY, "same image as its target"),
        (np.ones((40, 40)), None, "no measurable noise"),
        (np.full((40, 40), np.nan), None, "no measurable noise"),
        (NOISY[:1, :1], CLEAN[:1, :1], "no measurable noise"),
    ],
)
def test_pairs_that_can_teach_nothing_are_refused(noisy, target, message):
    with pytest.raises(ValueError, match=message):
        nlden.train([noisy], None if target is None else [target], "fast")


def test_one_smooth_specimen_does_not_teach_a_model_to_blur_others(monkeypatch):
    ramp = 100 + np.add.outer(np.arange(96.0), np.arange(96.0))
    noisy = np.random.default_rng(0).normal(ramp, 10)
    near = Window((Filter(np.full((3, 3), 1 / 3)),), support=((0, 1, 1), (1, 0, 1)))
    start = nlden.Model((near,), sigma=4, lam=0.5, mu=1, units="stabilised", padding="mirror")
    monkeypatch.setattr(tuning, "_LOG_RATE", 2.0)

    def loss():
        model = nlden.train(noisy, ramp, start, learn=["lam", "sigma"]).model
        return 10 * np.log10(error(model, NOISY, CLEAN) / error(start, NOISY, CLEAN))

    assert loss() < 0.05
    monkeypatch.setattr(tuning, "_FORGOTTEN", np.inf)
    assert loss() > 0.1
