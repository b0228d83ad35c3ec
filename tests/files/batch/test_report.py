"""The report outlasts whatever a spreadsheet does to it."""

import csv
import io
import warnings
from pathlib import Path

import pytest

from napari_nlden.files.batch.report import COLUMNS, REPORT_NAME, Record, write_report


@pytest.fixture
def report(tmp_path):
    rows = [
        Record(tmp_path / "µ 1.tif", tmp_path / "out.tif", "done", 'It says "a; b", twice.', 1.5),
        Record(tmp_path / "2.tif", None, "failed", "=cut short"),
    ]
    write_report(tmp_path / REPORT_NAME, rows)
    return tmp_path / REPORT_NAME


def lines_of(path):
    with path.open(encoding="utf-8-sig", newline="") as file:
        return list(csv.reader(file))


def rows_of(path):
    heading, *lines = lines_of(path)
    return [dict(zip(heading, line, strict=True)) for line in lines]


def as_text(lines, delimiter=",", **options):
    csv.writer(text := io.StringIO(), delimiter=delimiter, **options).writerows(lines)
    return text.getvalue()


def redo_second(report):
    write_report(report, [Record(report.with_name("2.tif"), Path("2.tif"), "done")])


def in_one_column(lines):
    """As Excel saves a file of commas where it expects semicolons."""
    shown = csv.reader(io.StringIO(as_text(lines, quoting=csv.QUOTE_ALL)), delimiter=";")
    return as_text(shown, ";").encode()


EXACT = {
    "semicolons": lambda lines: as_text(lines, ";").encode("utf-8-sig"),
    "unicode text": lambda lines: as_text(lines, "\t").encode("utf-16"),
    "a hint": lambda lines: ("sep=;\r\n" + as_text(lines, ";")).encode(),
    "an old Mac": lambda lines: as_text(lines, lineterminator="\r").encode(),
    "empty cells": lambda lines: as_text([[*x, "", ""] for x in [*lines, [""] * 13, []]]).encode(),
    "moved columns": lambda lines: as_text([line[::-1] for line in lines]).encode(),
    "retyped headings": lambda lines: as_text(
        [[f" {name.replace('_', ' ').title()}" for name in lines[0]], *lines[1:]]
    ).encode(),
    "no apostrophe": lambda lines: as_text(lines).replace("'=", "=").encode(),
}
INEXACT = {
    "a code page": lambda lines: as_text(lines, ";").encode("cp1252"),
    "a title": lambda lines: as_text([["Monday's plate"], [], *lines]).encode(),
    "one column": in_one_column,
}


@pytest.mark.parametrize("form", [*EXACT, *INEXACT])
def test_a_report_that_was_saved_again_keeps_its_rows(report, form):
    first = rows_of(report)[0]
    report.write_bytes(saved := (EXACT | INEXACT)[form](lines_of(report)))
    with warnings.catch_warnings(record=True, action="always") as caught:
        redo_second(report)
    kept, redone = rows_of(report)
    assert (kept, redone["status"], tuple(kept)) == (first, "done", COLUMNS)
    copies = [path.read_bytes() for path in report.parent.glob("*earlier*")]
    assert copies == [saved] * (form in INEXACT) == [saved] * len(caught)


def test_remarks_stay_with_their_input_and_never_become_formulas(report):
    heading, first, second = lines_of(report)
    lines = [["Remark", *heading], ["=good", *first, "-3"], ["copy it again", *second]]
    report.write_text(as_text(lines), "utf-8", newline="")
    redo_second(report)
    found = [(row["status"], row["Remark"], row["column 15"]) for row in rows_of(report)]
    assert found == [("done", "'=good", "-3"), ("done", "copy it again", "")]


def test_a_remark_beside_a_line_that_excel_showed_as_one_cell_gets_its_own_column(report):
    first = rows_of(report)[0]
    heading, *lines = in_one_column(lines_of(report)).decode().splitlines()
    report.write_text("\n".join([f"{heading};note", *(f"{x};-1.5E-03" for x in lines)]), "utf-8")
    with pytest.warns(UserWarning, match="another form"):
        redo_second(report)
    assert rows_of(report)[0] == first | {"note": "-1.5E-03"}


def test_a_remark_with_no_new_row_to_go_to_keeps_its_old_one(report):
    report.write_text(as_text([*line, "remark"] for line in lines_of(report)), "utf-8", newline="")
    write_report(report, [Record(report.with_name("2.tif"), None, "done", series="s1")])
    assert [row["remark"] for row in rows_of(report)] == ["remark", "remark", ""]


def test_a_report_without_full_paths_is_matched_by_its_sources(report):
    report.write_text(as_text(line[:-1] for line in lines_of(report)), "utf-8", newline="")
    redo_second(report)
    assert [row["status"] for row in rows_of(report)] == ["done", "done"]


@pytest.mark.parametrize("content", [b"PK\3\4\0\xff a workbook", b"well,dose\nA1,3\n"])
def test_what_is_no_report_is_set_aside_and_replaces_no_earlier_copy(report, content):
    (earlier := report.with_name("nlden-report-earlier-1.csv")).write_text("from last week")
    report.write_bytes(content)
    with pytest.warns(UserWarning, match="kept as nlden-report-earlier-2.csv"):
        redo_second(report)
    assert report.with_name("nlden-report-earlier-2.csv").read_bytes() == content
    assert (earlier.read_text(), len(rows_of(report))) == ("from last week", 1)


def test_a_report_that_cannot_be_read_stays_and_its_spare_is_folded_in_later(report, monkeypatch):
    read, before = Path.read_bytes, report.read_bytes()

    def locked(path):
        if path == report:
            raise PermissionError(13, "Access is denied")
        return read(path)

    with monkeypatch.context() as excel, pytest.warns(UserWarning, match="nlden-report-2.csv"):
        excel.setattr(Path, "read_bytes", locked)
        write_report(report, [Record(Path("3.tif"), None, "done")])
    assert report.read_bytes() == before
    report.write_bytes(before)  # saved after the spare, and without its row
    redo_second(report)
    sources = sorted(Path(row["source"]).name for row in rows_of(report))
    assert sources == ["2.tif", "3.tif", "µ 1.tif"]
    assert list(report.parent.glob("*.csv")) == [report]
