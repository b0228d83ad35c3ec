"""The paper's plots of the eigenvalues of the exact system, with its bounds."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from matplotlib.figure import Figure
from scipy import linalg
from skimage import data, transform

from benchmarks.paper.page import Plot
from benchmarks.paper.problems import kernel_of
from napari_nlden.compute.solver.basis import unitary_basis
from napari_nlden.compute.solver.bounds import SpectralBounds, spectral_bounds
from napari_nlden.compute.solver.preconditioners import diagonal

_LAM = 1e-9
# The paper has μ = 0.01 on 3,630 pixels. Fewer pixels at the same μn give the same ranges.
_MU_N = 36.3
_SIGMAS = (10, 17, 30, 55, 100, 190, 370, 720, 1400)
_SHOWN = 30
_A, _JACOBI, _JACOBI_U, _L2, _L2_U = "A", "Jacobi", "Jacobi under U", "ℓ2", "ℓ2 under U"


@dataclass(frozen=True)
class _Spectra:
    """The ascending eigenvalues of ``A`` and of its four preconditioned forms, at one σ."""

    values: dict[str, np.ndarray]
    bounds: SpectralBounds


def run(quick: bool) -> Iterator[Plot]:
    """Plot the spectra as σ varies, then those at one σ in the working range."""
    clean = transform.resize(data.cell(), (12, 10) if quick else (36, 30), preserve_range=True)
    image = np.clip(np.random.default_rng(0).normal(clean, 31.6), 0, 255)
    spectra = {sigma: _spectra(image, sigma) for sigma in _SIGMAS}
    yield Plot("sigma", _against_sigma(list(spectra.values())))
    yield Plot("spectra", _at_one_sigma(spectra[_SHOWN]))


def _spectra(image: np.ndarray, sigma: float) -> _Spectra:
    kernel, mu = kernel_of(image, 5, sigma, backend="dense"), _MU_N / image.size
    matrix = np.diag(_LAM + mu * kernel.degrees) - mu * kernel.matrix
    rest = (unitary_basis(np.ones(image.size)) @ np.eye(image.size))[:, 1:]
    block = rest.T @ matrix @ rest
    values = {_A: linalg.eigvalsh(matrix)}
    for name, whole, lower in (("jacobi", _JACOBI, _JACOBI_U), ("l2", _L2, _L2_U)):
        weights = diagonal(kernel, _LAM, mu, name)
        values[whole] = linalg.eigvalsh(matrix / np.sqrt(np.outer(weights, weights)))
        values[lower] = linalg.eigvalsh(block, rest.T / weights @ rest, type=2)
    return _Spectra(values, spectral_bounds(kernel, lam=_LAM, mu=mu, largest_weight=1))


def _against_sigma(spectra: list[_Spectra]) -> Figure:
    figure = Figure((9, 5.6), layout="constrained")
    (a, b), (c, d) = figure.subplots(2, 2, sharex=True, subplot_kw={"xscale": "log"})
    for axes, name, colour, first in ((a, _A, 0, 1), (b, _JACOBI, 1, 1), (d, _JACOBI_U, 2, 0)):
        values = np.array([item.values[name] for item in spectra])
        ranks = np.linspace(first, values.shape[1] - 1, 25).astype(int)
        ranks = np.union1d(ranks, [2, 3, 4, 6, 9])
        axes.plot(_SIGMAS, values[:, ranks], ".:", color=f"C{colour}", linewidth=0.7, markersize=4)
        left_out = f"; the smallest, at most {values[:, 0].max():.0e}, is left out" * first
        axes.set_title(name + left_out, fontsize=10)
    a.axhline(_LAM + _MU_N, color="C3", linestyle="--", label="λ + μn")
    a.set(yscale="log", ylabel="eigenvalues")
    a.legend(frameon=False)
    for name, style in zip(spectra[0].values, ("s-", "o-", "o-", "+:", "+:"), strict=True):
        conditions = [item.values[name][-1] / item.values[name][0] for item in spectra]
        c.plot(_SIGMAS, conditions, style, fillstyle="none", label=name)
    c.set(yscale="log", xlabel="σ", ylabel="condition number")
    c.legend(frameon=False, ncols=2, loc="center")
    d.set(xlabel="σ")
    return figure


def _at_one_sigma(spectra: _Spectra) -> Figure:
    bounds, values = spectra.bounds, spectra.values
    floor = {name: values[name][1] - bounds.block_loss for name in (_JACOBI, _L2)}
    marks = {
        _A: (_LAM, *bounds.connectivity, *bounds.radius),
        _JACOBI: bounds.jacobi,
        _JACOBI_U: (floor[_JACOBI], bounds.block_jacobi[1]),
        _L2: bounds.l2,
        _L2_U: (floor[_L2], bounds.block_l2[1]),
    }
    figure = Figure((9, 2.6), layout="constrained")
    whole, near = figure.subplots(1, 2, sharey=True, width_ratios=(2, 1))
    for axes in (whole, near):
        for row, name in enumerate(values):
            axes.plot(values[name], np.full(values[name].size, row), "o", markersize=4)
            axes.vlines(marks[name], row - 0.4, row + 0.4, "black", linewidth=0.8)
    whole.set(xscale="log", xlabel=f"eigenvalues at σ = {_SHOWN}; bars are the bounds")
    whole.set_yticks(range(len(values)), list(values))
    whole.invert_yaxis()
    near.set(xlim=(0.9 * floor[_L2], 1.1 * values[_JACOBI][-1]), xlabel="the same, near 1")
    return figure
