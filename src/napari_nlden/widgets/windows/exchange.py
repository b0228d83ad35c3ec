"""What Feature windows asks of its job, as plain data."""

from dataclasses import dataclass

Scores = dict[tuple[int, int], float]  # of the pixels of a patch
RANKED = "mutual information"
CONSECUTIVE = "consecutive pixels"
COMPONENTS = "principal components"
SCHEMES = (RANKED, CONSECUTIVE, COMPONENTS)


@dataclass(frozen=True)
class Scheme:
    """One of `SCHEMES`: a way to choose windows from the patches of an image."""

    name: str
    patch_radius: int
