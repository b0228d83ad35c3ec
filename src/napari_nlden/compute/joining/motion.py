"""Register frames: rigidly by cross-correlation, and tissue by a Gauss-Newton optical flow.

The flow has a Gaussian prior whose spectrum is measured on it. A motion is judged chiefly by
Stein's unbiased risk estimate (SURE) of the PCA. Frames are halved, and averaged over any depth.
"""

from collections.abc import Callable

import numpy as np
from scipy import fft, ndimage
from scipy.sparse.linalg import LinearOperator, cg

from napari_nlden.compute import grids
from napari_nlden.compute.compiled import threads
from napari_nlden.compute.defects.holes import fill_unseen
from napari_nlden.compute.joining.pca import eigenvectors, mean_levels
from napari_nlden.compute.joining.warping import Motion
from napari_nlden.compute.noise.field import NoiseField
from napari_nlden.compute.wiener.blocks import cosines

_LEAST_SIDE, _BLUR = 32, 1.3  # pixels: of a frame that can be registered; the blur before halving
_CELL = 4  # shifts are kept on cells of this many pixels of a halved frame
# The blur of each Gauss-Newton step, in those pixels: a wide one sees further.
_RIGID_BLURS, _COARSE_BLURS, _FINE_BLURS = (0.0, 0.0), (2.0, 1.0), (0.0, 0.0)
_CG_STEPS, _CHANCE_POWER = 12, 1.6  # the prior allows only the power above this, over the noise's
_RANK_ONE, _CLEAR_PEAK = 4, 4  # variances that may stay unexplained; σ of a peak of correlation
_SAVING = 0.2  # motion must save this share of the error to be believed
_DIFFERENT = 3.0  # variances from the median frame, somewhere; noise alone gives 1 on average
_LEAST_SCENE = 1.5  # variances a frame; with less in common, a flow would make a scene up

_Found = tuple[np.ndarray, float]  # shifts, and their degrees of freedom


def find_motion(frames: np.ndarray, variance: NoiseField) -> Motion | None:
    """Return the motion that predicts the frames best: that of whole frames, a flow, or none."""
    if len(frames) < 2 or min(frames.shape[-2:]) < _LEAST_SIDE:
        return None
    small = grids.blur(frames, _BLUR, 2)
    small = small.reshape(len(small), -1, *small.shape[-2:])
    share, independent = variance.after_blur(_BLUR)
    cells = variance.cells.reshape(*small.shape[:2], *variance.cells.shape[-2:])
    cells = cells.mean(axis=1) * np.float32(share / small.shape[1])
    small = small.mean(axis=1)
    trial = _Trial(small, grids.upsample(cells, small.shape, 2), min(4 * independent, 1.0))
    # As the variance of white noise that has the same power at low frequencies.
    cells = grids.blur(cells, 1.0, 2) / np.float32(trial.independent * 0.7)
    shifts = np.tile(_drift(small)[..., None, None], (1, 1, *cells.shape[1:]))
    best, (lowest, unexplained, _) = None, trial.judge(None)
    if unexplained < _RANK_ONE:
        return None

    def stepped(start: np.ndarray, blurs: tuple[float, ...], *, rigid: bool = False) -> _Found:
        for width in blurs:
            start, freedom = _step(small, cells, start, width, rigid=rigid)
        return start, freedom

    def saves(risk: float, left: float) -> bool:
        return risk < (1 - _SAVING) * lowest and left < (1 - _SAVING) * unexplained

    shifts, freedom = stepped(shifts, _RIGID_BLURS, rigid=True)
    risk, left, scene = trial.judge(shifts, freedom)
    # In a bright movie the risk is mostly the halved frames' own error of interpolation.
    if saves(risk, left) or (left < unexplained / 2 and trial.most_frames_differ()):
        best, lowest, unexplained = shifts, risk, left

    if unexplained >= _RANK_ONE and scene >= _LEAST_SCENE:
        shifts, freedom = stepped(shifts, _COARSE_BLURS)
        if trial.judge(shifts, freedom)[0] < lowest:  # or else refining it would be in vain
            shifts, freedom = stepped(shifts, _FINE_BLURS)
            if saves(*trial.judge(shifts, freedom)[:2]):
                best = shifts
    return None if best is None else Motion.covering(2 * best, 2 * _CELL, frames.shape)


def find_motion_by_plane(volumes: np.ndarray, variance: NoiseField) -> Motion | None:
    """Return the motion of planes that each go their own way, as when they are scanned in turn."""
    found = {}
    for z, frames in enumerate(volumes.swapaxes(0, 1)):
        own = NoiseField(
            variance.noise, frames.shape, variance.levels[:, z], variance.factors[:, z]
        )
        if motion := find_motion(frames, own):
            found[z] = motion.shifts
    if not found:
        return None
    still = np.zeros_like(next(iter(found.values())))
    shifts = np.stack([found.get(z, still) for z in range(volumes.shape[1])], axis=2)
    return Motion.covering(shifts.reshape(2, -1, *still.shape[2:]), 2 * _CELL, volumes.shape)


class _Trial:
    """Halved frames, on which predictions are tried."""

    def __init__(self, frames: np.ndarray, variance: np.ndarray, independent: float) -> None:
        self._frames, self._variance, self.independent = frames, variance, independent

    def most_frames_differ(self) -> bool:
        """False for a still scene with a few bright flashes, which a shift could lay together."""
        frames = self._frames - np.median(self._frames, axis=(1, 2), keepdims=True)
        misfit = np.square(frames - np.median(frames, axis=0)) / self._variance
        return bool(np.median(grids.blur(misfit, _CELL).max(axis=(1, 2))) > _DIFFERENT)

    def judge(self, shifts: np.ndarray | None, freedom: float = 0.0) -> tuple[float, ...]:
        """Return Stein's estimate of the error, the energy beyond one component, and within.

        ``freedom`` is the number of values that were fitted to find the shifts.
        """
        aligned, variance = self._frames, self._variance
        if shifts is not None:
            motion = Motion.covering(shifts, _CELL, aligned.shape)
            aligned, variance = motion.align(aligned), np.abs(motion.align(variance))
            fill_unseen(aligned)
            np.copyto(variance, self._variance.mean(), where=np.isnan(variance))
        by_frame = self._variance.mean(axis=(1, 2), keepdims=True)
        deviation = np.sqrt(by_frame * (variance / by_frame).mean(axis=0))
        offsets = mean_levels(aligned, deviation[0] ** -2)
        rows = ((aligned - offsets) / deviation).reshape(len(aligned), -1)
        # The canvas is larger than a frame, but holds no more noise.
        fill = np.float32(np.sqrt(aligned.size / self._frames.size))
        values, vectors = eigenvectors(rows * fill, self.independent * self._frames[0].size)
        kept = (1 - 1 / np.maximum(values, 1)).astype(np.float32)
        fit = ((vectors * kept) @ (vectors.T @ rows)).reshape(aligned.shape) * deviation + offsets
        if shifts is not None:
            fit = motion.undo(fit, self._frames.shape)
        misfit = (np.square(fit - self._frames) / self._variance)[:, 2:-2, 2:-2].mean()
        # The estimate is no better than that of the noise, but each component costs at least this.
        cost = kept.sum() / len(rows) + freedom / (self.independent * self._frames.size)
        return max(misfit + 2 * cost - 1, cost), values[1:].sum(), values[0] / len(rows)


def _spectra(frames: np.ndarray) -> np.ndarray:
    """Return the spectra in which frames are compared: without their edges and their haze."""
    shape = frames.shape[-2:]
    window = np.outer(*(np.minimum(np.hanning(side + 2)[1:-1] * 4, 1) for side in shape))
    return fft.rfft2((frames - grids.blur(frames, 6.0)) * window.astype(np.float32))


def _drift(frames: np.ndarray) -> np.ndarray:
    """Return each frame's shift in whole pixels, shaped (2, frames)."""
    shape, spectra = frames.shape[-2:], _spectra(frames)
    sides = np.array(shape)[:, None]
    fy, fx = fft.fftfreq(shape[0])[:, None], fft.rfftfreq(shape[1])
    others = spectra[len(frames) // 2]
    for _ in range(3):
        scores = fft.irfft2(spectra * others.conj(), shape).reshape(len(frames), -1)
        peaks = np.array(np.unravel_index(scores.argmax(axis=1), shape))
        # A peak that chance could have made is no reason to move.
        clear = scores.max(axis=1) > _CLEAR_PEAK * scores.std(axis=1)
        shifts = ((peaks + sides // 2) % sides - sides // 2) * clear
        shifts -= np.median(shifts, axis=1, keepdims=True).astype(int)
        down, across = np.exp(2j * np.pi * shifts[0][:, None, None] * fy), shifts[1][:, None, None]
        aligned = spectra * down.astype(np.complex64)
        aligned *= np.exp(2j * np.pi * across * fx).astype(np.complex64)
        others = aligned.sum(axis=0) - aligned  # a frame's own noise would hold it in place
    return shifts.astype(np.float32)


def _step(
    frames: np.ndarray, variance: np.ndarray, shifts: np.ndarray, width: float, *, rigid: bool
) -> _Found:
    """Bring the frames nearer to their mean; return the shifts and their degrees of freedom."""
    threads.checkpoint()
    sums = [
        (np.arange(side) // _CELL == np.arange(count)[:, None]).astype(np.float32)
        for side, count in zip(frames.shape[-2:], shifts.shape[-2:], strict=True)
    ]
    aligned = Motion(shifts, _CELL, (0, 0), frames.shape[-2:]).align(frames)
    seen, expected = fill_unseen(aligned)
    misfit = aligned - expected
    if width:
        expected, misfit = grids.blur(expected, width), grids.blur(misfit, width)
    down, across = (slope * seen for slope in np.gradient(expected, axis=(-2, -1)))
    products = (down * down, down * across, across * across, down * misfit, across * misfit)
    yy, yx, xx, *slopes = (grids.apply(product, *sums) for product in products)
    # Where the scene does more than move, as in a cell that fires, it says less.
    excess = grids.apply(misfit * misfit, *sums) / _CELL**2 - variance / (1 + 12 * width**2)
    weight = 1 / (variance + 4 * np.maximum(excess, 0))
    curvature, rhs = np.array([[yy, yx], [yx, xx]]) * weight, -np.array(slopes) * weight
    if rigid:
        curvature, rhs = (part.sum(axis=(-2, -1), keepdims=True) for part in (curvature, rhs))
    moved, freedom = _most_likely(curvature, rhs, shifts[..., : rhs.shape[-2], : rhs.shape[-1]])
    return np.broadcast_to(moved - moved.mean(axis=1, keepdims=True), shifts.shape), freedom


def _most_likely(curvature: np.ndarray, rhs: np.ndarray, shifts: np.ndarray) -> _Found:
    """Solve for the shifts, under a prior whose spectrum in time and space is measured on them.

    A field that followed the noise would put that noise into the prediction, so each frequency is
    allowed only the power that it clearly has.
    """
    time, rows, columns = (cosines(side).astype(np.float32) for side in shifts.shape[1:])

    def transform(field: np.ndarray, back: bool = False) -> np.ndarray:
        t, r, c = (time.T, rows.T, columns.T) if back else (time, rows, columns)
        return (t @ grids.apply(field, r, c).reshape(2, len(t), -1)).reshape(field.shape)

    def hessian(field: np.ndarray) -> np.ndarray:
        return curvature[:, 0] * field[0] + curvature[:, 1] * field[1]

    typical = (curvature[0, 0] + curvature[1, 1]).mean() / 2 + np.float32(1e-9)
    power = np.square(transform(shifts + rhs / typical)).mean(axis=0) * typical
    pooled = ndimage.gaussian_filter(power, (1.5, 0.8, 0.8))
    pooled[:, 0, 0] = ndimage.gaussian_filter1d(power[:, 0, 0], 3)
    prior = np.sqrt(np.maximum(pooled - _CHANCE_POWER, 0) / typical)
    damping = 1 / (1 + prior**2 * typical)

    # Conjugate gradients for the coefficients in units of the prior, from the present field.
    def operator(apply: Callable[[np.ndarray], np.ndarray]) -> LinearOperator:
        return LinearOperator((rhs.size,) * 2, lambda z: apply(z.reshape(rhs.shape)), dtype="f")

    system = operator(lambda z: z + prior * transform(hessian(transform(prior * z, True))))
    start = transform(shifts) * prior / (prior**2 + 1e-3 / typical)
    options = {"atol": 0.03, "maxiter": _CG_STEPS, "M": operator(lambda z: damping * z)}
    right = prior * transform(rhs + hessian(shifts))
    z = cg(system, right.ravel(), start.ravel(), **options)[0].reshape(rhs.shape)
    return transform(prior * z, True), float(2 * np.sum(1 - damping))
