"""The twin of `compute.joining.network` in PyTorch, which is what is trained."""

import numpy as np
import torch
from torch import Tensor, nn

from napari_nlden.compute.joining import evidence
from napari_nlden.compute.joining.network import MOST_OPENING, OPENING_MISS, REACHES, TERM_SCALE

WIDTHS = (32, 48, 64)
OUTPUTS = 4 + len(evidence.TERMS)
INPUTS = 4 * len(evidence.PIXEL_INPUTS) + len(evidence.CELL_INPUTS)


def _fold(x: Tensor) -> Tensor:
    *first, height, width, _ = x.shape
    blocks = x.reshape(*first, height // 2, 2, width // 2, -1).transpose(-3, -2)
    return blocks.reshape(*first, height // 2, width // 2, -1)


def _unfold(x: Tensor) -> Tensor:
    *first, height, width, _ = x.shape
    blocks = x.reshape(*first, height, width, 2, -1).transpose(-3, -2)
    return blocks.reshape(*first, 2 * height, 2 * width, -1)


class Block(nn.Module):
    """A residual block, on clips shaped (clips, frames, Y, X, channels)."""

    def __init__(self, width: int, reach: int) -> None:
        super().__init__()
        self.reach = reach
        self.spatial = nn.Conv2d(width, width, 3, padding=1)
        self.mix = nn.Linear(width, width)

    def forward(self, x: Tensor) -> Tensor:
        given, reach, part = x, self.reach, x.shape[-1] // 3
        if reach:
            early, late, rest = x.split([part, part, x.shape[-1] - 2 * part], -1)
            before = torch.cat([early[:, 1 : reach + 1].flip(1), early[:, :-reach]], 1)
            after = torch.cat([late[:, reach:], late[:, -reach - 1 : -1].flip(1)], 1)
            given = torch.cat([before, after, rest], -1)
        units = self.spatial(given.flatten(0, 1).permute(0, 3, 1, 2)).permute(0, 2, 3, 1)
        return x + self.mix(units.relu()).view_as(x)


class Twin(nn.ModuleDict):
    def __init__(self) -> None:
        super().__init__()
        inputs, outputs = INPUTS, OUTPUTS
        for level, width in enumerate(WIDTHS):
            self[f"in{level}"] = nn.Linear(inputs, width)
            self[f"facts{level}"] = nn.Linear(len(evidence.FACTS), width, bias=False)
            self[f"out{level}"] = nn.Linear(width, 4 * outputs)
            for way in (f"down{level}", f"up{level}"):
                self[way] = nn.Sequential(*(Block(width, reach) for reach in REACHES.get(way, ())))
            inputs, outputs = 4 * width, width
        with torch.no_grad():  # it starts near the prediction
            self["out0"].weight *= 0.1

    def _level(self, x: Tensor, facts: Tensor, level: int) -> Tensor:
        x = self[f"in{level}"](x) + self[f"facts{level}"](facts)[:, :, None, None]
        x = self[f"down{level}"](x)
        if level + 1 < len(WIDTHS):
            x = self[f"up{level}"](x + _unfold(self._level(_fold(x), facts, level + 1)))
        return self[f"out{level}"](x)

    def forward(
        self, inputs: Tensor, facts: Tensor, miss: Tensor, own: Tensor, *, quick: bool = True
    ) -> Tensor:
        """Return the change of the prediction over σ; ``quick`` computes layers in bfloat16."""
        with torch.autocast("cpu", enabled=quick):
            outputs = self._level(inputs, facts, 0)
        first, weights = outputs.split([16, 4 * len(evidence.TERMS)], -1)
        choice, gate, amount, correction = (
            first.unflatten(-1, (4, 4)).movedim(-2, 0).contiguous().float()
        )
        details = inputs[..., 4 * evidence.TERMS.start : 4 * evidence.TERMS.stop]
        terms = (weights * details) @ torch.eye(4).repeat(len(evidence.TERMS), 1)
        base = torch.sigmoid(2 * choice - 1) * own
        opening = ((miss - base) / OPENING_MISS).square().clamp(max=MOST_OPENING)
        added = amount.sigmoid() * (correction + TERM_SCALE * terms)
        return base + torch.sigmoid(2 * gate - 2 + opening) * (miss - base) + added

    def arrays(self) -> dict[str, np.ndarray]:
        """Return the weights as `network.estimate` takes them."""
        found = {}
        for name, values in self.state_dict().items():
            order = (2, 3, 1, 0) if values.ndim == 4 else tuple(reversed(range(values.ndim)))
            found[name.removesuffix(".weight")] = values.permute(order).numpy().copy()
        return found
