"""Images that could be taken for noise, and are none."""

import warnings

import numpy as np
import pytest
from scipy import ndimage
from skimage import morphology, segmentation

import napari_nlden as nlden
from benchmarks import worst_case
from napari_nlden.compute.defects.masks import is_labelled
from recipes import draws

RNG = np.random.default_rng(0)
FIELD = ndimage.gaussian_filter(RNG.normal(size=(160, 160)), 4)
FIELD /= FIELD.std()
MASK = FIELD > 0.5
LABELS = ndimage.label(MASK)[0].astype(np.uint16)


def test_few_of_some_dozen_draws_end_worse_than_raw_and_none_gravely():
    scores = list(map(worst_case.score, worst_case.drawn(draws.Purpose.TESTS, 48)))
    assert sum(one.gain < -worst_case.MARGIN for one in scores) <= 1
    assert [one for one in scores if one.gain < -worst_case.GRAVE] == []
    assert sum(one.gain < one.blur - worst_case.MARGIN for one in scores) <= 4


def test_a_draw_depends_on_its_seed_alone_and_is_unbiased():
    first, again, other = (draws.draw(draws.seeded(5, n), 64, 3) for n in (0, 0, 1))
    np.testing.assert_array_equal(first.noisy, again.noisy)
    assert not np.array_equal(first.noisy, other.noisy)
    for detector in draws.DETECTORS.values():
        noisy, clean = detector(np.random.default_rng(0), np.full((4, 128, 128), 2.0))
        assert noisy.mean() == pytest.approx(clean.mean(), abs=0.05)


@pytest.mark.filterwarnings("ignore:The fine detail")
@pytest.mark.parametrize("height", [150, 1000])
@pytest.mark.parametrize("width", [0.6, 0.8, 1.0])
@pytest.mark.parametrize("layout", ["crowded", "lattice"])
def test_sharp_spots_keep_their_contrast(layout, width, height):
    rng = np.random.default_rng(1)
    places = rng.uniform(0, 128, (2, 700))
    if layout == "lattice":
        places = 4.3 * np.indices((30, 30)).reshape(2, -1)
    down, across = np.exp(-((np.arange(128) - places[..., None]) ** 2) / (2 * width**2))
    clean = 10 + height * down.T @ across
    noisy = rng.poisson(clean) + rng.normal(0, 1.5, clean.shape)
    result, detail = nlden.denoise(noisy), clean - clean.mean()
    assert np.sum(result * detail) / np.sum(detail**2) > 0.9
    assert np.std(result - clean) < 10 ** (0.3 / 20) * np.std(noisy - clean)


SEGMENTATIONS = {
    "0 and 255": np.uint8(255) * MASK,
    "0 and 1": np.uint8(MASK),
    "speckled": np.uint8(255) * (FIELD + RNG.normal(0, 0.5, FIELD.shape) > 0.5),
    "skeleton": np.uint8(morphology.skeletonize(MASK)),
    "seeds": np.uint8(255) * (RNG.uniform(size=FIELD.shape) < 0.003),
    "labels": LABELS,
    "labels that touch": segmentation.expand_labels(LABELS, 50),
    "outlines": LABELS * (MASK ^ ndimage.binary_erosion(MASK)),
    "three classes": np.digitize(FIELD, (0, 1)).astype(np.float32),
    "a volume": np.stack([np.roll(LABELS, 3 * z, 0) for z in range(6)]),
}


@pytest.mark.parametrize("name", SEGMENTATIONS)
def test_a_segmentation_comes_back_unchanged_with_a_note(name):
    image = SEGMENTATIONS[name]
    with pytest.warns(RuntimeWarning, match="mask or a label image"):
        result = nlden.denoise(image, axes="ZYX"[-image.ndim :], noise=3.0, remove_defects=True)
    np.testing.assert_array_equal(result, image)


def test_a_mask_beside_an_image_leaves_that_to_be_denoised():
    clean = 20 * np.exp(FIELD / 2)
    pair = np.stack([RNG.poisson(clean), 255 * MASK])
    with warnings.catch_warnings(action="ignore"):
        image, mask = nlden.denoise(pair, axes="CYX")
    np.testing.assert_array_equal(mask, pair[1])
    assert np.std(image - clean) < 0.5 * np.std(pair[0] - clean)


COARSE = {
    "sparse photons": RNG.poisson(0.01 * np.exp(FIELD)),
    "few photons on black": RNG.poisson(0.5 * MASK),
    "one bit a frame": RNG.poisson(0.4 * np.exp(FIELD / 3)) > 0,
    "one bit on black": RNG.poisson(0.3 * MASK) > 0,
    "coarse steps": np.round(2 * FIELD + RNG.normal(0, 0.35, FIELD.shape)),
    "enlarged counts": RNG.poisson(3 * np.exp(FIELD[:40, :40])).repeat(4, 0).repeat(4, 1),
    "overexposed": np.clip(RNG.poisson(60 * np.exp(2 * FIELD)) - 60, 0, 60),
}


@pytest.mark.parametrize("name", COARSE)
def test_noise_with_many_equal_pixels_is_no_segmentation(name):
    assert not is_labelled([COARSE[name].astype(np.float32)])
