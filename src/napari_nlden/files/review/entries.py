"""What became of each image of a batch, from a run or from its report."""

from collections import Counter
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import partial
from pathlib import Path, PureWindowsPath

from napari_nlden.files.batch.report import Record, latest_report, read_report
from napari_nlden.files.batch.spreadsheet import Row
from napari_nlden.files.review.reopening import BeforeAfter, reopen

STATES = ("failed", "warning", "done", "left out")  # in the order in which they deserve a look


@dataclass(frozen=True, eq=False)
class Entry:
    """One image. ``open`` reads it, if it has a result."""

    name: str
    state: str  # one of `STATES`
    remarks: str  # why it failed, or its verdict and its notes
    open: Callable[[], BeforeAfter] | None = None

    @classmethod
    def of_record(cls, record: Record) -> "Entry":
        """Return the entry of a run that has just ended."""
        source = record.source.absolute()
        return cls(
            _name(str(record.source), record.series),
            _state(record.status, record.warning),
            f"{record.verdict} {record.message}".strip(),
            partial(reopen, source, record.output.absolute()) if record.output else None,
        )


def read_entries(path: Path) -> list[Entry]:
    """Return the entries of a report, or of the one in a folder. No image is looked for yet."""
    report = (latest_report(path) if path.is_dir() else path).absolute()
    return [
        Entry(
            _name(row["source"], row["series"]),
            _state(row["status"].strip().lower(), bool(row["warning"].strip())),
            f"{row['verdict']} {row['message']}".strip(),
            partial(_reopen_row, row, report.parent) if row["output"] else None,
        )
        for row in read_report(report)
    ]


def worst_first(entries: Iterable[Entry]) -> list[Entry]:
    return sorted(entries, key=lambda entry: STATES.index(entry.state))


def tally(entries: Iterable[Entry]) -> str:
    """Return a count such as ``"1 failed, 2 with a warning, 21 done"``."""
    counts = Counter(entry.state for entry in entries)
    words = {"warning": "with a warning"}
    return ", ".join(f"{counts[x]} {words.get(x, x)}" for x in STATES if counts[x]) or "No images"


def _name(source: str, series: str) -> str:
    """Return a file's name with its folder, which may be all that tells two wells apart."""
    return "/".join(_parts(source)[-2:]) + (f" ({series})" if series else "")


def _parts(path: str) -> tuple[str, ...]:
    """Split a path that was written on any system, less its root."""
    pure = PureWindowsPath(path)
    return pure.parts[bool(pure.anchor) :]


def _state(status: str, warning: bool) -> str:
    if status in ("done", "skipped"):
        return "warning" if warning else "done"
    return "left out" if status == "left out" else "failed"


def _reopen_row(row: Row, folder: Path) -> BeforeAfter:
    """Open a row's images, though the report may have been written elsewhere, or moved since."""
    output = _find(row["output"], folder)
    if output is None:
        raise ValueError(f"the result {row['output']} is no longer in {folder}")
    source = Path(row["full_path"] or row["source"])
    if not (source.is_absolute() and source.exists()):
        source = _find(str(source), folder.parent) or source
    return reopen(source, output)


def _find(path: str, folder: Path) -> Path | None:
    """Return the longest end of a path that is in a folder."""
    parts = _parts(path)
    ends = (parts[start:] for start in range(len(parts)) if ".." not in parts[start:])
    return next(filter(Path.exists, (folder.joinpath(*end) for end in ends)), None)
