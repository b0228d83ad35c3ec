"""Denoise layers one after another, add each result as it comes, and sum up at the end."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

from napari.layers import Image, Layer

from napari_nlden.compute.notes import ON_THE_SOLVE, texts
from napari_nlden.files.review.entries import Entry
from napari_nlden.stacks.outcome import Outcome
from napari_nlden.widgets import denoise
from napari_nlden.widgets.common.panel import Panel
from napari_nlden.widgets.common.worker import explain
from napari_nlden.widgets.denoise.exchange import Denoised, Denoising, verdict_in_words
from napari_nlden.widgets.denoise.result.adding import add_denoised
from napari_nlden.widgets.denoise.review.of_layers import LayerEntry
from napari_nlden.widgets.layers import family
from napari_nlden.widgets.layers.incoming import are_channels, pixel_at, read_layer
from napari_nlden.widgets.layers.snapshot import Source

_MOST_TROUBLES = 2  # in the status line, where a table has them all
_LAZY = (
    "The result is large, so it is computed as you view it, and napari waits for each new part "
    "unless Render Images Asynchronously is on in its preferences. "
    "To compute it once, write it to OME-Zarr under Output in Denoise."
)


class LayerRun:
    """One run on a panel's worker. A layer that fails does not stop the others.

    The status line gives the verdict, unless there is a ``report`` that shows the results. A batch
    of several images goes to the ``review``.
    """

    def __init__(
        self,
        panel: Panel,
        report: Callable[[Outcome], object] | None = None,
        review: Callable[[list[Entry]], object] | None = None,
    ) -> None:
        self._review = review
        self._made: list[Image] = []
        self._failed: list[Entry] = []
        self._panel = panel
        self._report = report
        self._originals: dict[Source, Layer] = {}
        self._layers: Sequence[Layer] = ()
        self._done: list[Mapping[str, Any]] = []
        self._remarks: list[str] = []
        self._warnings: list[str] = []
        self._failures: list[str] = []

    def start(
        self,
        layers: Sequence[Layer],
        request: Denoising,
        adjust: Callable[[Source], Source] = lambda source: source,
    ) -> None:
        """Begin, joining the axes that Denoise is set to. ``adjust`` sees each source first."""
        self._layers = layers
        self._request = request
        self._is_batch = len(layers) > 1 and not are_channels(layers)
        join = self._panel.session.join
        read = {}
        for layer in layers:
            try:
                read[layer] = adjust(read_layer(layer, self._panel.session, join))
            except (ValueError, TypeError) as error:
                self._fail(layer, layer.name, str(error))
        self._originals = dict(zip(request.prepared(list(read.values())), read, strict=True))
        viewer = self._panel.viewer
        sources = {x: pixel_at(viewer, y, viewer.dims.point) for x, y in self._originals.items()}
        if not sources:
            self._sum_up()
            return
        self._panel.launch(
            "Denoising…" if len(sources) == 1 else f"Denoising {len(sources)} layers…",
            lambda job: denoise.job.denoise_layers(sources, request, self._arrive, job),
            lambda _: self._sum_up(),
            lambda: self._failures,
        )

    def _arrive(self, source: Source, result: Denoised | Exception) -> None:
        original = self._originals.pop(source)
        try:
            if isinstance(result, Exception):
                raise result
            made = add_denoised(self._panel.viewer, original, result, self._layers)
            self._panel.session.makings[made] = self._request.making(source)
            self._panel.session.record_checks()
        except Exception as error:
            self._fail(original, source.name, explain(error))
            return
        self._done.append(result.record)
        self._made.append(made)
        if source.region is not None:
            self._remarks.append("Only the part that is chosen under Output was denoised.")
        prefix = f"{source.name}: " if len(self._layers) > 1 else ""
        self._warnings += [prefix + text for text in texts(result.outcome.notes, ON_THE_SOLVE)]
        if "path" in result.record:
            self._remarks.append(f"Written to {result.record['path']}.")
        elif result.outcome.converged is None:
            self._remarks.append(_LAZY)
        if self._report is not None:
            self._report(result.outcome)

    def _fail(self, layer: Layer, name: str, message: str) -> None:
        self._failures.append(f"{name}: {message}")
        self._failed.append(LayerEntry.of_failure(layer, message))

    def _sum_up(self) -> None:
        lines = [f"Denoised {record['source']}." for record in self._done]
        if (total := len(self._done) + len(self._failures)) > 1:
            lines = [f"Denoised {len(self._done)} of {total} layers."]
        if self._done and (count := len(family.other_channels(self._panel.viewer, self._layers))):
            noun = "channels" if count > 1 else "channel"
            lines.append(f"It has {count} more {noun}: select all to denoise them.")
        verdict, tone = ("", "") if self._report else verdict_in_words(self._done)
        troubles = [*self._warnings, *self._failures]
        if self._review is not None and self._is_batch:
            self._review([*self._failed, *LayerEntry.of_results(self._made)])
            troubles = troubles[-_MOST_TROUBLES:]
        notes = dict.fromkeys([verdict, *self._remarks, *troubles])
        tone = "warning" if self._warnings or tone == "warning" else "plain"
        text = "\n".join([*lines, *filter(None, notes)])
        self._panel.status.say(text, "error" if self._failures else tone)
