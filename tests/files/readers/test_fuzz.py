"""Whatever a header holds, reading gives pixels that the file could hold, or names the file.

Set NLDEN_FUZZ to a number of examples for each format to search for longer.
"""

import os
import re

import imagecodecs
import microscopes as save
import numpy as np
import pytest
import tifffile
from hypothesis import given, settings
from hypothesis import strategies as st
from microscopes import planes

from napari_nlden.files.reading import open_images

DATA = planes(1, 2, 3, 2)
HELD = list(np.ndindex(DATA.shape[:4]))
VOLUME = {"hStackManager.numSlices": 2, "hFastZ.enable": "true", "hStackManager.zs": "[0 5]"}
VOLUME |= {"hFastZ.discardFlybackFrames": "true", "hFastZ.numDiscardFlybackFrames": 1}
LINES = ["channels=2", "slices=3", "frames=2", "unit=um", "spacing=2.5", "cf=0", "c0=3", "c1=2"]
MOMENTS = [{"z-position": z, "acquisition-time-local": f"20240101 10:00:0{z}.5"} for z in (1, 2)]
SEM = save.text_tag(34118, "AP_WIDTH\r\nWidth = 16 nm\r\nDP_IMAGE_STORE\r\nStore = 2048 * 9\r\n")


def appended(path):
    for piece in (planes(5), planes(2), planes()):
        tifffile.imwrite(path, piece, append=True)


MAKERS = {
    "c1.ome.tif": lambda path: save.ome_set(path.parent, planes(2, 3)),
    "c0.ome.tif": lambda path: save.ome_set(path.parent, planes(2, 3), master="a.companion.ome"),
    "mm.tif": lambda path: save.micro_manager(path, DATA, HELD),
    "nd.tif": lambda path: save.ndtiff(path, planes(2), [{"z": -1}, {"z": 0}], own_axes=True),
    "si.tif": lambda path: save.scanimage(path, DATA, VOLUME),
    "ij.tif": lambda path: save.imagej(path, DATA, *LINES),
    "a.stk": lambda path: save.metamorph(path, planes(3), z_step=1),
    "series.tif": lambda path: save.metaseries(path, planes(2), MOMENTS),
    "run-001_Cycle00001_Ch2_000001.ome.tif": lambda path: save.prairie(path.parent, planes(3), "T"),
    "sem.tif": lambda path: save.write_pages(path, planes(), lambda _: {"extratags": [SEM]}),
    "a.lsm": lambda path: save.lsm(path, planes(1, 2, 2, 3)),
    "appended.tif": appended,
    "a.lif": lambda path: save.lif(path, ("a", (3, 2, 1), planes(2, dtype=np.uint8))),
    "a.png": lambda path: path.write_bytes(imagecodecs.png_encode(planes())),
    "a.npy": lambda path: np.save(path, planes(8)),
}


@st.composite
def changed(draw, content):
    """Return a file with some bytes, or some numbers in its text, overwritten."""
    content = bytearray(content)
    numbers = [match.start() for match in re.finditer(rb"\d+", content)] or [0]
    words = [b"0", b"9", b"-1", b"99999999", b"9e99", b"nan", b"inf", b"[]", b"\xff\xff\xff\x7f"]
    for _ in range(draw(st.integers(1, 4))):
        at = draw(st.integers(0, len(content) - 1) | st.sampled_from(numbers))
        new = draw(st.binary(min_size=1, max_size=4) | st.sampled_from(words))
        content[at : at + len(new)] = new
    return bytes(content)


@pytest.fixture(scope="module", params=MAKERS)
def sound(request, tmp_path_factory):
    path = tmp_path_factory.mktemp("fuzz") / request.param
    MAKERS[request.param](path)
    assert open_images(path)
    return path, {file: file.read_bytes() for file in sorted(path.parent.iterdir())}


@pytest.mark.filterwarnings("ignore")
@settings(max_examples=int(os.environ.get("NLDEN_FUZZ", 20)))
@given(st.data())
def test_any_header_is_read_or_refused_by_name(sound, data):
    path, files = sound
    victim = data.draw(st.sampled_from(list(files)))
    for file, content in files.items():
        file.write_bytes(data.draw(changed(content)) if file == victim else content)
    try:
        for image in open_images(path):
            assert all(0 < step < np.inf for step in image.voxel_size().values())
            if image.data.nbytes < 2**20:
                assert image.data[:].shape == image.data.shape
    except ValueError as error:
        assert path.name in str(error)
