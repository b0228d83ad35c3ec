"""What became of each image of a batch, and the advice that follows from it."""

import csv
import io
import warnings
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import astuple, dataclass, fields
from pathlib import Path
from typing import Literal

from napari_nlden import atomic
from napari_nlden.compute.model import as_model
from napari_nlden.files.batch.options import Options

REPORT_NAME = "nlden-report.csv"
_SPARE_NAME = "nlden-report-{}.csv"
_AXES = {"T": "time", "Z": "depth", "Q": "unnamed"}


@dataclass(frozen=True)
class Record:
    """One row of the report: a series of a file, or a file that gave none."""

    source: Path
    output: Path | None
    status: Literal["done", "skipped", "failed", "left out"]
    message: str = ""
    seconds: float = 0.0
    series: str = ""
    axes: str = ""
    shape: str = ""
    model: str = ""
    noise: str = ""
    verdict: str = ""
    warning: bool = False


def summarise(records: Sequence[Record]) -> str:
    """Return a count such as ``"3 done, 1 skipped, 0 failed"``."""
    counts: Counter[str] = Counter(record.status for record in records)
    statuses = ["done", "skipped", "failed"] + (["left out"] if counts["left out"] else [])
    return ", ".join(f"{counts[status]} {status}" for status in statuses)


def latest_report(folder: Path) -> Path:
    """Return the report of the latest batch, which has a spare name if the usual one was locked."""
    reports = [*folder.glob(REPORT_NAME), *folder.glob(_SPARE_NAME.format("[2-9]"))]
    return max(reports, key=lambda path: path.stat().st_mtime_ns, default=folder / REPORT_NAME)


def write_report(path: Path, records: Sequence[Record]) -> None:
    """Add the records to a CSV file; under a spare name, with a warning, if ``path`` is locked.

    Rows of other inputs stay, as those of other jobs that write into the same folder.
    """
    columns = [*(field.name for field in fields(Record)), "full_path"]  # which tells inputs apart
    rows = [list(map(_cell, (*astuple(one), one.source.resolve()))) for one in records]
    ours, text = {row[-1] for row in rows}, io.StringIO()
    with atomic.turn(path):
        with suppress(OSError, ValueError, csv.Error):  # none yet, or Excel has saved it anew
            with latest_report(path.parent).open(encoding="utf-8-sig", newline="") as file:
                heading, *old = csv.reader(file)
            rows[:0] = [row for row in old if heading == columns and row and row[-1] not in ours]
        # With every cell quoted, a semicolon starts no new cell where that is the separator.
        csv.writer(text, quoting=csv.QUOTE_ALL).writerows([columns, *rows])
        outcome = "this run has no report"
        for name in (path.name, *map(_SPARE_NAME.format, range(2, 10))):
            with suppress(PermissionError):  # on Windows, Excel locks what it shows
                # The byte-order mark makes Excel read UTF-8.
                atomic.write_text(path.with_name(name), "\ufeff" + text.getvalue())
                outcome = f"this run's report is {name}"
                break
    if name != path.name:
        warnings.warn(f"{path} is locked, perhaps open in Excel, so {outcome}", stacklevel=2)


def _cell(value: object) -> str:
    """Return text that a spreadsheet will not take for a formula."""
    if isinstance(value, bool):
        return "yes" if value else ""
    if isinstance(value, float):
        return f"{value:.2f}"
    text = "" if value is None else str(value).encode(errors="backslashreplace").decode()
    risky = text.lstrip().startswith(("=", "+", "-", "@")) or text.startswith(("\t", "\r"))
    return "'" + text if risky else text


def _long_axes(record: Record) -> set[str]:
    sizes = zip(record.axes, record.shape.split("x"), strict=True)
    return {letter for letter, size in sizes if size != "1"}


def without(records: Sequence[Record], options: Options, letters: str) -> str:
    """Say which images have none of these axes, as far as those were to be joined."""
    asked = [letter for letter in letters if letter in (options.joint or "").upper()]
    flat = [one for one in records if one.output is not None and _long_axes(one).isdisjoint(asked)]
    if not asked or not flat:
        return ""
    name, axes = flat[0].source.name, " or ".join(_AXES[letter] for letter in asked)
    who = f"{len(flat)} images, such as {name}, have" if len(flat) > 1 else f"{name} has"
    return f"{who} no {axes} axis to join."


def on_joining(records: Sequence[Record], options: Options) -> Iterator[str]:
    """Yield advice in the words of the command line."""
    for letter in _AXES:
        if not (sentence := without(records, options, letter)):
            continue
        if letter != "Q" and options.stack is None:
            sentence += (
                f" If each file is one step along it, give their folder with --stack {letter}."
            )
        yield (
            f"{sentence} If a file holds that axis, name it, as in --axes {letter}YX; "
            f"or else leave {letter} out of --joint."
        )
    done = [_long_axes(record) for record in records if record.status == "done"]
    if "T" in (options.joint or "").upper() or not any("T" in axes for axes in done):
        return
    from napari_nlden.compute.restore import reach  # loads numba

    if reach(as_model(options.model)) is not None:
        joint = "TZYX" if any("Z" in axes for axes in done) else "TYX"
        yield (
            f"Frames were denoised one by one. --joint {joint} uses them together, which often "
            "leaves several dB less noise and keeps brief events."
        )
