"""Training learns a camera whose noise no single image can tell from the specimen."""

import re
from dataclasses import replace

import dask.array as da
import numpy as np
import pytest
from scipy import fft, ndimage

import napari_nlden as nlden
from napari_nlden.compute.bilevel import fitting
from napari_nlden.stacks.denoiser import Denoiser
from napari_nlden.stacks.settings import Settings
from napari_nlden.stacks.verdict import judge

SIDE = 160


def field(seed):
    texture = ndimage.gaussian_filter(np.random.default_rng(seed).normal(size=(SIDE, SIDE)), 4)
    return 400 * np.exp(0.3 * texture / texture.std())


def grain(white):
    """Fine noise, and a ripple like that of a specimen."""
    inner, outer = (ndimage.gaussian_filter(white, width, axes=(-2, -1)) for width in (1.3, 2.2))
    return white + 9 * (inner - outer)


def expose(clean, seed=0, shape=grain):
    return clean + np.sqrt(2 * clean) * shape(np.random.default_rng(seed).normal(size=clean.shape))


CLEAN, OTHER = field(1), field(2)
NOISY, OTHER_NOISY = expose(CLEAN, 3), expose(OTHER, 4)
STILL = expose(np.stack([CLEAN] * 4), 5) * np.reshape([1, 0.97, 1.04, 1], (4, 1, 1))


def gain(model):
    errors = [np.mean((nlden.denoise(OTHER_NOISY, m) - OTHER) ** 2) for m in ("fast", model)]
    return 10 * np.log10(errors[0] / errors[1])


@pytest.fixture(scope="module", autouse=True)
def no_tuning():
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(fitting, "tune", lambda model, learn, examples, report: report(1, 1, model))
        yield


@pytest.fixture(scope="module")
def model():
    return nlden.train(NOISY, CLEAN, model="fast").model


@pytest.mark.parametrize(
    ("noisy", "target", "axes"),
    [
        (NOISY, CLEAN, None),
        (NOISY, 7 * expose(CLEAN, 9) + 50, None),
        (NOISY, ndimage.shift(CLEAN, (0.2, 0), mode="nearest"), None),
        (NOISY + 3e3 * (np.arange(NOISY.size).reshape(NOISY.shape) % 15013 == 999), CLEAN, None),
        (STILL, None, None),
        (da.from_array(np.moveaxis(STILL[:2], 0, -1)), None, "YXT"),
    ],
    ids=["clean", "second frame", "drifted", "hot pixels", "stack", "two lazy frames"],
)
def test_the_curve_and_the_spectrum_are_measured(noisy, target, axes):
    fit = nlden.train(noisy, target, axes=axes, model="fast")
    (profile,) = fit.model.noises
    blocks = grain(np.random.default_rng(0).normal(size=(400, 36, 36)))[:, 10:26, 10:26]
    truth = np.mean(fft.dctn(blocks, axes=(1, 2), norm="ortho") ** 2, axis=0)
    assert np.abs(np.log(profile.spectrum / (truth / truth.mean()))).mean() < 0.12
    levels, variances, _ = np.transpose(profile.curve)
    assert variances == pytest.approx(2 * levels * truth.mean(), rel=0.2)
    assert len(fit.scores) == 1
    assert not [note for note in fit.notes if "check" in note]
    assert gain(fit.model) > 0.3


def test_an_image_that_fits_is_not_remarked_on(model):
    denoiser = Denoiser(OTHER_NOISY, Settings(model))
    assert not judge(denoiser, denoiser.denoise().data).warning


@pytest.mark.parametrize(
    ("image", "words"),
    [
        (OTHER + 3 * (OTHER_NOISY - OTHER), r"it is (2.9|3|3.1) times as strong"),
        (expose(OTHER, shape=lambda white: ndimage.gaussian_filter(white, (0, 0.9))), "grain"),
        (expose(OTHER, shape=lambda white: white), "grain"),
    ],
    ids=["another gain", "a scanner", "no ripple"],
)
def test_an_image_that_does_not_fit_is_named_and_estimated_anew(model, image, words):
    denoiser = Denoiser(image, Settings(model))
    result = denoiser.denoise().data
    assert np.array_equal(result, nlden.denoise(image, replace(model, noises=())))
    verdict = judge(denoiser, result)
    assert verdict.warning and re.search(f"does not fit .*{words}", verdict.line)


def test_a_mask_is_left_alone(model):
    mask = np.uint8(255) * (grain(np.random.default_rng(0).normal(size=OTHER.shape)) > 0)
    mask = ndimage.median_filter(mask, 5)
    with pytest.warns(RuntimeWarning, match="mask"):
        assert np.array_equal(nlden.denoise(mask, model), mask)


def test_each_channel_finds_its_own_noise(model):
    def channels(image, white):
        return np.stack([white + np.random.default_rng(0).normal(0, 99, white.shape), image])

    both = nlden.train(
        channels(NOISY, CLEAN), np.stack([CLEAN] * 2), axes="CYX", model="fast"
    ).model
    denoiser = Denoiser(channels(OTHER_NOISY, OTHER)[::-1], Settings(both, axes="CYX"))
    alone = Denoiser(OTHER_NOISY, Settings(model)).channel(0).calibration.noise.sigma
    assert [noise.sigma for noise in denoiser.denoise().noises] == pytest.approx([alone, 99], 0.05)


@pytest.mark.parametrize(
    "frames",
    [
        [ndimage.shift(CLEAN, (0, 1.5 * t), mode="nearest") for t in range(4)],
        [np.roll(CLEAN, 3 * t, axis=0) * (np.arange(SIDE) < 80) + CLEAN for t in range(2)],
        [CLEAN + t * (OTHER - CLEAN) / 10 for t in range(4)],
        [field(seed) for seed in range(3)],
    ],
    ids=["drifting", "moving in part", "changing", "unrelated"],
)
def test_frames_that_change_are_no_targets(frames):
    fit = nlden.train(expose(np.array(frames)), model="fast")
    assert not fit.model.noises and not fit.scores
    assert "no still field" in fit.notes[0]


def test_planes_of_a_volume_are_no_frames():
    assert not nlden.train(
        STILL[:, :64, :64], axes="ZYX", spacing=(3, 1, 1), model="fast"
    ).model.noises


@pytest.mark.parametrize(
    ("noisy", "target", "words"),
    [
        (CLEAN + (expose(CLEAN, 9) - CLEAN) / 4, NOISY, "is the noisier;"),
        (NOISY, np.roll(CLEAN, 4, axis=0), "check that nothing moved"),
    ],
)
def test_a_wrong_target_is_named_and_teaches_no_noise(noisy, target, words):
    fit = nlden.train(noisy, target, model="fast")
    assert words in " ".join(fit.notes)
    assert not fit.model.noises


def test_a_volume_is_scored_at_its_spacing():
    noisy, clean = STILL[:, :48, :48], np.stack([CLEAN[:48, :48]] * 4)
    layout = {"axes": "ZYX", "spacing": {"Z": 9, "X": 1}}
    score = nlden.train(noisy, clean, **layout, model="fast").scores[0]
    errors = [np.mean((x - clean) ** 2) for x in (noisy, nlden.denoise(noisy, "fast", **layout))]
    expected = 10 * np.log10(errors[0] / errors[1])
    assert score.psnr_initial - score.psnr_before == pytest.approx(expected, abs=1e-3)


DISC = 50.0 * (np.hypot(*np.indices((96, 96)) - 48) < 20)
RNG = np.random.default_rng(0)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    ("noisy", "target"),
    [
        (DISC + RNG.normal(0, 5, DISC.shape), DISC),
        (RNG.poisson(DISC / 20 + 0.01), DISC / 20 + 0.01),
        (RNG.poisson(DISC / 20 + 0.01, (3, 96, 96)), None),
        (np.minimum(NOISY, 400), np.minimum(CLEAN, 400)),
        (NOISY[:20], CLEAN[:20]),
        (np.stack([NOISY[:64, :64]] * 3), None),
        (np.stack([NOISY, 2 * NOISY + 1])[:, :64, :64], None),
        (np.stack([*STILL[:2], 0 * NOISY, np.nan * NOISY])[:, :64, :64], None),
    ],
    ids=["flat", "photons", "photon frames", "clipped", "strip", "copies", "scaled", "blank"],
)
def test_awkward_data_gives_a_model_that_does_no_harm(noisy, target):
    model = nlden.train(noisy, target, "fast").model
    assert target is not None or noisy.dtype.kind == "i" or not model.noises
    if target is not None:
        errors = [np.mean((nlden.denoise(noisy, m) - target) ** 2) for m in (model, "fast")]
        assert errors[0] < 1.05 * errors[1]
