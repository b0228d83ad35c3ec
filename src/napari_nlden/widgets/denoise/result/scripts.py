"""A result's record as a sentence, a Python script, a command and a paragraph of methods.

A record may come from anyone's file, so nothing in it reaches a script unquoted.
"""

import os
import re
import shlex
from collections import Counter
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from napari_nlden.compute.purposes import Purpose
from napari_nlden.files.provenance import (
    PROGRAM,
    Provenance,
    channel_of,
    is_whole_file,
    stand_in,
    strength_of,
)
from napari_nlden.files.stacking.numbering import grouped
from napari_nlden.widgets.denoise.exchange import checks_in_words, strength_in_words

CITATION = (
    "A. Miniguano-Trujillo, J. W. Pearson and B. D. Goddard, Efficient nonlocal linear image "
    "denoising: Bilevel optimization with Nonequispaced Fast Fourier Transform and matrix-free "
    "preconditioning, 2024, arXiv:2407.06834"
)
_STEPS = {
    "noise": "a model of the noise's variance by brightness (after Foi et al., 2008, "
    "doi:10.1109/TIP.2008.2001399) and of its spectrum",
    "shrinkage": "shrinkage of overlapping DCT blocks (after Yu and Sapiro, 2011, "
    "doi:10.5201/ipol.2011.ys-dct) by a small pretrained network",
    "solve": f"a nonlocal variational solve ({CITATION})",
    "ratio": f"one nonlocal variational solve for each channel ({CITATION}), all with the same "
    "kernel, whose features came from the denoised sum of the channels and from their smoothed "
    "contrast, after one Gaussian blur of at most 1.2 pixels for all",
    "nfft": "with kernel sums by NFFT",
    "spots": "restoration of the flux of small spots",
    "motion": "compensation of any motion found",
    "pca": "PCA across the joined planes with a Marchenko-Pastur threshold (after Veraart et al., "
    "2016, doi:10.1016/j.neuroimage.2016.08.016), refined with the data by a small "
    "pretrained U-Net (Ronneberger et al., 2015, arXiv:1505.04597)",
    "residual": "return to the result of any periodic pattern in what was removed and, across "
    "joined planes, of its clear events and its regional means",
    "measure": "return of the low-pass part of what was removed, so that intensities at the "
    "optical resolution are not biased",
}
_JOINED = {"T": "time", "Z": "depth", "Q": "separate images"}


def _joined(record: Provenance) -> str:
    """Name the axes that were joined; a batch's record holds those that it was allowed to join."""
    if record.get("purpose") == Purpose.RATIO:
        return ""
    joint = str(record.get("joint") or "Z").upper()
    words = " and ".join(word for letter, word in _JOINED.items() if letter in joint)
    return f"{words} (if present)" if words and _is_batch(record) else words


def _purpose(record: Provenance) -> str | None:
    """Return the purpose, unless it is the default."""
    purpose = str(record.get("purpose", Purpose.VIEW))
    return None if purpose == Purpose.VIEW else purpose


def _is_batch(record: Provenance) -> bool:
    return isinstance(record.get("source"), Mapping)


def _file(record: Provenance) -> str | None:
    """Return the file that holds the raw data: only its name, once the record has been saved."""
    file = record["source"] if _is_batch(record) else record.get("file")
    return None if file is None else str(Path(file.get("folder", ""), file["name"]))


def _reference(record: Provenance, *, command: bool = False) -> Provenance:
    """Return the record of the image that the noise was taken from, if there is one."""
    if not isinstance(other := record.get("noise_from"), dict):
        return {}
    is_other_to_command = command and not is_whole_file(other.get("file", {}))
    return {"source": other["source"]} if is_other_to_command else other


def _noise(record: Provenance) -> str:
    """Say how the noise was known, and what else went, where either is not the usual."""
    given = record.get("noise_from", "estimate")
    if other := _reference(record):
        words = f" The noise was estimated from {other['source']}."
    elif isinstance(given, str):
        words = " The noise was taken to be white." if given == "white" else ""
    else:
        words = f" The noise was taken to be white, of standard deviation {str(given).strip('[]')}."
    kinds = dict.fromkeys(str(x) for channel in record.get("also_removed", ()) for x in channel)
    if kinds:
        words += f" Also removed: {'; '.join(kinds)}."
    return words


def settings(record: Provenance) -> str:
    """Return the gist of a record, for the panel."""
    source = record.get("source")
    name = source.get("name") if isinstance(source, Mapping) else source
    joined = f", {words} joined" if (words := _joined(record)) else ""
    joined += f", for the purpose {purpose}" if (purpose := _purpose(record)) else ""
    return (
        f"{'Removed' if record.get('removed') else 'Made'} from {name} with the model "
        f"{record['model']} at {strength_in_words(record.get('strength', 1))}{joined} "
        f"(version {record.get('version')}).{_noise(record)}"
    )


def caveat(record: Provenance, *, command: bool) -> str:
    """Say what a script or a command needs before it can run, if anything."""
    command |= _is_batch(record)  # whose script runs the command
    images = filter(None, (record, _reference(record, command=command)))
    caveats = [_caveat(one, command) for one in images]
    if command and record.get("region"):
        caveats.append("The command denoises the whole image, and not only this part.")
    return " ".join(filter(None, dict.fromkeys(caveats)))


def _caveat(record: Provenance, command: bool) -> str:
    if command and record.get("file", {}).get("unitless"):
        return "The layer's scale has no unit, and the command will record it as micrometres."
    if (file := _file(record)) is not None:
        return "" if Path(file).is_absolute() else f"Run it in the folder that holds {file}."
    if command:
        name = record["source"]
        return f"First save the layer {name} as {stand_in(name)}, with our writer."
    return f"Run it in napari's console, with the layer {record['source']} open."


def python(records: Sequence[Provenance], models: Sequence[str]) -> str:
    """Return a script that makes these results again, with a preset's name or a file for each."""
    imports, blocks = set(), []
    for number, (record, model) in enumerate(zip(records, models, strict=True), 1):
        if _is_batch(record):  # its axes and spacing are the file's, which only the command reads
            imports.add("import subprocess\nimport sys")
            line = ", ".join(map(repr, ["-m", "napari_nlden", *_arguments(record, model)]))
            blocks.append(f"subprocess.run([sys.executable, {line}], check=True)")
            continue
        imports.add("import napari_nlden as nlden")
        name = "result" if len(records) == 1 else f"result_{number}"
        keywords = {key: record.get(key) for key in ("axes", "joint", "spacing", "strength")}
        keywords["purpose"] = _purpose(record)
        image, taken = _pixels(record), ""
        if together := record.get("together"):
            imports.add("import numpy as np")
            image = f"np.stack([{', '.join(map(_pixels, together))}])"
            taken = f"[{int(record['number'])}]"
            keywords["axes"] = "C" + str(keywords["axes"]).replace("C", "Q")
        if spans := record.get("region"):
            taken += f"[{', '.join(f'{int(start)}:{int(stop)}' for start, stop in spans)}]"
        options = "".join(f"    {k}={v!r},\n" for k, v in keywords.items() if v not in (None, {}))
        if other := _reference(record):
            options += (
                f"    noise=nlden.estimate_noise({_pixels(other)}, axes={other['axes']!r}),\n"
            )
        elif (given := record.get("noise_from", "estimate")) != "estimate":
            options += f"    noise={given!r},\n"
        if record.get("remove_defects"):
            options += "    remove_defects=True,\n"
        lines = [
            f"image = {image}",
            f"{name} = nlden.denoise(\n    image,\n    {model!r},\n{options}){taken}",
        ]
        if record.get("removed"):
            lines.append(f"{name} = image{taken} - {name}")
        blocks.append("\n".join(lines))
    return "\n\n".join([*sorted(imports), *dict.fromkeys(blocks)]) + "\n"


def _pixels(record: Provenance) -> str:
    if (file := _file(record)) is None:
        data = f"viewer.layers[{str(record['source'])!r}].data"
        return f"{data}[0]" if "multiscale" in record else data
    series = int(record["file"]["series"])
    index = record["file"]["index"]
    key = ", ".join(":" if at is None else str(int(at)) for at in index)
    read = f"nlden.imread({file!r}{f', series={series}' if series else ''})"
    return read if set(index) == {None} else f"{read}[{key}]"


def command(records: Sequence[Provenance], models: Sequence[str]) -> str:
    """Return the commands that make these results again; one serves all channels of a file.

    Where one file needs several, each writes into a folder of its own.
    """
    quote = _quote_for_windows if os.name == "nt" else shlex.quote
    alike = grouped(
        zip(records, models, strict=True),
        lambda pair: tuple(_arguments(pair[0] | {"strength": None}, pair[1])),
    )
    runs = dict.fromkeys(
        tuple(_arguments(record, pairs[0][1]))
        for pairs in alike
        for record in _with_strengths([record for record, _ in pairs])
    )
    lines, turns = [], Counter[str]()
    for verb, source, flag, output, *options in runs:
        turns[source] += 1
        output += f" {turns[source]}" if turns[source] > 1 else ""
        lines.append(" ".join(map(quote, ["nlden", verb, source, flag, output, *options])))
    return "\n".join(lines)


def _with_strengths(records: list[Provenance]) -> list[Provenance]:
    """Return one record for channels of a file that differ in strength; others get 0."""
    if not all(map(channel_of, records)):
        return records
    try:
        return [records[0] | {"strength": strength_of(records)}]
    except ValueError:  # one channel was denoised twice
        return records


def _quote_for_windows(word: str) -> str:
    # No name on Windows holds a double quote.
    return word if re.fullmatch(r"[\w.:\\/-]+", word) else '"' + word.replace('"', "") + '"'


def _arguments(record: Provenance, model: str) -> list[str]:
    path = Path(_file(record) or stand_in(record["source"]))
    # A file names its own axes and spacing, so only what differs from those is given.
    given: Mapping[str, Any] = record if _is_batch(record) else record.get("file", {})
    steps = (given.get("spacing") or {}).items()
    noise = re.sub(r"[][ ]", "", str(record.get("noise_from", "estimate")))  # a list as 4.5,12
    if other := _reference(record, command=True):
        noise = _file(other) or stand_in(other["source"])
    strength = record.get("strength")
    options = {
        "model": model,
        "purpose": _purpose(record),
        "strength": ",".join(map(str, strength)) if isinstance(strength, list) else strength,
        "axes": given.get("axes"),
        "joint": record.get("joint"),
        "spacing": ",".join(f"{letter}={step!r}" for letter, step in steps) or None,
        "dtype": given.get("dtype"),
        "stack": given.get("stack"),
        "noise": None if noise == "estimate" else noise,
    }
    words = ["denoise", str(path), "-o", str(path.parent / "denoised")]
    if words[1].startswith("-"):  # it would pass for an option
        words[1] = os.curdir + os.sep + words[1]
    if record.get("remove_defects"):
        words.append("--remove-defects")
    return words + [f"--{name}={value}" for name, value in options.items() if value is not None]


def methods(records: Sequence[Provenance]) -> str:
    """Return a paragraph for a paper, with the citation. What results share is said once."""
    groups = grouped(records, lambda record: _method(record, ""))
    ways = []
    for group in groups:
        strengths = grouped(group, lambda record: str(record.get("strength", 1)))
        words = [strength_in_words(alike[0].get("strength", 1)) for alike in strengths]
        if strengths[1:]:
            words = [f"{x} ({_names(alike)})" for x, alike in zip(words, strengths, strict=True)]
        way = _method(group[0], " and ".join(words))
        ways.append(f"{_names(group)}: {way}" if groups[1:] else way)
    if checks := checks_in_words(records):
        ways.append(f"The settings were tested with artificial signals. {checks}")
    return " ".join(ways)


def _names(records: Sequence[Provenance]) -> str:
    sources = (record.get("source") for record in records)
    return ", ".join(
        dict.fromkeys(str(x.get("name") if isinstance(x, Mapping) else x) for x in sources)
    )


def _method(record: Provenance, strength: str) -> str:
    joined = _joined(record)
    steps = record.get("steps", ["solve"])
    is_joined = joined and ("pca" in steps or "shrinkage" not in steps)
    how = f"jointly along {joined}" if is_joined else "plane by plane"
    words = "; ".join(_STEPS[step] for step in _STEPS if step in steps).replace("; with", " with")
    opening = "The steps were" if "steps" in record else "Its steps include"  # older than 0.2.4
    verb = "denoised again" if record.get("repeated") else "denoised"
    purpose = f" and for the purpose “{name}”" if (name := _purpose(record)) else ""
    channels = (
        "All channels were treated alike" if "ratio" in steps else "Each channel was treated apart"
    )
    return (
        f"Images were {verb} with {PROGRAM} {record.get('version')}, with the model "
        f"“{record['model']}” (SHA-256 {str(record.get('model_sha256'))[:12]}) at "
        f"{strength}{purpose}. {channels}, {how}."
        + (f" {opening}: {words}." if words else " That left them unchanged.")
        + _noise(record)
    )
