import gc
import importlib
import pickle
import sys
import tempfile

import numba
import numpy as np
import pytest

from napari_nlden.compute.compiled import jit

pytestmark = pytest.mark.skipif(
    numba.version_info.short > jit._NEWEST_TESTED, reason="this numba runs as it comes"
)

IMPORTS = "from napari_nlden.compute.compiled.jit import inlined, jitted\n"
INNER = "from loops.numbers import STEP\n@inlined\ndef step(x, times=1): return x + times * STEP"
OUTER = "from loops import inner\n@jitted\ndef run(x): return inner.step(inner.step(x), times=2)"


@pytest.fixture
def start(tmp_path, monkeypatch):
    """A function that imports a small package anew, as another process would."""
    from napari_nlden.compute.compiled import cache

    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    monkeypatch.setattr(numba.config, "CACHE_DIR", "")
    (folder := tmp_path / "loops").mkdir()
    (folder / "inner.py").write_text(IMPORTS + INNER)
    (folder / "outer.py").write_text(IMPORTS + OUTER)

    def start(step):
        (folder / "numbers.py").write_text(f"STEP = {step}")
        cache._read.cache_clear()
        cache._stamp.cache_clear()
        for name in ("loops", "loops.numbers", "loops.inner", "loops.outer"):
            sys.modules.pop(name, None)
        return importlib.import_module("loops.outer").run

    return start


def test_the_cache_serves_until_a_constant_two_files_away_changes(start):
    assert start(1)(10) == 13
    again = start(1)
    assert again(10) == 13
    assert again.stats.cache_hits
    assert start(2)(10) == 16
    assert gc.isenabled()


def test_a_damaged_cache_is_replaced(start, tmp_path):
    start(1)(10)
    (file,) = tmp_path.rglob("*.nbc")
    file.write_bytes(file.read_bytes()[:40])
    assert start(1)(10) == 13
    mended = start(1)
    mended(10)
    assert mended.stats.cache_hits


def test_two_processes_keep_each_other_s_signatures(start):
    one, other = start(1), start(1)
    one(10), other(0.5)
    third = start(1)
    assert (third(10), third(0.5)) == (13, 3.5)
    assert len(third.stats.cache_hits) == 2


def test_a_folder_that_cannot_be_written_gives_way_to_the_user_s(start, tmp_path, monkeypatch):
    (tmp_path / "loops" / "__pycache__").touch()
    monkeypatch.setattr("numba.core.caching.AppDirs.user_cache_dir", str(tmp_path / "user"))
    monkeypatch.delattr(tempfile, "TemporaryFile")  # on Windows it would not come back
    assert start(1)(10) == 13
    assert list((tmp_path / "user").rglob("*.nbc"))


def test_a_loop_is_pickled_by_name(start):
    run = start(1)
    assert pickle.loads(pickle.dumps(run)) is run


def test_a_later_numba_compiles_the_same_loops(start, monkeypatch):
    monkeypatch.setattr(jit, "_NEWEST_TESTED", (0, 0))
    run = start(1)
    assert type(run).__module__.startswith("numba")
    assert run(np.float32(0.5)) == 3.5
