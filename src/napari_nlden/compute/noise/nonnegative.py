"""Least squares with nonnegative weights."""

import numpy as np


def least_squares(rows: np.ndarray, target: np.ndarray, start: np.ndarray) -> np.ndarray:
    """Return the ``x ≥ 0`` for which ``x @ rows`` is nearest ``target``, from a ``start ≥ 0``.

    This is Lawson and Hanson's NNLS (SIAM, 1995), on the normal equations of a few unit rows.
    SciPy's takes longer to import than a plane takes to denoise; see `benchmarks.libraries`.
    """
    gram = np.vecdot(rows[:, None], rows)
    right = rows @ target
    gram[np.diag_indices_from(gram)] += 1e-13  # rows may repeat
    x = start.copy()
    used = start > 0
    enough = 1e-10 * np.abs(right).max()
    for _ in range(10 * len(x)):
        best = np.zeros_like(x)
        best[used] = np.linalg.solve(gram[used][:, used], right[used])
        if (blocked := np.flatnonzero(best < 0)).size:  # go as far towards it as is allowed
            shares = x[blocked] / (x[blocked] - best[blocked])
            x = np.maximum(x + shares.min() * (best - x), 0)
            x[blocked[shares.argmin()]] = 0
            used[blocked[shares.argmin()]] = False
            continue
        x = best
        gradient = np.where(used, 0, right - gram @ x)
        if gradient.max() <= enough:
            break
        used[gradient.argmax()] = True
    return x
