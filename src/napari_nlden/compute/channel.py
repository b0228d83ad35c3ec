"""What is known of one channel once it has been measured."""

from dataclasses import dataclass, replace

import numpy as np

from napari_nlden.compute.calibration import Calibration
from napari_nlden.compute.defects.borders import Border, blank_out
from napari_nlden.compute.model import Model
from napari_nlden.compute.noise import Noise
from napari_nlden.compute.notes import Note, NoteKind
from napari_nlden.compute.purposes import Purpose


@dataclass(frozen=True, eq=False)
class Channel:
    """All that is needed to denoise any block of one channel, in any process."""

    model: Model
    calibration: Calibration
    # The distance between pixels along each axis of a block; ``None`` for one that is not space.
    spacing: tuple[float | None, ...]
    border: Border | None = None
    # For each axis of a block before Y and X, how many planes apart the noise is independent.
    strides: tuple[int, ...] = ()
    equalise: bool = False  # whether the noise may vary with place, so that each plane is measured
    remeasure: bool = False  # whether each plane has a noise of its own, as after registration
    remove_defects: bool = False  # whether hot pixels and cosmic rays go
    purpose: Purpose = Purpose.VIEW
    notes: tuple[Note, ...] = ()

    @property
    def noise(self) -> Noise | None:
        """The noise; ``None`` for a model in the image's own units, which takes no notice of it."""
        return self.calibration.noise

    @property
    def is_noiseless(self) -> bool:
        return self.noise is not None and self.noise.sigma == 0

    @property
    def is_joined(self) -> bool:
        """Whether a block is a stack for `joining`. Its *frames* lie along its first axis."""
        return is_joined(self.model, len(self.spacing))

    def without_border(self, values: np.ndarray) -> np.ndarray:
        """Return a copy of a block of floats, with NaN where it holds no data."""
        block = values.copy()
        blank_out(self.border, block)
        return block

    def has_note(self, kind: NoteKind) -> bool:
        return any(note.kind is kind for note in self.notes)

    def smoother_by(self, factor: float) -> "Channel":
        """Return the channel with so many times the ``μ``, and the noise that is assumed."""
        if factor == 1:
            return self
        model = replace(self.model, mu=self.model.mu * factor)
        return replace(self, model=model, calibration=self.calibration.overstated(factor))


def is_joined(model: Model, ndim: int) -> bool:
    """Tell whether blocks go through `joining`. Without a Wiener step, the windows join planes."""
    return model.wiener is not None and ndim > 2
