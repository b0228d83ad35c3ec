"""The Muon optimiser (Jordan et al., 2024). PyTorch's own takes no convolution's weights."""

from collections.abc import Iterable

import torch
from torch import Tensor

_MOMENTUM = 0.93
_DECAY = 0.02
_NEWTON_SCHULZ = (3.4445, -4.775, 2.0315)  # Jordan's coefficients
_ITERATIONS = 5


class Muon(torch.optim.Optimizer):
    """Steps along each matrix's orthogonalised momentum."""

    def __init__(self, weights: Iterable[Tensor], rate: float, dtype: torch.dtype) -> None:
        super().__init__(weights, {"lr": rate})
        self._dtype = dtype

    @torch.no_grad()
    def step(self) -> None:
        (group,) = self.param_groups
        for weight in group["params"]:
            momentum = self.state[weight].setdefault("momentum", torch.zeros_like(weight))
            momentum.lerp_(weight.grad, 1 - _MOMENTUM)
            direction = weight.grad.lerp(momentum, _MOMENTUM).reshape(len(weight), -1)
            direction = _orthogonalised((direction / (direction.norm() + 1e-9)).to(self._dtype))
            weight.mul_(1 - _DECAY * group["lr"])
            weight.sub_(direction.reshape(weight.shape), alpha=group["lr"])


def _orthogonalised(x: Tensor) -> Tensor:
    """Bring the singular values of a matrix, which are at most 1, close to 1."""
    if len(x) > x.shape[1]:
        return _orthogonalised(x.T).T
    a, b, c = _NEWTON_SCHULZ
    for _ in range(_ITERATIONS):
        gram = x @ x.T
        x = torch.addmm(x, torch.addmm(gram, gram, gram, beta=b, alpha=c), x, beta=a)
    return x
