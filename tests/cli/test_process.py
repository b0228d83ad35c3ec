"""What only a process of its own can show."""

import os
import shutil
import signal
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import tifffile

import napari_nlden
from napari_nlden.cli import main
from napari_nlden.files.writers.tiff import _Pixels

STACK = np.random.default_rng(0).poisson(50, (5, 64, 64)).astype(np.uint16)
COPY = ["--model", "fast", "--strength", "0", "--workers", "1", "--quiet"]

KILL_IN_MID_WRITE = """
import signal
from napari_nlden.files.writers.tiff import _Pixels
_Pixels.__setitem__ = lambda *_: signal.raise_signal(signal.SIGKILL)
"""
NOT_FOR_A_TIFF = {"dask", "imageio", "napari", "PIL", "pydantic", "skimage", "yaozarrs", "zarr"}


@pytest.fixture(autouse=True)
def image(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    tifffile.imwrite("é a.tif", STACK)


def run(prelude, *arguments, **options):
    code = f"{prelude}\nimport sys, napari_nlden.cli as cli\nsys.exit(cli.main())"
    command = [sys.executable, "-c", code, *arguments]
    return subprocess.run(
        command, capture_output=True, errors="replace", timeout=600, check=False, **options
    )


def test_help_loads_nothing_heavy():
    command = [sys.executable, "-X", "importtime", "-m", "napari_nlden", "denoise", "--help"]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    assert "--scheduler ADDRESS" in done.stdout
    assert not {"numpy", "numba", "dask", "napari"} & set(done.stderr.split())


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_an_interrupt_in_mid_write_leaves_nothing(number, monkeypatch, capsys, request):
    write = _Pixels.__setitem__
    monkeypatch.setattr(
        _Pixels, "__setitem__", lambda *at: (write(*at), signal.raise_signal(number))
    )
    former = signal.signal(signal.SIGINT, signal.default_int_handler)
    request.addfinalizer(lambda: signal.signal(signal.SIGINT, former))
    assert main(["denoise", "é a.tif", "-o", "out", *COPY]) == 130
    assert capsys.readouterr().err == "nlden: interrupted; no file is half written\n"
    assert not list(Path("out").iterdir())


@pytest.mark.skipif(not hasattr(signal, "SIGKILL"), reason="needs SIGKILL")
def test_a_kill_in_mid_write_leaves_no_result_and_a_rerun_tidies_up():
    line = ["denoise", "é a.tif", "-o", "out", *COPY]
    assert run(KILL_IN_MID_WRITE, *line).returncode < 0
    left = [path.name for path in Path("out").iterdir()]
    assert left and all(name.startswith(".nlden-partial-") for name in left)
    assert main(line) == 0
    assert sorted(path.name for path in Path("out").iterdir()) == ["nlden-report.csv", "é a.tif"]
    np.testing.assert_array_equal(tifffile.imread("out/é a.tif"), STACK)


def test_a_write_that_the_system_refuses_is_one_line():
    pytest.importorskip("resource")
    quota = "import resource; resource.setrlimit(resource.RLIMIT_FSIZE, (30_000, 30_000))"
    quiet = os.environ | {"PYTHONDONTWRITEBYTECODE": "1"}
    done = run(quota, "denoise", "é a.tif", "-o", "out/b.tif", *COPY, env=quiet)
    assert done.returncode == 1
    (error,) = done.stderr.splitlines()
    assert "cannot write" in error
    assert not list(Path("out").iterdir())


def test_a_read_only_install_with_no_writable_home_imports_only_what_it_needs(tmp_path):
    # Files stand where folders would be made, which stops an administrator too.
    site = tmp_path / "site"
    ignore = shutil.ignore_patterns("__pycache__")
    package = shutil.copytree(
        Path(napari_nlden.__file__).parent, site / "napari_nlden", ignore=ignore
    )
    for folder in {path.parent for path in package.rglob("*.py")}:
        (folder / "__pycache__").touch()
    (home := tmp_path / "home").touch()
    homes = ("HOME", "USERPROFILE", "LOCALAPPDATA", "XDG_CACHE_HOME", "NUMBA_CACHE_DIR")
    environment = os.environ | dict.fromkeys(homes, str(home)) | {"PYTHONPATH": str(site)}
    before = sorted(site.rglob("*"))
    tifffile.imwrite("a.tif", STACK[0])
    prelude = f"import napari_nlden; assert napari_nlden.__file__.startswith({str(site)!r})"
    prelude += "; import atexit, sys; atexit.register(lambda: print(*sys.modules))"
    done = run(prelude, "denoise", "a.tif", "-o", "b.tif", "--model", "fast", "-q", env=environment)
    assert (done.returncode, done.stderr) == (0, "")
    assert set(done.stdout.split()) & {"tifffile", *NOT_FOR_A_TIFF} == {"tifffile"}
    assert tifffile.imread("b.tif").std() < STACK[0].std() / 2
    assert sorted(site.rglob("*")) == before
