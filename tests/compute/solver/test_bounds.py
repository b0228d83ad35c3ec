import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import linalg

from napari_nlden.compute.solver.arguments import as_kernel
from napari_nlden.compute.solver.bounds import sigma_warning, spectral_bounds


def gaussian_graph(size, sigma, seed=0):
    points = np.random.default_rng(seed).normal(0, 30, (size, 3))
    return np.exp(-np.square(points[:, None] - points).sum(axis=2) / sigma**2) - np.eye(size)


def star(size):
    weights = np.zeros((size, size))
    weights[0, 1:] = weights[1:, 0] = 1
    return weights


graphs = st.builds(gaussian_graph, st.integers(2, 30), st.floats(1, 1e3), st.integers(0, 99))
special = [1 - np.eye(6), star(6), np.zeros((3, 3)), linalg.block_diag(star(3), 0, star(2))]


def assert_within(values, interval):
    assert interval[0] * (1 - 1e-6) <= np.min(values)
    assert np.max(values) <= interval[1] * (1 + 1e-6)


def check_bounds(weights, lam, largest_weight):
    size = len(weights)
    laplacian = np.diag(weights.sum(axis=1)) - weights
    a = lam * np.eye(size) + 0.1 * laplacian
    bounds = spectral_bounds(weights, lam=lam, mu=0.1, largest_weight=largest_weight)
    smallest, second, *_ = values = linalg.eigvalsh(a)
    assert_within(values[-1], bounds.radius)
    assert_within(second, bounds.connectivity)
    assert_within(values[-1] / smallest, bounds.condition)
    assert_within(values[-1] / second, bounds.block_condition)

    rest = linalg.null_space(np.ones((1, size)))
    for diagonal, whole_bounds, block_bounds in [
        (np.diag(a), bounds.jacobi, bounds.block_jacobi),
        (np.linalg.norm(a, axis=1), bounds.l2, bounds.block_l2),
    ]:
        whole = linalg.eigvalsh(a, np.diag(diagonal))
        block = linalg.eigvalsh(rest.T @ a @ rest, rest.T / diagonal @ rest, type=2)
        assert_within(whole, whole_bounds)
        assert_within(block, block_bounds)
        assert_within(block, (whole[1] - bounds.block_loss, whole[-1]))
        if second > 1.001 * lam:
            assert_within(whole, (0, size / (size - 1) * (values[-1] - lam) / (second - lam)))


@given(graphs, st.floats(-6, 2), st.sampled_from([1, np.inf]))
def test_bounds_hold_dense_eigenvalues(weights, exponent, largest_weight):
    check_bounds(weights, 10**exponent, largest_weight)


@pytest.mark.parametrize("weights", special, ids=["complete", "star", "empty", "in pieces"])
@pytest.mark.parametrize("lam", [1e-6, 1.0])
def test_bounds_hold_on_extreme_graphs(weights, lam):
    check_bounds(weights, lam, 1)


def test_bounds_are_those_of_the_paper_and_sharp_on_the_complete_graph():
    bounds = spectral_bounds(1 - np.eye(6), lam=2, mu=0.5)
    assert bounds.radius == (4.5, 7)
    assert bounds.connectivity == (2.5, 5)
    assert bounds.jacobi == (2 / 4.5, 2)
    tighter = spectral_bounds(1 - np.eye(6), lam=2, mu=0.5, largest_weight=1)
    assert (tighter.radius[1], tighter.jacobi[1]) == (5, 1.2)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"kernel": np.zeros((1, 1))}, "at least two"),
        ({"lam": -1}, "lam is -1"),
        ({"largest_weight": 0}, "largest_weight"),
    ],
)
def test_bad_input_is_named(change, message):
    with pytest.raises(ValueError, match=message):
        spectral_bounds(**{"kernel": star(3), "lam": 1, "mu": 1} | change)


@pytest.mark.parametrize(
    ("sigma", "advice"), [(1e-3, "Raise"), (3, "Raise"), (30, None), (300, None), (3e3, "Lower")]
)
def test_warns_where_the_dense_spectrum_leaves_the_working_range(sigma, advice):
    weights, mu = gaussian_graph(363, sigma), 0.1
    values = linalg.eigvalsh(mu * (np.diag(weights.sum(axis=1)) - weights))
    warning = sigma_warning(as_kernel(weights), 1.0, mu)
    assert (warning is None) == (advice is None) == (values[-1] - values[1] > 1)
    assert warning is None or advice in warning


def test_a_good_sigma_draws_no_warning_at_any_scale_of_mu():
    kernel = as_kernel(gaussian_graph(50, 40))
    assert {sigma_warning(kernel, 1.0, mu) for mu in (0, 1e-9, 1, 1e9)} == {None}
