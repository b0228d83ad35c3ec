"""The list of image layers."""

from typing import Any

from napari.layers import Image

from napari_nlden.widgets.common.controls import Choice
from napari_nlden.widgets.common.panel import Panel
from napari_nlden.widgets.layers import family
from napari_nlden.widgets.layers.incoming import is_source
from napari_nlden.widgets.layers.records import KEY

ALL_SELECTED = "All selected layers"


class LayerPicker(Choice):
    """The viewer's image layers, and with ``several`` an entry for all that are selected.

    It starts on the selection in the layer list, and with ``follows`` it keeps to that.
    """

    def __init__(
        self, panel: Panel, tooltip: str, *, several: bool = False, follows: bool = True
    ) -> None:
        self._viewer = panel.viewer
        layers = panel.viewer.layers

        def choices(_: object) -> list[tuple[str, Any]]:
            images = [(layer.name, layer) for layer in reversed(layers) if is_source(layer)]
            if not several or len(images) < 2:
                return images
            # The trailing space keeps the entry apart from a layer of that name.
            return [*images, (f"{ALL_SELECTED} ", ALL_SELECTED)]

        super().__init__(choices, tooltip)
        self._selected: list[int] = []
        if own := self.own_layers:
            self.value = own[0]
        self.follow()
        if follows:
            panel.listen(layers.selection.events.changed, self.follow)

    @property
    def layer(self) -> Image | None:
        return self.value if isinstance(self.value, Image) else None

    @property
    def images(self) -> list[Image]:
        """The chosen layer, or else the selected images from the bottom up."""
        if self.value == ALL_SELECTED:
            return [layer for layer in family.selected(self._viewer) if is_source(layer)]
        return [] if self.layer is None else [self.layer]

    @property
    def own_layers(self) -> list[Image]:
        """The user's own images, topmost first: one of our results is seldom the input."""
        return [x for x in self.choices if isinstance(x, Image) and KEY not in x.metadata]

    def require(self) -> Image:
        """Return the chosen layer, or say how to get one."""
        if self.layer is None:
            raise ValueError(
                "There is no image layer (Labels, Shapes and Points hold no noise). "
                "Open an image, or try File > Open Sample > napari-nlden."
            )
        return self.layer

    def follow(self, *_: object) -> None:
        """Choose what is selected in the layer list, if that has changed."""
        # An overlay is selected for a moment as it is added, which must not undo the user's choice.
        if not any(map(is_source, self._viewer.layers.selection)):
            return
        images = [layer for layer in family.selected(self._viewer) if is_source(layer)]
        images = [layer for layer in images if layer.metadata.get(KEY) != "feature"]
        if images and (identities := list(map(id, images))) != self._selected:
            self._selected = identities
            self.reset_choices()
            several = len(images) > 1 and ALL_SELECTED in self.choices
            self.value = ALL_SELECTED if several else images[-1]
