"""How a layer was made: its record, on the way into a file and out of it."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from napari.layers import Image, Layer

from napari_nlden.compute.regions import Region
from napari_nlden.files.formats import split_name
from napari_nlden.files.provenance import KEY as KEY
from napari_nlden.files.provenance import Provenance
from napari_nlden.files.stacking.numbering import grouped
from napari_nlden.widgets.layers.arrays import full_data, readable
from napari_nlden.widgets.layers.headers import HEADER, is_whole, stored_record


def records_of(layer: Layer) -> list[Provenance]:
    """Return a result's record, or one for each denoised channel of a file; else none."""
    if not isinstance(layer, Image):
        return []
    records = _parts(record := whole_record(layer)) or [record]
    return [dict(one) for one in records if isinstance(one, Mapping) and "model" in one]


def region_of(result: Layer) -> Region | None:
    """Return the part of its source to which a result's run was limited, if it was."""
    spans = next((record.get("region") for record in records_of(result)), None)
    return tuple(slice(int(start), int(stop)) for start, stop in spans) if spans else None


def raw_under(result: Image, source: Image) -> Any:
    """Return the pixels of a source that match a result's one for one, or ``None`` if none do."""
    raw, region = readable(full_data(source)), region_of(result)
    if region is not None and len(region) == raw.ndim:
        raw = raw[region]
    return raw if raw.shape == full_data(result).shape else None


def by_image(results: Sequence[Image]) -> list[list[Image]]:
    """Return results in groups, each of which holds different channels of one series of a file."""
    groups: list[list[Image]] = []
    for alike in grouped(results, lambda result: _origin(result)[:-1] or id(result)):
        channels = {_origin(result)[-1:] for result in alike}
        groups += [alike] if len(channels) == len(alike) else [[result] for result in alike]
    return groups


def image_name(result: Image) -> str:
    """Return the name of the file and the series that a result comes from, or else its own."""
    if not (origin := _origin(result)):
        return result.name
    _, name, series, _ = origin
    return split_name(Path(name))[0] + (f" {series + 1}" if series else "")


def _origin(result: Image) -> tuple[Any, ...]:
    """Return the place, the name, the series and the channel of a result's raw file, if known."""
    record = records_of(result)[0]
    if isinstance(file := record.get("source"), Mapping):  # a batch counts its series from 1
        channel = result.metadata.get(HEADER, {}).get("channel")
        return (
            str(file.get("place")),
            str(file.get("name")),
            int(file.get("series", 1)) - 1,
            channel,
        )
    if isinstance(file := record.get("file"), Mapping):
        index = str(file.get("index"))
        return str(file.get("folder")), str(file.get("name")), int(file.get("series", 0)), index
    return ()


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
