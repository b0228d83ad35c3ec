"""Put new layers in the place of old ones."""

from collections.abc import Iterable

from napari.layers import Image

from napari_nlden.widgets.common.panel import Panel
from napari_nlden.widgets.layers import reader
from napari_nlden.widgets.layers.outgoing import PAUSE_MS


def replace_layers(panel: Panel, old: list[Image], made: Iterable[reader.LayerData]) -> None:
    """Remove the old layers, and add and select those that the reader has made."""
    viewer = panel.viewer
    new = [Image(data, **keywords) for data, keywords, _ in made]

    def add() -> None:
        viewer.layers.extend(new)
        viewer.layers.selection = [layer for layer in new if layer.visible]
        viewer.reset_view()

    # Beside layers of other units napari warns, so the old ones go first if they are alone. With
    # others there, adding after deleting can crash it under software OpenGL.
    if len(viewer.layers) > len(old):
        add()
    else:
        panel.after(PAUSE_MS, add)
    for layer in filter(viewer.layers.__contains__, old):
        viewer.layers.remove(layer)
