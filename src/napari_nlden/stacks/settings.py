"""How an array is to be denoised."""

from dataclasses import KW_ONLY, dataclass
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from napari_nlden.compute.model import ModelLike
    from napari_nlden.stacks.axes import Spacing
    from napari_nlden.stacks.noise import NoiseLike


@dataclass(frozen=True, eq=False)
class Settings:
    """The arguments of `denoise` that decide what is measured. `Denoiser` checks them.

    The strength is not among them, since a preview changes it without measuring again.
    """

    model: "ModelLike" = "auto"
    _: KW_ONLY
    axes: str | None = None
    joint: str | None = None
    spacing: "Spacing | None" = None
    noise: "NoiseLike" = None
    remove_defects: bool = False
    purpose: str = "view"
