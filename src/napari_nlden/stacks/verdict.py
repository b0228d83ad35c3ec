"""Say in one line, from measurement on a sample, whether a result can be believed."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from napari_nlden.compute.regions import Region, within
from napari_nlden.stacks.denoiser import Denoiser
from napari_nlden.stacks.inputs import as_floats, read
from napari_nlden.stacks.noise import estimate_noise

_SIDE = 256


@dataclass(frozen=True)
class Verdict:
    """A judgement of one result.

    Attributes
    ----------
    line
        What was found and what to try next, as plain text.
    warning
        Whether the user should look before trusting the result.
    """

    line: str
    warning: bool = False


def judge(
    denoiser: Denoiser,
    result: Any = None,
    *,
    strength: float = 1.0,
    region: Region | None = None,
) -> Verdict:
    """Judge what a denoiser made, at this strength, of a region: by default of everything.

    ``result`` is that region's outcome. If it is lazy or not given, a sample is denoised anew.
    """
    if strength == 0:
        return Verdict("The strength is 0, so nothing was removed.")
    layout, shares = denoiser.layout, []
    region = layout.clip(region)
    for channel in layout.channels[:8]:
        crop = []
        for axis, (a, b) in enumerate(zip(channel, region, strict=True)):
            start, stop = max(a.start, b.start), min(a.stop, b.stop)
            side = min(stop - start, _SIDE if axis in layout.joined[-2:] else 1)
            crop.append(slice((start + stop - side) // 2, (start + stop + side) // 2))
        if any(span.start >= span.stop for span in crop):
            continue
        before = as_floats(layout.as_block(read(denoiser.image, [tuple(crop)])[0]))
        if isinstance(result, np.ndarray):
            after = result[within(tuple(crop), region)]
        else:
            after = denoiser.denoise(tuple(crop), strength=strength).data
        noise = estimate_noise(before.reshape(before.shape[-2:]))
        if not isinstance(noise, tuple) and noise.sigma > 0:
            shares.append(np.nanmean((before - layout.as_block(after)) ** 2) / noise.sigma**2)
    if not shares:
        return Verdict("No noise was found, so the image is unchanged.", True)
    if max(shares) > 1.5:
        return Verdict("What was removed holds structure; lower the strength.", True)
    if min(shares) < 0.25:
        return Verdict("Most of the noise was left; raise the strength.", True)
    return Verdict("What was removed looks like noise alone.")
