import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from napari_nlden.compute.kernels.stencil import StencilKernel

OFFSETS = [(0, 1), (1, -2), (-1, 0), (3, 3), (0, -4)]
WEIGHTS = [0.5, 0.2, 1.0, 0.1, 0.3]


def dense(features, width, offsets, weights):
    places = np.indices(features.shape[1:]).reshape(features.ndim - 1, -1).T
    apart, z = places[None] - places[:, None], features.reshape(len(features), -1).T
    support = sum(w * (apart == offset).all(-1) for offset, w in zip(offsets, weights, strict=True))
    return (support + support.T) * np.exp(-((z[None] - z[:, None]) ** 2).sum(-1) / width**2)


@given(st.integers(1, 9), st.integers(1, 19), st.sampled_from([np.float32, np.float64]))
def test_it_equals_the_dense_matrix_on_any_shape(height, width, dtype):
    rng = np.random.default_rng(height * width)
    features, x = rng.normal(size=(3, height, width)), rng.normal(size=height * width).astype(dtype)
    kernel = StencilKernel(features, 2.0, OFFSETS, WEIGHTS, dtype)
    matrix = dense(features, 2.0, OFFSETS, WEIGHTS)
    np.testing.assert_allclose(kernel @ x, matrix @ x, atol=2e-5)
    np.testing.assert_allclose(kernel.squared_degrees(), (matrix**2).sum(1), atol=2e-5)
    laplacian = matrix.sum(1) * x - matrix @ x
    np.testing.assert_allclose(kernel.shifted_laplacian(x, 2, 3), 2 * x + 3 * laplacian, atol=1e-4)


def test_it_joins_planes_without_wrapping():
    rng = np.random.default_rng(0)
    features, offsets = rng.normal(size=(2, 2, 3, 4, 5)), np.eye(4, dtype=int)
    x = rng.normal(size=120)
    expected = dense(features, 1.5, offsets, WEIGHTS[:4]) @ x
    np.testing.assert_allclose(
        StencilKernel(features, 1.5, offsets, WEIGHTS[:4]) @ x, expected, atol=2e-5
    )


def test_pieces_of_a_large_image_meet():
    rng = np.random.default_rng(1)
    z, x = rng.normal(size=(2, 300, 301))
    links = np.exp(-((z[2:, 1:] - z[:-2, :-1]) ** 2))
    expected = np.zeros_like(x)
    expected[2:, 1:] += links * x[:-2, :-1]
    expected[:-2, :-1] += links * x[2:, 1:]
    result = StencilKernel(z[None], 1.0, [(2, 1)], [1.0]) @ x.ravel()
    np.testing.assert_allclose(result, expected.ravel(), atol=5e-5)


def test_sensitivities_match_finite_differences():
    rng = np.random.default_rng(2)
    features, direction = rng.normal(size=(2, 3, 7, 8))
    p, u = rng.normal(size=(2, 56))
    scaling, h = rng.normal(size=5), 1e-5

    def slope(change):
        matrices = [dense(*change(step)) for step in (h, -h)]
        ahead, behind = (p @ (m.sum(1) * u - m @ u) for m in matrices)
        return pytest.approx((ahead - behind) / (2 * h), rel=1e-3)

    kernel = StencilKernel(features, 2.0, OFFSETS, WEIGHTS, float)
    (found,) = kernel.sensitivities(p, u, features=True)
    assert found.log_width == slope(lambda t: (features, 2 * np.exp(t), OFFSETS, WEIGHTS))
    assert found.log_weight @ scaling == slope(
        lambda t: (features, 2.0, OFFSETS, WEIGHTS * np.exp(t * scaling))
    )
    assert np.sum(found.features * direction) == slope(
        lambda t: (features + t * direction, 2.0, OFFSETS, WEIGHTS)
    )
