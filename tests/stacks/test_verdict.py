import dask.array as da
import numpy as np
import pytest
from scipy import ndimage

import napari_nlden as nlden
from napari_nlden.samples import fluorescence_pair
from napari_nlden.stacks.denoiser import Denoiser
from napari_nlden.stacks.verdict import judge
from recipes.data import DATA, read_pairs

NOISY, CLEAN = fluorescence_pair(160)
SMALL_PAPER = nlden.Model.paper(patch_radius=1)
QUIET = "What was removed looks like noise alone. No saturation was seen."


def verdict(image, model="fast", strength=1.0, **layout):
    denoiser = Denoiser(image, model, **layout)
    return judge(denoiser, denoiser.denoise(strength=strength).data, strength=strength)


@pytest.mark.parametrize(("scale", "offset"), [(1, 0), (1e-6, 0), (1, 1e6)])
@pytest.mark.parametrize(
    ("strength", "words"),
    [(1, QUIET), (3, "structure; lower the strength."), (0.3, "left; raise the strength.")],
)
def test_too_much_and_too_little_strength_are_told_from_the_default(strength, words, scale, offset):
    found = verdict(scale * (NOISY / 1) + offset, strength=strength)
    assert words in found.line
    assert found.warning == (strength != 1)


def test_the_result_is_measured_and_not_the_settings():
    denoiser = Denoiser(NOISY)
    assert judge(denoiser, CLEAN).line == QUIET
    assert "structure" in judge(denoiser, ndimage.gaussian_filter(CLEAN, 3)).line
    assert "left" in judge(denoiser, NOISY).line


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
    denoiser, truth = Denoiser(frames, axes="TYX", joint="TYX"), np.stack([CLEAN] * 6)
    assert judge(denoiser, truth).line == QUIET
    assert "structure" in judge(denoiser, ndimage.gaussian_filter(truth, (0, 3, 3))).line


@pytest.mark.parametrize("strength", [1, 3])
def test_a_lazy_result_is_judged_on_a_few_of_its_planes(strength):
    def plane():
        reads.append(1)
        return NOISY[None]

    reads = []
    stack = da.map_blocks(plane, chunks=((1,) * 2000, 160, 160), meta=NOISY[None][:0])
    denoiser = Denoiser(stack, "fast")
    denoiser.calibration(0)
    reads.clear()
    assert judge(denoiser, stack, strength=strength).warning == (strength != 1)
    assert 0 < len(reads) < 10


def test_a_preview_is_judged_on_its_own_region_and_channel():
    denoiser = Denoiser(np.stack([0 * NOISY, NOISY]), "fast", axes="CYX")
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


@pytest.mark.skipif(not DATA.exists(), reason="needs the real images")
def test_real_images_are_quiet_by_default_and_warned_of_when_blurred():
    for name, (noisy, _) in read_pairs("pairs/test").items():
        denoiser = Denoiser(noisy)
        assert not judge(denoiser, denoiser.denoise().data).warning, name
        assert "structure" in judge(denoiser, strength=4).line, name
