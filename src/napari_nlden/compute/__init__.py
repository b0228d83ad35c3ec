"""Arrays in, arrays out: windows, kernels and the solver of ``(λI + μL) u = λf``."""

from typing import TYPE_CHECKING

import lazy_loader

__all__ = [
    "Component",
    "Filter",
    "Pixel",
    "Position",
    "Ranked",
    "Solver",
    "Window",
    "anova_kernel",
    "hermitian_basis",
    "leverage",
    "mutual_information_windows",
    "solve",
    "spectral_bounds",
    "unitary_basis",
]

if TYPE_CHECKING:
    from napari_nlden.compute.features.ranking import mutual_information_windows
    from napari_nlden.compute.kernels.anova import anova_kernel
    from napari_nlden.compute.model.parts import (
        Component,
        Filter,
        Pixel,
        Position,
        Ranked,
        Solver,
        Window,
    )
    from napari_nlden.compute.solver.basis import hermitian_basis, leverage, unitary_basis
    from napari_nlden.compute.solver.bounds import spectral_bounds
    from napari_nlden.compute.solver.cg import solve
else:
    # Names load on first use, so that reading a model does not import numba.
    __getattr__, __dir__, _ = lazy_loader.attach(
        __name__,
        submod_attrs={
            "solver.basis": ["hermitian_basis", "leverage", "unitary_basis"],
            "solver.cg": ["solve"],
            "kernels.anova": ["anova_kernel"],
            "model.parts": [
                "Component",
                "Filter",
                "Pixel",
                "Position",
                "Ranked",
                "Solver",
                "Window",
            ],
            "solver.bounds": ["spectral_bounds"],
            "features.ranking": ["mutual_information_windows"],
        },
    )
