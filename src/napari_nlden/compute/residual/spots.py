"""Flux restoration: give small bright spots back the light that smoothing spread around them.

The least error comes from shrinking a faint spot, but whoever measures it wants no bias. So
within each spot that stands clear of the noise, the result is brought back to the data's sum.
"""

import numpy as np

from napari_nlden.compute.noise import Noise
from napari_nlden.compute.noise.frequencies import SIZE
from napari_nlden.compute.scales import blur

_RING = ((0, 3), (0, -3), (3, 0), (-3, 0), (2, 2), (2, -2), (-2, 2), (-2, -2))
# A spot's height above its ring, in standard deviations, and the range about that over which it
# comes to count, so that nothing jumps.
_THRESHOLD = 5.4
_RAMP = 0.8
_MATCHED = (1, 1)  # about a Gaussian of one pixel
_PASSED = np.cos(np.pi * np.arange(SIZE) / (2 * SIZE)) ** 8  # its power at each frequency
_WIDE = (1, 2, 3, 4)  # the steps of the blur around a spot, from which its light is taken
_SPARED = 0.9  # how far other spots are spared from giving that light


def find_spots(data: np.ndarray, result: np.ndarray, noise: Noise) -> np.ndarray | None:
    """Return how far each pixel lies inside a spot, from 0 to 1, or ``None`` if there is none."""
    height, width = result.shape[-2:]
    padded = np.pad(result, [(0, 0)] * (result.ndim - 2) + [(3, 3)] * 2, "symmetric")
    around = np.full_like(result, -np.inf)
    for dy, dx in _RING:
        np.maximum(around, padded[..., 3 + dy :, 3 + dx :][..., :height, :width], out=around)
    # Spots are sought in the data, since the faintest have all but left the result.
    matched = blur(data, _MATCHED)
    peaks = matched > around
    variances = np.maximum(noise.variance(matched[peaks]), noise.variance(around[peaks]))
    variances *= _PASSED @ noise.spectrum @ _PASSED / SIZE**2
    margins = np.full(result.shape, -np.inf, np.float32)
    margins[peaks] = (matched - around)[peaks] / np.sqrt(variances) - _THRESHOLD
    return detect(margins, (1, 1, 1))


def detect(margins: np.ndarray, steps: tuple[int, ...]) -> np.ndarray | None:
    """Return how far each pixel lies inside a spot or a flash, or ``None`` if there is none.

    ``margins`` say by how many standard deviations a matched filter passes its threshold. Each
    pixel that does marks the area of a blur in these ``steps``.
    """
    found = np.clip(margins / _RAMP + 0.5, 0, 1)
    area = 8 * sum(step**2 for step in steps)  # 2.5 over the height of the blur's kernel
    return np.minimum(area * blur(found, steps), 1) if found.any() else None


def flux_correction(removed: np.ndarray, inside: np.ndarray) -> np.ndarray:
    """Return what moves the light ``removed`` from spots back into them; it sums to zero."""
    lost = inside * blur(removed.astype(np.float32), (1,))
    outside = 1 - _SPARED * inside
    return lost - outside * blur(lost / blur(outside, _WIDE), _WIDE)


def flux_correction_adjoint(grad: np.ndarray, inside: np.ndarray) -> np.ndarray:
    """Turn a derivative by the result of `flux_correction` into one by ``removed``."""
    outside = 1 - _SPARED * inside
    return blur(inside * (grad - blur(outside * grad, _WIDE) / blur(outside, _WIDE)), (1,))
