"""The ticks that say which axes are joined."""

from magicgui.widgets import CheckBox

from napari_nlden.widgets.common.controls import Column, row


class Joining(Column):
    """Which axes are joined, besides Y and X."""

    def __init__(self) -> None:
        self.depth = CheckBox(
            text="Join Z (3D)", value=True, tooltip="Let neighbouring slices help each other."
        )
        self.time = CheckBox(
            text="Join time",
            value=True,
            tooltip="Let the frames help each other, which removes far more noise.\n"
            "Untick it where each frame must be independent of the others.",
        )
        super().__init__(row(self.depth, self.time))

    @property
    def letters(self) -> str:
        return ("T" if self.time.value else "") + ("Z" if self.depth.value else "")

    @letters.setter
    def letters(self, letters: str) -> None:
        self.time.value, self.depth.value = ("T" in letters.upper()), ("Z" in letters.upper())

    def offer(self, axes: str) -> None:
        """Show only the choices that bear on these axes."""
        self.depth.visible = "Z" in axes
        self.time.visible = "T" in axes
        self.visible = "Z" in axes or "T" in axes
