"""The tables and plots of docs/paper.md, and how they get there."""

import io
from collections.abc import Sequence
from contextlib import redirect_stdout
from dataclasses import dataclass
from pathlib import Path

from matplotlib.figure import Figure
from PIL import Image

from benchmarks.common import print_table
from napari_nlden import atomic
from recipes.data import ROOT

PAGE = ROOT / "docs" / "paper.md"
IMAGES = ROOT / "docs" / "images"


@dataclass(frozen=True)
class Table:
    """A table, which stands in the page between ``<!-- name -->`` and ``<!-- end -->``."""

    name: str
    header: Sequence[str]
    rows: Sequence[Sequence[object]]

    def write(self) -> None:
        """Replace the page's copy of the table."""
        before, opening, rest = PAGE.read_text(encoding="utf-8").partition(f"<!-- {self.name} -->")
        _, closing, after = rest.partition("<!-- end -->")
        if not closing:
            raise SystemExit(f"{PAGE} lacks <!-- {self.name} --> or the <!-- end --> after it")
        with redirect_stdout(io.StringIO()) as table:
            print_table(self.header, self.rows)
        atomic.write_text(PAGE, f"{before}{opening}\n{table.getvalue()}\n{closing}{after}")


@dataclass(frozen=True)
class Plot:
    """A figure, which the page shows as ``images/paper-name.png``."""

    name: str
    figure: Figure

    def save(self, folder: Path) -> Path:
        """Write the figure with a small palette, and return its path."""
        path, drawn = folder / f"paper-{self.name}.png", io.BytesIO()
        self.figure.savefig(drawn, format="png", dpi=100)
        folder.mkdir(exist_ok=True)
        picture = Image.open(drawn).convert("RGB").quantize(64, Image.Quantize.FASTOCTREE)
        picture.save(path, optimize=True)
        return path


def duration(seconds: float) -> str:
    """Return a time in the unit that suits it."""
    if seconds < 0.9995:
        return f"{seconds * 1e3:.3g} ms"
    return f"{seconds:.3g} s" if seconds < 120 else f"{seconds / 60:.3g} min"


def beside(ours: object, theirs: object) -> str:
    """Return a cell with our figure, and the paper's in italics and brackets."""
    return f"{ours} *({theirs})*"
