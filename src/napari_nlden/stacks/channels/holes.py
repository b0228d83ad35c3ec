"""Stand-in values for pixels that hold no data."""

import numpy as np

_PLANE_DISTANCE = 1e4  # pixels, so that another plane fills only one that holds no data at all


def fill_holes(block: np.ndarray) -> np.ndarray:
    """Return ``block`` with each NaN replaced by its mirror image across the edge of the hole.

    A hole then looks like the edge of an image. Smooth filling would not do: a patch without
    noise reads as structure that its neighbours should follow.
    """
    holes = np.isnan(block)
    if not holes.any():
        return block
    if holes.all():
        return np.zeros_like(block)
    from scipy import ndimage  # slow to import, and most images have no holes

    sampling = (_PLANE_DISTANCE,) * (block.ndim - 2) + (1.0, 1.0)
    nearest = ndimage.distance_transform_edt(
        holes, sampling, return_distances=False, return_indices=True
    )
    edge = [indices[holes] for indices in nearest]
    mirror = [
        _reflect(near + (near - at), length)
        for near, at, length in zip(edge, np.nonzero(holes), block.shape, strict=True)
    ]
    values = block[tuple(mirror)]
    filled = block.copy()
    filled[holes] = np.where(np.isnan(values), block[tuple(edge)], values)
    return filled


def _reflect(indices: np.ndarray, length: int) -> np.ndarray:
    """Fold indices back into ``range(length)``."""
    folded = indices % (2 * length)
    return np.minimum(folded, 2 * length - 1 - folded)
