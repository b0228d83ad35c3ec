"""The parts under the spline back end, each against a NumPy twin."""

import numpy as np
import pytest
from scipy.ndimage import convolve1d

from napari_nlden.compute.compiled.lanes import aligned
from napari_nlden.compute.kernels.base import Term
from napari_nlden.compute.kernels.coordinates import CUTOFF, clouds
from napari_nlden.compute.kernels.spline import blur, scattered
from napari_nlden.compute.kernels.spline.accuracy import Design, design
from napari_nlden.compute.kernels.spline.lattice import LatticeSum
from napari_nlden.compute.kernels.spline.sums import spline_sums
from napari_nlden.compute.kernels.spline.taps import fit


def cloud_of(points):
    return clouds([Term(list(points[:, None]), 1.0, 1.0)])[0]


def product(part, x, moments=(0, 0, 0)):
    out = np.zeros_like(x)
    part.add(x, out, 1.0, moments)
    return out


@pytest.mark.parametrize(("order", "coarsest"), [(3, 5), (4, 7), (6, 11)])
def test_every_spline_on_the_ladder_is_positive_and_beats_the_last(order, coarsest):
    points = np.random.default_rng(0).uniform(0, 5, 100)
    exact, errors = np.exp(-(np.subtract.outer(points, points) ** 2)), []
    for rung in range(coarsest, 42, 3):
        spline = fit(order, 2 ** (rung / 8))
        assert np.polynomial.polynomial.polyval(np.linspace(0, 1, 41), spline.pieces).min() > 0
        assert spline.taps[0].min() >= 0
        errors.append(np.linalg.norm(spline.matrix(points) - exact))
    assert np.all(np.diff(errors) < 0)


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize("axis", range(3))
def test_blur_is_a_convolution(axis, dtype):
    shape, spline = (12, 20, 48), fit(4, 3.0)
    lattice = np.random.default_rng(0).normal(size=shape)
    cells = aligned(2 * lattice.size, dtype)
    cells[: lattice.size] = lattice.ravel()
    folded = int(np.prod(shape[:axis])), shape[axis], int(np.prod(shape[axis + 1 :]))
    taps = blur.tap_table((spline,) * 3, (1, 1, 1), 1.0, np.dtype(dtype))
    blur.blur(cells, taps, blur.passes(axis, spline.reach, 0, lattice.size, folded))
    twin = convolve1d(lattice, spline.taps[1], axis, mode="constant")
    assert np.allclose(cells[lattice.size :], twin.ravel(), atol=30 * np.finfo(dtype).eps)


@pytest.mark.parametrize("orders", [(3, 3, 3), (3, 3, 4), (4, 4, 4), (6, 6, 6)])
def test_lattice_is_the_product_of_its_splines_matrices(orders):
    rng = np.random.default_rng(0)
    points, x = rng.uniform(0, 1, (3, 600)) * [[3], [7], [12]], rng.normal(size=600)
    splines = tuple(fit(order, cells) for order, cells in zip(orders, (3.0, 4.0, 2.7), strict=True))
    twin = np.prod([s.matrix(z - z.min()) for s, z in zip(splines, points, strict=True)], axis=0)
    lattice, diagonal = LatticeSum(cloud_of(points), Design(splines, x.dtype)), np.zeros(600)
    lattice.add_diagonal(diagonal, 1.0)
    assert np.allclose(product(lattice, x), twin @ x, rtol=0, atol=1e-12)
    assert np.allclose(diagonal, np.diag(twin), rtol=0, atol=1e-12)


def test_gaps_close_and_near_distances_stay():
    values = np.concatenate([np.linspace(0, 9, 3000), [-1e30, 500, 501.5, 1e12]])
    closed = cloud_of(values[None]).at(np.arange(len(values)))[0]
    order = np.argsort(values)
    assert np.allclose(np.diff(closed[order]), np.minimum(np.diff(values[order]), CUTOFF))


def core_and_tail(dimensions):
    """Crowded boxes side by side, thinning out into loose points, some of them repeated."""
    rng = np.random.default_rng(0)
    core, tail = rng.normal(0, 2.5, (dimensions, 1200)), rng.laplace(0, 25, (dimensions, 400))
    return np.concatenate([core, tail, tail[:, :50], core[:, :50]], axis=1)


@pytest.mark.parametrize("moments", [(0, 0, 0), (0, 0, 1), (0, 0, 2)])
@pytest.mark.parametrize("dimensions", [1, 2, 3])
def test_tiles_and_exact_pairs_add_up(dimensions, moments):
    points = core_and_tail(dimensions)
    cloud = cloud_of(points)
    part = scattered.ScatteredSum(cloud, design(cloud, 1e-4, float).splines)
    assert 0 < part._loose < 1600
    x, y = np.random.default_rng(1).normal(size=(2, cloud.size))
    offsets = points[:, :, None] - points[:, None]
    twin = np.exp(-np.sum(offsets**2, axis=0)) * offsets[-1] ** moments[-1]
    np.fill_diagonal(twin, 0)
    found = product(part, x, moments)
    assert np.linalg.norm(found - twin @ x) < (1e-3 if any(moments) else 1e-4) * np.linalg.norm(
        found
    )
    assert y @ found == pytest.approx(
        (-1) ** moments[-1] * x @ product(part, y, moments), rel=1e-11
    )


def test_too_narrow_a_sigma_is_refused_with_the_way_out(monkeypatch):
    monkeypatch.setattr(scattered, "PAIR_LIMIT", 1000)
    with pytest.raises(ValueError, match=r"sigma is too narrow .* widen sigma"):
        spline_sums([Term(list(core_and_tail(3)[:, None]), 1.0, 1.0)], 1e-4, float)
