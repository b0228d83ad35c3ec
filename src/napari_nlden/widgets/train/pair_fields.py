"""The part of Train that says which images go together."""

from collections.abc import Collection
from typing import Any

import numpy as np
from napari.layers import Image

from napari_nlden.widgets.common import controls
from napari_nlden.widgets.common.axes_field import AxesField
from napari_nlden.widgets.common.controls import Choice, Column, Note, button, labelled, row
from napari_nlden.widgets.common.layer_picker import LayerPicker
from napari_nlden.widgets.common.panel import Panel
from napari_nlden.widgets.layers.arrays import full_data
from napari_nlden.widgets.layers.incoming import axes_of, is_source, read_layer
from napari_nlden.widgets.layers.records import KEY
from napari_nlden.widgets.train.exchange import SWAPPED, Folders, LayerPairs
from napari_nlden.widgets.train.roughness import is_noisier, named_noisier

CLEAN = "a clean image"
SECOND_FRAME = "a second noisy frame"
OWN_FRAMES = "its other frames"
NO_TARGET = "none: noisy images only"

_KIND_TOOLTIP = """a clean image: a long exposure or an average of the same field.
a second noisy frame: another shot of the same field, with nothing moved.
its other frames: a few frames of a still field, as one stack.
none: the error is estimated from the noisy images alone."""


class _LayerPair(Column):
    """Two layers. While they make no pair, one is proposed, with the noisier layer first."""

    def __init__(self, panel: Panel, number: int, taken: Collection[Image] = ()) -> None:
        suffix = f" {number}" if number > 1 else ""
        self._taken = taken
        self.noisy = LayerPicker(panel, "A noisy image or stack.", follows=False)
        self.target = LayerPicker(
            panel, "The same field as the noisy layer, of the same shape.", follows=False
        )
        self.warning = Note()
        self.target_row = Column(labelled(f"Target{suffix}", self.target), self.warning)
        noisy_row = labelled(f"Noisy{suffix}", self.noisy)
        super().__init__(noisy_row, AxesField(panel, self.noisy), self.target_row)
        self._propose(self.noisy.layer)
        self.noisy.changed.connect(self._find_target)
        self.target.changed.connect(self._check)
        panel.listen(panel.viewer.layers.events.inserted, self._notice, position="last")

    @property
    def is_complete(self) -> bool:
        """Whether the target is another layer of the noisy one's shape."""
        return self._fits(self.target.layer, self.noisy.layer)

    def _fits(self, layer: Image | None, other: Image | None) -> bool:
        if layer is None or other is None or layer is other:
            return False
        return full_data(layer).shape == full_data(other).shape

    def _notice(self, event: Any) -> None:
        if is_source(event.value) and KEY not in event.value.metadata:
            for picker in (self.noisy, self.target):
                picker.reset_choices()
            if not self.is_complete:
                self._propose(event.value)

    def _propose(self, first: Image | None) -> None:
        free = [layer for layer in self.noisy.own_layers if layer not in self._taken]
        if first is not None:
            first = first if first in free or not free else free[0]
            second = next((layer for layer in free if self._fits(layer, first)), first)
            if self._is_noisier(second, first):
                first, second = second, first
            self.noisy.value = first
            self.target.value = second
        self._check()

    def _is_noisier(self, first: Image, second: Image) -> bool:
        arrays = full_data(first), full_data(second)
        if all(isinstance(x, np.ndarray) and not isinstance(x, np.memmap) for x in arrays):
            return is_noisier(*arrays, axes_of(second))
        return named_noisier(first.name, second.name)  # reading them could hold up the window

    def _find_target(self) -> None:
        """Offer a target of the noisy layer's shape, unless the present one will do."""
        layers = (self.target.layer, *self.target.own_layers)
        if fitting := [layer for layer in layers if self._fits(layer, self.noisy.layer)]:
            self.target.value = fitting[0]
        self._check()

    def _check(self) -> None:
        noisy = self.noisy.layer
        target = self.target.layer
        swapped = noisy and target and self.is_complete and self._is_noisier(target, noisy)
        self.warning.say(SWAPPED if swapped else "", "warning")


class PairFields(Column):
    """Pairs of layers, or two folders, with one of four kinds of target."""

    def __init__(self, panel: Panel) -> None:
        self._panel = panel
        self.origin = Choice(["layers", "folders"], "Train on open layers, or on files.")
        self.kind = Choice([CLEAN, SECOND_FRAME, OWN_FRAMES, NO_TARGET], _KIND_TOOLTIP)
        self.pairs = [_LayerPair(panel, 1)]
        self.more = button("Add another", "Train on one more layer as well.", self._add)
        self.fewer = button("Remove last", "Leave the last layer out again.", self._remove)
        self.noisy_folder = controls.FolderField(
            "folder of noisy images", "A folder of noisy images."
        )
        self.target_folder = controls.FolderField(
            "folder of targets", "A folder with a target of the same name for each noisy image."
        )
        self._rows = Column(*self.pairs)
        self._layers = Column(self._rows, row(self.more, self.fewer))
        self._target_folder_row = labelled("Targets", self.target_folder)
        self._folders = Column(labelled("Noisy", self.noisy_folder), self._target_folder_row)
        choices = labelled("Images from", self.origin), labelled("Target is", self.kind)
        super().__init__(*choices, self._layers, self._folders)
        self.origin.changed.connect(self._arrange)
        self.kind.changed.connect(self._arrange)
        self._proposed_kind = CLEAN
        panel.listen(panel.viewer.layers.events.inserted, self._propose_kind, position="last")
        panel.listen(panel.session.axes_changed, self._propose_kind)
        self.origin.changed.connect(self._propose_kind)
        self._propose_kind()
        self._arrange()

    @property
    def has_targets(self) -> bool:
        return self.kind.value in (CLEAN, SECOND_FRAME)

    def noisy_layers(self) -> list[Image]:
        """Return the noisy layers, each once; none when training on folders."""
        if self.origin.value == "folders":
            return []
        return list(dict.fromkeys(pair.noisy.require() for pair in self.pairs))

    def target_layers(self) -> list[Image]:
        in_use = self.origin.value == "layers" and self.has_targets
        return [pair.target.require() for pair in self.pairs if in_use]

    def read(self) -> Folders | LayerPairs:
        if self.origin.value == "folders":
            noisy = self.noisy_folder.path
            return Folders(noisy, self.target_folder.path if self.has_targets else None)
        session = self._panel.session
        for pair in self.pairs:
            noisy = pair.noisy.require()
            if self.has_targets and pair.target.layer is noisy:
                raise ValueError(
                    f"{noisy.name} is its own target. Choose another layer as the target, "
                    "or another kind of target."
                )
            if self.kind.value == OWN_FRAMES and not self._has_frames(noisy):
                raise ValueError(
                    f"{noisy.name} has no frames. Choose a stack with a time axis, "
                    "or another kind of target."
                )
        return tuple(
            (
                read_layer(pair.noisy.require(), session),
                read_layer(pair.target.require(), session) if self.has_targets else None,
            )
            for pair in self.pairs
        )

    def _has_frames(self, layer: Image) -> bool:
        per_axis = zip(axes_of(layer, self._panel.session), full_data(layer).shape, strict=False)
        return any(letter in "TQ" and length > 1 for letter, length in per_axis)

    def _propose_kind(self, *_: object) -> None:
        """Suit the kind of target to the layers, until the user has chosen one."""
        pair = self.pairs[0]
        if self.kind.value == self._proposed_kind:
            alone = None if pair.is_complete or self.origin.value == "folders" else pair.noisy.layer
            without_target = OWN_FRAMES if alone and self._has_frames(alone) else NO_TARGET
            self._proposed_kind = CLEAN if alone is None else without_target
            self.kind.value = self._proposed_kind

    def _add(self) -> None:
        taken = [picker.value for old in self.pairs for picker in (old.noisy, old.target)]
        pair = _LayerPair(self._panel, len(self.pairs) + 1, taken)
        self.pairs.append(pair)
        self._rows.append(pair)
        self._arrange()

    def _remove(self) -> None:
        self._rows.remove(self.pairs.pop())
        self._arrange()

    def _arrange(self) -> None:
        self._layers.visible = self.origin.value == "layers"
        self._folders.visible = self.origin.value == "folders"
        self.fewer.enabled = len(self.pairs) > 1
        for target in (self._target_folder_row, *(pair.target_row for pair in self.pairs)):
            target.visible = self.has_targets
