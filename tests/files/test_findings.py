"""A failure in the verdict or the record costs no finished result."""

import numpy as np
import pytest
import tifffile

import napari_nlden as nlden
from napari_nlden.compute.compiled import threads
from napari_nlden.files import provenance
from napari_nlden.files.batch import job
from napari_nlden.files.batch.run import denoise_files
from napari_nlden.files.image import Image
from napari_nlden.files.writing import write_image
from napari_nlden.stacks import verdict

NOISY = nlden.samples.fluorescence_pair(48)[0]


@pytest.fixture
def source(tmp_path):
    tifffile.imwrite(path := tmp_path / "a.tif", NOISY)
    return path


def fail(*_, **__):
    raise ZeroDivisionError("by zero")


@pytest.mark.parametrize("lazy", [False, True])
@pytest.mark.parametrize("step", [(verdict, "compare"), (job, "alpha_note")])
def test_a_failure_after_the_work_gives_a_note(source, tmp_path, monkeypatch, step, lazy):
    monkeypatch.setattr(job, "IN_MEMORY_BYTES", 0 if lazy else 2**20)
    monkeypatch.setattr(*step, fail)
    (row,) = denoise_files([source], tmp_path / "out")
    assert (row.status, row.warning) == ("done", True)
    assert "failed (ZeroDivisionError: by zero)" in row.message
    assert provenance.read(row.output)["notes"] == row.message
    np.testing.assert_allclose(tifffile.imread(row.output), nlden.denoise(NOISY), atol=1e-3)


def test_a_cancel_while_judging_is_still_a_cancel(source, tmp_path, monkeypatch):
    judging = []

    def wait(*_):
        judging.append(True)
        while True:
            threads.checkpoint()

    monkeypatch.setattr(verdict, "compare", wait)
    with pytest.raises(ZeroDivisionError):
        denoise_files([source], tmp_path / "out", progress=lambda _: judging and fail())
    assert not (tmp_path / "out" / "a.tif").exists()


@pytest.mark.parametrize("suffix", [".tif", ".ome.tif", ".ome.zarr", ".png"])
def test_any_value_in_a_record_is_written(tmp_path, suffix):
    record = {"warning": np.True_, "sizes": np.arange(2), "sigma": np.nan, "set": {1}, (1, 2): 3}
    write_image(path := tmp_path / f"a{suffix}", Image(NOISY, "YX"), provenance=record)
    assert provenance.read(path) == {"warning": True, "sizes": [0, 1], "sigma": "NaN", "set": "{1}"}
