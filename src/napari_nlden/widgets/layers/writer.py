"""The npe2 writers: layers as the channels of one file, with calibration and record."""

import threading
import warnings
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor, wait
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, TypeVar

import dask.array
import napari
import numpy as np
from napari.layers import Image

from napari_nlden.compute.compiled.progress import Progress
from napari_nlden.files import formats
from napari_nlden.files import image as files_image
from napari_nlden.files.dtypes import convert, rounding_note
from napari_nlden.files.image import Assumption
from napari_nlden.files.reading import IN_MEMORY_BYTES
from napari_nlden.files.writing import write_image
from napari_nlden.paths import as_written
from napari_nlden.stacks.inputs import middle
from napari_nlden.widgets.layers import headers, origins, records
from napari_nlden.widgets.layers.arrays import as_lazy, readable
from napari_nlden.widgets.layers.incoming import is_source, read_layer
from napari_nlden.widgets.layers.snapshot import Source
from napari_nlden.widgets.session import Session, session_of

LayerData = tuple[Any, dict[str, Any], str]
Result = TypeVar("Result")

SUFFIXES = {"ImageJ TIFF": ".tif", "OME-TIFF": ".ome.tif", "OME-Zarr": ".ome.zarr"}


def _write(suffix: str, path: str, layer_data: Sequence[LayerData]) -> list[str]:
    try:
        return _save(suffix, path, layer_data)
    except ValueError as error:
        # `layer.save` swallows this error, and says only that it found no writer.
        warnings.warn(f"Nothing was saved: {error}", stacklevel=1)
        raise


def _save(suffix: str, path: str, layer_data: Sequence[LayerData]) -> list[str]:
    viewer = napari.current_viewer()
    # The layer itself knows its file, and the axes that the user gave it.
    present = {id(layer.metadata): layer for layer in (viewer.layers if viewer else ())}
    layers = [
        present.get(id(state.get("metadata"))) or Image(data, **state | {"visible": False})
        for data, state, _ in layer_data
    ]
    layers = [layer for layer in layers if is_source(layer)] or layers
    target = with_suffix(Path(path), suffix)
    if unread := headers.unread(layers):
        headers.keep(_patiently(f"Saving {target.name}…", lambda _: headers.read_headers(unread)))
    session = session_of(getattr(viewer, "__wrapped__", viewer)) if viewer else Session()
    write, losses = prepare(target, layers, session)
    _patiently(f"Saving {target.name}…", write)
    for loss in losses:
        warnings.warn(loss, stacklevel=1)
    return [str(target)]


write_imagej, write_ome_tiff, write_ome_zarr = (partial(_write, x) for x in SUFFIXES.values())


def with_suffix(path: Path, suffix: str) -> Path:
    """Return a name from a dialogue, which may have come without the ending of any format."""
    is_overruled = suffix.startswith(".ome") and formats.format_of(path) == "tiff"
    if formats.is_writable(path) and not is_overruled:
        return path
    path = path.with_name((path.stem if formats.is_writable(path) else path.name) + suffix)
    if as_written(path).exists():  # the dialogue has asked about replacing the typed name only
        raise ValueError(f"{path} exists; to replace it, type that name with its ending")
    return path


def prepare(
    path: Path, layers: Sequence[Image], session: Session, dtype: np.dtype | None = None
) -> tuple[Callable[[Progress], None], list[str]]:
    """Check that layers fit one file. Return what writes it, on any thread, and what it loses."""
    sources = [read_layer(layer, session) for layer in layers]
    image = _combined(sources)
    record = records.for_file(layers)
    origins.protect(path, layers, image.data.shape)
    losses = [
        f"{source.name} is rotated or sheared, which {path.name} cannot hold."
        for source, layer in zip(sources, layers, strict=True)
        if not _is_upright(layer)
    ]
    losses += [note for note in sources[0].image.notes if isinstance(note, Assumption)]
    if image.pixel_size() is None:
        losses.append(f"{path.name} has no pixel size, as none is known for {sources[0].name}.")

    def write(progress: Progress) -> None:
        data, kept = image.data, record
        if dtype is not None:
            large = data.nbytes > IN_MEMORY_BYTES
            sample = np.asarray(data[middle(data.shape, image.axes) if large else ()])
            losses.extend(filter(None, [rounding_note(sample, dtype, image.axes, sample)]))
            data = convert(data, dtype)
            kept = record | {"dtype": "input"}
        write_image(path, replace(image, data=data), provenance=kept, progress=progress)

    return write, losses


def _is_upright(layer: Image) -> bool:
    origin = np.array(layer.data_to_world(np.zeros(layer.ndim)))
    steps = np.array([layer.data_to_world(step) for step in np.eye(layer.ndim)]) - origin
    return np.allclose(steps, np.diag(np.diag(steps)), atol=1e-6 * np.abs(steps).max())


def _combined(sources: Sequence[Source]) -> files_image.Image:
    first, *others = images = [_channel(source, len(sources) > 1) for source in sources]
    if not others:
        return first
    for image in others:
        if difference := _difference(first, image):
            raise ValueError(
                f"{first.name} and {image.name} differ in {difference}, so they cannot be the "
                "channels of one file; select and save them apart"
            )
    if {"C", "S"} & set(first.axes):
        raise ValueError(f"{first.name} has channels of its own; select and save it alone")
    at = int(first.axes.startswith("T"))

    def widened(values: Sequence[Any], value: object = None) -> list[Any]:
        return [*values[:at], value, *values[at:]]

    return files_image.Image(
        dask.array.stack([as_lazy(image.data) for image in images], axis=at),
        "".join(widened(first.axes, "C")),
        widened(first.spacing),
        widened(first.units),
        [image.channels[0] for image in images],
        origin=widened(first.origin),
        colours=[(*image.colours, files_image.WHITE)[0] for image in images],
    )


def _difference(first: files_image.Image, other: files_image.Image) -> str:
    if (first.data.shape, first.axes) != (other.data.shape, other.axes):
        return "shape or axes"
    mine, theirs = (np.array([*x.spacing, *x.origin], float) for x in (first, other))
    same = (
        np.allclose(np.nan_to_num(mine), np.nan_to_num(theirs), atol=0)
        and first.units == other.units
    )
    return "" if same else "pixel size or position"


def _channel(source: Source, among_others: bool) -> files_image.Image:
    """Return a layer's image, under the name and in the colour that the layer has by now."""
    data = readable(source.image.data)
    image = replace(source.image, data=data.astype(np.uint8) if data.dtype == bool else data)
    if among_others and not (image.channels and image.channels[0] in source.name):
        image = replace(image, channels=[source.name])
    if image.length("C") * image.length("S") > 1:
        return image
    dark, middle, bright = source.look["colormap"].map([0.0, 0.5, 1.0])[:, :3]
    is_ramp = not dark.any() and np.allclose(2 * middle, bright, atol=0.02)
    if not is_ramp or (bright.min() == 1 and not among_others):
        return image
    imagej = {name: value for name, value in image.imagej.items() if name != "LUTs"}
    return replace(image, colours=[tuple(round(255 * x) for x in bright.tolist())], imagej=imagej)


def _patiently(label: str, work: Callable[[Progress], Result]) -> Result:
    """Do ``work`` before returning, as napari asks of a writer, while its window stays alive."""
    if napari.current_viewer() is None or threading.current_thread() is not threading.main_thread():
        return work(lambda _: None)
    from qtpy.QtCore import Qt
    from qtpy.QtWidgets import QApplication, QProgressDialog

    dialog = QProgressDialog(label, "Cancel", 0, 1001, QApplication.activeWindow())
    dialog.setWindowModality(Qt.WindowModality.ApplicationModal)
    done, cancelled = [0.0], threading.Event()
    dialog.canceled.connect(cancelled.set)

    def progress(fraction: float) -> None:
        if cancelled.is_set():
            raise InterruptedError("saving was cancelled, and nothing was written")
        done[0] = fraction

    with ThreadPoolExecutor(1, "nlden-writer") as pool:
        future = pool.submit(work, progress)
        wait([future], 0.2)
        while wait([future], 0.02).not_done:
            dialog.setValue(round(1000 * done[0]))
            dialog.setVisible(not cancelled.is_set())
            QApplication.processEvents()
    dialog.reset()
    dialog.deleteLater()
    return future.result()
