"""Check on my data: what the settings do to spots and events of known brightness."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING

from magicgui.widgets import FloatSpinBox
from napari.layers import Image

from napari_nlden.files import provenance
from napari_nlden.files.provenance import Provenance
from napari_nlden.stacks.settings import SPOT_SIZE, SPOT_SIZES
from napari_nlden.widgets import denoise
from napari_nlden.widgets.common.area_picker import AreaPicker
from napari_nlden.widgets.common.charts import Chart
from napari_nlden.widgets.common.controls import Choice, Column, Fold, Note, button, labelled
from napari_nlden.widgets.common.panel import Panel
from napari_nlden.widgets.common.plots import Plot
from napari_nlden.widgets.denoise.exchange import Denoising, checks_in_words, strength_in_words
from napari_nlden.widgets.layers import family
from napari_nlden.widgets.layers.records import records_of
from napari_nlden.widgets.layers.snapshot import Source
from napari_nlden.widgets.session import Checked

if TYPE_CHECKING:
    from napari_nlden.stacks.assessment import Assessment

Prepare = Callable[[list[Image]], tuple[dict[Image, Source], Denoising]]


class Check(Fold):
    """Tests the ``chosen`` layers with the present settings, and gives a sentence and a plot."""

    def __init__(self, panel: Panel, chosen: Callable[[], list[Image]], prepare: Prepare) -> None:
        self._panel, self._chosen, self._prepare = panel, chosen, prepare
        self.size = FloatSpinBox(
            value=SPOT_SIZE,
            min=SPOT_SIZES[0],
            max=SPOT_SIZES[1],
            step=0.5,
            tooltip="The standard deviation of the test spots, in pixels.\n"
            "Their width at half height is 2.35 times that.",
        )
        tooltip = "Test only within the box around these shapes."
        self.area = AreaPicker(panel, "anywhere", tooltip, lambda: chosen()[0])
        self.run = button(
            "Run the check",
            "Add test spots of known brightness to crops of the raw layer, and measure what these\n"
            "settings keep of them. No layer is changed.",
            lambda: panel.informed(self._start),
        )
        self.answer = Note()
        self._charts: dict[str, Chart] = {}
        self.channel = Choice(lambda _: list(self._charts), "Whose curves to plot.")
        self._channel_row = labelled("Plot of", self.channel)
        self.plot = Plot(panel, "The mean share that is kept, with its standard deviation.", 200)
        self._found = Column(self.answer, self._channel_row, self.plot)
        super().__init__(
            "Check on my data",
            "Find how bright a spot or an event must be to keep its intensity.",
            labelled("Spot σ, pixels", self.size),
            labelled("Where", self.area),
            self.run,
            self._found,
        )
        self.is_fresh = False  # whether the answer is that of a check just run, and no stored one
        self.channel.changed.connect(self._plot)
        self.reset()

    def reset(self) -> None:
        self.is_fresh = False
        self._show("", {})

    def recall(self, records: Sequence[Provenance]) -> None:
        """Show the answers that these results have stored, unless there is a fresh one."""
        if not self.is_fresh:
            stored = checks_in_words(records)
            self._show(stored and f"Stored with the result: {stored}", {})

    def _show(self, answer: str, charts: dict[str, Chart]) -> None:
        self.answer.say(answer)
        self._charts = charts
        self.channel.reset_choices()
        self._channel_row.visible = len(charts) > 1
        self._plot()

    def _plot(self) -> None:
        self.plot.draw(self._charts.get(self.channel.value))

    def _start(self) -> None:
        viewer, session = self._panel.viewer, self._panel.session
        layers = list(dict.fromkeys(family.source_of(viewer, x) for x in self._chosen()))
        for layer in filter(records_of, layers):
            stored = " Its stored answer is shown below." * bool(checks_in_words(records_of(layer)))
            raise ValueError(
                f"{layer.name} is a result, and its noise is gone. Open its raw image as well, "
                f"and check again.{stored}"
            )
        sources, request = self._prepare(layers)
        regions = {x: replace(source, region=self.area.box(x)) for x, source in sources.items()}
        size = self.size.value

        def show(found: Sequence[tuple["Assessment", dict[str, Chart]]]) -> None:
            records, charts = [], dict[str, Chart]()
            for (layer, source), (one, own) in zip(sources.items(), found, strict=True):
                settings = request.making(source).settings
                session.checks[layer] = Checked(settings, one.sentence, one.tested)
                strength = strength_in_words(request.strength_of(source))
                label = f"{source.name}, {request.model.name} at {strength}"
                records.append({"source": label, "assessment": one.sentence, "tested": one.tested})
                charts |= own
            session.record_checks()
            self.is_fresh = True
            self._show(checks_in_words(records, named=True), charts)
            self._panel.status.say(*self._caveat(sources, request))
            self.unfold()
            self._panel.show_part(self._found)

        chosen = list(regions.values())
        self._panel.launch(
            "Checking…", lambda job: denoise.job.check(chosen, request, size, job), show
        )

    def _caveat(self, sources: dict[Image, Source], request: Denoising) -> tuple[str, str]:
        """Say so if a selected result was made with other settings than those that were tested."""
        viewer = self._panel.viewer
        for layer in viewer.layers.selection:
            if (source := sources.get(family.source_of(viewer, layer))) is None:
                continue
            strength = provenance.plain({"strength": request.strength_of(source)})
            tested = strength | {"model": request.model.name, "purpose": request.purpose}
            for record in records_of(layer):
                if any(record.get(key, value) != value for key, value in tested.items()):
                    return (
                        f"The check is of the panel's settings, and {layer.name} was made with "
                        "others. To check those, press Use these settings first.",
                        "warning",
                    )
        return "", "plain"
