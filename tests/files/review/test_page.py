"""The web page of a batch, and opening its images again."""

import base64
import os
from html.parser import HTMLParser
from pathlib import Path

import imageio.v3 as iio
import numpy as np
import pytest
import tifffile
from numpy.testing import assert_array_equal

import napari_nlden as nlden
from napari_nlden.cli import main
from napari_nlden.files.review.entries import read_entries

NOISY = nlden.samples.fluorescence_pair(64)[0]
AWKWARD = "a &amp; 'b'" if os.name == "nt" else '<script>alert("a")<b> &amp;'


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.text, self.pictures = set(), "", []
        self.feed(Path(path).read_text("utf-8"))

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        for name, value in attributes:
            if name in ("src", "href"):
                self.pictures.append(
                    iio.imread(base64.b64decode(value.removeprefix("data:image/png;base64,")))
                )

    def handle_data(self, data):
        self.text += data


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("raw").mkdir()


def run(options=""):
    return main(["denoise", "raw", "-o", "out", "--model=fast", "-q", *options.split()])


def test_the_page_stands_alone_and_shows_before_after_and_residual():
    tifffile.imwrite(f"raw/{AWKWARD}.tif", NOISY)
    Path("raw/z.tif").write_bytes(b"torn")
    assert run("--html page.html") == 1
    page = Page("page.html")
    assert not {"script", "link", "a"} & page.tags
    assert page.text.index("z.tif") < page.text.index(f"{AWKWARD}.tif")
    assert "looks like noise alone" in page.text
    result = tifffile.imread(f"out/{AWKWARD}.tif")
    for picture, values in zip(page.pictures, (NOISY, result, NOISY - result), strict=True):
        assert np.corrcoef(picture.ravel(), values.ravel())[0, 1] > 0.98
    before, after, _ = page.pictures
    assert np.median(before[result > 130] - after[result > 130].astype(int)) == pytest.approx(
        0, abs=5
    )
    run("--html page.html")  # in which the result is skipped
    assert len(Page("page.html").pictures) == 3


@pytest.mark.parametrize("name", ["mine.html", "raw/a.tif"])
def test_it_replaces_no_file_of_anyone_else(name):
    tifffile.imwrite("raw/a.tif", NOISY)
    Path("mine.html").write_text("<p>mine</p>")
    before = Path(name).read_bytes()
    assert run(f"--html {name}") == 1
    assert Path(name).read_bytes() == before and not Path("out").exists()


@pytest.mark.parametrize("format", ["tiff", "ome-tiff", "zarr"])
@pytest.mark.parametrize(
    ("axes", "shape"),
    [
        ("YXS", (3,)),
        ("YXC", (2,)),
        ("CZYX", (2, 2)),
        ("ZTYX", (2, 2)),
        ("QYX", (2,)),
        ("CQYX", (2, 2)),
    ],
)
def test_raw_and_result_are_reopened_in_one_order_of_axes(axes, shape, format):
    lengths = iter(shape)
    values = np.random.default_rng(0).random(
        [{"Y": 20, "X": 24}.get(x) or next(lengths) for x in axes]
    )
    np.save("raw/a.npy", values.astype(np.float32))
    assert run(f"--axes {axes} --strength 0 --format {format}") == 0
    (entry,) = read_entries(Path("out"))
    pair = entry.open()
    assert pair.raw is not None, pair.note
    assert_array_equal(pair.raw.data, pair.result.data)


def test_a_stack_of_files_is_reopened_and_a_changed_raw_file_is_not():
    for frame in range(3):
        tifffile.imwrite(f"raw/=cell_t{frame}.tif", NOISY + frame)
    run("--stack T --strength 0")
    (entry,) = read_entries(Path("out"))
    assert_array_equal(entry.open().raw.data, [NOISY + frame for frame in range(3)])
    tifffile.imwrite("raw/=cell_t1.tif", NOISY)
    assert entry.open().raw is None and "has changed" in entry.open().note


def test_every_real_format_gets_its_pictures(data_dir):
    main(["denoise", str(data_dir / "formats"), "-o", "out", "--strength=0", "-q", "--html=a.html"])
    done = [entry for entry in read_entries(Path("out")) if entry.open]
    assert len(done) > 10 and "cannot be shown" not in Page("a.html").text
    for pair in (entry.open() for entry in done):
        assert_array_equal(np.asarray(pair.raw.data, np.float32), pair.result.data)
