"""The nfft3 back end: Gauss sums through the NFFT of pyNFFT3, which is GPL-3 and slow to import."""

import math
import threading
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import reduce
from typing import Any

import numpy as np
import pyNFFT3
from scipy.fft import next_fast_len
from scipy.spatial.distance import pdist

from napari_nlden.compute.compiled import threads
from napari_nlden.compute.kernels.base import Term
from napari_nlden.compute.kernels.coordinates import Cloud, clouds
from napari_nlden.compute.kernels.spline.accuracy import design
from napari_nlden.compute.kernels.spline.scattered import ScatteredSum
from napari_nlden.compute.kernels.summed import PLAIN, SCRATCH_LIMIT, GaussSum, Moments

# FFTW's planner, which every plan calls, must not be entered from two threads.
_LOCK = threading.Lock()
_POINTS_AT_ONCE = 2**16
_SAMPLE = 128
# Grids above the first size give way to exact sums where they have this many cells for each pixel.
_SMALL_GRID = 2**20
_CELLS_PER_PIXEL = 64


class FourierSum(GaussSum):
    """The sum as an adjoint NFFT, a product with the Gaussian's Fourier series, and an NFFT."""

    def __init__(self, cloud: Cloud, tol: float) -> None:
        self._cloud = cloud
        # Every entry has about this error, however small it is, so it must be small beside their
        # variation. That is slight under a wide Gaussian, and under a narrow one too.
        sample = cloud.sample(_SAMPLE).T
        variation = np.exp(-pdist(sample, "sqeuclidean")).var()
        self._error = max(0.1 * tol * max(variation, 0.1 / cloud.size), 1e-14)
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
        with self._plan(length) as plan:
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

    @contextmanager
    def _plan(self, length: int) -> Iterator[Any]:
        """Make a plan for one call: it holds hundreds of bytes for each point."""
        grid = [2 * next_fast_len(max(band, self._cutoff + 2)) for band in self._bands]
        with _LOCK:
            plan = pyNFFT3.NFFT(
                np.array(self._bands, np.int32), length, np.array(grid, np.int32), self._cutoff
            )
            plan.init()
            try:
                yield plan
            finally:
                plan.finalize_plan()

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
