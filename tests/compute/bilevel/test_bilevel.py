from dataclasses import replace

import numpy as np
import pytest
from scipy import ndimage
from skimage.metrics import peak_signal_noise_ratio, structural_similarity

from napari_nlden import Model
from napari_nlden.compute import Filter, Pixel, Position, Solver, Window, restore
from napari_nlden.compute.bilevel.choices import LEARNABLE
from napari_nlden.compute.bilevel.descent import adam
from napari_nlden.compute.bilevel.exposure import Exposure, fit_exposure
from napari_nlden.compute.bilevel.loss import Error, Example, batch_loss, draw_probe, mean_log
from napari_nlden.compute.bilevel.report import psnr, ssim
from napari_nlden.compute.bilevel.search import search
from napari_nlden.compute.calibration import Calibration, calibrate
from napari_nlden.compute.model.parameters import pack, unpack
from napari_nlden.compute.noise import white_noise
from napari_nlden.compute.residual.spots import flux_correction, flux_correction_adjoint
from napari_nlden.compute.scales import double, halve, transposes

EXACT = Solver(backend="dense", tol=1e-8, rtol=1e-12, maxiter=500)
TAPS = np.random.default_rng(0).normal(1, 0.5, (3, 3, 3)) / 9
BY_HAND = Model(
    (
        Window((Pixel(0, 0), Filter(TAPS[0]), Position("x", 3.0)), weight=0.02),
        Window((Filter(TAPS[1]), Filter(TAPS[2])), support=((0, 1, 0.6), (1, 1, 0.3)), width=0.7),
    ),
    sigma=25.0,
    lam=1.0,
    mu=1.0,
    solver=EXACT,
)
SIGMA_FILTER = Model((Window((Pixel(0, 0),)),), sigma=30.0, lam=1.0, mu=0.01, solver=EXACT)


def scene(shape, seed=0, width=2.5):
    smooth = ndimage.gaussian_filter(np.random.default_rng(seed).normal(size=shape), width)
    return 100 + 40 * smooth / smooth.std()


def noise(shape, seed=1, width=0.0):
    values = ndimage.gaussian_filter(np.random.default_rng(seed).normal(size=shape), width)
    return 10 * values / values.std()


def literal_example(shape, seed=0):
    clean = scene(shape, seed)
    return Example(clean + noise(shape, seed + 100), clean, Calibration())


def assert_gradient_matches(model, learn, example, step, rtol):
    vector = pack(model, learn)
    _, gradient = batch_loss(model, learn, [example])
    rng = np.random.default_rng(0)
    # Not at right angles to the gradient, or rounding would be all there is to compare.
    direction = (
        gradient / np.linalg.norm(gradient) + rng.normal(size=vector.size) / vector.size**0.5
    )
    ahead, behind = (
        batch_loss(unpack(model, learn, vector + sign * step * direction), (), [example])[0]
        for sign in (1, -1)
    )
    assert gradient @ direction == pytest.approx((ahead - behind) / (2 * step), rel=rtol)


@pytest.mark.parametrize("group", LEARNABLE)
@pytest.mark.parametrize("has_target", [True, False])
def test_the_adjoint_gradient_matches_finite_differences(group, has_target):
    example = literal_example((13, 17))
    if not has_target:
        example = replace(example, target=example.image.copy(), probe=noise((13, 17), 5))
    example.target[:4, :3] = np.nan
    assert_gradient_matches(BY_HAND, (group,), example, 3e-3, 1e-3)


@pytest.mark.parametrize("name", ["fast", "auto", "global", "paper"])
def test_the_presets_gradients_match_finite_differences(name):
    model = replace(Model.preset(name), solver=Solver(tol=1e-4, rtol=1e-8))
    model = replace(model, windows=model.windows[:3])
    example = literal_example((40, 48))
    example = replace(example, calibration=calibrate(model, [example.image]))
    assert_gradient_matches(model, LEARNABLE[:3], example, 1e-2, 2e-2)
    if name != "paper":
        assert_gradient_matches(model, ("filters",), example, 1e-3, 2e-2)


@pytest.mark.parametrize("shape", [(20, 33), (5, 2), (1, 7)])
def test_the_steps_after_the_solve_have_their_adjoints(shape):
    rng = np.random.default_rng(0)
    large, other, inside = rng.uniform(size=(3, *shape))
    small = rng.uniform(size=halve(large).shape)
    (halve_y, double_y), (halve_x, double_x) = map(transposes, shape)
    for forward, backward in [
        (halve(large) * small, large * (halve_y @ small @ halve_x.T)),
        (double(small, shape) * large, small * (double_y @ large @ double_x.T)),
        (flux_correction(large, inside) * other, large * flux_correction_adjoint(other, inside)),
    ]:
        assert forward.sum() == pytest.approx(backward.sum(), rel=1e-4)


@pytest.mark.parametrize("has_target", [True, False])
@pytest.mark.parametrize("contrasts", [(9, 9, 9), (999, 9, 999)], ids=["faint", "no far window"])
def test_the_gradient_passes_through_sizes_spots_and_weights(contrasts, has_target, monkeypatch):
    example, calibration = literal_example((21, 26)), None
    for contrast in contrasts:
        calibration = Calibration(white_noise(10.0, 0.0), contrast=contrast, coarser=calibration)
    weights = np.random.default_rng(0).uniform(0.2, 5, (21, 26))
    example = replace(example, calibration=calibration, weights=weights)
    if not has_target:
        example = replace(example, target=example.image.copy(), probe=noise((21, 26), 5))
    monkeypatch.setattr(restore, "find_spots", lambda data, *_: 1.0 * (scene(data.shape) > 110))
    for group in LEARNABLE:
        assert_gradient_matches(replace(BY_HAND, spots=0.7), (group,), example, 3e-3, 2e-3)


def dense_loss(examples, lam, sigma):
    """The paper's loss for SIGMA_FILTER, by direct solves."""
    total = 0
    for example in examples:
        f = example.image.ravel()
        weights = np.exp(-((np.subtract.outer(f, f) / sigma) ** 2))
        laplacian = np.diag(weights.sum(axis=1)) - weights
        u = np.linalg.solve(lam * np.eye(f.size) + 0.01 * laplacian, lam * f)
        total += np.sum((u - example.target.ravel()) ** 2)
    return total / sum(example.image.size for example in examples)


def searched(model, learn, examples):
    reports = []
    search(model, learn, examples, lambda *report: reports.append(report))
    return reports[-1][1:]


@pytest.mark.parametrize("start", [1e-6, 1.0, 1e4])
def test_brent_finds_the_lam_of_a_dense_scan_with_one_kernel_an_image(start, monkeypatch):
    examples = [literal_example((10, 12)), literal_example((15, 9), 1)]
    assembled, assemble = [], restore.assemble
    monkeypatch.setattr(
        restore, "assemble", lambda *a, **k: assembled.append(1) or assemble(*a, **k)
    )
    lowest, best = searched(replace(SIGMA_FILTER, lam=start), ("lam",), examples)
    scan = {lam: dense_loss(examples, lam, 30.0) for lam in np.geomspace(0.1, 100, 70)}
    assert best.lam == pytest.approx(min(scan, key=scan.get), rel=0.06)
    assert lowest == pytest.approx(dense_loss(examples, best.lam, 30.0), rel=1e-4)
    assert best == replace(SIGMA_FILTER, lam=best.lam)
    assert len(assembled) == len(examples)


def test_lbfgs_does_as_well_as_a_dense_grid():
    examples = [literal_example((10, 12)), literal_example((15, 9), 1)]
    _, best = searched(SIGMA_FILTER, ("lam", "sigma"), examples)
    grid = [(lam, s) for lam in np.geomspace(0.1, 100, 12) for s in np.geomspace(5, 500, 12)]
    lowest = min(dense_loss(examples, *point) for point in grid)
    assert dense_loss(examples, best.lam, best.sigma) <= lowest * (1 + 1e-4)


def test_adam_reaches_the_optimum_of_brent():
    examples = [literal_example((10, 12))]
    *_, (_, model) = adam(SIGMA_FILTER, ("lam",), lambda: examples, 80, 0.2)
    assert model.lam == pytest.approx(searched(SIGMA_FILTER, ("lam",), examples)[1].lam, rel=0.05)


def test_failed_crops_are_left_out_of_a_batch():
    good, failed = (np.e, np.array([np.e])), [(np.nan, np.ones(1)), (1.0, np.full(1, np.nan))]
    assert mean_log([*failed, good, (0.0, np.ones(1))]) == (1.0, [1.0])
    value, gradient = mean_log(failed)
    assert np.isnan(value) and not gradient.any()


@pytest.mark.parametrize("width", [0.0, 0.6])
def test_the_error_without_a_target_follows_the_true_one(width):
    shape = (256, 256)
    clean = scene(shape)
    clean[:, :80] = 100  # correlated noise under texture everywhere is a limit of the estimate
    noisy = clean + noise(shape, width=width)
    model = Model(BY_HAND.windows[1:], sigma=3.0, lam=1.0, mu=1.0, units="noise", padding="mirror")
    calibration = calibrate(model, [noisy])
    probe = draw_probe(noisy, calibration.noise, np.random.default_rng(7))
    blind, true = Example(noisy, noisy, calibration, probe), Example(noisy, clean, calibration)
    for lam in (0.3, 3.0):
        estimated, actual = (Error(item)(replace(model, lam=lam))[0] for item in (blind, true))
        assert estimated == pytest.approx(actual + 10**2, rel=0.1)


@pytest.mark.parametrize("target_noise", [0, 4])
def test_exposure_is_found_without_bias_from_a_noisy_target(target_noise):
    shape = (256, 256)
    clean = scene(shape, width=5)
    target = clean + target_noise * noise(shape, 2, width=0.6)
    target[:9] = np.nan
    gain, offset = fit_exposure([3 * clean + 50 + noise(shape)], [target])
    assert gain == pytest.approx(3, rel=0.03)
    assert offset == pytest.approx(50, abs=10)


def test_equal_exposures_and_clipping_need_no_matching():
    clean = np.clip(scene((128, 128)) * 2 - 70, 0, 255)
    noisy = np.clip(clean + 3 * noise(clean.shape), 0, 255)
    assert fit_exposure([noisy], [clean]) == Exposure()
    assert fit_exposure([noisy], [np.clip(clean + 3 * noise(clean.shape, 2), 0, 255)]) == Exposure()


def test_a_second_frame_of_fine_structure_is_not_shrunk():
    clean = scene((128, 128), width=0.6)
    first, second = (clean + 3 * noise(clean.shape, seed) for seed in (1, 2))
    assert fit_exposure([first], [second]) == Exposure()
    assert fit_exposure([2 * first], [clean]).factor == pytest.approx(2, rel=0.03)


def test_unrelated_images_have_no_exposure():
    assert fit_exposure([noise((64, 64))], [noise((64, 64), 2)]) is None
    assert fit_exposure([noise((64, 64))], [np.ones((64, 64))]) is None


def test_scores_are_those_of_scikit_image():
    example = literal_example((30, 40))
    result, target = example.image, example.target
    assert psnr(result, target, 255) == pytest.approx(
        peak_signal_noise_ratio(target, result, data_range=255)
    )
    assert ssim(result, target) == pytest.approx(
        structural_similarity(result, target, data_range=np.ptp(result))
    )
