import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from napari_nlden.compute.solver.basis import hermitian_basis, leverage, unitary_basis

entries = st.sampled_from([0, 0, 1, -1, 0.3, -7, 1e-17, 2j, 1 - 3j])
vectors = st.lists(entries, min_size=1, max_size=8).filter(any).map(np.array)
NAMED = [[1, 1, 1, 1], [-2, 0, 1, 0], [0, 0, 3, -1, 0], [1j, 2, 0, -1j], [0, 1 + 1j, 2], [0, 0, 1]]


def dense(operator):
    return operator @ np.eye(operator.shape[1])


def hermitian_with(v, eigenvalue):
    rng = np.random.default_rng(0)
    rest = rng.normal(size=(v.size, v.size)) + 1j * rng.normal(size=(v.size, v.size))
    along = np.outer(v, v.conj()) / np.vdot(v, v)
    rest = (np.eye(v.size) - along) @ rest
    return eigenvalue * along + rest @ rest.conj().T


def assert_split_off(matrix, index, eigenvalue):
    alone = eigenvalue * np.eye(len(matrix))[index]
    assert_allclose(matrix[index], alone, atol=1e-11)
    assert_allclose(matrix[:, index], alone, atol=1e-11)


@given(st.sampled_from(NAMED).map(np.array) | vectors)
def test_q_is_hermitian_has_its_inverse_and_splits_off_the_eigenvalue(v):
    q, q_inverse = map(dense, hermitian_basis(v))
    assert_allclose(q, q.conj().T, atol=1e-14)
    assert_allclose(q_inverse @ q, np.eye(v.size), atol=1e-13)
    pivot = np.argmax(np.abs(v) > 1e-8 * np.abs(v).max())
    assert_split_off(q_inverse @ hermitian_with(v, 0.25) @ q, pivot, 0.25)


@given(st.sampled_from(NAMED).map(np.array) | vectors)
def test_u_is_unitary_and_splits_off_the_eigenvalue(v):
    operator = unitary_basis(v)
    u = dense(operator)
    assert_allclose(dense(operator.H), u.conj().T, atol=1e-14)
    assert_allclose(u.conj().T @ u, np.eye(v.size), atol=1e-14)
    assert_allclose(u[:, 0], v / np.linalg.norm(v), atol=1e-14)
    assert_split_off(u.conj().T @ hermitian_with(v, 0.25) @ u, 0, 0.25)


@pytest.mark.parametrize("v", [[1, 1, 1, 1], [2, 0, -1, 3], [2, 1j, 0, 1 - 1j]])
def test_u_is_q_after_gram_schmidt(v):
    orthonormal, triangle = np.linalg.qr(dense(hermitian_basis(v)[0]))
    assert_allclose(dense(unitary_basis(v)), orthonormal * np.sign(np.diag(triangle)), atol=1e-14)


def test_the_vector_of_ones_gives_the_matrices_of_the_paper():
    q, q_inverse = map(dense, hermitian_basis(np.ones(3)))
    assert_allclose(q, [[1, 1, 1], [1, -1, 0], [1, 0, -1]])
    assert_allclose(q_inverse, 1 / 3 - np.diag([0, 1, 1]))
    helmert = np.array([[1, 1, 1], [1, -1, 1], [1, 0, -2]]) / np.sqrt([3, 2, 6])
    assert_allclose(dense(unitary_basis(np.ones(3))), helmert, atol=1e-15)


def test_the_block_under_q_is_that_of_the_paper_and_not_symmetric():
    weights = np.array([[0, 1, 2, 4], [1, 0, 3, 5], [2, 3, 0, 6], [4, 5, 6, 0.0]])
    laplacian = np.diag(weights.sum(axis=1)) - weights
    q, q_inverse = map(dense, hermitian_basis(np.ones(4)))
    block = (q_inverse @ laplacian @ q)[1:, 1:]
    assert_allclose(block, laplacian[1:, 1:] + weights[1:, :1], atol=1e-13)
    assert np.abs(block - block.T).max() > 1


@pytest.mark.parametrize("scale", [1e-200, 1, 1e200])
def test_a_long_vector_comes_back_at_any_scale(scale):
    v, x = np.random.default_rng(0).normal(size=(2, 200_000))
    u, (q, q_inverse) = unitary_basis(scale * v), hermitian_basis(scale * v)
    assert_allclose(u @ (u.H @ x), x, atol=1e-10)
    assert_allclose(q @ (q_inverse @ x), x, atol=1e-6)


@pytest.mark.parametrize("v", [np.array(v) for v in NAMED])
def test_leverage_scales_one_eigenvalue_and_the_rest_apart(v):
    matrix, u = hermitian_with(v, 1e-3), dense(unitary_basis(v))
    scales = np.diag([500] + [2] * (v.size - 1))
    assert_allclose(dense(leverage(np.eye(v.size)[0], 500, 2)), scales)
    assert_allclose(dense(leverage(v, 500, 2)), u @ scales @ u.conj().T, atol=1e-12)
    others = np.linalg.eigvalsh((u.conj().T @ matrix @ u)[1:, 1:])
    levered = np.linalg.eigvalsh(leverage(v, 500, 2) @ matrix)
    assert_allclose(levered, np.sort([0.5, *2 * others]), atol=1e-10)


@pytest.mark.parametrize("v", [[], [0, 0], [1, np.nan], [[1, 2]], 3])
@pytest.mark.parametrize("build", [hermitian_basis, unitary_basis, lambda v: leverage(v, 2)])
def test_what_is_no_eigenvector_is_refused(build, v):
    with pytest.raises(ValueError, match="eigenvector"):
        build(v)


def test_a_leverage_that_is_not_finite_is_refused():
    with pytest.raises(ValueError, match="finite real"):
        leverage([1, 1], np.inf)
