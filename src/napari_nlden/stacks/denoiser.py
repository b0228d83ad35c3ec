"""A model bound to an array: it denoises all of it, or the region that a preview shows."""

import copy
import math
from collections.abc import Collection
from dataclasses import replace
from numbers import Real
from typing import Any

import numpy as np

from napari_nlden.compute.calibration import Calibration
from napari_nlden.compute.compiled import limits, threads
from napari_nlden.compute.compiled.threads import Progress, Tracker, serial_blas
from napari_nlden.compute.model import Model, ModelLike, as_model
from napari_nlden.compute.noise import Noise
from napari_nlden.compute.regions import Region, extent, overlap, within
from napari_nlden.compute.restore import applied, bytes_per_pixel, hardest, reach
from napari_nlden.compute.wiener.blocks import STRIDE
from napari_nlden.stacks.axes import Spacing
from napari_nlden.stacks.channels.borders import blank_out
from napari_nlden.stacks.channels.channel import Channel, Part
from napari_nlden.stacks.channels.survey import survey
from napari_nlden.stacks.inputs import as_floats, as_image, as_result, guess_axes_of, read
from napari_nlden.stacks.layout import Layout
from napari_nlden.stacks.noise import NoiseLike, stated_noises
from napari_nlden.stacks.outcome import Outcome, complaints
from napari_nlden.stacks.tiling.solving import solve_tile, tiles_at_once
from napari_nlden.stacks.tiling.tiles import JointTiling, OverlapTiling, Tile, Tiling

# The memory of one tile. Constants, so that a result does not depend on the machine.
TILE_BYTES = 1500 * 2**20
LAZY_TILE_BYTES = 1000 * 2**20
_GROUP_PIXELS = 2**23  # finished tiles wait to be added until they hold about this many pixels
_MEASURING = 2**17  # measuring a channel takes about as long as denoising so many pixels


class Denoiser:
    """Denoises regions of one array. Each channel is measured on first use, and only once.

    The arguments are those of `denoise`. Making one checks them, and reads at most one small crop.
    """

    def __init__(
        self,
        image: Any,
        model: ModelLike = "auto",
        *,
        axes: str | None = None,
        joint: str | None = None,
        spacing: Spacing | None = None,
        noise: NoiseLike = None,
        remove_defects: bool = False,
    ) -> None:
        self.image, self.model = as_image(image), as_model(model)
        axes = guess_axes_of(self.image, image) if axes is None else axes
        self.layout = Layout.of(self.image.shape, axes, joint, spacing)
        self._reach = reach(self.model)
        if self._reach is None:
            self.layout = self.layout.planes()
        self._kind = _kind_of(self.model, self.layout)
        self._stated = stated_noises(noise, len(self.layout.channels))
        if not isinstance(remove_defects, bool | np.bool_):
            raise ValueError(f"remove_defects is {remove_defects!r}; give True or False")
        if self.model.units == "image" and (remove_defects or any(self._stated)):
            raise ValueError(
                f"the model {self.model.name!r} works in the image's own units and takes no notice "
                "of the noise, so it can neither be told it nor find defects; use a preset"
            )
        self._remove_defects = bool(remove_defects)
        self._channels: dict[int, Channel] = {}

    @property
    def is_joint(self) -> bool:
        """Whether frames or the planes of a volume are joined, and so denoised in tiles."""
        return self._kind is not Channel

    def widen(self, region: Region) -> Region:
        """Return a region with all the frames that denoising it gives at no further cost."""
        region = self.layout.clip(region)
        return JointTiling(self.layout, region).settled() if self.is_joint else region

    def calibration(self, channel: int) -> Calibration:
        return self._channel(channel).calibration

    def noise(self, channel: int, *, blind: bool = False) -> Noise:
        """Return a channel's noise; estimated, if ``blind`` or the model takes no notice of it."""
        used = None if blind else self.calibration(channel).noise
        return used or survey(self.image, self.layout, self.layout.channels[channel]).noise

    def rebound(self, values: np.ndarray) -> "Denoiser":
        """Return the denoiser of a crop with all channels, which keeps what was measured here."""
        other = copy.copy(self)
        other.image, other.layout = as_floats(values), replace(self.layout, shape=values.shape)
        channels = map(self._channel, self._numbers(self.layout.whole))
        other._channels = dict(enumerate(replace(one, layout=other.layout) for one in channels))
        for channel, region in zip(other._channels.values(), other.layout.channels, strict=True):
            planes = np.moveaxis(other.image[region], self.layout.joined[-2:], (-2, -1))
            blank_out(channel.border, planes)  # or what is added to a border would make it data
        return other

    def steps(self) -> list[str]:
        """Name the steps that change the channels which have been measured, for the record."""
        model, known = self.model, [one.calibration for one in self._channels.values()]
        known = [one for one in known if one.noise is None or one.noise.sigma > 0]
        windows = [window for one in known for window in applied(model, one).windows]
        joined = {self.layout.axes[axis] for axis in self.layout.joined[:-2] if self.is_joint}
        ran = {
            "noise": model.units != "image",
            "shrinkage": model.wiener,
            "solve": True,
            "nfft": model.solver.backend != "dense" and not all(one.support for one in windows),
            "spots": model.spots and model.units != "image",
            "motion": joined - {"Z"},
            "pca": joined,
        }
        return [step for step, has_run in ran.items() if has_run and known]

    def denoise(
        self,
        region: Region | None = None,
        *,
        strength: float = 1.0,
        progress: Progress | None = None,
    ) -> Outcome:
        """Denoise a region, by default everything, into a NumPy array.

        The region's surroundings are read too, so that it matches that part of a full run.
        """
        _check_strength(strength)
        region = self.layout.clip(region)
        tracker = Tracker(progress)
        if strength == 0 or any(span.start == span.stop for span in region):
            data = as_result(read(self.image, [region])[0])
            outcome = Outcome(data, self.layout.axes, (None,) * len(self._numbers(region)), True)
        else:
            with threads.watch(tracker.poll if progress else None), serial_blas():
                outcome = self._solve(region, strength, tracker)
        tracker.finish()
        return outcome

    def defer(
        self, *, strength: float = 1.0, room: int = 2**29, progress: Progress | None = None
    ) -> Outcome:
        """Measure the channels of a dask array, and return a dask array of its denoised tiles.

        The latest tiles of a joined stack stay in up to ``room`` bytes, for the next plane.
        """
        from napari_nlden.stacks.tiling.lazy import deferred

        _check_strength(strength)
        numbers = self._numbers(self.layout.whole)
        tracker = Tracker(progress)
        if strength == 0:
            outcome = Outcome(
                self.image.astype(np.float32), self.layout.axes, (None,) * len(numbers)
            )
        else:
            with threads.watch(tracker.poll if progress else None):
                channels = list(self._measured(numbers, tracker.part(1.0)).values())
                tiling = self._tiling(self.layout.whole, LAZY_TILE_BYTES)
            data = deferred(
                self.image, tiling, channels, strength, min(room, limits.free_memory() // 8)
            )
            outcome = self._outcome(data, channels)
        tracker.finish()
        return outcome

    def _channel(self, number: int) -> Channel:
        if number not in self._channels:
            region = self.layout.channels[number]
            given = self.image, self.model, self.layout, region, self._stated[number]
            self._channels[number] = self._kind.measure(*given, remove_defects=self._remove_defects)
        return self._channels[number]

    def _measured(self, numbers: list[int], progress: Progress) -> dict[int | None, Channel]:
        def measure(number: int) -> tuple[int, Channel]:
            channel = self._channel(number)
            tracker.part(1 / len(numbers))(1.0)
            return number, channel

        tracker = Tracker(progress)
        return dict(threads.map_parallel(measure, numbers))

    def _numbers(self, region: Region) -> list[int]:
        """The channels that a region holds."""
        return [
            number
            for number, channel in enumerate(self.layout.channels)
            if min(extent(overlap(channel, region))) > 0
        ]

    def _tiling(self, region: Region, most_bytes: int) -> Tiling:
        if self.is_joint:
            return JointTiling(self.layout, region)
        cost = bytes_per_pixel(self.model)
        halvings, ndim = 0, len(self.layout.joined)
        if self._reach and self.model.wiener:  # noise that was enlarged needs a wider overlap
            measured = map(self.calibration, self._numbers(region))
            halvings = max((one.noise.halvings for one in measured if one.noise), default=0)
        # Tiles start on the grid of the Wiener step's blocks, so that those line up.
        steps = (1,) * (ndim - 2) + (STRIDE << halvings,) * 2
        overlaps = reach(self.model, ndim, halvings)
        tiling = OverlapTiling(self.layout, region, overlaps, steps, most_bytes // cost)
        if self._reach is None and (need := tiling.largest * cost) > (free := limits.free_memory()):
            height, width = (self.layout.shape[axis] for axis in self.layout.joined)
            raise MemoryError(
                f"the model {self.model.name!r} compares all pixels of a plane, and one of "
                f"{height}x{width} needs about {need / 1e9:.1f} GB where {free / 1e9:.1f} GB are "
                "free; use 'auto' or 'fast', which work in tiles, or crop the image"
            )
        return tiling

    def _solve(self, region: Region, strength: float, tracker: Tracker) -> Outcome:
        numbers = self._numbers(region)
        unmeasured = _MEASURING * len(set(numbers) - set(self._channels))
        measuring = unmeasured / (unmeasured + math.prod(extent(region)))
        channels = self._measured(numbers, tracker.part(measuring))
        tiling = self._tiling(region, TILE_BYTES)
        tiles = tiling.tiles()
        pixels = sum(math.prod(extent(tile.padded)) for tile in tiles)
        data = np.zeros(extent(region), np.float32)
        if np.ma.isMaskedArray(self.image):
            data = np.ma.MaskedArray(data, np.ma.getmaskarray(self.image[region]).copy())

        def solve(tile: Tile) -> Part:
            advance = tracker.part((1 - measuring) * math.prod(extent(tile.padded)) / pixels)
            (values,) = read(self.image, [tile.padded])
            channel = channels.get(self.layout.channel_at(tile.core))
            part = solve_tile(channel, values, tile, strength, advance)
            advance(1.0)
            return part

        # Each thread has whole tiles, as far as memory goes. Fewer tiles share the threads.
        cost = max((one.bytes_per_pixel for one in channels.values()), default=1)
        at_once, solves = tiles_at_once(tiling.largest * cost, threads.worker_count()), []
        size = at_once * max(_GROUP_PIXELS // tiling.largest // at_once, 1)
        whole = len(tiles) // at_once * at_once
        for start, stop in [*threads.spans(whole, size), (whole, len(tiles))]:
            group = tiles[start:stop]
            results = threads.map_parallel(solve, group, at_once)
            # Added in order, so that the result does not depend on which thread was first.
            for tile, (part, convergence) in zip(group, results, strict=True):
                shared = overlap(tile.output, region)
                wanted = np.ma.getdata(part)[within(shared, tile.output)]
                np.ma.getdata(data)[within(shared, region)] += wanted
                solves.append(convergence)
        worst = hardest(solves)
        outcome = replace(self._outcome(data, channels.values()), converged=worst.converged)
        notes = complaints(worst, self.model)
        return replace(
            outcome, iterations=worst.iterations, residuals=worst.residuals, warnings=notes
        )

    def _outcome(self, data: Any, channels: Collection[Channel]) -> Outcome:
        noises = tuple(channel.calibration.noise for channel in channels)
        notes = dict.fromkeys(filter(None, (channel.calibration.note for channel in channels)))
        removed = tuple(channel.removed for channel in channels)
        return Outcome(data, self.layout.axes, noises, misfits=tuple(notes), removed=removed)


def _kind_of(model: Model, layout: Layout) -> type[Channel]:
    if model.wiener is None or len(layout.joined) == 2:
        return Channel
    from napari_nlden.stacks.channels.joined import Joined  # a plane need not wait for this

    return Joined


def _check_strength(strength: float) -> None:
    if not isinstance(strength, Real) or not 0 <= float(strength) < math.inf:
        raise ValueError(
            f"strength is {strength!r}; give a number from 0 (the input) upward, 1 being the best"
        )
