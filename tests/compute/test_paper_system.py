"""Windows, kernel and solver together, against the paper's system written out in NumPy."""

import imageio.v3 as iio
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import linalg, spatial

from napari_nlden import compute
from napari_nlden.compute.compiled import threads

SCENE = 70 + 100 * (np.add.outer(np.arange(20), np.arange(24)) % 15 > 8)
IMAGE = np.rint(np.random.default_rng(0).normal(SCENE, 25))
WINDOWS = compute.mutual_information_windows(IMAGE, 2)


def cholesky_solve(sigma, lam, mu=0.01):
    padded, weights = np.pad(IMAGE, 2), 0
    for window in WINDOWS:
        z = np.transpose([padded[2 + dy :, 2 + dx :][:20, :24].ravel() for dy, dx in window])
        weights += np.exp(-spatial.distance.cdist(z, z, "sqeuclidean") / sigma**2) / len(WINDOWS)
    matrix = np.diag(lam + mu * weights.sum(axis=1)) - mu * weights
    return linalg.solve(matrix, lam * IMAGE.ravel(), assume_a="pos").reshape(IMAGE.shape)


@pytest.mark.parametrize("preconditioner", ["jacobi", "l2"])
@pytest.mark.parametrize(
    ("sigma", "lam", "tol"),
    [(40, 0.1, 1e-2), (40, 0.1, 1e-6), (40, 1e-4, 1e-4), (2, 1e-3, 1e-4), (1e-3, 1e-6, 1e-4)],
)
def test_equals_a_cholesky_solve_to_the_tolerance_of_the_kernel(sigma, lam, tol, preconditioner):
    kernel = compute.anova_kernel(IMAGE, WINDOWS, sigma, tol=tol)
    solution = compute.solve(
        kernel, IMAGE, lam=lam, mu=0.01, preconditioner=preconditioner, maxiter=500
    )
    truth = cholesky_solve(sigma, lam)
    assert solution.converged
    assert np.linalg.norm(solution.u - truth) < tol * np.linalg.norm(truth - truth.mean())
    assert solution.u.mean() == pytest.approx(IMAGE.mean(), rel=1e-13)
    assert IMAGE.min() - 1e-5 <= solution.u.min() <= solution.u.max() <= IMAGE.max() + 1e-5


def test_the_result_is_the_same_for_any_number_of_workers():
    image, results = np.tile(IMAGE, (3, 3)), []
    for workers in (1, 3):
        with threads.limit(workers):
            kernel = compute.anova_kernel(image, WINDOWS, 40.0)
            results.append(compute.solve(kernel, image, lam=1.0, mu=0.01).u)
    assert_allclose(*results, rtol=1e-12)


def test_steps_stay_few_under_u_while_plain_jacobi_degrades(data_dir):
    image = iio.imread(data_dir / "scaling" / "cat_18x23.png")
    kernel = compute.anova_kernel(image, compute.mutual_information_windows(image, 5), 30.0)
    plain = []
    for lam in (1, 1e-3, 1e-9):
        options = {"lam": lam, "mu": 0.01, "maxiter": 14}
        assert compute.solve(kernel, image, **options).converged
        assert compute.solve(kernel, image, preconditioner="l2", **options).converged
        plain.append(compute.solve(kernel, image, basis=None, **options))
    assert plain[0].iterations < plain[1].iterations
    assert not plain[2].converged
