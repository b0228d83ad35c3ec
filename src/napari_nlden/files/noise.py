"""What the user states of the noise: as `denoise` takes it, and as a record keeps it."""

import math
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any, Literal

from napari_nlden.files import formats, provenance
from napari_nlden.files.image import Image
from napari_nlden.files.reading import IN_MEMORY_BYTES, load, open_images
from napari_nlden.paths import PathLike


@dataclass(frozen=True, eq=False)
class Reference:
    """An image whose noise estimate serves for others. ``origin`` is for the record."""

    image: Image
    path: Path | None
    origin: provenance.Provenance

    @classmethod
    def read(cls, name: PathLike) -> "Reference":
        """Take the first series of a file."""
        image = open_images(name)[0]
        path = formats.local_path(name)
        image = replace(load(image, lazy=image.data.nbytes > IN_MEMORY_BYTES), name=path.name)
        file = {"name": path.name, "contents": provenance.identify(path)["contents"]}
        return cls(image, path, {"file": file})

    @cached_property
    def noises(self) -> tuple[Any, ...]:
        """The estimate for each channel, made on first use."""
        from napari_nlden.stacks.noise import estimate_noise  # loads numba

        found = estimate_noise(self.image.data, axes=self.image.axes)
        noises = found if isinstance(found, tuple) else (found,)
        if silent := [number for number, noise in enumerate(noises, 1) if not noise.sigma > 0]:
            where = (f"channel {silent[0]} of " if len(noises) > 1 else "") + self.image.name
            raise ValueError(f"{where} is a mask or free of noise; take the noise from a raw image")
        return noises


StatedNoise = Reference | tuple[float, ...] | Literal["white"] | None
"""Another image, standard deviations, that the noise is white, or nothing."""


def parse_sigmas(text: str, others: str = "") -> tuple[float, ...]:
    """Return standard deviations from text such as ``4.5,12``; an error offers the ``others``."""
    with suppress(ValueError):
        sigmas = tuple(map(float, text.split(",")))
        if all(0 < sigma < math.inf for sigma in sigmas):
            return sigmas
    raise ValueError(f"noise is {text!r}; give {others}a standard deviation above 0, such as 4.5")


def parse(noise: StatedNoise | str) -> StatedNoise:
    """Return what the text of ``--noise`` states."""
    if not isinstance(noise, str):
        return noise
    if noise == "estimate":
        return None
    if formats.format_of(Path(noise)):
        return Reference.read(noise)
    others = f"white, a {formats.READABLE} image, or "
    return "white" if noise == "white" else parse_sigmas(noise, others)


def as_argument(noise: StatedNoise) -> Any:
    """Return the ``noise`` of `denoise`, in which a single entry serves all channels."""
    given = noise.noises if isinstance(noise, Reference) else noise
    return given[0] if isinstance(given, tuple) and len(given) == 1 else given


def as_record(noise: StatedNoise) -> Any:
    """Return the ``noise_from`` of a record."""
    if not isinstance(noise, Reference):
        return as_argument(noise) or "estimate"
    found = [(one.sigma, one.gain, one.offset, one.read_noise) for one in noise.noises]
    return {"source": noise.image.name, "estimate": found, **noise.origin}
