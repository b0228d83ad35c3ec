"""The part of Train that says which images go together."""

from napari.layers import Image

from napari_nlden.widgets.common.controls import Choice, Column, FolderField, button, labelled, row
from napari_nlden.widgets.common.layer_picker import AxesField, LayerPicker
from napari_nlden.widgets.common.panel import Panel
from napari_nlden.widgets.layers.incoming import read_layer
from napari_nlden.widgets.train.exchange import Folders, LayerPairs

CLEAN, SECOND_FRAME, NO_TARGET = "a clean image", "a second noisy frame", "none: noisy images only"

_KIND_TOOLTIP = """a clean image: a long exposure or an average of the same field.
a second noisy frame: another shot of the same field, with nothing moved.
none: the error is estimated from the noisy images alone."""


class _LayerPair(Column):
    def __init__(self, panel: Panel, number: int) -> None:
        suffix = f" {number}" * (number > 1)
        self.noisy = LayerPicker(panel, "A noisy image or stack.")
        self.target = LayerPicker(panel, "The same field as the noisy layer, of the same shape.")
        self.noisy.follows = self.target.follows = False
        self.target_row = labelled(f"Target{suffix}", self.target)
        noisy_row = labelled(f"Noisy{suffix}", self.noisy)
        super().__init__(noisy_row, AxesField(panel, self.noisy), self.target_row)
        self.noisy.changed.connect(self._suggest)
        panel.viewer.layers.events.inserted.connect(self._suggest, position="last")
        self._suggest()

    def _suggest(self, *_: object) -> None:
        """Offer a target of the noisy layer's shape, unless the present one will do."""
        if (noisy := self.noisy.layer) is None:
            return
        for layer in (self.target.layer, *self.target.own_layers):
            if layer is not None and layer is not noisy and layer.data.shape == noisy.data.shape:
                self.target.value = layer
                return


class PairFields(Column):
    """Pairs of layers, or two folders, with one of three kinds of target."""

    def __init__(self, panel: Panel) -> None:
        self._panel = panel
        self.origin = Choice(["layers", "folders"], "Train on open layers, or on files.")
        self.kind = Choice([CLEAN, SECOND_FRAME, NO_TARGET], _KIND_TOOLTIP)
        self.pairs = [_LayerPair(panel, 1)]
        self.more = button("Add another", "Train on one more layer as well.", self._add)
        self.fewer = button("Remove last", "Leave the last layer out again.", self._remove)
        self.noisy_folder = FolderField("folder of noisy images", "A folder of noisy images.")
        self.target_folder = FolderField(
            "folder of targets", "A folder with a target of the same name for each noisy image."
        )
        self._rows = Column(*self.pairs)
        self._layers = Column(self._rows, row(self.more, self.fewer))
        self._target_folder_row = labelled("Targets", self.target_folder)
        self._folders = Column(labelled("Noisy", self.noisy_folder), self._target_folder_row)
        super().__init__(
            labelled("Images from", self.origin),
            labelled("Target is", self.kind),
            self._layers,
            self._folders,
        )
        self.origin.changed.connect(self._arrange)
        self.kind.changed.connect(self._arrange)
        self._arrange()

    @property
    def has_targets(self) -> bool:
        """Whether the noisy images have targets."""
        return self.kind.value != NO_TARGET

    def noisy_layers(self) -> list[Image]:
        """Return the noisy layers, each once; none when training on folders."""
        if self.origin.value == "folders":
            return []
        return list(dict.fromkeys(pair.noisy.require() for pair in self.pairs))

    def read(self) -> Folders | LayerPairs:
        """Return what to train on."""
        if self.origin.value == "folders":
            noisy = self.noisy_folder.path
            return Folders(noisy, self.target_folder.path if self.has_targets else None)
        session = self._panel.session
        return tuple(
            (
                read_layer(pair.noisy.require(), session),
                read_layer(pair.target.require(), session) if self.has_targets else None,
            )
            for pair in self.pairs
        )

    def _add(self) -> None:
        pair = _LayerPair(self._panel, len(self.pairs) + 1)
        used = [picker.value for old in self.pairs for picker in (old.noisy, old.target)]
        if unused := [layer for layer in pair.noisy.own_layers if layer not in used]:
            pair.noisy.value = unused[0]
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
