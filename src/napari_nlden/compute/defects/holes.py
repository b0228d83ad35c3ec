"""Stand-in values for pixels that hold no data."""

import numpy as np

from napari_nlden.compute.noise import Noise

_PLANE_DISTANCE = 1e4  # pixels, so that another plane fills only one that holds no data at all


def varies(block: np.ndarray) -> bool:
    """Say whether a block holds two different values, NaN aside."""
    return bool(np.fmin.reduce(block, axis=None) < np.fmax.reduce(block, axis=None))


def fill_from_other_frames(block: np.ndarray, noise: Noise) -> np.ndarray:
    """Fill in place the holes that other frames see, as the border of a registered movie."""
    holes = np.isnan(block)
    never_seen = holes.all(axis=0)
    centre = np.nanmean(block, dtype=float)
    filled = (block - centre).astype(np.float32)
    fill_unseen(filled)
    # With noise, or they would pass for a part of the frame that is known exactly.
    rng = np.random.default_rng(0)
    for frame, level, own_holes in zip(block, filled, holes, strict=True):
        if (own_holes & ~never_seen).any():
            level = level + centre
            frame[own_holes] = (level + noise.sample(level, rng))[own_holes]
    block[:, never_seen] = np.nan
    return block


def fill_unseen(aligned: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Fill NaN, in place, with the mean scene at its frame's brightness.

    Return the mask of what was seen, and that scene in each frame.
    """
    from scipy import ndimage  # slow to import, and planes do without

    seen = np.isfinite(aligned)
    np.copyto(aligned, 0, where=~seen)
    weights = seen.reshape(len(seen), -1).astype(np.float32)
    flat = aligned.reshape(weights.shape)
    count = weights.sum(axis=0)
    scene = flat.sum(axis=0) / np.maximum(count, 1)
    if not count.all():
        unseen = (count == 0).reshape(aligned.shape[1:])
        nearest = ndimage.distance_transform_edt(unseen, None, False, True)
        scene = scene.reshape(unseen.shape)[tuple(nearest)].ravel()
    # Each frame is a straight line in the scene: bleaching, exposure and stray light.
    terms = np.stack([np.ones_like(scene), (scene - scene.mean()) / (scene.std() + 1e-6)])
    normal = (weights @ (terms[:, None] * terms).reshape(4, -1).T).reshape(-1, 2, 2)
    lines = np.linalg.solve(normal + np.eye(2, dtype=np.float32), (flat @ terms.T)[..., None])
    expected = (lines[..., 0] @ terms).reshape(aligned.shape)
    np.copyto(aligned, expected, where=~seen)
    return seen, expected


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
