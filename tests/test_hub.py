"""What a user of the napari hub meets: its page, and the start of the first denoising."""

import re
import subprocess
import sys
import tomllib
from pathlib import Path

import numpy as np

import napari_nlden as nlden
from napari_nlden.samples import fluorescence_pair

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


def test_a_later_process_denoises_an_ordinary_plane_without_slow_imports(tmp_path):
    noisy, _ = fluorescence_pair(256)
    np.save(tmp_path / "noisy.npy", noisy)
    nlden.denoise(noisy)  # fills the cache
    code = "import sys, numpy, napari_nlden as n; n.denoise(numpy.load('noisy.npy'))"
    command = [sys.executable, "-c", f"{code}; print(*sys.modules)"]
    loaded = subprocess.check_output(command, cwd=tmp_path, text=True).split()
    slow = {f"scipy.{name}" for name in ("fft", "ndimage", "optimize", "sparse", "special")}
    assert not (slow | {"dask", "skimage", "tifffile", "pydantic"}) & set(loaded)
