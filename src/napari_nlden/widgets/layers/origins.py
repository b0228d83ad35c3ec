"""Which files the open layers came from, so that saving replaces none of them."""

import gc
import re
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

import napari
from napari.components import LayerList
from napari.layers import Labels, Layer

from napari_nlden.files.formats import folded, format_of, is_folder
from napari_nlden.widgets.layers.headers import HEADER
from napari_nlden.widgets.layers.records import records_of


def protect(path: Path, saved: Sequence[Layer] = ()) -> None:
    """Refuse to replace what an open layer came from, or one that is being ``saved``."""
    if not path.exists():
        return
    names = folded(path.name), folded(path.stem)
    for layer in (*_open_layers(), *saved):
        for origin in map(Path, origins_of(layer)):
            known = origin.is_absolute()
            if _overlap(path, origin) if known else folded(origin.name) in names:
                raise ValueError(
                    f"{path} holds the raw data that the open layer “{layer.name}” came from"
                    f"{'' if known else ', to judge by its name'}; choose another name"
                )


def origins_of(layer: Layer) -> list[str]:
    """Return the paths that a layer's pixels came from; only the name, where no more is known."""
    found = list(layer.metadata.get(HEADER, {}).get("origins", ()))
    for record in records_of(layer):
        # A batch's record describes its file under "source", where a widget's names the layer.
        for file in (record.get("file"), record.get("source")):
            if isinstance(file, dict) and "name" in file:
                found.append(str(Path(file.get("folder", ""), file["name"])))
        found += [record["path"]] if "path" in record else []
    if parent := layer.source.parent and layer.source.parent():
        found += origins_of(parent)
    # Of a stack of files napari notes only the first, but its lazy array names each.
    for name, tasks in getattr(getattr(layer.data, "dask", None), "layers", {}).items():
        if str(name).startswith("imread-"):
            words = (word for task in tasks.values() for word in getattr(task, "args", task))
            found += [word for word in words if isinstance(word, str)]
    if (path := layer.source.path) and not (found and is_folder(Path(path))):
        found.append(str(Path(path).absolute()) if Path(path).exists() else path)
    # Splitting, converting to labels and deleting a duplicate's original leave only the name.
    stem = re.sub(r"( layer \d+| copy)+$", "", layer.name)
    if not found and not parent and (stem != layer.name or isinstance(layer, Labels)):
        return [stem]
    return found


def _open_layers() -> list[Layer]:
    # napari lists only viewers with a window; the collector knows those of a script too.
    gc.collect()
    lists = [one for one in gc.get_referrers(LayerList) if type(one) is LayerList]
    lists += [viewer.layers for viewer in getattr(napari.Viewer, "_instances", ())]
    return list(dict.fromkeys(layer for layers in lists for layer in layers))


def _overlap(path: Path, origin: Path) -> bool:
    """Tell whether either is or holds the other, by any name, or both are of one OME-TIFF set."""
    with suppress(OSError, ValueError):  # the origin may be gone, or no TIFF after all
        for inner, outer in ((path, origin), (origin, path)):
            if any(map(outer.samefile, (inner, *inner.resolve().parents))):
                return True
        if format_of(origin) in ("tiff", "ome-tiff") and path.parent.samefile(origin.parent):
            import tifffile

            return f'FileName="{path.name}"' in str(tifffile.tiffcomment(origin))
    return False
