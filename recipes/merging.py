"""Train the network that merges a stack's estimates. It needs PyTorch; the package does not.

Run it again after `recipes.time_lapse`. The loss of a frame is its squared error, over the least
that any estimate has in its stack, plus the squared share that each clear event has lost.
"""

from pathlib import Path
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn import functional
from tqdm import trange

from napari_nlden.compute.joining import merging, unet
from napari_nlden.compute.joining.merging import MOST_CORRECTION, TERMS
from recipes import movies
from recipes.data import destination, parser
from recipes.draws import Purpose, seeded
from recipes.joint_tiles import gather, joint_tiles

# For each scale: its channels, and its layers on the way down and on the way up.
LEVELS = ((32, 1, 1), (40, 2, 2), (48, 3, 0))
_FRAMES, _BATCH, _RATE = 20, 16, 3e-3
_KINDS = ("4D", "real z", "real z", "dim", "dim", *[None] * 9)  # of stacks in turn; None is any
_FIRST_SEED = 10_000  # beyond those of `recipes.time_lapse`
# Tuned on validation stacks: the weight of a lost event, which is less in a volume, where the guard
# sees to the spots; and of the error over that of the frame by itself, and of its excess over that.
_EVENT_WEIGHT, _IN_DEPTH, _PROMISE_WEIGHT, _BREACH_WEIGHT = 40.0, 0.4, 2.0, 3.0
_DIM_WEIGHT = 8.0  # where a few photons more or less would look like an event


class Lesson(NamedTuple):
    """One frame, in standard deviations of the noise; ``wanted`` is the truth less ``apart``."""

    seen: np.ndarray
    context: np.ndarray
    gated: np.ndarray
    wanted: np.ndarray
    weights: np.ndarray
    probes: np.ndarray
    labels: np.ndarray


def _weights(estimates: merging.Estimates, truth: np.ndarray) -> np.ndarray:
    """Weigh errors as they are, and over the noise, so that each costs about 1 in every stack."""
    total = np.zeros_like(truth)
    for variance in (estimates.deviation**2, np.ones_like(truth)):
        apart, *joined = (
            np.mean(((one - truth) / estimates.deviation) ** 2 * variance, axis=(1, 2))
            for one in (estimates.apart, estimates.predicted, estimates.fused)
        )
        least = np.min([apart, *joined], axis=0)
        by_frame = 1 / np.maximum(least.mean(), least / 4)
        by_frame += _PROMISE_WEIGHT / np.maximum(apart.mean(), apart / 4)
        total += variance * by_frame[:, None, None] / 2
    return total


def lessons(seed: int) -> list[Lesson]:
    """Return some frames of one stack."""
    rng = seeded(Purpose.JOINING, _FIRST_SEED + seed)
    stack, found = movies.stack(rng, kind=_KINDS[seed % len(_KINDS)]), []
    for tile, truth, at in list(joint_tiles(stack))[:1]:
        planes = list(tile.to_merge(lambda fraction: None))
        estimates, inputs = planes[movies.EVENTFUL_PLANE if truth.ndim > 3 else 0]
        truth = truth[:, movies.EVENTFUL_PLANE] if truth.ndim > 3 else truth
        labels, probes = (one[at] for one in stack.marks)
        odds = 1.0 + 2 * labels.any(axis=(1, 2))
        frames = rng.choice(len(truth), min(_FRAMES, len(truth)), False, odds / odds.sum())
        maps = (
            (truth - estimates.apart) / estimates.deviation,
            _weights(estimates, truth) * (_DIM_WEIGHT if stack.name.startswith("dim") else 1),
            probes * estimates.deviation * tile.scale * (_IN_DEPTH if tile.step else 1),
        )
        details, context = inputs.details(frames), inputs.context(frames)
        parts = [np.moveaxis(one, 0, -1) for one in (merging.compressed(details), context)]
        parts += [details[0], *(one[frames] for one in maps)]
        halves = (one.clip(-3e4, 3e4).astype(np.float16, order="C") for one in parts)
        found += map(Lesson, *halves, labels[frames])
    return found * (3 if len(found) <= 4 else 1)  # or the shortest stacks would hardly count


def _fold(planes: Tensor) -> Tensor:
    count, height, width, _ = planes.shape
    blocks = planes.reshape(count, height // 2, 2, width // 2, -1).transpose(2, 3)
    return blocks.reshape(count, height // 2, width // 2, -1)


def _unfold(planes: Tensor) -> Tensor:
    count, height, width, _ = planes.shape
    blocks = planes.reshape(count, height, width, 2, -1).transpose(2, 3)
    return blocks.reshape(count, 2 * height, 2 * width, -1)


class UNet(nn.ModuleDict):
    """The twin of `unet.apply`. Its inputs are standardised by those of ``sample``."""

    def __init__(self, sample: Tensor) -> None:
        super().__init__()
        self.register_buffer("centre", sample.mean((0, 1, 2)))
        self.register_buffer("scale", sample.std((0, 1, 2)) + 0.05)
        inputs, outputs = sample.shape[-1], 3 + TERMS
        for level, (width, *counts) in enumerate(LEVELS):
            self[f"in{level}"] = nn.Linear(inputs, width)
            self[f"out{level}"] = nn.Linear(width, 4 * outputs)
            for way, count in zip(("down", "up"), counts, strict=True):
                for number in range(count):
                    self[f"{way}{level}{number}"] = nn.Conv2d(width, width, 3, padding=1)
            inputs, outputs = 4 * width, width
        with torch.no_grad():  # it starts as the fused estimate, or nearly
            self["out0"].weight.zero_()
            self["out0"].bias.zero_()[:: 3 + TERMS] = 0.9

    def _residual_blocks(self, planes: Tensor, name: str) -> Tensor:
        for layer in (self[layer] for layer in self if layer.startswith(name)):
            planes = (planes + layer(planes.permute(0, 3, 1, 2)).permute(0, 2, 3, 1)).relu()
        return planes

    def _level(self, planes: Tensor, level: int) -> Tensor:
        planes = self._residual_blocks(self[f"in{level}"](planes).relu(), f"down{level}")
        if f"in{level + 1}" in self:
            smaller = self._level(_fold(planes), level + 1)
            planes = planes + _unfold(self[f"out{level + 1}"](smaller))
            planes = self._residual_blocks(planes, f"up{level}")
        return planes

    def forward(self, planes: Tensor, *, quick: bool = False) -> Tensor:
        """Return the outputs; ``quick`` rounds all but the last layer to bfloat16."""
        with torch.autocast("cpu", enabled=quick):
            planes = self._level((planes - self.centre) / self.scale, 0)
        return _unfold(self["out0"](planes.float()))

    def adopt(self, matrices: unet.Weights) -> None:
        """Take the weights that `matrices` gave."""
        for name, layer in self.items():
            weight, bias = torch.tensor(matrices[name][:-1]), torch.tensor(matrices[name][-1])
            if name == "in0":
                weight, bias = weight * self.scale[:, None], bias + self.centre @ weight
            if layer.weight.ndim > 2:
                weight = weight.unflatten(0, (3, 3, -1)).permute(3, 2, 0, 1)
            layer.weight.data.copy_(weight if weight.ndim > 2 else weight.T)
            layer.bias.data.copy_(bias)

    def matrices(self) -> dict[str, np.ndarray]:
        """Return the weights as `unet.apply` takes them."""
        found = {}
        for name, layer in self.items():
            weight, bias = layer.weight.detach(), layer.bias.detach()
            weight = weight.permute(2, 3, 1, 0).flatten(0, 2) if weight.ndim > 2 else weight.T
            if name == "in0":
                weight = weight / self.scale[:, None]
                bias = bias - self.centre @ weight
            found[name] = torch.vstack([weight, bias]).numpy()
        return found


def _batch(chosen: list[Lesson], rng: np.random.Generator) -> Lesson:
    """Stack lessons as tensors, and mirror or transpose them."""
    flips, turn = [axis for axis in (1, 2) if rng.random() < 0.5], rng.random() < 0.3
    parts = (torch.from_numpy(np.stack(part)).flip(flips) for part in zip(*chosen, strict=True))
    return Lesson(
        *((part.transpose(1, 2) if turn else part).contiguous().float() for part in parts)
    )


def _inputs(batch: Lesson) -> Tensor:
    return torch.cat([_fold(batch.seen), batch.context], -1)


class _Clip(torch.autograd.Function):
    """Clips, and passes on the gradient wherever it leads back into the range."""

    @staticmethod
    def forward(context, values: Tensor, low: float, high: float) -> Tensor:
        clipped = values.clamp(low, high)
        context.beyond = values - clipped
        return clipped

    @staticmethod
    def backward(context, slope: Tensor) -> tuple:
        return slope * (slope * context.beyond >= 0), None, None


def losses(network: UNet, batch: Lesson) -> tuple[Tensor, Tensor]:
    """Return each frame's weighted squared error, and what its events have lost."""
    out = network(_inputs(batch), quick=True)
    first, weights = out.split([3, TERMS], -1)
    gate, amount, correction = first.unbind(-1)
    gate, amount = _Clip.apply(gate, 0, 1), (1 + amount.tanh()) / 2
    terms = (weights * batch.seen[..., 1 : 1 + TERMS]).sum(-1)
    correction = _Clip.apply(correction, -MOST_CORRECTION, MOST_CORRECTION)
    error = gate * (batch.gated + amount * terms) + amount * correction - batch.wanted
    lost = torch.zeros(len(error), 256).scatter_add(
        1, batch.labels.flatten(1).long(), (error * batch.probes).flatten(1)
    )
    count = torch.count_nonzero(lost.detach(), 1).clamp(min=1)
    events = functional.huber_loss(lost, 0 * lost, "none").sum(1) * 2 / count.sqrt()
    ours, apart = ((batch.weights * one**2).mean((1, 2)) for one in (error, batch.wanted))
    return ours + _BREACH_WEIGHT * (ours - apart).relu(), events


def fit(taught: list[Lesson], steps: int, start: unet.Weights | None = None) -> UNet:
    """Lower the loss by AdamW; from a ``start``, in smaller steps."""
    rng = np.random.default_rng(0)
    torch.manual_seed(0)

    def drawn(count: int) -> Lesson:
        return _batch([taught[at] for at in rng.integers(len(taught), size=count)], rng)

    network, rate = UNet(_inputs(drawn(256))), _RATE / 10 if start else _RATE
    if start:
        network.adopt(start)
    optimiser = torch.optim.AdamW(network.parameters(), rate, (0.9, 0.98), fused=True)
    schedule = torch.optim.lr_scheduler.OneCycleLR(
        optimiser, rate, steps, pct_start=0.05, anneal_strategy="linear", cycle_momentum=False
    )
    recent = np.zeros(2)
    for _ in (bar := trange(steps, mininterval=30)):
        errors, events = losses(network, drawn(_BATCH))
        optimiser.zero_grad()
        # The root keeps one frame from deciding a step.
        (10 * (1 + (errors + _EVENT_WEIGHT * events) / 5).sqrt()).mean().backward()
        nn.utils.clip_grad_norm_(network.parameters(), 3.0)
        optimiser.step()
        schedule.step()
        recent += (
            np.array([errors.detach().clamp(max=20).mean(), events.detach().mean()]) - recent
        ) / 300
        bar.set_postfix_str(f"error {recent[0]:.3f}, events {recent[1]:.4f}", refresh=False)
    given = _inputs(drawn(2))
    ours = unet.apply(given.numpy(), network.matrices())
    np.testing.assert_allclose(ours, network(given).detach(), atol=1e-3, rtol=1e-3)
    return network


def main() -> None:
    options = parser(__doc__)
    options.add_argument("--output", type=Path, help="by default in build/trained")
    options.add_argument("--refine", action="store_true", help="start from the shipped weights")
    arguments = options.parse_args()
    count, steps = (4, 50) if arguments.quick else (2700, 50_000)
    if arguments.refine:  # after a small change to the steps before it
        count, steps = -(-count // 3), steps // 10
    network = fit(gather(lessons, range(count)), steps, arguments.refine and merging.trained())
    output = arguments.output or destination(merging.TRAINED_FILE.name)
    np.savez_compressed(output, **network.matrices())


if __name__ == "__main__":
    main()
