"""Lower the loss on clips of the lessons, in stretches from which a run can resume."""

import copy
from collections.abc import Sequence
from typing import Any

import numpy as np
import torch
from tqdm import tqdm

from recipes.joining import clips
from recipes.joining.lessons import Lesson
from recipes.joining.muon import Muon
from recipes.joining.twin import Twin
from recipes.runs import SEED

# These were chosen in runs of 6,000 steps, on held-out movies and on the validation seeds of
# `recipes.experiments`.
RATE = 0.003  # of Muon, for the matrices
ADAM_RATE = RATE / 5  # for the biases, the facts and the last layer
EVENT_STRESS = 6.5  # an error in the height of a clear event costs so many times more
BIAS_WEIGHT = 0.3
HARM_WEIGHT = 4.0  # each decibel behind the data, or behind the frames apart, counts thrice
_WARM_UP, _COOLING = 100, 0.7  # steps in which the rate rises; the share of all in which it falls
_LARGEST_GRADIENT = 2.0
_EVENTFUL = 1.7  # a lesson with events is drawn so many times as often
_FIRST_ERROR, _MEMORY, _LARGEST_ERROR = 0.1, 0.75, 2.0  # of the running mean of a lesson's error

State = dict[str, Any]


class Fitting:
    """A network in training."""

    def __init__(self, lessons: Sequence[Lesson], steps: int) -> None:
        torch.manual_seed(SEED)
        self._lessons, self._steps = lessons, steps
        self.twin = Twin().to(memory_format=torch.channels_last)
        found = torch.cpu.get_capabilities()
        self._quick = any(found.get(name) for name in ("avx512_bf16", "amx_bf16", "bf16"))

        matrices, others = [], []
        for name, values in self.twin.named_parameters():
            is_matrix = values.ndim > 1 and not name.startswith(("facts", "out0"))
            (matrices if is_matrix else others).append(values)
        self._muon = Muon(matrices, RATE, torch.bfloat16 if self._quick else torch.float32)
        self._adam = torch.optim.Adam(others, ADAM_RATE, (0.9, 0.98), fused=True)
        self._parts = {"twin": self.twin, "muon": self._muon, "adam": self._adam}

        self._usual = torch.full((len(lessons),), _FIRST_ERROR)
        odds = [min(len(x.wanted), 8) ** 0.5 * (_EVENTFUL if len(x.events) else 1) for x in lessons]
        self._odds = np.array(odds) / sum(odds)

    def advance(self, start: int, stop: int) -> State:
        """Take these steps, and return all that is needed to go on from there."""
        for step in tqdm(range(start, stop), f"from step {start}", mininterval=60):
            self._step(step)
        state = {name: part.state_dict() for name, part in self._parts.items()}
        return copy.deepcopy(state | {"usual": self._usual})

    def restore(self, state: State) -> None:
        for name, part in self._parts.items():
            part.load_state_dict(state[name])
        self._usual = state["usual"]

    def _step(self, step: int) -> None:
        rng = np.random.default_rng([SEED, step])
        count, frames, side = clips.SHAPES[step % len(clips.SHAPES)]
        chosen = rng.choice(len(self._lessons), count, p=self._odds)
        batch = clips.batch(rng, [self._lessons[at] for at in chosen], frames, side)
        estimate = self.twin(batch.inputs, batch.facts, batch.miss, batch.own, quick=self._quick)
        losses = clips.Losses.of(estimate, batch)

        # A clip's error counts against that of its whole stack, as it does in the stack's decibels.
        errors, usual = losses.squared + EVENT_STRESS * losses.events, self._usual[chosen]
        harm = ((losses.squared + usual) / (losses.promised + usual)).log().relu()
        loss = 2 * (errors + usual).log() + BIAS_WEIGHT * losses.bias + HARM_WEIGHT * harm

        self.twin.zero_grad()
        loss.mean().backward()
        if not torch.nn.utils.clip_grad_norm_(self.twin.parameters(), _LARGEST_GRADIENT).isfinite():
            return  # one overflow must not end a run of an hour
        self._usual[chosen] = errors.detach().clamp(max=_LARGEST_ERROR).lerp(usual, _MEMORY)
        share = min((step + 1) / _WARM_UP, 1, (1 - step / self._steps) / _COOLING)
        for optimiser, rate in ((self._muon, RATE), (self._adam, ADAM_RATE)):
            optimiser.param_groups[0]["lr"] = share * rate
            optimiser.step()
