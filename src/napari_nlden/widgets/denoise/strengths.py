"""The slider for the strength, or one for each channel."""

from collections.abc import Sequence

from magicgui.widgets import CheckBox, FloatSlider
from napari.layers import Image
from qtpy.QtWidgets import QAbstractSpinBox

from napari_nlden.stacks.layout import Layout
from napari_nlden.stacks.settings import Strength
from napari_nlden.widgets.common.controls import Column, labelled
from napari_nlden.widgets.layers.incoming import read_layer
from napari_nlden.widgets.layers.snapshot import Source
from napari_nlden.widgets.session import Session

_TOOLTIP = "0 leaves the image as it is, 1 is the estimated best, and more is smoother."
_HIGHEST = 3.0
_MOST_CHANNELS = 8
_LONGEST_NAME = 13


def _slider(value: float) -> FloatSlider:
    slider = FloatSlider(
        value=value, min=0.0, max=max(_HIGHEST, value), step=0.05, tooltip=_TOOLTIP
    )
    slider.native.setToolTip(_TOOLTIP)
    slider.native.findChild(QAbstractSpinBox).setFixedWidth(52)
    return slider


class Strengths(Column):
    """The strengths of channels go by their numbers, so they carry over to the next image."""

    def __init__(self, session: Session) -> None:
        self._session = session
        self.common = _slider(1.0)
        self.each = CheckBox(
            text="A strength for each channel",
            tooltip="In the order of the channels. It holds for a folder too.",
        )
        self.sliders: list[FloatSlider] = []
        self._names: list[str] = []
        self._numbers: dict[int, range] = {}  # those of each chosen layer's channels, by its id
        self._is_allowed = True
        self._common_row, self._rows = labelled("Strength", self.common), Column()
        super().__init__(self._common_row, self._rows, self.each)
        self.each.changed.connect(self._toggle)
        self._arrange()

    @property
    def value(self) -> Strength:
        """The strength for a file, with all its channels."""
        return tuple(x.value for x in self.sliders) if self._differ else self.common.value

    @value.setter
    def value(self, strength: Strength) -> None:
        self.each.value = False
        if isinstance(strength, Sequence) and len(set(strength)) == 1:
            self.value = strength[0]
        elif isinstance(strength, Sequence):
            self.each.value = True
            self._fill(strength)
        else:
            self.common.max = max(_HIGHEST, strength)
            self.common.value = strength

    def of(self, source: Source) -> Strength:
        """Return the strength for a layer."""
        if not self._differ:
            return self.common.value
        numbers = self._numbers.get(id(source.layer()), range(0))
        if not numbers or numbers.stop > len(self.sliders):
            raise ValueError(
                f"There are strengths for {len(self.sliders)} channels, and {source.name} does not "
                "have these. Select all its channels, or untick A strength for each channel."
            )
        values = tuple(self.sliders[number].value for number in numbers)
        return values if len(values) > 1 else values[0]

    def fit(self, layers: list[Image], *, allowed: bool) -> None:
        """Offer a slider for each channel of these layers, if that is ``allowed``."""
        try:
            sources = [read_layer(layer, self._session) for layer in layers]
        except ValueError:  # the axes are being typed
            sources = []
        numbers, names = _channels(sources)
        is_known = names[1:] or any(source.channel is not None for source in sources)
        self._numbers = dict(zip(map(id, layers), numbers, strict=False)) if is_known else {}
        self._is_allowed = allowed
        if names != self._names:
            self._names = names
            if self.each.value:  # sliders are added but never taken away, so no value is lost
                more = len(names) - len(self.sliders) if len(names) <= _MOST_CHANNELS else 0
                self._fill([slider.value for slider in self.sliders] + [self.common.value] * more)
        self._arrange()

    @property
    def _differ(self) -> bool:
        return self.each.value and self._is_allowed

    def _toggle(self, on: bool) -> None:
        self._fill([self.common.value] * len(self._names) * on)

    def _fill(self, values: Sequence[float]) -> None:
        self.sliders = list(map(_slider, values))
        names = (self._names * (len(self._names) > 1) + [""] * len(values))[: len(values)]
        self._rows.clear()
        for number, (name, slider) in enumerate(zip(names, self.sliders, strict=True), 1):
            short = name if len(name) <= _LONGEST_NAME else "…" + name[1 - _LONGEST_NAME :]
            self._rows.append(labelled(short or f"Channel {number}", slider))
        self._arrange()

    def _arrange(self) -> None:
        has_channels = 1 < len(self._names) <= _MOST_CHANNELS
        self.each.visible = self._is_allowed and (has_channels or self.each.value)
        self._common_row.visible, self._rows.visible = not self._differ, self._differ


def _channels(sources: Sequence[Source]) -> tuple[list[range], list[str]]:
    """Return the numbers of each layer's channels, and the name of each number.

    Layers of one channel have the number that their file gives, or else count from the bottom up.
    """
    counts = [len(Layout.of(x.image.data.shape, x.image.axes).channels) for x in sources]
    are_numbered = all(x.channel is not None for x in sources)
    numbers, names = [], dict[int, str]()
    for place, (source, count) in enumerate(zip(sources, counts, strict=True)):
        first = 0 if max(counts) > 1 else (source.channel or 0) if are_numbered else place
        numbers.append(range(first, first + count))
        own = source.image.channels or ([source.name] if count == 1 else [])
        names = dict(zip(numbers[-1], own, strict=False)) | names
    return numbers, [names.get(at, "") for at in range(max((x.stop for x in numbers), default=0))]
