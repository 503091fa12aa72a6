"""The Muon optimiser (Jordan and others, 2024), in a precision that the processor has.

PyTorch's own always multiplies in bfloat16, which is twenty times slower where it is emulated.
"""

from collections.abc import Iterable

import torch
from torch import Tensor

from stddb.training.task import fast_arithmetic

_MOMENTUM = 0.95
_QUINTIC, _ITERATIONS = (3.4445, -4.775, 2.0315), 5  # of Newton and Schulz's iteration
_ADAM_RMS = 0.2  # of a usual AdamW update, so that the two can share a learning rate


class Muon(torch.optim.Optimizer):
    """For matrices: Nesterov momentum, with each update made nearly orthogonal."""

    def __init__(self, matrices: Iterable[Tensor], lr: float, weight_decay: float) -> None:
        super().__init__(matrices, {"lr": lr, "weight_decay": weight_decay})

    @torch.no_grad()
    def step(self, closure: None = None) -> None:  # type: ignore[override]
        (group,) = self.param_groups
        for weight in (weight for weight in group["params"] if weight.grad is not None):
            if not (state := self.state[weight]):
                state["momentum_buffer"] = torch.zeros_like(weight)
            momentum = state["momentum_buffer"]
            momentum.lerp_(weight.grad, 1 - _MOMENTUM)
            update = _orthogonalised(weight.grad.lerp(momentum, _MOMENTUM))
            weight.mul_(1 - group["lr"] * group["weight_decay"])
            weight.sub_(update, alpha=group["lr"] * _ADAM_RMS * max(weight.shape) ** 0.5)


def _orthogonalised(matrix: Tensor) -> Tensor:
    if len(matrix) > matrix.shape[1]:
        return _orthogonalised(matrix.T).T
    linear, cubic, quintic = _QUINTIC
    matrix = matrix / matrix.norm().clamp(min=1e-7)
    with fast_arithmetic():
        for _ in range(_ITERATIONS):
            gram = matrix @ matrix.T
            factor = torch.addmm(gram, gram, gram, beta=cubic, alpha=quintic)
            matrix = torch.addmm(matrix, factor, matrix, beta=linear)
    return matrix
