"""What saving may replace: only a file that we wrote, and that no open layer came from."""

import gc
from collections.abc import Sequence
from pathlib import Path

import napari
from napari.components import LayerList
from napari.layers import Layer

from napari_nlden.files import provenance
from napari_nlden.files.formats import is_folder
from napari_nlden.files.reading import open_images
from napari_nlden.paths import as_written, folded, lies_in
from napari_nlden.widgets.layers.headers import HEADER
from napari_nlden.widgets.layers.records import records_of


def protect(path: Path, saved: Sequence[Layer], shape: Sequence[int]) -> None:
    """Refuse to replace what may be raw data by the ``saved`` layers, which have this shape."""
    path = as_written(path)
    if not path.exists() or (path.is_file() and not path.stat().st_size):
        return
    advice = "choose another name, or delete it yourself first"
    for layer in (*_open_layers(), *saved):
        if any(_holds(path, Path(origin)) for origin in origins_of(layer)):
            held = f"the raw data that the open layer “{layer.name}” came from"
            raise ValueError(f"{path} holds {held}; choose another name")
    ours, record = provenance.marks(path)
    if not ours and path.is_file():  # writing has its own words for a folder
        raise ValueError(f"{path} was not written by {provenance.PROGRAM}; {advice}")
    if ours and not record:
        # napari forgets the file of a layer that it splits, projects or stacks.
        old = open_images(path)[0].data.shape
        if sum(length > 1 for length in old) != sum(length > 1 for length in shape):
            raise ValueError(f"{path} holds raw data with other axes; {advice}")


def origins_of(layer: Layer) -> list[str]:
    """Return the paths that a layer's pixels came from; only the name, where no more is known."""
    found = list(layer.metadata.get(HEADER, {}).get("origins", ()))
    for record in records_of(layer):
        # A batch's record describes its file under "source", where a widget's names the layer.
        reference = given if isinstance(given := record.get("noise_from"), dict) else {}
        for file in (record.get("file"), record.get("source"), reference.get("file")):
            if isinstance(file, dict) and "name" in file:
                found.append(str(Path(file.get("folder", ""), file["name"])))
        found += [record["path"]] if "path" in record else []
    if parent := layer.source.parent and layer.source.parent():
        found += origins_of(parent)
    if (path := layer.source.path) and not is_folder(Path(path)):
        found.append(str(Path(path).absolute()) if Path(path).exists() else path)
    return found


def _open_layers() -> list[Layer]:
    # napari lists only viewers with a window; the collector knows those of a script too.
    gc.collect()
    lists = [one for one in gc.get_referrers(LayerList) if type(one) is LayerList]
    lists += [viewer.layers for viewer in getattr(napari.Viewer, "_instances", ())]
    return [layer for layers in lists for layer in layers]


def _holds(path: Path, origin: Path) -> bool:
    """Tell whether ``path`` is or holds ``origin``, by any link; of a bare name, by that name."""
    if not origin.is_absolute():
        return folded(origin.name) == folded(path.name)
    return origin.exists() and lies_in(origin, path)
