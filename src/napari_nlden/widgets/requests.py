"""What the widgets ask of the jobs: their inputs, as plain data."""

from dataclasses import dataclass
from pathlib import Path

from napari_nlden.compute.model import Model
from napari_nlden.compute.regions import Region
from napari_nlden.widgets.layers.snapshot import Source

LayerPairs = tuple[tuple[Source, Source | None], ...]

SCHEMES = ("mutual information", "consecutive pixels", "principal components")


@dataclass(frozen=True)
class Denoising:
    """How to denoise layers; ``folder`` is where to write OME-Zarr, if anywhere."""

    model: Model
    strength: float = 1.0
    keep_removed: bool = False
    folder: Path | None = None


@dataclass(frozen=True)
class Plane:
    """One plane of one channel of a layer, or a part of it."""

    source: Source
    region: Region


@dataclass(frozen=True)
class Scheme:
    """One of `SCHEMES`: a way to choose windows from the patches of an image."""

    name: str
    patch_radius: int


@dataclass(frozen=True)
class Folders:
    """Training pairs, matched by their files' names."""

    noisy: Path
    targets: Path | None


@dataclass(frozen=True)
class Training:
    """What to train on and what to learn; ``held_out`` is the share kept for scoring."""

    pairs: Folders | LayerPairs
    model: Model
    learn: tuple[str, ...]
    held_out: float
