from dataclasses import replace

import dask.array as da
import numpy as np
import pytest
from scipy import ndimage

import napari_nlden as nlden
from benchmarks.verdict import SPOILT, trials
from napari_nlden.samples import fluorescence_pair
from napari_nlden.stacks import survey
from napari_nlden.stacks.denoiser import Denoiser
from napari_nlden.stacks.settings import Settings
from napari_nlden.stacks.verdict import judge
from napari_nlden.stacks.wording import Finding
from recipes.data import DATA, read_pairs
from recipes.draws import Purpose, draw, seeded

NOISY, CLEAN = fluorescence_pair(160)
SMALL_PAPER = nlden.Model.paper(patch_radius=1)
QUIET = "What was removed looks like noise alone. No saturation was seen."


def verdict(image, model="fast", strength=1.0, **layout):
    denoiser = Denoiser(image, Settings(model, **layout))
    return judge(denoiser, denoiser.denoise(strength=strength).data, strength=strength)


@pytest.mark.parametrize(("scale", "offset"), [(1, 0), (1e-6, 0), (1, 1e6)])
def test_too_much_strength_is_told_from_the_default(scale, offset):
    image = scale * (NOISY / 1) + offset
    usual, strong = verdict(image), verdict(image, strength=3)
    assert usual.line == QUIET and not usual.warning
    assert "structure; lower the strength." in strong.line and strong.warning


def test_a_low_strength_is_reported_as_a_setting_whatever_the_result():
    found = judge(Denoiser(NOISY), CLEAN, strength=0.3)
    assert found.findings == {Finding.LOW_STRENGTH} and found.warning
    assert found.line.startswith("The strength is set so low") and "was left" not in found.line


@pytest.mark.parametrize(
    ("result", "finding"),
    [
        (CLEAN, Finding.NOISE),
        (ndimage.gaussian_filter(CLEAN, 3), Finding.STRUCTURE),
        (CLEAN + 0.2 * (NOISY - CLEAN), Finding.NOISE),
        (CLEAN + 0.7 * (NOISY - CLEAN), Finding.LEFT),
        (NOISY, Finding.LEFT),
    ],
    ids=["truth", "blurred", "a little noise", "most of the noise", "input"],
)
def test_at_strength_1_the_result_alone_decides(result, finding):
    assert judge(Denoiser(NOISY), result).findings == {finding}


@pytest.mark.parametrize(("scale", "words"), [(1e-3, "holds structure"), (100, "noise was left")])
def test_a_model_made_for_other_units_is_found_out(scale, words):
    found = verdict(scale * (NOISY[:64, :64] / 1), SMALL_PAPER)
    assert found.warning and words in found.line and '"auto"' in found.line


def test_each_channel_is_named():
    channels = np.stack([NOISY, np.zeros_like(NOISY), NOISY])
    found = verdict(channels, axes="CYX")
    assert found.warning
    assert "In channel 2, no noise was found" in found.line
    assert "In channels 1, 3, what was removed looks like noise alone." in found.line


def test_spoilt_results_are_warned_of_and_good_ones_are_not():
    spoilt, good = [], []
    for one in trials(Purpose.TESTS, range(60)):
        if one.gain < -SPOILT or one.good:
            warning = judge(one.denoiser, one.result, strength=one.strength).warning
            (good if one.gain > -SPOILT else spoilt).append(warning)
    assert len(spoilt) >= 5 and np.mean(spoilt) >= 0.8
    assert len(good) >= 30 and np.mean(good) <= 0.06


def believing(monkeypatch, noise):
    """Make the blind estimate wrong."""
    monkeypatch.setattr(survey, "estimate", lambda *_, **__: noise)


@pytest.mark.parametrize("sign", [1, -1], ids=["bright", "dark"])
def test_spots_that_were_taken_for_smoothed_noise_are_noticed(monkeypatch, sign):
    rng = seeded(Purpose.TESTS, 0)
    spots = 500 * ndimage.gaussian_filter(rng.poisson(0.1, (128, 128)).astype(float), 0.9)
    grain = ndimage.gaussian_filter(rng.normal(size=spots.shape), 0.9)
    believing(monkeypatch, nlden.estimate_noise(grain * 1.1 * spots.std() / grain.std()))
    found = verdict(sign * spots + rng.normal(0, 4, spots.shape))
    assert found.warning and "part of the specimen; state the noise as raw and white" in found.line


def test_peaks_that_were_cut_are_noticed(monkeypatch):
    sharp = draw(seeded(Purpose.TESTS, 0), scene="points", psf=0.6, photons=50, detector="CCD")
    image = sharp.noisy[0]
    believing(
        monkeypatch,
        nlden.estimate_noise(seeded(Purpose.TESTS, 1).normal(0, image.std(), image.shape)),
    )
    assert "specimen" in judge(Denoiser(image), np.minimum(image, np.quantile(image, 0.999))).line


def test_a_stated_noise_is_checked_against_the_image():
    bright = CLEAN + np.random.default_rng(0).normal(0, 1, CLEAN.shape)
    assert not verdict(bright, noise=1.0).warning
    found = verdict(bright, noise=6.0)
    assert found.warning and "check the noise that you stated" in found.line
    assert "raise the strength" in verdict(NOISY, noise=0.3 * float(np.std(NOISY - CLEAN))).line


def test_fine_detail_that_is_not_white_asks_for_no_more_strength():
    sharp = 1000 * ndimage.gaussian_filter(np.random.default_rng(0).random((128, 128)), 0.7)
    found = judge(Denoiser(sharp, Settings(noise=5.0)), sharp)
    assert found.findings == {Finding.LITTLE} and not found.warning


@pytest.mark.parametrize("remove_defects", [False, True])
def test_hot_pixels_are_neither_structure_nor_noise_left(remove_defects):
    hot = np.random.default_rng(0).random(NOISY.shape) < 0.002
    image = NOISY + 40 * np.std(NOISY - CLEAN) * hot
    given = image.copy()
    assert not verdict(image, remove_defects=remove_defects).warning
    assert np.array_equal(image, given)


def test_a_mask_gets_only_its_note():
    mask = np.uint8(255) * (np.median(CLEAN) < CLEAN)
    assert (
        verdict(mask).line == "This looks like a mask or a label image, so it was left unchanged."
    )
    line = verdict(np.stack([NOISY, mask]), axes="CYX").line
    assert "In channel 2, this looks like a mask" in line
    assert "no noise" not in line and "saturated" not in line


def test_a_doubt_about_the_noise_is_passed_on(monkeypatch):
    believing(monkeypatch, replace(nlden.estimate_noise(NOISY), doubtful=True))
    found = verdict(np.stack([NOISY, 0 * NOISY]), axes="CYX")
    assert found.warning and "may be the specimen, or noise that was smoothed" in found.line


@pytest.mark.parametrize(("share", "warning"), [(0.01, False), (0.1, True)])
def test_saturation_below_the_top_of_the_type_is_counted(share, warning):
    clipped = np.minimum(NOISY, int(np.quantile(NOISY, 1 - share)))
    found = verdict(clipped)
    said = float(found.line.split("%")[0].split()[-1]) / 100
    assert said == pytest.approx(np.mean(clipped == clipped.max()), rel=0.06)
    assert found.warning == warning


@pytest.mark.parametrize("strength", [1, 3])
@pytest.mark.parametrize(
    "image",
    [
        ndimage.zoom(NOISY[:100, :100] / 1, 2, order=1),
        CLEAN + (NOISY - CLEAN) * np.linspace(1, 3, len(NOISY)),
    ],
    ids=["enlarged", "uneven"],
)
def test_processed_noise_is_still_noise(image, strength):
    assert verdict(image, strength=strength).warning == (strength != 1)


def test_joined_frames_may_lose_coarse_noise_that_one_frame_hides():
    rng = np.random.default_rng(0)
    fine, coarse = rng.normal(0, 10, (2, 6, *CLEAN.shape))
    frames = CLEAN + fine + 4 * ndimage.gaussian_filter(coarse, (0, 2, 2))
    denoiser, truth = Denoiser(frames, Settings(axes="TYX", joint="TYX")), np.stack([CLEAN] * 6)
    assert judge(denoiser, truth).line == QUIET
    assert "structure" in judge(denoiser, ndimage.gaussian_filter(truth, (0, 3, 3))).line


@pytest.mark.parametrize("strength", [1, 3])
def test_a_lazy_result_is_judged_on_a_few_of_its_planes(strength):
    def plane():
        reads.append(1)
        return NOISY[None]

    reads = []
    stack = da.map_blocks(plane, chunks=((1,) * 2000, 160, 160), meta=NOISY[None][:0])
    denoiser = Denoiser(stack, Settings("fast"))
    denoiser.channel(0)
    reads.clear()
    assert judge(denoiser, stack, strength=strength).warning == (strength != 1)
    assert 0 < len(reads) < 10


def test_a_preview_is_judged_on_its_own_region_and_channel():
    denoiser = Denoiser(np.stack([0 * NOISY, NOISY]), Settings("fast", axes="CYX"))
    region = np.s_[1:2, 30:150, 20:140]
    assert judge(denoiser, denoiser.denoise(region).data, region=region).line == QUIET


@pytest.mark.parametrize(
    ("image", "words"),
    [
        (np.full((40, 40), np.nan), "No noise was found"),
        (np.add.outer(np.arange(40.0), np.arange(40.0)), "No noise was found"),
        (NOISY[:1], "too few pixels"),
        (NOISY[:20, :20], "too few pixels"),
        (np.ma.masked_array(NOISY, np.indices(NOISY.shape)[0] < 50), QUIET),
        (np.where(np.random.default_rng(0).random(NOISY.shape) < 0.02, np.nan, NOISY), QUIET),
        (np.pad(NOISY, ((0, 300), (45, 400))), QUIET),
    ],
    ids=["missing", "ramp", "line", "tiny", "masked", "scattered holes", "mostly blank"],
)
def test_awkward_images_get_a_true_verdict(image, words):
    assert words in verdict(image).line


@pytest.mark.skipif(DATA is None, reason="needs the real images")
def test_real_images_are_quiet_by_default_and_warned_of_when_blurred():
    for name, (noisy, _) in read_pairs("pairs/test").items():
        denoiser = Denoiser(noisy)
        assert not judge(denoiser, denoiser.denoise().data).warning, name
        assert "structure" in judge(denoiser, strength=4).line, name


@pytest.mark.skipif(DATA is None, reason="needs the real images")
@pytest.mark.parametrize(
    ("name", "axes"),
    [("formats/lzw_uint16_jump.tiff", "YX"), ("formats/imagej_float32_tyx.tif", "TYX")],
)
def test_clean_bright_files_are_not_told_to_raise_the_strength(name, axes):
    found = verdict(nlden.imread(DATA / name), "auto", axes=axes)
    assert not found.warning and "strength" not in found.line
