"""Files as microscopes and Fiji save them."""

import numpy as np
import pytest
import tifffile
from helpers import read_images

from napari_nlden.files.batch.options import Options
from napari_nlden.files.batch.run import denoise_files

# For each series: its axes, shape and the micrometres along X; then the first one's channels.
EXPECTED = {
    "imagej_hyperstack_zcyx_bigendian.tif": ([("ZCYX", (45, 2, 130, 133), 0.5119)], ()),
    "neutrophil.ome.tif": ([("YX", (1024, 1024), 1.0)], ("488 TIRF left",)),
    "synthetic_int8_bigendian_4D.ome.tif": ([("TZYX", (7, 5, 167, 439), None)], ()),
    "palette_microtubules.png": ([("YX", (256, 256), None)], ()),
    "nuclei_v04.ome.zarr": ([("TCZYX", (1, 1, 1, 682, 682), 0.1661)], ("Channel 0",)),
    "synthetic_5d_v05.ome.zarr": (
        [("TCZYX", (4, 3, 16, 64, 64), None)],
        ("lynEGFP", "NLStdTomato", "lynEGFP"),
    ),
    "nikon_multichannel.nd2": (
        [("CYX", (4, 256, 256), 0.3234)],
        ("Mono", "DAPI", "FITC BP", "TRITC BP"),
    ),
    "zeiss_tcz.czi": ([("TCZYX", (3, 2, 5, 170, 240), 0.0906)], ("LED555", "LED470")),
    "zeiss_multi_image.czi": ([("ZYX", (2, 251, 251), 0.1956)] * 2, ("ChA",)),
    "leica_xz.lif": (
        [
            ("TCYX", (20, 2, 128, 128), 0.1403),
            ("YCZX", (23, 2, 128, 128), 0.1403),
            ("CYX", (2, 512, 512), 0.1027),
        ],
        (),
    ),
}


@pytest.fixture
def formats(data_dir):
    for library in ("nd2", "liffile", "pylibCZIrw"):
        pytest.importorskip(library)
    return data_dir / "formats"


@pytest.mark.parametrize("name", EXPECTED)
def test_axes_pixel_size_and_channels(formats, name):
    images = read_images(formats / name)
    found = [
        (image.axes, image.data.shape, (size := image.pixel_size()) and round(size[0], 4))
        for image in images
    ]
    assert (found, images[0].channels) == EXPECTED[name]


def test_pixels_equal_those_of_a_whole_read(formats):
    import liffile
    import nd2

    for pattern, read in (("*.tif*", tifffile.imread), ("*.nd2", nd2.imread)):
        for path in formats.glob(pattern):
            np.testing.assert_array_equal(read_images(path)[0].data, read(path))
    for number, image in enumerate(read_images(formats / "leica_xz.lif")):
        np.testing.assert_array_equal(image.data, liffile.imread(formats / "leica_xz.lif", number))


def test_every_file_goes_through_a_batch_with_its_metadata(formats, tmp_path):
    folders = [formats, formats.with_name("images")]
    records = denoise_files(folders, tmp_path, Options("fast", strength=0))
    sources = [path for folder in folders for path in folder.iterdir()]
    for source in sources:
        outputs = [record.output for record in records if record.source == source]
        for image, output in zip(read_images(source), outputs, strict=True):
            (result,) = read_images(output)
            assert result.data.dtype == np.float32
            assert result.channels == image.channels
            assert result.voxel_size() == pytest.approx(image.voxel_size(), rel=1e-6)
            np.testing.assert_array_equal(result.sorted(*image.axes).data, image.data)


@pytest.mark.parametrize("name", ["nikon_zstack.nd2", "zeiss_2d.czi", "leica_xz.lif"])
@pytest.mark.parametrize("share", [0.01, 0.6])
def test_a_truncated_vendor_file_is_refused(formats, tmp_path, name, share):
    whole = (formats / name).read_bytes()
    (tmp_path / name).write_bytes(whole[: int(share * len(whole))])
    with pytest.raises(ValueError, match=f"cannot read .*{name}"):
        read_images(tmp_path / name)
