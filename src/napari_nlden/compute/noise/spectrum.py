"""Tell the spectrum of the noise from that of the texture."""

import numpy as np
from scipy.optimize import nnls

from napari_nlden.compute.noise.frequencies import DCT, KX, KY, RADIUS, SIZE

_MISFIT = 0.1  # relative error that the shapes below are allowed at any frequency


def _binomial(order: int) -> np.ndarray:
    """Return the block spectrum of white noise averaged with its neighbour ``order`` times."""
    rows = DCT
    for _ in range(order):
        rows = (np.pad(rows, ((0, 0), (0, 1))) + np.pad(rows, ((0, 0), (1, 0)))) / 2
    return np.square(rows).sum(axis=1)


def _shapes() -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    radius = np.maximum(RADIUS, 0.5)
    texture = [
        radius**-power * np.exp(-((radius / reach) ** 2))
        for power in (1.5, 3)
        for reach in (2.5, 4, 6, 9, 14)
    ]
    texture += [radius**-2.0, radius**-3.0]
    texture += [(k == 0) * radius**-power for k in (KY, KX) for power in (2.0, 4.0)]
    texture += [np.equal(KY, y) * np.equal(KX, x) for y, x in ((0, 1), (1, 0), (1, 1))]
    smooth = [_binomial(order) for order in (1, 2, 4)]
    lines = [shape[k] for shape in [*smooth, 1 - smooth[0], np.eye(SIZE)[0]] for k in (KY, KX)]
    patches = [down[KY] * across[KX] for down in smooth for across in smooth]
    patches += [np.exp(-((RADIUS / reach) ** 4)) for reach in (7, 8.5, 10, 12, 15)]
    patches += [1 - smooth[0][KY] * smooth[0][KX]]
    return np.array(texture), np.array(lines), np.array(patches)


_TEXTURE, _LINES, _PATCHES = _shapes()
_WHITE = np.ones((1, SIZE * SIZE))
_NEAR = np.exp(-((KY - KY[:, None]) ** 2 + (KX - KX[:, None]) ** 2) / 2.0) * (RADIUS > 0)
_NEAR /= _NEAR.sum(axis=1, keepdims=True)


def fit_spectrum(energies: np.ndarray, independence: float) -> np.ndarray:
    """Return the noise's spectrum, of mean 1, from block energies divided by their variance."""
    quiet, _, count = _quiet_and_busy(energies)
    quiet += 1e-7 * quiet.mean()
    error = np.sqrt(2 / (count * independence) + _MISFIT**2)
    noise = _WHITE
    spectrum, misfit, _ = _separate(quiet, noise, _TEXTURE)
    for shapes, needed in ((_LINES, 15), (_PATCHES, 25)):
        noise = np.concatenate([noise, shapes])
        richer, smaller, total = _separate(quiet, noise, _TEXTURE)
        if shapes is _PATCHES:
            richer = richer * np.einsum("jk,k", _NEAR, quiet / total) ** (richer / total)
        evidence = (misfit - smaller) / max(error**2, smaller / SIZE**2)
        trust = np.clip(evidence / needed - 1, 0, 1)
        spectrum, misfit = spectrum ** (1 - trust) * richer**trust, smaller
    return spectrum / spectrum.mean()


def _quiet_and_busy(energies: np.ndarray) -> tuple[np.ndarray, np.ndarray, float]:
    """Average the blocks with least texture.

    Each half of the frequencies is averaged over blocks chosen by the other half, so that the
    choice does not favour blocks whose noise happens to be weak.
    """
    quiet, busy, count = np.zeros(SIZE * SIZE), np.zeros(SIZE * SIZE), 0.0
    for parity in (0, 1):
        judges = (KY + KX) % 2 == parity
        edges = ((0.5, 3.1), (3.1, 5.5), (5.5, 9))
        bands = np.array([judges & (low < RADIUS) & (high >= RADIUS) for low, high in edges])
        sizes = bands.sum(axis=1)
        band_energies = np.einsum("bk,jk->bj", energies, bands.astype(float))
        score = np.log(band_energies + 1e-6) @ np.sqrt(sizes) / np.sqrt(2 * len(sizes))
        start, least = np.quantile(score, [0.03, min(1, 0.03 + 20 / len(score))])
        weight = np.clip((max(start + 2, least + 0.5) - score) / 1.5, 0, 1)
        quiet += ~judges * np.einsum("b,bk", weight, energies) / weight.sum()
        count += weight.sum() ** 2 / (weight @ weight) / 2
    return quiet, busy, count


def _separate(
    observed: np.ndarray, noise: np.ndarray, texture: np.ndarray
) -> tuple[np.ndarray, float, np.ndarray]:
    """Fit a positive sum of shapes; return its noise part, its deviance and the sum."""
    shapes = np.concatenate([noise, texture])
    total = np.exp(np.einsum("jk,k", _NEAR, np.log(observed)))
    total = np.maximum(total, observed)
    for _ in range(3):
        design = (shapes / total)[:, 1:]
        norms = np.linalg.norm(design, axis=1)
        amounts = nnls(design.T / norms, (observed / total)[1:], maxiter=1000)[0] / norms
        total = amounts @ shapes + 1e-4 * observed.min()
    ratio = (observed / total)[1:]
    part = amounts[: len(noise)] @ noise
    return part + 0.05 * observed[1:].min(), 2 * np.sum(ratio - 1 - np.log(ratio)), total
