"""The nfft3 back end: Gauss sums through the NFFT of pyNFFT3, which is GPL-3 and slow to import."""

import math
import threading
from collections.abc import Sequence
from functools import reduce
from typing import Any

import numpy as np
import pyNFFT3
from scipy.fft import next_fast_len

from napari_nlden.compute import threads
from napari_nlden.compute.kernels.accuracy import design
from napari_nlden.compute.kernels.base import Term
from napari_nlden.compute.kernels.coordinates import Cloud, clouds
from napari_nlden.compute.kernels.scattered import ScatteredSum
from napari_nlden.compute.kernels.summed import PLAIN, SCRATCH_LIMIT, GaussSum, Moments

# FFTW's planner, which every plan calls, must not be entered from two threads.
_LOCK = threading.Lock()
_POINTS_AT_ONCE = 2**16
# Grids above the first size give way to exact sums where they have this many cells for each pixel.
_SMALL_GRID, _CELLS_PER_PIXEL = 2**20, 64


class FourierSum(GaussSum):
    """The sum as an adjoint NFFT, a product with the Gaussian's Fourier series, and an NFFT."""

    def __init__(self, cloud: Cloud, tol: float) -> None:
        self._cloud = cloud
        # The error of an entry is alike for near and far pairs, and far pairs are many.
        self._error = max(tol / (10 * max(cloud.size, 1000) ** 0.75), 1e-14)
        reach = math.sqrt(math.log(10 / self._error))
        self._periods = np.array([axis.span + reach for axis in cloud.axes])
        self._bands = [2 * math.ceil(period * reach / np.pi) + 2 for period in self._periods]
        self._cutoff = math.ceil(math.log10(1 / self._error) / 1.9) + 1
        self.grid_size = math.prod(2.0 * band for band in self._bands)
        # Two complex grids in the library, and the spectra here.
        self.scratch_bytes = int(40 * self.grid_size)

    def add_diagonal(self, out: np.ndarray, scale: float) -> None:
        out += scale

    def add(self, x: np.ndarray, out: np.ndarray, scale: float, moments: Moments = PLAIN) -> None:
        multiplier = scale * self._multiplier(moments)
        length = min(len(x), _POINTS_AT_ONCE)
        spans = threads.spans(len(x), length)
        with _LOCK:
            # A plan holds hundreds of bytes for each point, so none is kept between calls.
            plan = self._plan(length)
            spectrum = np.zeros(len(multiplier), complex)
            for start, stop in spans:
                self._set_points(plan, start, stop)
                plan.f = np.pad(x[start:stop].astype(complex), (0, length - (stop - start)))
                plan.adjoint()
                spectrum += plan.fhat
            spectrum *= multiplier
            for start, stop in reversed(spans):
                if stop < len(x):
                    self._set_points(plan, start, stop)
                plan.fhat = spectrum
                plan.trafo()
                out[start:stop] += plan.f[: stop - start].real
            plan.finalize_plan()

    def _plan(self, length: int) -> Any:
        grid = [2 * next_fast_len(max(band, self._cutoff + 2)) for band in self._bands]
        return pyNFFT3.NFFT(
            np.array(self._bands, np.int32), length, np.array(grid, np.int32), self._cutoff
        )

    def _set_points(self, plan: Any, start: int, stop: int) -> None:
        threads.checkpoint()
        nodes = np.zeros((plan.M, len(self._bands)))
        nodes[: stop - start] = self._cloud.at(np.arange(start, stop)).T / self._periods - 0.5
        plan.x = nodes

    def _multiplier(self, moments: Moments) -> np.ndarray:
        """Return the Fourier coefficients, for the library's ``exp(−2πi k x)``."""
        factors = []
        for band, period, power in zip(
            self._bands, self._periods, moments[-len(self._bands) :], strict=True
        ):
            half = np.pi * np.arange(-band // 2, band // 2) / period
            gaussian = math.sqrt(np.pi) / period * np.exp(-(half**2))
            factors.append(gaussian * (1, 1j * half, 0.5 - half**2)[power])
        series = reduce(np.multiply.outer, factors)
        if moments == PLAIN:
            # Lifted by its error, no entry is negative, and the Laplacian stays semidefinite.
            series[tuple(band // 2 for band in self._bands)] += self._error
        return series.ravel()


def nfft3_sums(terms: Sequence[Term], tol: float) -> list[GaussSum]:
    """Return an NFFT for each term, or a scattered sum where its grid would be far too large."""
    sums: list[GaussSum] = []
    for cloud in clouds(terms):
        fourier = FourierSum(cloud, tol)
        sparse = fourier.grid_size > max(_SMALL_GRID, _CELLS_PER_PIXEL * cloud.size)
        if sparse or fourier.scratch_bytes > SCRATCH_LIMIT:
            sums.append(ScatteredSum(cloud, design(cloud, tol, float).splines).checked())
        else:
            sums.append(fourier)
    return sums
