"""ScanImage. Channels change fastest, then a slice's frames, then slices, then volumes."""

import re
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np
import tifffile

from napari_nlden.files.errors import NoImageError
from napari_nlden.files.image import Image
from napari_nlden.files.readers.acquisition import Acquisition
from napari_nlden.files.readers.steps import even_step, micrometres, number
from napari_nlden.files.readers.tiff.container import Container, General, tagged_steps
from napari_nlden.files.units import Step

_LINE = re.compile(r"^\s*(?:scanimage\.)?(?:SI\d?\.|state\.)?([\w.]+) *= *(.*?)\s*$", re.MULTILINE)
# Each setting as the versions call it, the newest first.
_NAMES = {
    "channels": "hChannels.channelSave channelsSave",
    "channel count": "acq.numberOfChannelsSave",
    "stack": "hStackManager.enable",
    "slices": "hStackManager.actualNumSlices hStackManager.numSlices stackNumSlices "
    "acq.numberOfZSlices",
    "frames": "hStackManager.framesPerSlice acqNumFrames acq.numberOfFrames",
    "volumes": "hStackManager.actualNumVolumes hStackManager.numVolumes hFastZ.numVolumes",
    "averaged": "hScan2D.logAverageFactor scanFrameAverageFactor acq.numAvgFramesSave",
    "fast": "hFastZ.enable fastZEnable",
    "discards": "hFastZ.discardFlybackFrames fastZDiscardFlybackFrames",
    "flyback": "hFastZ.numDiscardFlybackFrames fastZNumDiscardFrames",
    "z step": "hStackManager.actualStackZStepSize hStackManager.stackZStepSize stackZStepSize "
    "acq.zStepSize",
    "rate": "hRoiManager.scanFrameRate scanFrameRate acq.frameRate",
    "first frame": "frameNumberAcquisition frameNumbers",
}


class _Settings:
    """The lines of ``name = value`` on the first page."""

    def __init__(self, tiff: Container) -> None:
        text = f"{tiff.first.software}\n{tiff.first.description}".replace("\r", "\n")
        self._lines = dict(_LINE.findall(text))

    def text(self, name: str) -> str | None:
        found = (self._lines.get(key) for key in _NAMES.get(name, name).split())
        return next((value for value in found if value not in (None, "[]")), None)

    def numbers(self, name: str) -> np.ndarray:
        with suppress(ValueError, TypeError):
            return np.atleast_1d(np.array(tifffile.matlabstr2py(self.text(name) or "[]"), float))
        return np.empty(0)

    def number(self, name: str) -> float:
        return number(next(self.numbers(name).flat, 0))

    def count(self, name: str) -> int:
        return max(int(self.number(name)), 1)


def recognises(tiff: Container) -> bool:
    return tiff.first.is_scanimage


def open_images(tiff: Container, general: General) -> list[Image]:
    settings = _Settings(tiff)
    saved = [f"Channel {value:g}" for value in settings.numbers("channels").flat]
    if not saved and not settings.text("channel count"):
        return general()
    channels = len(saved) or settings.count("channel count")
    slices, repeats, flyback, fast = _volume(settings)
    averaged = settings.count("averaged")
    # A later file of an acquisition may begin in the middle of a volume.
    start = (settings.count("first frame") - 1) // averaged
    pages, dropped = [], set()
    for at, page in enumerate(tiff.planes):
        frame, channel = divmod(at, channels)
        volume, within = divmod(start + frame, slices * repeats + flyback)
        depth, repeat = divmod(within, repeats)
        if depth < slices:
            pages.append(((volume * repeats + repeat, depth, channel), page))
        else:
            dropped.add(page.index)
    if not pages:
        raise NoImageError("it holds only planes that were taken during the flyback")
    if dropped:
        tiff.notes.append(f"{len(dropped)} planes taken during the flyback are left out.")
        tiff.planes = [page for page in tiff.planes if page.index not in dropped]
    frames = (
        settings.count("volumes") * repeats if slices > 1 else settings.count("frames") // averaged
    )
    frames = max(frames, 1, *(index[0] + 1 for index, _ in pages[-channels:]))
    period = averaged / (settings.number("rate") or np.inf)
    if slices > 1 and frames > repeats:  # volumes are evenly spaced only if fast, one frame each
        rate = settings.number("hRoiManager.scanVolumeRate")
        period = (1 / rate if rate else period * (slices + flyback)) if fast and repeats == 1 else 0
    steps = _voxel(tiff, settings, slices) | {"T": (period, "second")}
    sizes = {"T": frames, "Z": slices, "C": channels}
    if 1 < repeats == frames:  # one slow stack, in which depth changes slowest
        sizes = {key: sizes[key] for key in "ZTC"}
        pages = [((z, t, c), page) for (t, z, c), page in pages]
    images = tiff.arrange([(Acquisition(sizes, steps, saved if channels > 1 else ()), pages)])
    # Only its name, less the file's counter, says which recording a file belongs to.
    recording = re.sub(r"_\d+$", "", tiff.path.stem)
    return [replace(image, place=replace(image.place, position=recording)) for image in images]


def _volume(settings: _Settings) -> tuple[int, int, int, bool]:
    """Return a volume's slices, saved frames a slice and flyback frames, and if it is fast."""
    slices = settings.count("slices")
    if slices == 1 or (settings.text("stack") and not settings.number("stack")):
        return 1, 1, 0, False
    mode = settings.text("hStackManager.stackMode")
    fast = mode == "'fast'" if mode else bool(settings.number("fast"))
    recorded = int(settings.number("hStackManager.numFramesPerVolume"))
    with_flyback = int(settings.number("hStackManager.numFramesPerVolumeWithFlyback"))
    if recorded and with_flyback:
        flyback = with_flyback - recorded
    else:
        flyback = int(settings.number("flyback")) if fast and settings.number("discards") else 0
    # Before 2020, a fast stack took one frame of each slice whatever was set.
    repeats = recorded // slices if fast else settings.count("frames")
    return slices, max(repeats // settings.count("averaged"), 1), max(flyback, 0), fast


def _voxel(tiff: Container, settings: _Settings, slices: int) -> dict[str, Step]:
    depths: Any = list(dict.fromkeys(settings.numbers("hStackManager.zs").flat))
    steps = micrometres(Z=even_step(depths) if len(depths) == slices else settings.number("z step"))
    corners = settings.numbers("hRoiManager.imagingFovUm")
    if corners.shape[1:] != (2,) or settings.number("hRoiManager.mroiEnable"):
        return steps | tagged_steps(tiff.first)
    width, height = np.ptp(corners, axis=0)
    return steps | micrometres(X=width / tiff.first.imagewidth, Y=height / tiff.first.imagelength)
