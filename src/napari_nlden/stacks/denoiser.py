"""A model bound to an array: it denoises all of it, or the region that a preview shows.

This is the only module that knows both the channels and the tiles.
"""

import copy
import math
import warnings
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from napari_nlden.compute import ratio
from napari_nlden.compute.block import denoise_block, denoise_together
from napari_nlden.compute.channel import Channel, is_joined
from napari_nlden.compute.compiled import limits, threads
from napari_nlden.compute.compiled.blas import serial_blas
from napari_nlden.compute.compiled.progress import Progress, Tracker
from napari_nlden.compute.convergence import Convergence, hardest
from napari_nlden.compute.defects.borders import blank_out
from napari_nlden.compute.footprint import bytes_per_pixel, reach
from napari_nlden.compute.model import Model, as_model
from napari_nlden.compute.noise import Noise
from napari_nlden.compute.notes import Note, NoteKind, texts
from napari_nlden.compute.purposes import Purpose, as_purpose
from napari_nlden.compute.regions import Region, extent
from napari_nlden.compute.restore import applied
from napari_nlden.compute.wiener.blocks import STRIDE
from napari_nlden.refusals import TooLargeError
from napari_nlden.stacks.guide import measure_guide, planes_of
from napari_nlden.stacks.inputs import Array, as_floats, as_image, as_result, guess_axes_of, read
from napari_nlden.stacks.layout import Layout
from napari_nlden.stacks.noise import stated_noises
from napari_nlden.stacks.outcome import Outcome
from napari_nlden.stacks.settings import UNLIKE_RATIOS, Settings, Strength, parse_strength
from napari_nlden.stacks.survey import measure_channel, survey
from napari_nlden.stacks.tiling.fading import JointTiling
from napari_nlden.stacks.tiling.overlapping import OverlapTiling
from napari_nlden.stacks.tiling.running import TileFunction, run_on_tiles
from napari_nlden.stacks.tiling.tiles import Tile, Tiling

# The memory of one tile. Constants, so that a result does not depend on the machine.
TILE_BYTES = 1500 * 2**20
LAZY_TILE_BYTES = 1000 * 2**20
_MEASURING = 2**17  # measuring a channel takes about as long as denoising so many pixels
# For ratios, a value is held as it was stored, as a float, mended, and twice as a result.
_CHANNEL_BYTES = 40
_DEFAULTS = Settings()

Report = Callable[[Tile, Convergence, tuple[Note, ...]], None]
"""Is told how the solve of each tile went, and what there is to say of it."""


class Denoiser:
    """Denoises regions of one array. Each channel is measured on first use, and only once.

    Making one checks the settings, and reads at most one small crop.
    """

    def __init__(self, image: Array, settings: Settings = _DEFAULTS) -> None:
        self.image = as_image(image)
        self.model = as_model(settings.model)
        axes = guess_axes_of(self.image, image) if settings.axes is None else settings.axes
        self.layout = Layout.of(self.image.shape, axes, settings.joint, settings.spacing)
        self._compares_whole_planes = reach(self.model) is None
        if self._compares_whole_planes:
            self.layout = self.layout.planes()
        self.purpose = as_purpose(settings.purpose)
        if self.purpose is Purpose.RATIO:
            self.layout = self.layout.together()
            _check_ratio(self.layout, self.model)
        self.stated = stated_noises(settings.noise, len(self.layout.channels))
        if not isinstance(settings.remove_defects, bool | np.bool_):
            raise ValueError(f"remove_defects is {settings.remove_defects!r}; give True or False")
        self._remove_defects = bool(settings.remove_defects)
        if self.model.units == "image" and (self._remove_defects or any(self.stated)):
            raise ValueError(
                f"the model {self.model.name!r} works in the image's own units and takes no notice "
                "of the noise, so it can neither be told it nor find defects; use a preset"
            )
        self.measured: dict[int, Channel] = {}  # by number, as far as `channel` was asked for them
        self._guide: ratio.Guide | None = None

    def denoise(
        self,
        region: Region | None = None,
        *,
        strength: Strength = 1.0,
        progress: Progress | None = None,
    ) -> Outcome:
        """Denoise a region, by default everything, into a NumPy array.

        The region's surroundings are read too, so that it matches that part of a full run.
        """
        strengths = self.strengths(strength)
        region = self.layout.clip(region)
        numbers = self.layout.channels_in(region)
        pixels = math.prod(extent(region))
        tracker = Tracker(progress)
        if not any(strengths) or pixels == 0:
            data = as_result(read(self.image, [region])[0])
            tracker.finish()
            return Outcome(data, self.layout.axes, (None,) * len(numbers), converged=True)

        to_measure = _MEASURING * len(set(numbers) - set(self.measured))
        measuring = to_measure / (to_measure + pixels)
        reports: dict[tuple[int, ...], tuple[Convergence, tuple[Note, ...]]] = {}

        def keep(tile: Tile, convergence: Convergence, notes: tuple[Note, ...]) -> None:
            reports[tuple(span.start for span in tile.core)] = convergence, notes

        with threads.watch(tracker.poll if progress else None), serial_blas():
            channels = self._measure(numbers, tracker.part(measuring))
            data = run_on_tiles(
                self._tile_function(channels, strengths, keep),
                self.image,
                self._tiling(region, TILE_BYTES),
                region,
                bytes_per_pixel=self._bytes_per_value(),
                progress=tracker.part(1 - measuring),
            )
        tracker.finish()
        # In the tiles' order, so that a tie does not depend on which thread was first.
        in_order = [reports[corner] for corner in sorted(reports)]
        worst = hardest([convergence for convergence, _ in in_order] or [Convergence()])
        on_tiles = dict.fromkeys(note for _, notes in in_order for note in notes)
        outcome = self._outcome(data, channels)
        return replace(
            outcome,
            converged=worst.converged,
            iterations=worst.iterations,
            residuals=worst.residuals,
            notes=(*outcome.notes, *on_tiles, *worst.complaints(self.model)),
        )

    def defer(
        self, *, strength: Strength = 1.0, room: int = 2**29, progress: Progress | None = None
    ) -> Outcome:
        """Measure the channels of a dask array, and return a dask array of its denoised tiles.

        The latest tiles of a joined stack stay in up to ``room`` bytes, for the next plane.
        """
        from napari_nlden.stacks.tiling.lazy import defer_on_tiles  # loads dask

        strengths = self.strengths(strength)
        numbers = self.layout.channels_in(self.layout.whole)
        tracker = Tracker(progress)
        if not any(strengths):
            tracker.finish()
            return Outcome(self.image.astype(np.float32), self.layout.axes, (None,) * len(numbers))
        with threads.watch(tracker.poll if progress else None):
            channels = self._measure(numbers, tracker.part(1.0))
        data = defer_on_tiles(
            self._tile_function(channels, strengths, partial(_warn_if_unfinished, self.model)),
            self.image,
            self._tiling(self.layout.whole, LAZY_TILE_BYTES),
            bytes_per_pixel=self._bytes_per_value(),
            room=min(room, limits.free_memory() // 8),
        )
        tracker.finish()
        return self._outcome(data, channels)

    def strengths(self, strength: Strength) -> tuple[float, ...]:
        """Check a strength, and return that of each channel."""
        given, count = parse_strength(strength), len(self.layout.channels)
        if not isinstance(given, tuple):
            return (given,) * count
        if len(given) != count:
            raise ValueError(
                f"strength has {len(given)} entries, but the image has {count} "
                f"channel{'s' if count != 1 else ''}; give one for each channel, or one for all"
            )
        if self.purpose is Purpose.RATIO and len(set(given)) > 1:
            raise ValueError(UNLIKE_RATIOS)
        return given

    def work(self, region: Region | None = None) -> list[int]:
        """Return how many values each tile reads when a region is denoised."""
        tiles = self._tiling(self.layout.clip(region), TILE_BYTES).tiles()
        return [math.prod(extent(tile.padded)) for tile in tiles]

    def channel(self, number: int) -> Channel:
        """Return a channel, which is measured now unless it has been."""
        if number not in self.measured:
            self.measured[number] = measure_channel(
                self.image,
                self.model,
                self.layout,
                number,
                self.stated[number],
                remove_defects=self._remove_defects,
                purpose=self.purpose,
            )
        return self.measured[number]

    def guide(self) -> ratio.Guide:
        """Return the guide of the purpose "ratio", which is measured now unless it has been."""
        if self._guide is None:
            channels = threads.map_parallel(self.channel, range(len(self.layout.channels)))
            self._guide = measure_guide(self.image, self.model, self.layout, channels, self.stated)
        return self._guide

    @property
    def is_joined(self) -> bool:
        """Whether frames or the planes of a volume are joined, in tiles that fade."""
        return is_joined(self.model, len(self.layout.joined))

    def widen(self, region: Region) -> Region:
        """Return a region with all the frames that denoising it gives at no further cost."""
        region = self.layout.clip(region)
        return JointTiling(self.layout, region).settled() if self.is_joined else region

    def noise(self, number: int, *, blind: bool = False) -> Noise:
        """Return a channel's noise; estimated, if ``blind`` or the model takes no notice of it."""
        used = None if blind else self.channel(number).noise
        return used or survey(self.image, self.layout, self.layout.channels[number]).noise

    def rebound(self, values: np.ndarray) -> "Denoiser":
        """Return the denoiser of a crop with all channels, which keeps what was measured here."""
        if self.purpose is Purpose.RATIO:
            self.guide()
        other = copy.copy(self)
        other.image = as_floats(values)
        other.layout = replace(self.layout, shape=values.shape)
        for number, region in enumerate(other.layout.channels):
            planes = np.moveaxis(other.image[region], self.layout.joined[-2:], (-2, -1))
            # The border becomes NaN now: with test spots added, it would pass for data.
            blank_out(self.channel(number).border, planes)
        other.measured = dict(self.measured)
        return other

    def steps(self) -> list[str]:
        """Name the steps that change the channels which have been measured, for the record."""
        model = self.model
        noisy = [channel for channel in self.measured.values() if not channel.is_noiseless]
        if not noisy:
            return []
        if self.purpose is Purpose.RATIO:
            return ["noise", "ratio"]
        windows = [window for one in noisy for window in applied(model, one.calibration).windows]
        has_far_window = not all(window.support for window in windows)
        joins_time = self.is_joined and not self.layout.along_depth
        ran = {
            "noise": model.units != "image",
            "shrinkage": model.wiener is not None,
            "solve": True,
            "nfft": has_far_window and model.solver.backend != "dense",
            "spots": model.spots > 0 and model.units != "image",
            "motion": joins_time,
            "pca": self.is_joined,
            "residual": model.units != "image",
            "measure": self.purpose is Purpose.MEASURE,
        }
        return [step for step, has_run in ran.items() if has_run]

    def _measure(self, numbers: list[int], progress: Progress) -> dict[int, Channel]:
        tracker = Tracker(progress)

        def measure(number: int) -> Channel:
            channel = self.channel(number)
            tracker.part(1 / len(numbers))(1.0)
            return channel

        return dict(zip(numbers, threads.map_parallel(measure, numbers), strict=True))

    def _tile_function(
        self, channels: Mapping[int, Channel], strengths: Sequence[float], report: Report
    ) -> TileFunction:
        if self.purpose is not Purpose.RATIO:
            return _DenoiseTile(self.layout, channels, strengths, report)
        guide = self.guide()
        every = [self.channel(number) for number in range(len(self.layout.channels))]
        return _DenoiseTogether(self.layout, every, guide, strengths[0], report)

    def _bytes_per_value(self) -> int:
        """Return the memory that a tile needs, for each value of the array in it."""
        cost = bytes_per_pixel(self.model, joined=self.is_joined)
        if self.purpose is not Purpose.RATIO:
            return cost
        shared = max(cost, bytes_per_pixel(ratio.trained()))
        return math.ceil(shared / self._values_per_pixel()) + _CHANNEL_BYTES

    def _values_per_pixel(self) -> int:
        return math.prod(self.layout.shape[axis] for axis in self.layout.uncut)

    def _tiling(self, region: Region, most_bytes: int) -> Tiling:
        if self.is_joined:
            return JointTiling(self.layout, region)
        cost = self._bytes_per_value()
        is_ratio = self.purpose is Purpose.RATIO
        ndim = len(self.layout.joined)
        halvings = 0
        if self.model.wiener and not self._compares_whole_planes:
            # Noise that was enlarged is also removed at smaller sizes, which need a wider overlap.
            used = (
                [self.guide().channel]
                if is_ratio
                else map(self.channel, self.layout.channels_in(region))
            )
            halvings = max((one.noise.halvings for one in used if one.noise), default=0)
        # Tiles start on the grid of the Wiener step's blocks, so that those line up.
        grid = (1,) * (ndim - 2) + (STRIDE << halvings,) * 2
        overlaps = reach(self.model, ndim, halvings)
        if overlaps and is_ratio:
            overlaps = tuple(pixels + ratio.REACH for pixels in overlaps)
        most_pixels = most_bytes // (cost * self._values_per_pixel())
        tiling = OverlapTiling(self.layout, region, overlaps, grid, most_pixels)
        need = tiling.largest * cost
        if self._compares_whole_planes and need > (free := limits.free_memory()):
            height, width = (self.layout.shape[axis] for axis in self.layout.joined)
            raise TooLargeError(
                f"the model {self.model.name!r} compares all pixels of a plane, and one of "
                f"{height}x{width} needs about {need / 1e9:.1f} GB where {free / 1e9:.1f} GB are "
                "free; use 'auto' or 'fast', which work in tiles, or crop the image"
            )
        return tiling

    def _outcome(self, data: Array, channels: Mapping[int, Channel]) -> Outcome:
        noises = tuple(channel.noise for channel in channels.values())
        notes = tuple(note for channel in channels.values() for note in channel.notes)
        return Outcome(data, self.layout.axes, noises, notes=notes)


@dataclass(frozen=True, eq=False)
class _DenoiseTile:
    """The `TileFunction` that gives a tile to `denoise_block`. It can go to other machines."""

    layout: Layout
    channels: Mapping[int, Channel]
    strengths: Sequence[float]
    report: Report

    def __call__(self, values: np.ndarray, tile: Tile, progress: Progress | None) -> np.ndarray:
        layout = self.layout
        number = layout.channel_at(tile.core)
        if number is None or not self.strengths[number]:  # alpha, or a channel to leave alone
            return as_result(np.ma.getdata(values))
        stored = layout.as_block(values)
        block = as_floats(stored)
        u, convergence, notes, _ = denoise_block(
            block,
            self.channels[number],
            self.strengths[number],
            # Each tile keeps the total of its own share, so that their sum keeps the whole.
            shares=layout.as_block(tile.weights(layout.joined[1:])) if any(tile.fades) else 1.0,
            progress=progress,
        )
        self.report(tile, convergence, tuple(replace(note, channel=number) for note in notes))
        return layout.from_block(_with_unknown(u, block, stored))


@dataclass(frozen=True, eq=False)
class _DenoiseTogether:
    """The `TileFunction` that gives a tile with all channels to `denoise_together`."""

    layout: Layout
    channels: Sequence[Channel]
    guide: ratio.Guide
    strength: float
    report: Report

    def __call__(self, values: np.ndarray, tile: Tile, progress: Progress | None) -> np.ndarray:
        layout = self.layout
        stored = list(map(layout.as_block, planes_of(values, layout)))
        planes = list(map(as_floats, stored))
        results, convergence, notes, _ = denoise_together(
            planes,
            self.channels,
            self.guide,
            self.strength,
            wanted=layout.channels_in(tile.core),
            progress=progress,
        )
        self.report(tile, convergence, notes)
        out = as_result(np.ma.getdata(values))  # alpha stays as it is
        for target, *each in zip(planes_of(out, layout), results, planes, stored, strict=True):
            layout.as_block(target)[...] = _with_unknown(*each)
        return out


def _with_unknown(u: np.ndarray, block: np.ndarray, stored: np.ndarray) -> np.ndarray:
    """Give infinite and masked pixels, which are NaN in the block, their stored values back."""
    if (unknown := np.isnan(block)).any():
        u[unknown] = as_result(np.ma.getdata(stored)[unknown])
    return u


def _check_ratio(layout: Layout, model: Model) -> None:
    if len(layout.channels) < 2:
        raise ValueError(
            f"the purpose 'ratio' needs two or more channels, but the axes {layout.axes} give one; "
            "name the channels' axis C, or choose the purpose 'measure'"
        )
    if model.units == "image":
        raise ValueError(
            f"the purpose 'ratio' needs the noise, of which the model {model.name!r} takes no "
            "notice; use a preset"
        )


def _warn_if_unfinished(
    model: Model, tile: Tile, convergence: Convergence, notes: tuple[Note, ...]
) -> None:
    for text in texts(convergence.complaints(model), [NoteKind.NOT_CONVERGED]):
        warnings.warn(text, RuntimeWarning, stacklevel=1)
