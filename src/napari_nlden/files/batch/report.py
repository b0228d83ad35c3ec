"""What became of each image of a batch."""

import csv
import io
import warnings
from collections import Counter
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, fields
from pathlib import Path
from typing import Literal

from napari_nlden import atomic

REPORT_NAME = "nlden-report.csv"
_SPARE_NAME = "nlden-report-{}.csv"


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
    statuses = ["done", "skipped", "failed"] + ["left out"] * bool(counts["left out"])
    return ", ".join(f"{counts[status]} {status}" for status in statuses)


def latest_report(folder: Path) -> Path:
    """Return the report of the latest batch, which has a spare name if the usual one was locked."""
    reports = [*folder.glob(REPORT_NAME), *folder.glob(_SPARE_NAME.format("[2-9]"))]
    return max(reports, key=lambda path: path.stat().st_mtime_ns, default=folder / REPORT_NAME)


def write_report(path: Path, records: Sequence[Record]) -> None:
    """Write the records as CSV; under a spare name, with a warning, if ``path`` is locked."""
    columns = [field.name for field in fields(Record)]
    text = io.StringIO()
    # With every cell quoted, a semicolon in a name starts no new cell where that is the separator.
    writer = csv.writer(text, quoting=csv.QUOTE_ALL)
    writer.writerow(columns)
    writer.writerows([_cell(getattr(record, name)) for name in columns] for record in records)
    for name in (path.name, *map(_SPARE_NAME.format, range(2, 10))):
        with suppress(PermissionError):  # on Windows, Excel locks what it shows
            # The byte-order mark makes Excel read UTF-8.
            atomic.write_text(path.with_name(name), "\ufeff" + text.getvalue())
            outcome = f"this run's report is {name}"
            break
    else:
        outcome = "this run has no report"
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
