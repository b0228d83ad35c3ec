"""Denoise layers one after another, add each result as it comes, and sum up at the end."""

from collections.abc import Callable, Sequence

from napari.layers import Layer

from napari_nlden.stacks.outcome import Outcome
from napari_nlden.widgets import denoise
from napari_nlden.widgets.common.panel import Panel
from napari_nlden.widgets.common.worker import explain
from napari_nlden.widgets.denoise.exchange import Denoised, Denoising
from napari_nlden.widgets.denoise.result_layers import add_denoised
from napari_nlden.widgets.layers.incoming import read_layer
from napari_nlden.widgets.layers.snapshot import Source

_LAZY = (
    "The result is large, so it is computed as you view it. "
    "To compute it once, write it to OME-Zarr under Output in Denoise."
)


class LayerRun:
    """One run on a panel's worker. A layer that fails does not stop the others."""

    def __init__(self, panel: Panel, report: Callable[[Outcome], object] | None = None) -> None:
        self._panel, self._report = panel, report
        self._originals: dict[Source, Layer] = {}
        self._done: list[str] = []
        self._remarks: list[str] = []
        self._warnings: list[str] = []
        self._failures: list[str] = []

    def start(self, layers: Sequence[Layer], request: Denoising, join: str = "Z") -> None:
        """Begin; ``join`` holds the letters of the axes to join where they occur."""
        for layer in layers:
            try:
                self._originals[read_layer(layer, self._panel.session, join)] = layer
            except (ValueError, TypeError) as error:
                self._failures.append(f"{layer.name}: {error}")
        if not (sources := list(self._originals)):
            self._sum_up()
            return
        self._panel.launch(
            "Denoising…" if len(sources) == 1 else f"Denoising {len(sources)} layers…",
            lambda job: denoise.job.denoise_layers(sources, request, self._arrive, job),
            lambda _: self._sum_up(),
        )

    def _arrive(self, source: Source, result: Denoised | Exception) -> None:
        original = self._originals.pop(source)
        try:
            if isinstance(result, Exception):
                raise result
            add_denoised(self._panel.viewer, original, result)  # a lazy result computes here
        except Exception as error:
            self._failures.append(f"{source.name}: {explain(error)}")
            return
        self._done.append(source.name)
        self._warnings += result.outcome.warnings
        if "path" in result.record:
            self._remarks.append(f"Written to {result.record['path']}.")
        elif result.outcome.converged is None:
            self._remarks.append(_LAZY)
        if self._report is not None:
            self._report(result.outcome)

    def _sum_up(self) -> None:
        lines = [f"Denoised {name}." for name in self._done]
        if (total := len(self._done) + len(self._failures)) > 1:
            lines = [f"Denoised {len(self._done)} of {total} layers."]
        lines += dict.fromkeys(self._remarks + self._warnings + self._failures)
        tone = "error" if self._failures else "warning" if self._warnings else "plain"
        self._panel.status.say("\n".join(lines), tone)
