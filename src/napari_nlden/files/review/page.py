"""One web page that shows a batch, and needs no other file and no script."""

import base64
import io
import math
from collections.abc import Iterator, Sequence
from html import escape
from pathlib import Path

import numpy as np

from napari_nlden import atomic, paths
from napari_nlden.compute.compiled.progress import Progress, Tracker
from napari_nlden.files import provenance
from napari_nlden.files.errors import EXPECTED, one_line
from napari_nlden.files.review.entries import Entry, tally, worst_first
from napari_nlden.files.review.pictures import Pictures, pictures
from napari_nlden.files.writing import check_outside_stores

# The pictures of a large batch get smaller, so that the page can still be mailed.
_WANTED_BYTES = 15e6
_BYTES_A_PIXEL = 2.5  # of the three pictures together, as text
_SIDES = (64, 320)
_MOST_CHANNELS = 4

_OPENING = (
    f'<!DOCTYPE html>\n<html lang="en">\n<meta name="generator" content="{provenance.PROGRAM}">'
)
_HEAD = """
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy"
      content="default-src 'none'; img-src data:; style-src 'unsafe-inline'">
<title>Denoised images</title>
<style>
body { font: 15px/1.4 system-ui, sans-serif; max-width: 1020px; margin: 1em auto; padding: 0 1em }
section { border-left: 5px solid #3fa55b; padding-left: 1em; margin: 2em 0;
          content-visibility: auto; contain-intrinsic-size: auto 400px }
.failed { border-color: #e0484e } .warning { border-color: #d9a400 } .left { border-color: #aaa }
h2 { font-size: 1.1em; margin: 0 } h2, p { overflow-wrap: anywhere } p { margin: 0.4em 0 }
small, figcaption { color: #555; font-size: 13px; font-weight: normal }
.row { display: flex; gap: 6px } figure { margin: 0; width: 320px }
img { width: 100%; max-height: 320px; object-fit: contain; image-rendering: pixelated }
</style>
<h1>Denoised images</h1>
"""
_INTRODUCTION = (
    "Failures and warnings come first. Before and after have the same contrast. The residual is "
    "what was removed, and should look like noise. It may be stronger where the image is bright, "
    "but it should show no lighter or darker shapes. Of a large image, one part is shown."
)


def write(path: Path, entries: Sequence[Entry], progress: Progress | None = None) -> None:
    """Write the page, whole or not at all. An image that cannot be read gets a note."""
    check_path(path)
    tracker = Tracker(progress)
    side = int(np.clip(math.sqrt(_WANTED_BYTES / _BYTES_A_PIXEL / (len(entries) or 1)), *_SIDES))
    with (
        atomic.replacing(path, precious=False) as draft,
        draft.open("w", encoding="utf-8", errors="backslashreplace", newline="\n") as file,
    ):
        file.write(f"{_OPENING}{_HEAD}<p><b>{tally(entries)}.</b> {_INTRODUCTION}</p>\n")
        for entry in worst_first(entries):
            file.write("\n".join(_section(entry, side)))
            tracker.part(1 / len(entries))(1.0)
        file.write(f"<p><small>Written by {provenance.SOFTWARE}.</small></p>\n</html>\n")
    tracker.finish()


def check_path(path: Path) -> None:
    """Refuse a name that is no web page's, or where a file of someone else lies."""
    path = paths.as_written(path)
    if path.suffix.lower() not in (".html", ".htm") or path.is_dir():
        raise ValueError(f"{path} is no name for a web page; end it in .html")
    check_outside_stores(paths.resolved(path).parent)
    if path.is_file():
        with path.open("rb") as file:
            if file.read(len(_OPENING)) not in (b"", _OPENING.encode()):
                raise ValueError(f"{path} is no page that we wrote; choose another name")


def _section(entry: Entry, side: int) -> Iterator[str]:
    yield f'<section class="{entry.state}">'
    yield f"<h2>{escape(entry.name)} <small>{entry.state}</small></h2>"
    yield f"<p>{escape(entry.remarks)}</p>"
    if entry.open is not None:
        try:
            pair = entry.open()
            rows = list(map(_row, pictures(pair, side, _MOST_CHANNELS)))
        except EXPECTED as error:
            yield f"<p>It cannot be shown: {escape(one_line(error))}.</p>"
        else:
            yield f"<p><small>{escape(_settings(pair.record))} {escape(pair.note)}</small></p>"
            yield from rows
    yield "</section>\n"


def _settings(record: provenance.Provenance) -> str:
    named = ("model", "strength", "purpose", "version")
    words = ", ".join(f"{key} {record[key]}" for key in named if key in record)
    return words and f"Made with the {words}."


def _row(found: Pictures) -> str:
    contrast = "{:.5g} to {:.5g}".format(*found.contrast)
    shown = {
        f"Before, {contrast}": found.before,
        f"After, {contrast}": found.after,
        f"Residual, ±{found.removed_limit:.3g}": found.removed,
    }
    figures = "".join(
        f'<figure><img alt="{caption}" src="{_embedded(picture)}">'
        f"<figcaption>{caption}</figcaption></figure>"
        for caption, picture in shown.items()
        if picture is not None
    )
    return f'<p><small>Shown: {escape(found.place)}.</small></p><div class="row">{figures}</div>'


def _embedded(picture: np.ndarray) -> str:
    from PIL import Image

    Image.fromarray(picture).save(file := io.BytesIO(), "png")
    return "data:image/png;base64," + base64.b64encode(file.getvalue()).decode()
