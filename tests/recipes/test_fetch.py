import io
import json
import sys
import tarfile
import threading
import zipfile
from http.server import BaseHTTPRequestHandler, HTTPServer
from pathlib import PurePosixPath

import imageio.v3 as iio
import numpy as np
import pytest
import scipy.io
import tifffile

from recipes import data, fetch, sources

STACK = np.random.default_rng(0).integers(60_000, size=(4, 6, 7), dtype=np.uint16)
PLANE = STACK[0]
RAW = "/raw/lab/images/HEAD"


class Handler(BaseHTTPRequestHandler):
    """Serves the server's ``files``, after the ``faults`` that are queued for a path."""

    def do_GET(self):
        self.server.asked.append(self.path)
        faults = self.server.faults.get(self.path)
        fault = faults.pop(0) if faults else None
        if fault == "busy" or self.path not in self.server.files:
            self.send_error(429 if fault else 404)
            return
        content = self.server.files[self.path]
        self.send_response(200)
        self.send_header("Content-Length", str(len(content)))
        self.end_headers()
        self.wfile.write(content[: len(content) // 2] if fault == "cut" else content)

    def log_message(self, *arguments):
        pass


@pytest.fixture
def server(monkeypatch):
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    monkeypatch.setattr(fetch, "_PAUSES", (0, 0))
    monkeypatch.setattr("socket.getfqdn", str)  # The server's look-up of its own name can be slow.
    with HTTPServer(("127.0.0.1", 0), Handler) as server:
        server.files, server.faults, server.asked = {f"{RAW}/a.tif": tiff(PLANE)}, {}, []
        base = f"http://127.0.0.1:{server.server_port}"
        server.addresses = fetch.Addresses(f"{base}/raw", f"{base}/lfs", f"{base}/api", base)
        threading.Thread(target=server.serve_forever, args=(0.002,)).start()
        yield server
        server.shutdown()


def written(write, *arguments, **options):
    file = io.BytesIO()
    write(file, *arguments, **options)
    return file.getvalue()


def tiff(image):
    return written(tifffile.imwrite, image, photometric="minisblack")


def png(image):
    return written(iio.imwrite, image, extension=".png")


def zipped(files):
    file = io.BytesIO()
    with zipfile.ZipFile(file, "w") as archive:
        for name, content in files.items():
            archive.writestr(name, content)
    return file.getvalue()


def tarred(name, content):
    file, entry = io.BytesIO(), tarfile.TarInfo(name)
    entry.size = len(content)
    with tarfile.open(fileobj=file, mode="w:gz") as archive:
        archive.addfile(entry, io.BytesIO(content))
    return file.getvalue()


def listing(*names):
    return json.dumps([{"name": name} for name in names]).encode()


def row(image=PLANE, **columns):
    shape = "x".join(map(str, image.shape))
    source = {"repository": "lab/images", "path": "a.tif", "crop": ""}
    return {"file": "clean/a.tif", "shape": shape, "digest": data.digest(image)} | source | columns


def assert_fetches(server, folder, image, **columns):
    wanted = row(image, **columns)
    assert fetch.fetch([wanted], folder, server.addresses) == fetch.Report(fetched=[wanted["file"]])
    path = folder / wanted["file"]
    found = (tifffile.imread if path.suffix == ".tif" else iio.imread)(path)
    np.testing.assert_array_equal(found, image, strict=True)


def failure(server, folder, **columns):
    """Return why a row fails, having checked that it leaves no file behind."""
    (reason,) = fetch.fetch([row(**columns)], folder, server.addresses).failed.values()
    assert not any(path.is_file() for path in folder.rglob("*"))
    return reason


@pytest.mark.parametrize(
    ("path", "content"),
    [
        ("a.TIF", tiff(STACK)),
        ("a.npy", written(np.save, STACK)),
        ("a.npz", written(np.savez, STACK)),
        ("a.npz (raw)", written(np.savez, labels=PLANE, raw=STACK)),
        ("a.mat (im2)", written(scipy.io.savemat, {"im1": PLANE, "im2": STACK})),
        ("a.zip", zipped({"b.tif": tiff(STACK), "__MACOSX/._b.tif": b"", "notes.txt": b""})),
        ("a.zip (c.tif)", zipped({"b.tif": tiff(PLANE), "c.tif": tiff(STACK)})),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_each_kind_of_file_is_read_and_cropped(server, tmp_path, path, content):
    server.files[f"{RAW}/{path.split()[0]}"] = content
    assert_fetches(server, tmp_path, STACK[1, :5, 2:], path=path, crop="[1, :5, 2:]")


def test_a_path_with_spaces_is_fetched_at_its_commit(server, tmp_path):
    server.files["/raw/lab/images/7f1c/well%201%20-%20C1.tif"] = tiff(STACK)
    assert_fetches(server, tmp_path, STACK, path="well 1 - C1.tif at 7f1c")


def test_the_batch_and_channel_axes_of_a_tensor_are_dropped(server, tmp_path):
    server.files[f"{RAW}/a.npz"] = written(np.savez, STACK[None, None])
    assert_fetches(server, tmp_path, STACK, path="a.npz (arr_0)")


def test_floats_are_rounded_for_a_png(server, tmp_path):
    server.files[f"{RAW}/a.mat"] = written(scipy.io.savemat, {"gt": PLANE - 0.3})
    source = {"path": "a.mat (gt)", "crop": "[:4], rounded"}
    assert_fetches(server, tmp_path, PLANE[:4], file="a.png", **source)


def test_hdf5_is_read_also_as_matlab_writes_it(server, tmp_path):
    h5py = pytest.importorskip("h5py")
    file = io.BytesIO()
    with h5py.File(file, "w", userblock_size=512) as arrays:
        arrays["raw"], arrays["label"] = STACK, PLANE
    server.files[f"{RAW}/a.h5"] = file.getvalue()
    server.files[f"{RAW}/a.mat"] = b"MATLAB 7.3".ljust(124) + b"\0\2IM" + file.getvalue()[128:]
    assert_fetches(server, tmp_path, STACK, path="a.h5 (raw)")
    assert_fetches(server, tmp_path, STACK.T, path="a.mat (raw)")


def test_without_h5py_the_failure_says_how_to_get_it(server, tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "h5py", None)
    server.files[f"{RAW}/a.h5"] = b""
    assert "pip install h5py" in failure(server, tmp_path, path="a.h5 (raw)")


def test_a_pointer_of_git_lfs_is_followed(server, tmp_path):
    server.files[f"{RAW}/a.tif"] = b"version https://git-lfs.github.com/spec/v1\noid sha256:0\n"
    server.files["/lfs/lab/images/HEAD/a.tif"] = tiff(PLANE)
    assert_fetches(server, tmp_path, PLANE)


def test_slices_are_stacked_by_name_and_only_those_in_the_crop_are_downloaded(server, tmp_path):
    colours = np.random.default_rng(0).integers(256, size=(4, 6, 7, 3), dtype=np.uint8)
    names = listing("z2.png", "meta.xml", "z0.png", "z3.png", "z1.png")
    server.files["/api/repos/lab/images/contents/demo?ref=72"] = names
    server.files |= {f"/raw/lab/images/72/demo/z{z}.png": png(colours[z]) for z in (1, 2)}
    source = {"path": "demo/*.png at 72", "crop": "[1:3, ..., 2]"}
    assert_fetches(server, tmp_path, colours[1:3, ..., 2], **source)


def test_a_pattern_may_span_folders(server, tmp_path):
    contents = "/api/repos/lab/images/contents"
    server.files[contents] = listing("run1", "run0", "run.txt", "other")
    server.files[f"{contents}/run.txt"] = b'{"name": "run.txt"}'
    for run in (0, 1):
        server.files[f"{contents}/run{run}"] = listing("0.tif", "1.tif", "2.tif")
        server.files |= {f"{RAW}/run{run}/{t}.tif": tiff(STACK[2 * run + t]) for t in (0, 1)}
    assert_fetches(server, tmp_path, STACK, path="run*/[0-1].tif")


@pytest.mark.parametrize("path", ["cells/in_wheel.tif", "cells/in_source.tif", "cells/none.tif"])
def test_a_file_is_sought_in_each_archive_of_a_release_on_pypi(server, tmp_path, path):
    archives = {
        "cells.whl": zipped({"cells/in_wheel.tif": tiff(STACK)}),
        "cells.tar.gz": tarred("cells-1.1/cells/in_source.tif", tiff(STACK)),
    }
    urls = [{"filename": name, "url": f"/{name}", "size": len(archives[name])} for name in archives]
    server.files |= {f"/{name}": content for name, content in archives.items()}
    server.files["/pypi/cells/1.1/json"] = json.dumps({"urls": urls}).encode()
    source = {"repository": "PyPI cells", "path": f"{path} at 1.1"}
    if "none" in path:
        assert "holds no cells/none.tif" in failure(server, tmp_path, **source)
    else:
        assert_fetches(server, tmp_path, STACK, **source)


@pytest.mark.parametrize(
    ("columns", "reason"),
    [
        ({"digest": "0" * 12}, "its digest is"),
        ({"shape": "7x6"}, "its shape is 6x7"),
        ({"path": "gone.tif"}, "gone.tif answered 404"),
        ({"path": "page.tif"}, "not a TIFF"),
        ({"path": "two.npz"}, "holds ['a', 'b']"),
        ({"path": "*.png"}, "nothing in lab/images matches"),
        ({"path": "two.npz (b)", "file": "a.png", "image": PLANE / 2}, "its digest is"),
    ],
)
def test_a_failure_gives_its_reason_and_writes_nothing(server, tmp_path, columns, reason):
    server.files[f"{RAW}/page.tif"] = b"<html>Sign in to this network</html>"
    server.files[f"{RAW}/two.npz"] = written(np.savez, a=PLANE, b=PLANE / 2)
    server.files["/api/repos/lab/images/contents"] = listing("a.tif")
    assert reason in failure(server, tmp_path, **columns)


def test_a_download_that_is_always_truncated_fails(server, tmp_path):
    server.faults[f"{RAW}/a.tif"] = ["cut"] * 3
    assert "broke off" in failure(server, tmp_path)


def test_passing_faults_are_overcome(server, tmp_path):
    server.faults[f"{RAW}/a.tif"] = ["cut", "busy"]
    assert_fetches(server, tmp_path, PLANE)


def test_a_file_that_agrees_is_skipped_and_others_are_replaced(server, tmp_path):
    before = {"right.tif": tiff(PLANE), "other.tif": tiff(STACK[1]), "damaged.png": b"\x89PNG"}
    for name, content in before.items():
        (tmp_path / name).write_bytes(content)
    rows = [row(file=name) for name in before]
    report = fetch.fetch(rows, tmp_path, server.addresses)
    assert report == fetch.Report(present=["right.tif"], fetched=["other.tif", "damaged.png"])
    assert fetch.fetch(rows, tmp_path, server.addresses).present == list(before)
    assert server.asked == [f"{RAW}/a.tif"]


def test_the_command_goes_on_after_a_failure_and_names_it(server, tmp_path, monkeypatch, capsys):
    rows = [
        row(file="movies/gone.tif", path="gone.tif"),
        row(file="movies/a.tif"),
        row(file="clean/unknown.tif", path="not recorded"),
        row(file="clean/a.tif"),
    ]
    monkeypatch.setattr(data, "sources", lambda: {PurePosixPath(one["file"]): one for one in rows})
    assert fetch.main([str(tmp_path)], server.addresses) == 0
    assert capsys.readouterr().out.splitlines() == [
        "Cannot fetch clean/unknown.tif: the path is not recorded",
        "1 fetched, 0 already there, 1 cannot be fetched, 0 failed",
    ]
    assert fetch.main([str(tmp_path), "--all"], server.addresses) == 1
    *_, failed, counts = capsys.readouterr().out.splitlines()
    assert failed.startswith("Failed to fetch movies/gone.tif") and "404" in failed
    assert counts == "1 fetched, 1 already there, 1 cannot be fetched, 1 failed"


@pytest.mark.parametrize(
    "columns",
    [
        {"path": "not recorded"},
        {"path": "movie.avi"},
        {"crop": "not recorded"},
        {"crop": "central, if larger"},
        {"crop": "[1 + 1]"},
        {"crop": "[1:2:3:4]"},
        {"repository": "the data of a paper"},
        {"repository": "PyPI cells"},
    ],
)
def test_a_row_that_says_too_little_is_not_fetchable(columns):
    assert sources.is_fetchable(row())
    assert not sources.is_fetchable(row(**columns))


def test_every_recorded_training_row_is_a_request_whose_crop_fits_its_shape():
    rows = [one for one in fetch.training_rows() if one["path"] != "not recorded"]
    assert {one["file"].rpartition("/")[0] for one in rows} == set(fetch.TRAINING_FOLDERS)
    for one in rows:
        slices = [index for index in sources.parse(one).crop if isinstance(index, slice)]
        for index, length in zip(slices, map(int, one["shape"].split("x")), strict=False):
            assert index.stop is None or index.stop - (index.start or 0) == length, one["file"]
