"""Follow the manual's walk-throughs in napari, for their tests and for their pictures."""

import io
import re
from contextlib import redirect_stdout
from dataclasses import dataclass
from pathlib import Path

PAGES = Path(__file__).parent / "using"


def blocks(page: Path, language: str = "python") -> list[str]:
    """Return a page's fenced blocks of one language."""
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text("utf-8"), re.S | re.M)


@dataclass(frozen=True)
class WalkThrough:
    """A page, and the clicks that it asks for.

    Its last block of code stands in for the first where there is no napari.
    """

    name: str
    sample: str
    result_for: str

    @property
    def page(self) -> Path:
        return PAGES / f"{self.name}.md"

    def prepare(self, viewer, widget) -> None:
        """Make the clicks that come before *Denoise*."""
        layers = viewer.open_sample("napari-nlden", self.sample)
        widget.purpose.native.setCurrentText(self.result_for)
        if len(noisy := [layer for layer in layers if layer.visible]) > 1:
            viewer.layers.selection = noisy

    def paste(self, viewer) -> tuple[str, dict]:
        """Run the code as napari's console would; return what it printed, and its variables."""
        variables = {"viewer": viewer}
        with redirect_stdout(io.StringIO()) as printed:
            for code in blocks(self.page)[:-1]:
                exec(compile(code, self.page.name, "exec"), variables)
        return printed.getvalue(), variables


WALK_THROUGHS = (
    WalkThrough("count-nuclei", "nuclei", "looking at it"),
    WalkThrough("calcium-traces", "neurons", "counting and measuring"),
    WalkThrough("track-particles", "particles", "counting and measuring"),
    WalkThrough("ratio-map", "biosensor", "ratios between channels"),
)
