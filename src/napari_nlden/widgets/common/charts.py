"""Curves as plain data, which Matplotlib draws and which can be saved. Nothing here knows Qt."""

import threading
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from napari_nlden import atomic, paths
from napari_nlden.files.batch import spreadsheet
from napari_nlden.files.writing import check_outside_stores

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

# Okabe and Ito's colours, which the colour-blind can tell apart, on a dark ground or a light one.
_COLOURS = ("#56b4e9", "#e69f00", "#009e73", "#cc79a7", "#d55e00", "#0072b2")
_MOST_IN_LEGEND = 6
_SCREEN_DPI, _SCREEN_POINTS = 96, 7.5
_FILE_INCHES, _FILE_DPI, _FILE_POINTS = (6, 4), 200, 11
_SOFTWARE = "a plot by napari-nlden"
_drawing = threading.Lock()  # Matplotlib's fonts are not safe for two threads


class Curve(NamedTuple):
    """One line. A ``faint`` one lies behind the others, and ``spread`` is a band around it."""

    name: str
    x: Sequence[float] | np.ndarray
    y: Sequence[float] | np.ndarray
    spread: np.ndarray | None = None
    colour: int | None = 0  # a number in the palette, or the colour of the text
    faint: bool = False


class Chart(NamedTuple):
    """Some curves on one pair of axes. ``level`` is a height to mark."""

    title: str
    x_label: str
    y_label: str
    curves: Sequence[Curve]
    log_x: bool = False
    log_y: bool = False
    level: float | None = None
    y_range: tuple[float, float] | None = None


def pixels(chart: Chart, size: tuple[int, int], ratio: float, ink: str, mark: float) -> np.ndarray:
    """Return RGBA on a clear ground, enlarged by ``ratio``, with a line where x is ``mark``."""
    from matplotlib.backends.backend_agg import FigureCanvasAgg  # slow to import

    with _drawing:
        inches = size[0] / _SCREEN_DPI, size[1] / _SCREEN_DPI
        figure = _figure(chart, inches, ratio * _SCREEN_DPI, _SCREEN_POINTS, ink)
        figure.set_facecolor("none")
        (axes,) = figure.axes
        if axes.get_xlim()[0] <= mark <= axes.get_xlim()[1]:
            axes.axvline(mark, color="#d9a400", linewidth=1)
        (canvas := FigureCanvasAgg(figure)).draw()
        return np.array(canvas.buffer_rgba())


def save(chart: Chart, path: Path) -> None:
    """Write a chart's numbers if ``path`` ends in .csv, and else a PNG for print."""
    check_outside_stores(paths.resolved(path).parent)
    if path.suffix.lower() == ".csv":
        atomic.write_text(path, spreadsheet.dumps(*_table(chart)), precious=False)
        return
    if path.is_file() and path.stat().st_size and not _is_plot(path):
        raise ValueError(f"{path} is no plot that we wrote, and may be data; choose another name")
    with _drawing, atomic.replacing(path, precious=False) as draft:
        figure = _figure(chart, _FILE_INCHES, _FILE_DPI, _FILE_POINTS, "black")
        figure.savefig(draft, format="png", dpi=_FILE_DPI, metadata={"Software": _SOFTWARE})


def _is_plot(path: Path) -> bool:
    from PIL import PngImagePlugin

    try:
        with PngImagePlugin.PngImageFile(path) as png:
            return png.info.get("Software") == _SOFTWARE
    except (OSError, SyntaxError):  # which is how Pillow says that it is no PNG
        return False


def _table(chart: Chart) -> tuple[list[str], list[spreadsheet.Row]]:
    """Give each curve a column if all have the same x, and else rows of its own."""
    first, rows = chart.curves[0], []
    if all(np.array_equal(one.x, first.x) and one.spread is None for one in chart.curves):
        columns = [chart.x_label, *(curve.name for curve in chart.curves)]
        rows = list(zip(first.x, *(curve.y for curve in chart.curves), strict=True))
    else:
        columns = ["curve", chart.x_label, chart.y_label, "standard deviation"]
        for name, x, y, spread, *_ in chart.curves:
            spreads = [""] * len(x) if spread is None else spread
            rows += [(name, *values) for values in zip(x, y, spreads, strict=True)]
    return columns, [dict(zip(columns, map(_cell, row), strict=True)) for row in rows]


def _cell(value: object) -> str:
    return value if isinstance(value, str) else f"{value:.9g}"


def _figure(
    chart: Chart, inches: tuple[float, float], dpi: float, points: float, ink: str
) -> "Figure":
    from matplotlib.figure import Figure

    figure = Figure(inches, dpi, layout="constrained")
    axes = figure.add_subplot(facecolor="none")
    for curve in chart.curves:
        colour = ink if curve.colour is None else _COLOURS[curve.colour % len(_COLOURS)]
        look: dict[str, Any] = {"lw": 0.8, "alpha": 0.45} if curve.faint else {"lw": 1.5}
        marker = "o" if len(curve.x) == 1 else ""
        axes.plot(curve.x, curve.y, color=colour, marker=marker, label=curve.name, **look)
        if curve.spread is not None:
            band = np.subtract(curve.y, curve.spread), np.add(curve.y, curve.spread)
            axes.fill_between(curve.x, *band, color=colour, alpha=0.2, linewidth=0)
    if chart.level is not None:
        axes.axhline(chart.level, color=ink, linewidth=0.8, linestyle=":")
    _scale(axes, chart)
    # A name may hold a $, which must not start a formula.
    words: dict[str, Any] = {"color": ink, "fontsize": points, "parse_math": False}
    axes.set_title(chart.title, pad=3, **words)
    axes.set_xlabel(chart.x_label + " (log scale)" * chart.log_x, labelpad=1, **words)
    axes.set_ylabel(chart.y_label + " (log scale)" * chart.log_y, labelpad=1, **words)
    axes.tick_params(which="both", colors=ink, labelsize=points, pad=2)
    axes.spines[:].set_color(ink)
    axes.spines[["top", "right"]].set_visible(False)
    if 1 < len(chart.curves) <= _MOST_IN_LEGEND:
        tight = {"handlelength": 1, "columnspacing": 0.8, "labelspacing": 0.2, "borderpad": 0}
        legend = figure.legend(
            loc="outside lower center", ncols=3 if inches[0] > 4 else 2, frameon=False, **tight
        )
        for text in legend.get_texts():
            text.update(words)
    return figure


def _scale(axes: "Axes", chart: Chart) -> None:
    """Give the axes ticks that are written out, as 300 and not as 3e+02."""
    from matplotlib import ticker

    axes.ticklabel_format(useOffset=False, style="plain")
    axes.yaxis.set_major_locator(ticker.MaxNLocator(4, steps=[1, 2, 2.5, 5, 10]))
    is_whole = all(float(x).is_integer() for x in chart.curves[0].x)
    axes.xaxis.set_major_locator(ticker.MaxNLocator(5, steps=[1, 2, 5, 10], integer=is_whole))
    if chart.log_y:
        axes.set_yscale("log")
    if chart.log_x:
        axes.set_xscale("log")
        decades = np.ptp(np.log10(axes.get_xlim()))
        axes.xaxis.set_major_locator(ticker.LogLocator(subs=(1,) if decades > 2.5 else (1, 2, 5)))
        plain = ticker.FuncFormatter(
            lambda x, _: np.format_float_positional(x, 2, False, False, "-")
        )
        axes.xaxis.set_major_formatter(plain)
        axes.xaxis.set_minor_formatter(ticker.NullFormatter())
    if chart.y_range:
        axes.set_ylim(chart.y_range)
