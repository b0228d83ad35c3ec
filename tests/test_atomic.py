import pytest

from napari_nlden import atomic


def write_file(path, text):
    path.write_text(text)


def write_folder(path, text):
    path.mkdir()
    (path / text).write_text(text)


def contents(path):
    return path.read_text() if path.is_file() else " ".join(item.name for item in path.iterdir())


@pytest.mark.parametrize("write", [write_file, write_folder])
@pytest.mark.parametrize("name", ["résultat 1.ome.tif", "old"])
def test_the_new_contents_appear_only_at_the_end(tmp_path, write, name):
    target = tmp_path / name
    write(target, "before")
    with atomic.replacing(target) as draft:
        assert draft.name == name
        write(draft, "after")
        assert contents(target) == "before"
    assert contents(target) == "after"
    assert list(tmp_path.iterdir()) == [target]


@pytest.mark.parametrize("write", [write_file, write_folder])
@pytest.mark.parametrize("error", [OSError, KeyboardInterrupt])
def test_a_failed_write_leaves_what_was_there(tmp_path, write, error):
    target = tmp_path / "result"
    write(target, "before")
    with pytest.raises(error), atomic.replacing(target) as draft:
        write(draft, "after")
        raise error
    assert contents(target) == "before"
    assert list(tmp_path.iterdir()) == [target]


@pytest.mark.parametrize(("old", "new"), [(write_file, write_folder), (write_folder, write_file)])
def test_files_and_folders_do_not_replace_each_other(tmp_path, old, new):
    target = tmp_path / "result"
    old(target, "before")
    with pytest.raises(OSError, match="result is a f"), atomic.replacing(target) as draft:
        new(draft, "after")
    assert contents(target) == "before"


def test_text_is_written_as_it_stands_into_a_new_folder(tmp_path):
    atomic.write_text(tmp_path / "new" / "report.csv", "µm\r\n1\n")
    assert (tmp_path / "new" / "report.csv").read_bytes() == b"\xc2\xb5m\r\n1\n"
