"""Check on my data: what the settings do to spots and events of known brightness."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

from napari_nlden.widgets import denoise
from napari_nlden.widgets.common.controls import Column, Note, button
from napari_nlden.widgets.common.panel import Panel
from napari_nlden.widgets.common.plots import Plot
from napari_nlden.widgets.denoise.preview import Inputs

if TYPE_CHECKING:
    from napari_nlden.stacks.assessment import Assessment

_MOST_PLOTS = 3


class Check(Column):
    """Tests the chosen layers with the present settings, and gives a sentence and a plot."""

    def __init__(self, panel: Panel, inputs: Inputs) -> None:
        self._panel = panel
        self._inputs = inputs
        self.run = button(
            "Check on my data",
            "Add test spots of known brightness to crops of the layer, and measure what these\n"
            "settings keep of them. No layer is changed.",
            lambda: panel.informed(self._start),
        )
        self.answer = Note()
        tooltip = "The % that is kept, against the peak's height above its background (log scale)."
        self.plots = [Plot("", "", tooltip) for _ in range(_MOST_PLOTS)]
        super().__init__(self.run, self.answer, *self.plots)

    def reset(self) -> None:
        self.answer.say("")
        for plot in self.plots:
            plot.draw([])

    def _start(self) -> None:
        sources, request = self._inputs()

        def show(found: Sequence["Assessment"]) -> None:
            self.reset()
            lines = []
            for (layer, source), one in zip(sources.items(), found, strict=True):
                self._panel.session.checks[layer] = request.making(source).settings, one.sentence
                lines.append(f"{source.name}, strength {request.strength:g}: {one.sentence}")
            self._panel.session.record_checks()
            self._panel.status.say("")
            self.answer.say("\n".join(lines))
            curves = [curve for one in found for curve in one.recoveries]
            for plot, curve in zip(self.plots, curves, strict=False):
                kept = (100 * curve.kept.clip(0, 1.1)).round()
                steps = f"{curve.heights[0]:.2g} to {curve.heights[-1]:.0f} counts"
                plot.draw(kept, behind=[90] * len(kept), title=f"% of {curve.kind}", steps=steps)
                plot.mark(int(curve.heights.searchsorted(curve.limit)))

        chosen = list(sources.values())
        self._panel.launch("Checking…", lambda job: denoise.job.check(chosen, request, job), show)
