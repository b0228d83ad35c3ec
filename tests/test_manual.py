"""The manual's examples run, its links lead somewhere, and its figures have their commands."""

import re
from importlib.util import find_spec
from pathlib import Path

import pytest

import napari_nlden as nlden
from benchmarks import __main__ as figures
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


def test_the_readme_has_no_decibel_or_factor_of_its_own():
    measured = set(re.findall(r"\d+\.\d\d\b", text(DOCS / "how-it-works/benchmarks.md")))
    headline = text(README).partition("## How good")[2].partition("## Credit")[0]
    quoted = set(re.findall(r"\d+\.\d\d\b", headline))
    assert quoted and quoted <= measured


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
