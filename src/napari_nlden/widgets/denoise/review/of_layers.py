"""Entries that stand for layers, and the web page of any entries."""

import weakref
from collections.abc import Callable, Sequence
from copy import copy
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

from napari import Viewer
from napari.layers import Image, Layer

from napari_nlden.files.review import page
from napari_nlden.files.review.entries import Entry
from napari_nlden.files.review.reopening import BeforeAfter, comparable
from napari_nlden.widgets.common import dialogues
from napari_nlden.widgets.common.panel import Panel
from napari_nlden.widgets.denoise.exchange import verdict_in_words
from napari_nlden.widgets.layers import family
from napari_nlden.widgets.layers.arrays import readable
from napari_nlden.widgets.layers.incoming import read_layer
from napari_nlden.widgets.layers.records import by_image, image_name, raw_under, records_of


@dataclass(frozen=True, eq=False)
class LayerEntry(Entry):
    """The results of one image, or a layer that has failed. It keeps no deleted layer in memory."""

    layers: Sequence[Callable[[], Any]] = ()

    @classmethod
    def of_results(cls, results: Sequence[Image]) -> list["LayerEntry"]:
        entries = []
        for channels in by_image(results):
            records = [record for layer in channels for record in records_of(layer)]
            remarks, tone = verdict_in_words(records)
            own = (
                source if isinstance(source := records[0].get("source"), str) else channels[0].name
            )
            name, state = (
                image_name(channels[0]) if channels[1:] else own,
                "warning" if tone == "warning" else "done",
            )
            entries.append(cls(name, state, remarks, layers=list(map(weakref.ref, channels))))
        return entries

    @classmethod
    def of_failure(cls, source: Layer, message: str) -> "LayerEntry":
        return cls(source.name, "failed", message, layers=[weakref.ref(source)])

    def layers_in(self, viewer: Viewer) -> list[Any]:
        """Return those of its layers that have not been deleted."""
        found = (reference() for reference in self.layers)
        return [layer for layer in found if layer is not None and layer in viewer.layers]


def save_page(panel: Panel, entries: Sequence[Entry], folder: Path = Path()) -> None:
    """Ask where to write the web page of these entries, and write it."""
    with panel.complaining():
        kinds = {"Web page": ".html"}
        if path := dialogues.ask_where(panel.native, "Save a web page", folder / "denoised", kinds):
            page.check_path(path)
            plain = [one for entry in entries for one in _with_pixels(panel, entry)]
            panel.launch(
                "Writing the page…",
                lambda job: page.write(path, plain, job.progress),
                lambda _: panel.status.say(f"Saved {path}."),
            )


def _with_pixels(panel: Panel, entry: Entry) -> list[Entry]:
    """Return entries that can be opened off the GUI thread: one for each layer."""
    if not isinstance(entry, LayerEntry) or entry.state == "failed":
        return [entry]
    if not (results := entry.layers_in(panel.viewer)):
        return [replace(entry, remarks=f"{entry.remarks} Its layer has been deleted.")]
    each = (LayerEntry.of_results([result])[0] for result in results)
    pairs = (_before_after(panel, result) for result in results)
    return [replace(one, open=partial(copy, pair)) for one, pair in zip(each, pairs, strict=True)]


def _before_after(panel: Panel, result: Image) -> BeforeAfter:
    image, record = read_layer(result, panel.session).image, records_of(result)[0]
    after = comparable(replace(image, data=readable(image.data)))
    source = family.source_of(panel.viewer, result)
    if source is result or (raw := raw_under(result, source)) is None:
        return BeforeAfter(None, after, record, "Its raw image is not open.")
    return BeforeAfter(comparable(replace(image, data=raw)), after, record)
