"""Each walk-through of the manual, from its clicks to the numbers that it shows."""

import re

import numpy as np
import pytest

from docs.walk_throughs import WALK_THROUGHS, blocks

NUMBER = r"\d+(?:\.\d+)?"
# What the samples were simulated with, and how near the denoised figures must come.
TRUTHS = {
    "count-nuclei": [40, pytest.approx(4 / 3 * np.pi * 3.75**3, rel=0.15)],
    "calcium-traces": [36, pytest.approx(1.5, rel=0.15)],
    "track-particles": [pytest.approx(30, abs=2), pytest.approx(0.1, rel=0.1)],
    "ratio-map": [4, 9, *(pytest.approx(x, abs=0.05) for x in (1, 1.5)), pytest.approx(0, abs=5)],
}


def numbers(words):
    return list(map(float, re.findall(NUMBER, words)))


@pytest.mark.usefixtures("window")
@pytest.mark.parametrize("walk", WALK_THROUGHS, ids=lambda walk: walk.name)
def test_a_walk_through_gives_what_its_page_shows(walk, viewer, dock, press):
    widget = dock("Denoise", "auto")
    walk.prepare(viewer, widget)
    page = walk.page.read_text("utf-8")
    assert f"*{widget.purpose.current_choice}*" in page
    assert f"Open Sample > napari-nlden > {walk.sample.capitalize()}*" in page
    press(widget)
    printed, variables = walk.paste(viewer)

    (shown,) = blocks(walk.page, "text")
    assert re.sub(NUMBER, "", printed) == re.sub(NUMBER, "", shown)
    # Another processor may round a last digit the other way.
    assert numbers(printed) == pytest.approx(numbers(shown), rel=0.015)
    (line,) = (line for line in printed.splitlines() if line.startswith("denoised"))
    assert numbers(line) == TRUTHS[walk.name]

    without_napari = {}
    _, *measuring, _, instead = blocks(walk.page)
    exec("\n".join([instead, *measuring]), without_napari)
    for name in ("raw", "result", "truth"):
        np.testing.assert_allclose(without_napari[name], variables[name], rtol=1e-4)
