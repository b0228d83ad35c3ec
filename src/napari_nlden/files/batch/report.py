"""What became of each image of a batch, and the CSV file that says so."""

import warnings
from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from itertools import count
from pathlib import Path
from typing import Literal

from napari_nlden import atomic, paths
from napari_nlden.files.batch import spreadsheet
from napari_nlden.files.batch.spreadsheet import Row, Table

REPORT_NAME = "nlden-report.csv"
_SPARE_NAMES = [f"nlden-report-{number}.csv" for number in range(2, 10)]
_COPY_NAME = "nlden-report-earlier-{}.csv"
_FIELDS = (
    *("source", "output", "status", "message", "seconds", "series"),
    *("axes", "shape", "model", "noise", "verdict", "warning"),
)
COLUMNS = (*_FIELDS, "full_path")  # the last tells the inputs of several jobs apart
_NEEDED = ("source", "status")
_MOST_BYTES = 2**28  # about half a million rows

Status = Literal["done", "skipped", "failed", "left out"]


@dataclass(frozen=True)
class Record:
    """One row of the report: a series of a file, or a file that gave none."""

    source: Path
    output: Path | None
    status: Status
    message: str = ""
    seconds: float = 0.0
    series: str = ""
    axes: str = ""
    shape: str = ""
    model: str = ""
    noise: str = ""
    verdict: str = ""
    warning: bool = False
    further_sources: tuple[Path, ...] = ()  # the other files of a stack, for which the row stands

    def failure(self, *, short: bool = False) -> str:
        """Return the message of a failed row, naming its file once: if ``short``, by name alone."""
        file = self.source.name if short else str(self.source)
        if file in self.message:  # as in the errors of readers and of the system
            return self.message
        series = f" ({self.series})" if self.series else ""
        return f"{file}{series}: {self.message}"


def summarise(records: Sequence[Record]) -> str:
    """Return a count such as ``"3 done, 1 skipped, 0 failed"``."""
    counts: Counter[str] = Counter(record.status for record in records)
    statuses = ["done", "skipped", "failed"] + (["left out"] if counts["left out"] else [])
    return ", ".join(f"{counts[status]} {status}" for status in statuses)


def latest_report(folder: Path) -> Path:
    """Return the report of the latest batch, which has a spare name if the usual one was locked."""
    return (_reports(folder) or [folder / REPORT_NAME])[-1]


def read_report(path: Path) -> list[Row]:
    """Return the rows of a report, less the marks that keep a spreadsheet from running them."""
    table = None
    if path.stat().st_size <= _MOST_BYTES:
        table = spreadsheet.loads(path.read_bytes(), COLUMNS, needed=_NEEDED)
    if table is None:
        raise ValueError(f"{path} is no report of a batch; choose its {REPORT_NAME}")
    return [{name: spreadsheet.plain(row.get(name, "")) for name in COLUMNS} for row in table.rows]


def _reports(folder: Path) -> list[Path]:
    """Return the reports in a folder, the oldest first."""
    changed = {}
    for name in (REPORT_NAME, *_SPARE_NAMES):
        with suppress(OSError):
            changed[folder / name] = (folder / name).stat().st_mtime_ns
    return sorted(changed, key=changed.__getitem__)


def write_report(path: Path, records: Sequence[Record]) -> None:
    """Add the records to a CSV file; under a spare name, with a warning, if ``path`` is locked.

    The rows of other inputs stay, and so do the columns that someone has added. Spare reports are
    folded back in. A file that cannot be taken over exactly is first copied to another name.
    """
    ours = Table(list(COLUMNS), list(map(_row, records)), True)
    stacked = [_full_path(file) for record in records for file in record.further_sources]
    with atomic.turn(path):
        table = Table(list(COLUMNS), [], True)
        absorbed = []
        unreadable = []
        for earlier in _reports(path.parent):
            try:
                table = _merged(table, _take_over(earlier))
                absorbed.append(earlier)
            except (PermissionError, IsADirectoryError):
                unreadable.append(earlier)
        table = _merged(table, ours, stacked)
        places = (path, *map(path.with_name, _SPARE_NAMES))
        written = _write_first(table, (place for place in places if place not in unreadable))
        for spare in absorbed:
            if written is not None and spare not in (path, written):
                with suppress(OSError):
                    spare.unlink()
    if written != path:
        outcome = f"this run's report is {written.name}" if written else "this run has no report"
        warnings.warn(f"{path} is locked, perhaps open in Excel, so {outcome}", stacklevel=2)


def _write_first(table: Table, places: Iterable[Path]) -> Path | None:
    """Write a table to the first of these places that is not locked, and return that."""
    text = spreadsheet.dumps(table.columns, table.rows)
    for place in places:
        try:
            atomic.write_text(place, text, precious=False)
        except PermissionError:  # on Windows, Excel locks what it shows
            continue
        except OSError as error:
            raise OSError(error.errno, error.strerror, str(place)) from error
        return place
    return None


def _take_over(report: Path) -> Table:
    """Return the table of an earlier report, after copying the file if that is not all of it."""
    content = report.read_bytes()
    table = spreadsheet.loads(content, COLUMNS, needed=_NEEDED)
    if content.strip() and (table is None or not table.is_exact):
        copies = (report.with_name(_COPY_NAME.format(number)) for number in count(1))
        copy = next(one for one in copies if not one.exists() or one.read_bytes() == content)
        with atomic.replacing(copy, precious=False) as draft:
            draft.write_bytes(content)
        trouble = "cannot be read as a report" if table is None else "was saved in another form"
        warnings.warn(f"{report} {trouble}, so it is kept as {copy.name}", stacklevel=3)
    return table or Table([], [], True)


def _merged(old: Table, new: Table, also_replaced: Iterable[str] = ()) -> Table:
    """Return the old rows of other inputs, and then the new ones with the remarks on theirs."""
    columns = list(dict.fromkeys([*old.columns, *new.columns]))
    rows = [dict(row) for row in new.rows]
    heirs: dict[tuple[str, str], list[Row]] = defaultdict(list)
    for row in rows:
        for column in ("full_path", "source"):
            heirs[column, _text(row, column)].append(row)
    replaced = {*heirs, *(("full_path", spreadsheet.inert(path)) for path in also_replaced)}
    kept = []
    for row in old.rows:
        column = "full_path" if _text(row, "full_path") else "source"  # before 0.3.0 it had none
        key = column, _text(row, column)
        if key not in replaced or not _hand_on_remarks(row, heirs[key]):
            kept.append(row)
    return Table(columns, kept + rows, True)


def _hand_on_remarks(old: Row, heirs: list[Row]) -> bool:
    """Copy what someone has added to a row into the one that replaces it; tell if there is room."""
    remarks = {key: cell for key, cell in old.items() if key not in COLUMNS and cell.strip()}
    if not remarks:
        return True
    for heir in heirs:
        has_room = all(heir.get(key, "") in ("", cell) for key, cell in remarks.items())
        if has_room and _text(heir, "series") == _text(old, "series"):
            heir.update(remarks)
            return True
    return False


def _text(row: Row, column: str) -> str:
    return spreadsheet.inert(row.get(column, "").strip())


def _full_path(source: Path) -> str:
    return str(paths.resolved(source))


def _row(record: Record) -> Row:
    cells = {name: _cell(getattr(record, name)) for name in _FIELDS}
    return cells | {"full_path": _full_path(record.source)}


def _cell(value: object) -> str:
    if isinstance(value, bool):
        return "yes" if value else ""
    if isinstance(value, float):
        return f"{value:.2f}"
    return "" if value is None else str(value)
