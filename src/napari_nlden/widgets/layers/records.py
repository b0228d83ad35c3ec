"""How a layer was made: its record, on the way into a file and out of it."""

from collections.abc import Mapping, Sequence
from typing import Any

from napari.layers import Image, Layer

from napari_nlden.files.provenance import KEY as KEY
from napari_nlden.files.provenance import Provenance
from napari_nlden.widgets.layers.headers import is_whole, stored_record


def records_of(layer: Layer) -> list[Provenance]:
    """Return a result's record, or one for each denoised channel of a file; else none."""
    if not isinstance(layer, Image):
        return []
    records = _parts(record := whole_record(layer)) or [record]
    return [dict(one) for one in records if isinstance(one, Mapping) and "model" in one]


def of_channel(record: Provenance, channel: int | None) -> Provenance:
    """Return the record that goes with one channel of a file, or with all of them."""
    parts = _parts(record)
    return parts[channel] if channel is not None and channel < len(parts) else record


def for_file(layers: Sequence[Image]) -> Provenance:
    records = [portable(whole_record(layer)) for layer in layers]
    made = [record for record in records if record]
    if len(records) == 1 or not made:
        return records[0]
    shared = {
        key: value for key, value in made[0].items() if all(x.get(key) == value for x in made)
    }
    return shared | {"channels": records}


def whole_record(layer: Image) -> Any:
    """Return a layer's record, unless it is a projection or a part of the result that had it."""
    return (layer.metadata.get(KEY) or stored_record(layer)) if is_whole(layer) else {}


def _parts(record: object) -> list[Provenance]:
    parts = record.get("channels") if isinstance(record, Mapping) else None
    return parts if isinstance(parts, list) else []


def portable(record: object) -> Provenance:
    """Return a record without the folders of this computer."""
    if not isinstance(record, Mapping):
        return {}
    kept = {key: value for key, value in record.items() if key not in ("path", "residuals")}
    if "file" in kept:
        kept["file"] = {key: value for key, value in kept["file"].items() if key != "folder"}
    if isinstance(kept.get("noise_from"), Mapping):
        kept["noise_from"] = portable(kept["noise_from"])
    if isinstance(kept.get("together"), list):
        kept["together"] = list(map(portable, kept["together"]))
    return kept
