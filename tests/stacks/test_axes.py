import numpy as np
import pytest

from napari_nlden.stacks.axes import (
    axes_from_labels,
    guess_axes,
    parse_axes,
    parse_joint,
    parse_spacing,
)
from napari_nlden.stacks.layout import Layout


@pytest.mark.parametrize(
    ("shape", "axes"),
    [
        ((1, 1), "YX"),
        ((1, 9), "YX"),
        ((9, 3), "YX"),
        ((9, 9, 3), "YXS"),
        ((2, 9, 9, 4), "QYXS"),
        ((3, 9, 9), "QYX"),
        ((9, 9, 5), "QYX"),
        ((9, 9, 1), "YXQ"),
        ((1, 9, 1, 9, 1), "QYQXQ"),
        ((1, 1, 9), "QYX"),
    ],
)
def test_guess(shape, axes):
    assert guess_axes(shape) == parse_axes(None, shape) == axes


@pytest.mark.parametrize(
    ("labels", "shape", "rgb", "axes"),
    [
        (("Time", "z (µm)", "y", "x"), (2, 5, 9, 9), None, "TZYX"),
        (("-3", "-2", "-1"), (9, 9, 3), False, "QYX"),
        (("-2", "-1"), (9, 9, 3), True, "YXS"),
        (("channel", "1", "2"), (2, 9, 9), None, "CYX"),
        (("x", "y", "t"), (9, 9, 3), None, "XYT"),
        (("z", "z", "row", "col"), (2, 2, 9, 9), None, "ZQYX"),
        (("t", "x"), (9, 9), None, "YX"),
        (("angle", "", 2), (2, 9, 9), None, "QYX"),
    ],
)
def test_labels(labels, shape, rgb, axes):
    assert axes_from_labels(labels, shape, rgb=rgb) == axes


@pytest.mark.parametrize(
    ("axes", "message"),
    [("YX", "one letter for each"), ("YYX", "repeats Y"), ("TZX", "Y and X"), ("AYX", "'A'")],
)
def test_wrong_axes_are_named(axes, message):
    with pytest.raises(ValueError, match=message):
        parse_axes(axes, (2, 9, 9))


def test_joint():
    assert parse_joint(None, "TCZYX") == "ZYX"
    assert parse_joint("t", "TCZYX") == parse_joint("XYT", "TCZYX") == "TYX"
    with pytest.raises(ValueError, match="own noise"):
        parse_joint("CYX", "CYX")
    with pytest.raises(ValueError, match="name that axis"):
        parse_joint("TYX", "QYX")
    with pytest.raises(ValueError, match="at most two"):
        Layout.of((2, 2, 2, 9, 9), "QTZYX", "QTZ")


@pytest.mark.parametrize(
    "spacing",
    [
        (None, 2, 0.5, 0.5),
        (0, -2, 0.5, 0.5),
        np.array([2, 0.5, 0.5]),
        {"z": 2, "Y": 0.5, "X": 0.5, "T": 60},
    ],
)
def test_every_form_of_spacing(spacing):
    assert parse_spacing(spacing, "TZYX") == {"Z": 2, "Y": 0.5, "X": 0.5}


@pytest.mark.parametrize("spacing", [2.0, (1, 1), (0, 1, 1), (np.nan, 1, 1), {"T": 1}, "abc"])
def test_wrong_spacing(spacing):
    with pytest.raises(ValueError, match="spacing"):
        parse_spacing(spacing, "ZYX")


def test_a_block_has_time_then_depth_then_rows_and_columns():
    array = np.arange(2 * 3 * 4 * 5 * 6).reshape(2, 3, 4, 5, 6)
    layout = Layout.of(array.shape, "XCZYT", "TZ", {"Z": 3, "X": 0.5})
    (block,) = layout.blocks(layout.channels[1])
    np.testing.assert_array_equal(layout.as_block(array[block]), array[:, 1].transpose(3, 1, 2, 0))
    assert layout.spacing == (None, 3, 0.5, 0.5)


def test_channels_are_numbered_in_order_without_alpha():
    layout = Layout.of((2, 9, 9, 4), "CYXS")
    assert [layout.channel_at(region) for region in layout.channels] == list(range(6))
    assert layout.channel_at((*layout.whole[:3], slice(3, 4))) is None


@pytest.mark.parametrize(
    ("shape", "axes"), [((20, 30, 2), "YXC"), ((3, 20, 30, 5), "QYXC"), ((9, 30, 5), "QYX")]
)
def test_a_short_last_axis_behind_a_plane_counts_channels(shape, axes):
    assert guess_axes(shape) == axes


class Named:
    """What we use of an `xarray.DataArray`."""

    def __init__(self, data, dims):
        self.data, self.dims = data, dims

    def __array__(self, dtype=None, copy=None):
        return self.data


def test_named_dimensions_give_the_axes():
    import napari_nlden as nlden

    values = np.random.default_rng(0).normal(0, [[[1]], [[10]]], (2, 48, 48))
    named = Named(values, ("C", "Y", "X"))
    assert [round(one.sigma) for one in nlden.estimate_noise(named)] == [1, 10]
    expected = nlden.denoise(values, "fast", axes="CYX")
    np.testing.assert_array_equal(nlden.denoise(named, "fast"), expected)
    unnamed = Named(values, ("dim_0", "dim_1", "dim_2"))
    np.testing.assert_array_equal(nlden.denoise(unnamed, "fast"), nlden.denoise(values, "fast"))
