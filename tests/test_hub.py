"""What a user of the napari hub meets: its page, and the start of the first denoising."""

import re
import subprocess
import sys
import tomllib
from pathlib import Path

import napari_nlden as nlden

ROOT = Path(__file__).parents[1]
PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["project"]
PAGE = (ROOT / PROJECT["readme"]).read_text("utf-8")


def test_the_page_leads_to_no_file_beside_it():
    links = re.findall(r"\]\(([^)]*)\)", PAGE)
    assert links
    assert [link for link in links if not link.startswith("https://")] == []


def test_the_page_names_extras_that_exist():
    named = set(re.findall(r"napari-nlden\[(\w+)\]", PAGE))
    assert named == {"all", "cluster", "formats"} <= set(PROJECT["optional-dependencies"])


def test_the_citation_has_this_version():
    assert f"\nversion: {nlden.__version__}\n" in (ROOT / "CITATION.cff").read_text("utf-8")


def test_a_later_process_denoises_a_plane_without_slow_imports():
    code = (
        "import sys, numpy as np, napari_nlden as nlden;"
        "light = 60 + 50 * np.sin(np.indices((96, 96)).prod(axis=0) / 200);"
        "nlden.denoise(np.random.default_rng(0).poisson(light).astype(np.uint16));"
    )
    exec(code, {})  # fills the cache
    script = f"{code} print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", script], text=True).split()
    slow = {f"scipy.{name}" for name in ("fft", "ndimage", "optimize", "sparse", "special")}
    assert not (slow | {"dask", "skimage", "tifffile", "pydantic"}) & set(loaded)
