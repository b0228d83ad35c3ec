"""Choose which series of a file is open."""

from pathlib import Path
from typing import Any

from napari.layers import Image

from napari_nlden.widgets.common.controls import Choice, Column, labelled
from napari_nlden.widgets.common.layer_picker import LayerPicker
from napari_nlden.widgets.common.panel import Panel
from napari_nlden.widgets.common.replacing import replace_layers
from napari_nlden.widgets.layers import headers, reader


class SeriesField(Column):
    """For a file of several series, opens another in place of those that are open."""

    def __init__(self, panel: Panel, picker: LayerPicker) -> None:
        self._panel = panel
        self._picker = picker
        self.choice = Choice(
            lambda _: [
                (f"{at + 1}. {x}", at) for at, x in enumerate(self._facts("all_series", []))
            ],
            "Open another series of this file in place of the open ones. Results stay.",
        )
        super().__init__(labelled("Series", self.choice))
        self.choice.native.activated.connect(self._open)
        picker.changed.connect(self.reset_choices)
        self.reset_choices()

    def reset_choices(self, *_: Any) -> None:
        self.choice.reset_choices()
        self.choice.native.setCurrentIndex(self._facts("series", 0))
        self.visible = len(self.choice.choices) > 1

    def _facts(self, key: str, default: Any) -> Any:
        found = (x.metadata.get(headers.HEADER, {}).get(key) for x in self._picker.images[::-1])
        return next(found, None) or default

    def _open(self, series: int) -> None:
        viewer = self._panel.viewer
        path = Path(self._facts("path", ""))
        old = [x for x in viewer.layers if isinstance(x, Image) and headers.path_of(x) == path]
        old = [x for x in old if headers.is_whole(x) and not x.source.parent]

        def show(made: list[reader.LayerData]) -> None:
            replace_layers(self._panel, old, made)
            self._panel.status.say("")

        self._panel.launch("Opening…", lambda _: reader.read_series(path, series), show)
