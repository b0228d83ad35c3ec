"""The manual's examples run, its links lead somewhere, and its figures have their commands."""

import re
from functools import partial
from importlib.util import find_spec
from pathlib import Path

import imageio.v3 as iio
import numpy as np
import pytest

import napari_nlden as nlden
from benchmarks import __main__ as figures
from benchmarks import fmd
from docs.walk_throughs import WALK_THROUGHS, blocks

ROOT = Path(__file__).parents[1]
README, CHANGELOG, DOCS = ROOT / "README.md", ROOT / "CHANGELOG.md", ROOT / "docs"
PAGES = [README, CHANGELOG, ROOT / "recipes/README.md", *sorted(DOCS.rglob("*.md"))]
NEED_NAPARI = [walk.page for walk in WALK_THROUGHS]  # see widgets/test_walk_throughs.py


def each(pages):
    return pytest.mark.parametrize("page", pages, ids=lambda x: x.relative_to(ROOT).as_posix())


def text(page):
    return page.read_text("utf-8")


def prose(page):
    return re.sub(r"^```.*?^```|<!--.*?-->", "", text(page), flags=re.S | re.M)


def anchors(page):
    headings = re.findall(r"^#+ (.+)", prose(page), re.M)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


@each([page for page in PAGES if blocks(page) and page not in NEED_NAPARI])
def test_the_examples_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    exec(compile("\n".join(blocks(page)), page.name, "exec"), {})


@each(PAGES)
def test_the_links_lead_somewhere_in_a_clone(page):
    for file, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", prose(page)):
        target = page.parent / file if file else page
        assert target.exists(), file
        assert not anchor or anchor in anchors(target), f"{file}#{anchor}"


def test_the_front_page_leads_to_every_page():
    linked = {DOCS / link for link in re.findall(r"\]\(([^)#]+\.md)", text(DOCS / "index.md"))}
    assert {page for page in DOCS.rglob("*.md") if page.name != "index.md"} <= linked


@each([page for page in PAGES if figures.commands(text(page))])
def test_a_page_names_the_command_behind_each_table(page):
    visible = re.sub(r"<!--.*?-->", "", text(page))
    for command in figures.commands(text(page)):
        assert find_spec(command.split()[0])
        assert f"python -m {command}" in visible


def cell(page, row, column):
    """Return a cell of the one table that has this row and this column."""
    tables = figures.tables(text(DOCS / f"{page}.md").replace("*", ""))
    grids = [[line[2:-2].split(" | ") for line in table.splitlines()] for table in tables]
    (found,) = (
        cells[header.index(column)]
        for header, _, *rows in grids
        for cells in rows
        if column in header and row == cells[0]
    )
    return found


def test_the_readme_repeats_the_manuals_figures():
    good, fast = (partial(cell, f"how-it-works/{page}") for page in ("benchmarks", "speed"))
    suited, default = "light saved with that purpose", "light saved with `view`"
    phrases = [
        f"**{good('geometric mean', suited)} times the light**",
        f"only {good('least', suited)} times",
        f"fall to {good('geometric mean', default)} and {good('least', default)}",
        f"**{float(fast('auto', 'ms')) / 1000:.1f} s**",
        f"takes {float(fast('96×400×400', 'time joined, s')):.0f} s",
        f"| **napari-nlden** | **{good('mean', 'auto')}** |",
        f"true noise | {good('mean', 'BM3D')} |",
        f"| the best Gaussian blur | {good('mean', 'the best blur')} |",
        f"only {float(good('mean', 'auto')) - float(good('mean', 'the best blur')):.1f} dB behind",
        f", {good('all', 'worse than raw')} ended clearly worse than raw",
        f"and {good('all', 'behind the blur')} behind the best blur",
    ]
    assert [phrase for phrase in phrases if phrase not in text(README)] == []
    movies = re.search(r"gain (\S+) dB, where frame by frame gains (\S+)\.", text(README))
    real = text(DOCS / "how-it-works/benchmarks.md").partition("| real movie")[2].split("\n\n")[0]
    assert real.endswith(f"| **mean** | {movies[2]} | {movies[1]} |")


def test_the_verdicts_rate_is_that_of_its_table():
    rows = "over 2 dB worse than raw", "0.3 to 2 dB worse than raw"
    counts = [cell("using/verdict", row, "warned of").split(" of ") for row in rows]
    warned, failed = (sum(map(int, column)) for column in zip(*counts, strict=True))
    assert f"only {warned} of the {failed} results" in text(DOCS / "using/verdict.md")


def test_the_score_on_fmd_is_the_mean_psnr(tmp_path, monkeypatch, capsys):
    clean = np.full((64, 64), 100, np.uint8)
    errors = np.random.default_rng(0).choice([-1, 1], clean.shape)
    for folder in ("raw", "gt"):
        (tmp_path / folder).mkdir()
    for size in (5, 20):
        iio.imwrite(tmp_path / f"raw/{size}.png", (clean + size * errors).astype(np.uint8))
        iio.imwrite(tmp_path / f"gt/{size}.png", clean)
    monkeypatch.setattr("sys.argv", ["fmd", str(tmp_path)])
    fmd.main()
    count, raw, denoised = map(float, capsys.readouterr().out.splitlines()[-1][2:-2].split("|"))
    assert (count, raw) == (2, pytest.approx(20 * np.log10(255 / 10), abs=0.01))
    assert denoised > raw + 3


def test_the_changelog_has_one_section_for_each_release():
    pinned = {path.name.removeprefix("release_") for path in ROOT.glob("tests/release_*")}
    releases = {nlden.__version__, *(name.replace("_", ".") for name in pinned)}
    assert re.findall(r"^## (.+)", text(CHANGELOG), re.M) == sorted(releases, reverse=True)


PAGE = """Words.

<!-- python -m benchmarks.a --b -->

| x | y |
|---|---|
| 1 | 2 |

| x | y |
|---|---|
| by | hand |

<!-- python -m benchmarks.c -->

| x | y |
|---|---|
| 3 | 4 |
"""


def test_a_command_renews_its_own_table_alone():
    output = "Words.\n\n| z |\n|---|\n| 0 |\n\n| x | y |\n|---|---|\n| 5 | 6 |\n| 7 | 8 |\n"
    renewed = figures.renewed(PAGE, "benchmarks.a --b", output)
    assert renewed == PAGE.replace("| 1 | 2 |", "| 5 | 6 |\n| 7 | 8 |")


@pytest.mark.parametrize("count", [0, 2])
def test_a_table_that_the_output_lacks_or_has_twice_is_an_error(count):
    with pytest.raises(ValueError, match=f"printed {count} tables"):
        figures.renewed(PAGE, "benchmarks.c", "| x | y |\n|---|---|\n\n" * count)
