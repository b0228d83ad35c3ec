"""What became of each image of a batch."""

import csv
import io
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, fields
from pathlib import Path
from typing import Literal

from napari_nlden import atomic

REPORT_NAME = "nlden-report.csv"
STATUSES = ("done", "skipped", "failed")


@dataclass(frozen=True)
class Record:
    """One row of the report: a series of a file, or a file that could not be opened."""

    source: Path
    output: Path | None
    status: Literal["done", "skipped", "failed"]
    message: str = ""
    seconds: float = 0.0
    series: str = ""
    axes: str = ""
    shape: str = ""
    model: str = ""
    noise: str = ""


def summarise(records: Sequence[Record]) -> str:
    """Return a count such as ``"3 done, 1 skipped, 0 failed"``."""
    counts = Counter(record.status for record in records)
    return ", ".join(f"{counts[status]} {status}" for status in STATUSES)  # type: ignore[index]


def write_report(path: Path, records: Sequence[Record]) -> None:
    """Write the records as CSV."""
    columns = [field.name for field in fields(Record)]
    text = io.StringIO()
    # With every cell quoted, a semicolon in a name starts no new cell where that is the separator.
    writer = csv.writer(text, quoting=csv.QUOTE_ALL)
    writer.writerow(columns)
    writer.writerows([_cell(getattr(record, name)) for name in columns] for record in records)
    # The byte-order mark makes Excel read UTF-8.
    atomic.write_text(path, "\ufeff" + text.getvalue())


def _cell(value: object) -> str:
    """Return text that a spreadsheet will not take for a formula."""
    if isinstance(value, float):
        return f"{value:.2f}"
    text = "" if value is None else str(value).encode(errors="backslashreplace").decode()
    risky = text.lstrip().startswith(("=", "+", "-", "@")) or text.startswith(("\t", "\r"))
    return "'" + text if risky else text
