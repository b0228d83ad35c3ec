"""The tables and plots of the manual's page on the paper."""

import io
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from matplotlib.figure import Figure
from PIL import Image

from recipes.data import ROOT

IMAGES = ROOT / "docs" / "images"


@dataclass(frozen=True)
class Table:
    header: Sequence[str]
    rows: Sequence[Sequence[object]]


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
