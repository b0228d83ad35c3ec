"""Measure the manual's tables again, and write them into its pages.

A measured table stands under a comment with its command, as in
``<!-- python -m benchmarks.speed -->``. Of the tables that this command prints, the one with the
same header takes its place. The whole output of each command is kept in ``build/benchmarks``.
"""

import argparse
import re
import subprocess
import sys
from pathlib import Path

from napari_nlden import atomic
from recipes.data import DATA, ROOT

_TABLE = r"^\|.*(?:\n\|.*)*"
_MEASURED = re.compile(rf"^<!-- python -m (benchmarks\..+) -->\n\n({_TABLE})", re.MULTILINE)


def tables(text: str) -> list[str]:
    """Return the Markdown tables in a text."""
    return re.findall(_TABLE, text, re.MULTILINE)


def commands(page: str) -> list[str]:
    """Return the module and the arguments behind each measured table of a page."""
    return [match[1] for match in _MEASURED.finditer(page)]


def renewed(page: str, command: str, output: str) -> str:
    """Return a page in which the tables of one command are those of its new output."""

    def replace(match: re.Match) -> str:
        if match[1] != command:
            return match[0]
        header = match[2].partition("\n")[0]
        found = [table for table in tables(output) if table.partition("\n")[0] == header]
        if len(found) != 1:
            raise ValueError(f"{command} printed {len(found)} tables with the header {header}")
        return match[0].replace(match[2], found[0])

    return _MEASURED.sub(replace, page)


def measure(command: str) -> str:
    """Run a benchmark in a process of its own, and return what it printed."""
    line = [sys.executable, "-X", "utf8", "-m", *command.split()]
    output = subprocess.check_output(line, cwd=ROOT, encoding="utf-8")
    (folder := ROOT / "build" / "benchmarks").mkdir(parents=True, exist_ok=True)
    atomic.write_text(folder / f"{command}.md", output)
    return output


def main() -> None:
    options = argparse.ArgumentParser(description=__doc__)
    options.add_argument("names", nargs="*", help="only these benchmarks, such as speed")
    names = options.parse_args().names
    pages: dict[str, set[Path]] = {}
    for path in sorted((ROOT / "docs").rglob("*.md")):
        for command in commands(path.read_text("utf-8")):
            pages.setdefault(command, set()).add(path)
    name_of = {command: command.split()[0].removeprefix("benchmarks.") for command in pages}
    if unknown := set(names) - set(name_of.values()):
        known = ", ".join(sorted(set(name_of.values())))
        options.error(f"the manual has no table of {unknown.pop()!r}; choose from {known}")
    if DATA is None:
        options.error("the manual's figures are for the real images; set NLDEN_DATA")
    for command, paths in pages.items():
        if names and name_of[command] not in names:
            continue
        print(f"python -m {command}", flush=True)
        output = measure(command)
        for path in paths:
            atomic.write_text(path, renewed(path.read_text("utf-8"), command, output))


if __name__ == "__main__":
    main()
