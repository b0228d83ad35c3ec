from itertools import product

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from scipy.sparse.linalg import LinearOperator, aslinearoperator, cg

from napari_nlden.compute.compiled import threads
from napari_nlden.compute.solver.basis import unitary_basis
from napari_nlden.compute.solver.cg import solve

VARIANTS = [
    {"preconditioner": preconditioner, "basis": basis}
    for basis, preconditioner in product([None, "unitary"], [None, "jacobi", "l2"])
]
every_variant = pytest.mark.parametrize("variant", VARIANTS, ids=str)


def problem(size=60, sigma=40.0, seed=0):
    points = np.random.default_rng(seed).normal(128, 30, (size, 3))
    weights = np.exp(-np.square(points[:, None] - points).sum(axis=2) / sigma**2)
    np.fill_diagonal(weights, 0)
    return weights, points[:, 0]


def matrix(weights, lam, mu):
    return lam * np.eye(len(weights)) + mu * (np.diag(weights.sum(axis=1)) - weights)


def exact(weights, f, lam, mu):
    # Adding a constant to every entry lifts the eigenvalue λ, and moves no mean-free solution.
    return f.mean() + np.linalg.solve(matrix(weights, lam, mu) + mu, lam * (f - f.mean()))


def counting(weights):
    calls = []
    operator = LinearOperator(
        weights.shape, lambda x: calls.append(x) or weights @ x, dtype=weights.dtype
    )
    return operator, calls


@every_variant
@pytest.mark.parametrize("lam", [1e3, 1.0, 1e-3])
def test_every_variant_matches_a_direct_solve(variant, lam):
    weights, f = problem()
    solution = solve(weights, f.reshape(6, 10), lam=lam, mu=0.1, rtol=1e-10, **variant)
    assert solution.converged
    assert len(solution.residuals) == solution.iterations + 1
    assert solution.residuals[0] == 1
    assert solution.residuals[-1] <= 1e-10 < min(solution.residuals[:-1])
    assert_allclose(solution.u, exact(weights, f, lam, 0.1).reshape(6, 10), rtol=1e-8)


@every_variant
@pytest.mark.parametrize("steps", [1, 2, 5])
def test_iterates_are_those_of_the_paper(variant, steps):
    """Under ``U`` the truth is PCG on the lower block, with the dense preconditioner."""
    weights, f = problem()
    a = matrix(weights, 0.01, 0.1)
    diagonal = {None: np.ones(60), "jacobi": np.diag(a), "l2": np.linalg.norm(a, axis=1)}
    inverse = np.diag(1 / diagonal[variant["preconditioner"]])
    u, mean = np.eye(60), 0
    if variant["basis"]:
        u, mean = (unitary_basis(np.ones(60)) @ u)[:, 1:], f.mean()
    block, rhs = u.T @ a @ u, u.T @ (0.01 * f)
    x, _ = cg(block, rhs, M=u.T @ inverse @ u, maxiter=steps, rtol=0)
    solution = solve(weights, f, lam=0.01, mu=0.1, maxiter=steps, **variant)
    assert (solution.iterations, solution.converged) == (steps, False)
    assert_allclose(solution.u - mean, u @ x, atol=1e-9)
    residual = np.linalg.norm(rhs - block @ x) / np.linalg.norm(rhs)
    assert solution.residuals[-1] == pytest.approx(residual)


@given(st.integers(2, 40), st.floats(-9, 3), st.floats(20, 200), st.integers(0, 99))
def test_keeps_the_mean_and_the_range(size, exponent, sigma, seed):
    weights, f = problem(size, sigma, seed)
    solution = solve(weights, f, lam=10**exponent, mu=0.01, rtol=1e-6)
    assert solution.converged
    assert solution.u.mean() == pytest.approx(f.mean(), rel=1e-13)
    assert f.min() - 1e-3 <= solution.u.min() <= solution.u.max() <= f.max() + 1e-3


@pytest.mark.parametrize("preconditioner", ["jacobi", "l2"])
def test_a_tiny_lam_costs_no_steps_and_no_digits_in_the_unitary_basis(preconditioner):
    weights, f = problem(200)
    f -= f.mean()
    loose, tight = (
        solve(weights, f, lam=lam, mu=0.01, preconditioner=preconditioner) for lam in (1e-5, 1e-9)
    )
    assert tight.converged
    assert tight.iterations <= loose.iterations + 1
    truth = exact(weights, f, 1e-9, 0.01)
    assert np.linalg.norm(tight.u - truth) < 1e-6 * np.linalg.norm(truth)


@every_variant
@pytest.mark.parametrize(("dtype", "lam"), [(np.float64, 1e-11), (np.float32, 1e-3)])
@pytest.mark.parametrize("rtol", [1e-3, 1e-8, 1e-18])
def test_converged_means_that_the_true_residual_is_small(variant, dtype, lam, rtol):
    weights, f = problem()
    weights = weights.astype(dtype)
    if variant["basis"]:
        f -= f.mean()
    solution = solve(weights, f, lam=lam, mu=0.1, rtol=rtol, maxiter=1000, **variant)
    u = solution.u.astype(float) - (solution.u.mean(dtype=float) if variant["basis"] else 0)
    true = np.linalg.norm(f - matrix(weights.astype(float), lam, 0.1) @ u / lam) / np.linalg.norm(f)
    assert solution.converged == (true <= rtol)
    assert true < 1e-3
    assert solution.iterations < 1000


@pytest.mark.parametrize(("gain", "offset"), [(1e-20, 0), (1e25, 0), (1, 1e4)])
@pytest.mark.parametrize("scale", [1e-30, 1.0, 1e30])
def test_float32_serves_any_scale_of_data_and_weights(gain, offset, scale):
    weights, f = problem()
    solution = solve(weights.astype("f4"), gain * f + offset, lam=scale, mu=0.1 * scale, rtol=1e-5)
    assert solution.converged
    assert solution.u.dtype == np.float32
    assert_allclose((solution.u - offset) / gain, exact(weights, f, 1, 0.1), rtol=2e-5)


@pytest.mark.parametrize("lam", [1.0, 1e-4, 1e-9])
@pytest.mark.parametrize("preconditioner", [None, "jacobi", "l2"])
def test_each_piece_of_a_broken_graph_keeps_its_own_mean(lam, preconditioner):
    pieces = [problem(size, seed=size) for size in (20, 1, 30, 2, 1)]
    weights = sparse.block_diag([piece[0] for piece in pieces], format="csr")
    f = np.concatenate([piece[1] for piece in pieces])
    solution = solve(weights, f, lam=lam, mu=0.01, preconditioner=preconditioner, maxiter=500)
    assert solution.converged or lam == 1e-9
    truth = np.concatenate([exact(*piece, lam, 0.01) for piece in pieces])
    assert_allclose(solution.u, truth, rtol=1e-6)


@every_variant
@pytest.mark.parametrize(
    ("weights", "f", "mu"),
    [
        (problem()[0], np.full((6, 10), 0.1), 1.0),
        (problem()[0], np.zeros(60, np.uint8), 1.0),
        (np.zeros((1, 1)), np.array([[7.0]]), 1.0),
        (*problem(), 0),
    ],
    ids=["constant", "zero", "one pixel", "mu is 0"],
)
def test_trivial_equations_return_a_copy_of_the_input(variant, weights, f, mu):
    solution = solve(weights, f, lam=1e-9, mu=mu, **variant)
    assert (solution.iterations, solution.converged) == (0, True)
    assert_array_equal(solution.u, f)
    assert not np.shares_memory(solution.u, f)


@every_variant
def test_a_graph_with_no_edges_returns_the_input(variant):
    f = problem()[1]
    solution = solve(np.zeros((60, 60)), f, lam=1e-9, mu=1, **variant)
    assert solution.converged
    assert_allclose(solution.u, f)


@every_variant
def test_a_warm_start_saves_steps_at_the_same_tolerance(variant):
    weights, f = problem()
    cold = solve(weights, f, lam=0.1, mu=0.1, **variant)
    warm = solve(weights, f, lam=0.1, mu=0.1, x0=exact(weights, f, 0.1001, 0.1), **variant)
    assert warm.converged
    assert warm.residuals[0] < 1e-3
    assert warm.iterations < cold.iterations
    assert_allclose(warm.u, cold.u, rtol=1e-6)
    assert solve(weights, f, lam=0.1, mu=0.1, x0=cold.u, rtol=1e-7, **variant).iterations == 0


@pytest.mark.parametrize("guess", [problem()[1], np.zeros(60), 1e12 * problem(seed=1)[1]])
def test_a_poor_warm_start_does_no_harm(guess):
    weights, f = problem()
    warm = solve(weights, f, lam=1e-9, mu=1, x0=guess)
    assert warm.converged
    assert warm.iterations <= solve(weights, f, lam=1e-9, mu=1).iterations + 1


def test_an_easy_solve_takes_one_product_a_step_and_one_for_the_degrees():
    weights, f = problem()
    operator, calls = counting(weights)
    assert solve(operator, f, lam=0.1, mu=0.1).iterations == len(calls) - 1


@pytest.mark.parametrize("wrap", [sparse.csr_array, sparse.coo_matrix, aslinearoperator])
@pytest.mark.parametrize("dtype", [bool, np.uint8, float])
def test_takes_any_symmetric_matrix(wrap, dtype):
    weights, f = problem()
    edges = weights > 0.3
    solution = solve(wrap(edges.astype(dtype)), f, lam=1, mu=1)
    assert_allclose(solution.u, exact(edges.astype(float), f, 1, 1), rtol=1e-7)


@pytest.mark.parametrize("dtype", ["u1", ">u2", "i8", "f2", "f4", ">f8"])
def test_takes_any_real_image_and_leaves_it_alone(dtype):
    weights, f = problem()
    image = np.rint(f).astype(dtype).reshape(10, 6).T
    image.flags.writeable = False
    solution = solve(weights, image, lam=1, mu=1, x0=image)
    assert_allclose(solution.u.ravel(), exact(weights, image.ravel().astype(float), 1, 1))


def test_a_matrix_that_is_not_positive_is_reported_as_unconverged():
    weights, f = problem()
    solution = solve(-weights, f, lam=1e-3, mu=1)
    assert not solution.converged
    assert np.isfinite(solution.u).all()


@every_variant
@pytest.mark.parametrize("maxiter", [3, 100])
def test_progress_rises_to_one(variant, maxiter):
    seen = []
    solution = solve(*problem(), lam=1e-3, mu=1, maxiter=maxiter, progress=seen.append, **variant)
    assert len(seen) > solution.iterations
    assert seen == sorted(seen)
    assert 0 < seen[0] < seen[-1] == 1


def test_progress_and_the_watcher_can_cancel():
    weights, f = problem()
    operator, calls = counting(weights)

    def cancel(*_):
        if len(calls) >= 3:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        solve(operator, f, lam=1, mu=1, progress=cancel)
    calls.clear()
    with pytest.raises(KeyboardInterrupt), threads.watch(cancel):
        solve(operator, f, lam=1, mu=1)
    assert len(calls) == 3


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"lam": 0}, "lam is 0"),
        ({"lam": np.nan}, "lam is nan"),
        ({"mu": -1}, "mu is -1"),
        ({"mu": "1"}, "mu is '1'"),
        ({"lam": 1e-300, "mu": 1e300}, "lam / mu"),
        ({"rtol": 0}, "rtol is 0"),
        ({"maxiter": 2.5}, "maxiter is 2.5"),
        ({"preconditioner": "ilu"}, "choose from None, 'jacobi', 'l2'"),
        ({"basis": "Q"}, "choose from None, 'unitary'"),
        ({"f": np.ones(4)}, "f has 4 values and the kernel joins 3"),
        ({"f": [1, np.nan, 2]}, "f holds NaN"),
        ({"f": [1, np.inf, 2]}, "f holds NaN, infinity"),
        ({"f": [1, 2j, 3]}, "f is of type complex128"),
        ({"x0": [1, 2]}, "x0 has 2 values"),
        ({"x0": [1, 2, np.nan]}, "x0 holds NaN"),
        ({"kernel": "spline"}, "kernel is a str"),
        ({"kernel": np.ones((3, 2))}, "square"),
        ({"kernel": np.full((3, 3), np.nan)}, "kernel holds NaN"),
        ({"kernel": aslinearoperator(1 - np.eye(3)), "preconditioner": "l2"}, "use 'jacobi'"),
    ],
)
def test_bad_input_is_named(change, message):
    arguments = {"kernel": 1 - np.eye(3), "f": [1, 2, 3], "lam": 1, "mu": 1} | change
    with pytest.raises((TypeError, ValueError), match=message):
        solve(**arguments)
