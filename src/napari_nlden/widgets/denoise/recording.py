"""Write down how a result was made, and from what. Not for the GUI thread."""

import math
from typing import Any

import numpy as np

from napari_nlden.files import provenance
from napari_nlden.files.dtypes import rounding_note
from napari_nlden.files.findings import Findings
from napari_nlden.files.image import Image
from napari_nlden.files.noise import as_record
from napari_nlden.files.reading import IN_MEMORY_BYTES, open_images
from napari_nlden.stacks.inputs import alpha_note, is_lazy, middle
from napari_nlden.stacks.outcome import Outcome
from napari_nlden.widgets.denoise.binding import Bound
from napari_nlden.widgets.denoise.exchange import Denoising, LayerReference, noises_of
from napari_nlden.widgets.layers import headers
from napari_nlden.widgets.layers.arrays import readable
from napari_nlden.widgets.layers.snapshot import Source


def record_of(
    source: Source, request: Denoising, bound: Bound, outcome: Outcome
) -> provenance.Provenance:
    """Judge a result, and return all that is needed to make it again."""
    axes, denoiser, strength = source.image.axes, bound.denoiser, request.strength_of(source)
    findings = Findings(list(source.image.notes))
    findings.judge(denoiser, outcome, strength, bound.in_all_channels(source.region))
    with findings.attempt("writing its notes"):
        findings.notes.append(alpha_note(denoiser.image, denoiser.layout.axes))
        if source.is_8_bit_colour and not is_lazy(outcome.data):
            findings.notes.append(rounding_note(outcome.data, np.dtype(np.uint8), axes))
    record: provenance.Provenance = {
        "software": provenance.PROGRAM,
        "model": request.model.name,
        "source": source.name,
    }
    with findings.attempt("recording how it was made"):
        record = provenance.describe(
            request.model,
            strength=strength,
            axes=axes,
            joint="".join(denoiser.layout.axes[axis] for axis in sorted(denoiser.layout.joined)),
            spacing=source.image.voxel_size(),
            noise_from=as_record(request.noise),
            remove_defects=request.remove_defects,
            purpose=request.purpose,
            source=source.name,
            input_type=denoiser.image.dtype.name,
            converged=outcome.converged,
            iterations=outcome.iterations,
            residuals=list(map(float, outcome.residuals)),
        )
        record["noise"] = noises_of(outcome)
        record |= _facts(source)
        if source.together:
            record["together"] = [{"source": one.name, **_facts(one)} for one in source.together]
            record["number"] = source.number
        if isinstance(other := request.noise, LayerReference):
            record["noise_from"] |= {"axes": other.image.axes, **_facts(other.source)}
    if source.region is not None:
        record["region"] = [[span.start, span.stop] for span in source.region]
    return record | {key: value for key, value in findings.record().items() if value != ""}


def _facts(source: Source) -> provenance.Provenance:
    """Return what a script needs to find a layer's pixels again."""
    file = _whereabouts(source)
    facts = {"multiscale": bool(source.coarser), "repeated": source.was_denoised, "file": file}
    return {name: fact for name, fact in facts.items() if fact}


def _whereabouts(source: Source) -> dict[str, Any] | None:
    """Say where in its file a layer's pixels lie, if they are still the file's."""
    if source.path is None:
        return None
    mine = source.image
    try:
        image = open_images(source.path)[source.series]
        keys = list(headers.keys_to(image, tuple(mine.data.shape)))
        if source.channel is not None:
            keys = keys[source.channel : source.channel + 1]
        key = next((key for key in keys if _equal(image.data.lazy()[key], mine)), None)
    except (OSError, ValueError, IndexError):
        return None
    if key is None:
        return None
    letters = iter(mine.axes)
    axes = "".join(
        next(letters) if isinstance(at, slice) else "Q" if letter in mine.axes else letter
        for letter, at in zip(image.axes, key, strict=True)
    )
    own = mine.voxel_size()
    filed = image.relabelled(axes).voxel_size()
    alike = own.keys() <= filed.keys() and all(math.isclose(own[x], filed[x]) for x in own)
    channel = key[image.axes.index("C")] if image.length("C") > 1 else None
    return {
        "folder": str(source.path.parent),
        "name": source.path.name,
        "series": source.series,
        "index": [None if isinstance(at, slice) else at for at in key],
        "channel": [channel, image.length("C")] if isinstance(channel, int) else None,
        "axes": None if axes == image.axes else axes,
        "spacing": None if alike else own,
        "unitless": not alike and mine.pixel_size() is None,
    }


def _equal(filed: Any, mine: Image) -> bool:
    """Compare a file's pixels with a layer's: all, or of a large one a patch in the middle."""
    probe = middle(filed.shape, mine.axes) if filed.nbytes > IN_MEMORY_BYTES else ()
    theirs = np.asarray(filed[probe])
    ours = np.asarray(readable(mine.data)[probe])
    return np.array_equal(theirs, ours, equal_nan=True)
