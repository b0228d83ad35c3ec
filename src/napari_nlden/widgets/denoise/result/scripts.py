"""A result's record as a sentence, a Python script, a command and a paragraph of methods.

A record may come from anyone's file, so nothing in it reaches a script unquoted.
"""

import os
import re
import shlex
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from napari_nlden.compute.purposes import Purpose
from napari_nlden.files.provenance import PROGRAM, Provenance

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
    # The command reads all of a file's first series, under the file's own axes.
    file = other.get("file", {})
    differs = file.get("series") or file.get("axes") or set(file.get("index", ())) - {None}
    return {"source": other["source"]} if command and differs else other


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
        f"{record['model']} at strength {record.get('strength', 1)}{joined} "
        f"(version {record.get('version')}).{_noise(record)}"
    )


def caveat(record: Provenance, *, command: bool) -> str:
    """Say what a script or a command needs before it can run, if anything."""
    command |= _is_batch(record)  # whose script runs the command
    images = filter(None, (record, _reference(record, command=command)))
    return " ".join(filter(None, dict.fromkeys(_caveat(one, command) for one in images)))


def _caveat(record: Provenance, command: bool) -> str:
    if command and record.get("file", {}).get("unitless"):
        return "The layer's scale has no unit, and the command will record it as micrometres."
    if (file := _file(record)) is not None:
        return "" if Path(file).is_absolute() else f"Run it in the folder that holds {file}."
    if command:
        return f"First save the layer {record['source']} as {_stand_in(record)}, with our writer."
    return f"Run it in napari's console, with the layer {record['source']} open."


def _stand_in(record: Provenance) -> str:
    # napari names a layer after its file, so the layer's name alone would be the raw data's.
    return re.sub(r'[\\/:*?"<>|\n]', "_", str(record["source"])) + " from napari.tif"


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
    """Return the commands that make these results again; one serves all channels of a file."""
    quote = _quote_for_windows if os.name == "nt" else shlex.quote
    lines = (["nlden", *_arguments(*one)] for one in zip(records, models, strict=True))
    return "\n".join(dict.fromkeys(" ".join(map(quote, line)) for line in lines))


def _quote_for_windows(word: str) -> str:
    # No name on Windows holds a double quote.
    return word if re.fullmatch(r"[\w.:\\/-]+", word) else '"' + word.replace('"', "") + '"'


def _arguments(record: Provenance, model: str) -> list[str]:
    path = Path(_file(record) or _stand_in(record))
    # A file names its own axes and spacing, so only what differs from those is given.
    given: Mapping[str, Any] = record if _is_batch(record) else record.get("file", {})
    steps = (given.get("spacing") or {}).items()
    noise = re.sub(r"[][ ]", "", str(record.get("noise_from", "estimate")))  # a list as 4.5,12
    if other := _reference(record, command=True):
        noise = _file(other) or _stand_in(other)
    options = {
        "model": model,
        "purpose": _purpose(record),
        "strength": record.get("strength"),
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
    """Return a paragraph for a paper, with the citation."""
    ways = dict.fromkeys(map(_method, records))
    if len(ways) > 1:
        ways = dict.fromkeys(f"{one.get('source')}: {_method(one)}" for one in records)
    return " ".join(ways)


def _method(record: Provenance) -> str:
    joined = _joined(record)
    steps = record.get("steps", ["solve"])
    is_joined = joined and ("pca" in steps or "shrinkage" not in steps)
    how = f"jointly along {joined}" if is_joined else "plane by plane"
    words = "; ".join(_STEPS[step] for step in _STEPS if step in steps).replace("; with", " with")
    opening = "The steps were" if "steps" in record else "Its steps include"  # older than 0.2.4
    test = "In a test with artificial spots (Gaussian, σ 1.5 pixels; heights above background)"
    verb = "denoised again" if record.get("repeated") else "denoised"
    purpose = f" and for the purpose “{name}”" if (name := _purpose(record)) else ""
    channels = (
        "All channels were treated alike" if "ratio" in steps else "Each channel was treated apart"
    )
    return (
        f"Images were {verb} with {PROGRAM} {record.get('version')}, with the model "
        f"“{record['model']}” (SHA-256 {str(record.get('model_sha256'))[:12]}) at strength "
        f"{record.get('strength', 1)}{purpose}. {channels}, {how}."
        + (f" {opening}: {words}." if words else " That left them unchanged.")
        + _noise(record)
        + (f" {test}: {record['assessment']}" if record.get("assessment") else "")
    )
