"""How an array is to be denoised."""

import math
from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass
from numbers import Real
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from napari_nlden.compute.model import ModelLike
    from napari_nlden.stacks.axes import Spacing
    from napari_nlden.stacks.noise import NoiseLike

Strength = float | Sequence[float]  # one for all channels, or one for each
SPOT_SIZE, SPOT_SIZES = 1.5, (0.5, 8.0)  # the σ of test spots in pixels: the usual, and its range
UNLIKE_RATIOS = "the purpose 'ratio' smooths all channels alike, so give one strength for all"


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


def parse_strength(strength: Any) -> float | tuple[float, ...]:
    """Return one strength for all channels, or one for each; raise if it is neither."""
    several = isinstance(strength, list | tuple) or getattr(strength, "ndim", 0) == 1
    given = list(strength) if several else [strength]
    if not given or not all(isinstance(x, Real) and 0 <= float(x) < math.inf for x in given):
        raise ValueError(
            f"strength is {strength!r}; give a finite number from 0 (the input) upward, "
            "1 being the best, or one for each channel"
        )
    return tuple(map(float, given)) if len(given) > 1 else float(given[0])
