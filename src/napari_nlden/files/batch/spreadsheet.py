"""CSV for people with spreadsheets: written so that no cell runs, and read as they save it."""

import codecs
import csv
import io
import locale
import re
import sys
from collections.abc import Collection, Iterator, Sequence
from contextlib import suppress
from typing import NamedTuple

Row = dict[str, str]

_SEPARATORS = ",;\t|"
_NUMBER = re.compile(r"[-+]?\d+([.,]\d+)?([eE][-+]?\d+)?%?")


class Table(NamedTuple):
    """Rows by their headings. Unless it ``is_exact``, the file holds more, or had to be guessed."""

    columns: list[str]
    rows: list[Row]
    is_exact: bool


def dumps(columns: Sequence[str], rows: Sequence[Row]) -> str:
    """Return a table as text, with the byte-order mark that makes Excel read UTF-8."""
    lines = [columns, *([row.get(column, "") for column in columns] for row in rows)]
    text = io.StringIO()
    # With every cell quoted, a semicolon starts no new cell where that is the separator.
    csv.writer(text, quoting=csv.QUOTE_ALL).writerows(map(inert, line) for line in lines)
    return "\ufeff" + text.getvalue()


def inert(text: str) -> str:
    """Return text that UTF-8 can hold, and that a spreadsheet will not take for a formula."""
    text = text.encode(errors="backslashreplace").decode()
    risky = text.lstrip().startswith(("=", "+", "-", "@")) or text.startswith(("\t", "\r"))
    return "'" + text if risky and not _NUMBER.fullmatch(text) else text


def plain(cell: str) -> str:
    """Undo `inert`."""
    return cell[1:] if cell.startswith("'") and inert(cell[1:]) == cell else cell


def loads(content: bytes, known: Collection[str], needed: Collection[str]) -> Table | None:
    """Return the table under the first line that has the ``needed`` headings, if there is one.

    The ``known`` headings are recognised in any case and spacing; others stay as they were typed.
    """
    text, is_exact = _decoded(content)
    text = re.sub(r'\A"?sep=."?[\r\n]+', "", text)  # Excel's hint at the separator
    for lines, is_plain in _readings(text):
        lines = [line for line in lines if any(map(str.strip, line))]
        for at, line in enumerate(lines):
            if set(needed) <= set(map(_normalised, line)):
                body = lines[at + 1 :]
                columns = _columns(line, body, known)
                rows = [
                    {name: cells[place] for place, name in columns.items() if place < len(cells)}
                    for cells in body
                ]
                return Table(list(columns.values()), rows, is_exact and is_plain and at == 0)
    return None


def _decoded(content: bytes) -> tuple[str, bool]:
    """Return the text, and whether its encoding is certain."""
    is_wide = content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    try:
        return content.decode("utf-16" if is_wide else "utf-8-sig"), True
    except UnicodeDecodeError:  # Excel's plain "CSV" is in the code page of the machine
        code_page = locale.getencoding() if sys.platform == "win32" else "cp1252"
        return content.decode(code_page, errors="replace"), False


def _readings(text: str) -> Iterator[tuple[list[list[str]], bool]]:
    """Yield the cells under each separator, and whether nothing had to be pieced together."""
    for separator in _SEPARATORS:
        with suppress(csv.Error):
            yield _split(text, separator, strict=True), True
    with suppress(csv.Error):
        yield [_unpacked(cells) for cells in _split(text, ";", strict=False) if any(cells)], False


def _unpacked(cells: list[str]) -> list[str]:
    """Undo what Excel makes of a line of ours where it expects semicolons.

    It puts the whole line into the first cell, and goes on to the next at any semicolon within our
    quotes. The cells after that are the user's own.
    """
    line, *others = cells
    while others and line.count('"') % 2:
        line += ";" + others.pop(0)
    return [cell for row in _split(line, ",", strict=False) for cell in row] + others


def _split(text: str, separator: str, *, strict: bool) -> list[list[str]]:
    lines = io.StringIO(text, newline="")
    return list(csv.reader(lines, delimiter=separator, skipinitialspace=strict, strict=strict))


def _normalised(heading: str) -> str:
    return re.sub(r"[\s_-]+", "_", heading.strip("\ufeff").strip().lower())


def _columns(headings: list[str], body: list[list[str]], known: Collection[str]) -> dict[int, str]:
    """Return a name of its own for each column that holds anything, by its place."""
    columns: dict[int, str] = {}
    for place in range(max(map(len, [headings, *body]))):
        typed = headings[place].strip() if place < len(headings) else ""
        if not typed and not any(place < len(cells) and cells[place].strip() for cells in body):
            continue
        name = _normalised(typed) if _normalised(typed) in known else typed
        if not name or name in columns.values():
            name = f"{name or 'column'} {place + 1}"
        columns[place] = name
    return columns
