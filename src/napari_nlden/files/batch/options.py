"""What decides the result of a batch, beside its inputs."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING

from napari_nlden.compute.purposes import Purpose, as_purpose
from napari_nlden.files.formats import WRITABLE
from napari_nlden.stacks.axes import parse_axes, parse_joint, parse_spacing
from napari_nlden.stacks.settings import UNLIKE_RATIOS, Strength, parse_strength

if TYPE_CHECKING:
    from napari_nlden.compute.model import ModelLike
    from napari_nlden.files.noise import StatedNoise

DTYPES = ("float32", "input")
FORMATS = ("auto", *WRITABLE)
STACKS = ("T", "Z")


@dataclass(frozen=True)
class Options:
    """The settings of a batch. A change to any of them makes a finished file unfinished."""

    # model, strength, remove_defects, purpose: as for `denoise`.
    model: "ModelLike" = "auto"
    axes: str | None = None  # letters to use in place of each file's own
    joint: str | None = None  # as for `denoise`, but an axis that a file lacks is passed over
    # Micrometres by axis letter, in place of each file's own.
    spacing: Mapping[str, float] | None = None
    strength: Strength = 1.0
    dtype: str = "float32"  # ``"float32"``, or that of the ``"input"``, rounded and clipped
    format: str = "auto"  # what is written into a folder; ``"auto"`` stays close to each input's
    # ``"T"`` or ``"Z"`` takes the files of each folder as stacks along that axis.
    stack: str | None = None
    # What is known of the noise; as text ``"white"``, standard deviations, or an image's path.
    noise: "StatedNoise | str" = None
    remove_defects: bool = False
    assess: bool = False  # whether each image is also tested with artificial spots
    purpose: str = "view"

    def __post_init__(self) -> None:
        # What is wrong here would be wrong for every file, so it is said once and at once.
        for name, choices in (("dtype", DTYPES), ("format", FORMATS)):
            if (value := getattr(self, name)) not in choices:
                raise ValueError(f"{name} is {value!r}; choose from {', '.join(choices)}")
        object.__setattr__(self, "purpose", as_purpose(self.purpose).value)
        if self.stack not in (None, *STACKS):
            raise ValueError(f"stack is {self.stack!r}; choose from {', '.join(STACKS)}")
        object.__setattr__(self, "strength", strength := parse_strength(self.strength))
        if self.purpose == Purpose.RATIO and isinstance(strength, tuple) and len(set(strength)) > 1:
            raise ValueError(UNLIKE_RATIOS)
        if self.axes is not None:
            parse_axes(self.axes, (1,) * len(self.axes))
        parse_joint(self.joint, "TZQYX")
        object.__setattr__(self, "spacing", parse_spacing(self.spacing, "ZYX") or None)
