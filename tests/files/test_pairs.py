import numpy as np
import pytest

from napari_nlden.files.image import Image
from napari_nlden.files.pairs import read_pairs
from napari_nlden.files.writing import write_image

PLANE = np.arange(30, dtype=np.uint8).reshape(5, 6)


@pytest.fixture
def folders(tmp_path):
    for name, offset in [("n/a.png", 0), ("n/b.ome.tif", 1), ("t/A.tif", 2), ("t/b.png", 3)]:
        write_image(tmp_path / name, Image(PLANE + offset, "YX"))
    return tmp_path / "n", tmp_path / "t"


def test_files_pair_by_name_whatever_the_case_and_format(folders):
    pairs = read_pairs(*folders)
    assert [(pair.name, pair.target_name) for pair in pairs] == [
        ("n/a.png", "t/A.tif"),
        ("n/b.ome.tif", "t/b.png"),
    ]
    assert [(pair.noisy[0, 0], pair.target[0, 0]) for pair in pairs] == [(0, 2), (1, 3)]
    assert [pair.target for pair in read_pairs(folders[0])] == [None, None]


def test_a_table_among_the_images_is_passed_over(folders):
    np.save(folders[0] / "times.npy", np.arange(3))
    assert len(read_pairs(*folders)) == 2


def test_a_target_is_put_in_the_order_of_its_noisy_image(tmp_path):
    image = Image(np.arange(180, dtype=np.uint8).reshape(2, 3, 5, 6), "CZYX")
    write_image(tmp_path / "noisy.ome.tif", image)
    write_image(tmp_path / "clean.tif", image)
    (pair,) = read_pairs(tmp_path / "noisy.ome.tif", tmp_path / "clean.tif")
    assert pair.axes == "CZYX"
    np.testing.assert_array_equal(pair.target, pair.noisy)


@pytest.mark.parametrize(
    ("extra", "message"),
    [
        ("n/c.png", r"c\.png has no image of the same name"),
        ("t/d.png", r"d\.png has no image of the same name"),
        ("n/a.tif", "go by one name"),
    ],
)
def test_a_file_without_one_partner_is_named(folders, tmp_path, extra, message):
    write_image(tmp_path / extra, Image(PLANE, "YX"))
    with pytest.raises(ValueError, match=message):
        read_pairs(*folders)
