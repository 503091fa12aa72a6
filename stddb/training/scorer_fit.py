"""Fit a ``Scorer`` to hits that are known to be right or wrong."""

import numpy as np
import torch
from torch.nn import functional

from stddb.runtime.arrays import Bools, Floats
from stddb.scoring.calibration import Features
from stddb.scoring.scorer import Scorer

UNITS = 12
DECAY = 4.0  # nats for each squared weight, against learning the hits by rote
_LINEAR_DECAY = 0.5
_STEPS = 200


def fit_scorer(features: Features, right: Bools, offsets: Floats, units: int = UNITS) -> Scorer:
    """Fit the scorer. ``offsets`` are added to the logits, and are not learnt."""
    rows = np.column_stack(list(features.values()))
    mean = rows.mean(axis=0)
    spread = rows.std(axis=0).clip(1e-3)
    inputs, targets, shifts = (
        torch.tensor(array, dtype=torch.float32)
        for array in ((rows - mean) / spread, right, offsets)
    )
    torch.manual_seed(0)
    hidden = torch.nn.Linear(len(mean), units)
    output = torch.nn.Linear(len(mean) + units, 1)
    optimiser = torch.optim.LBFGS(
        [*hidden.parameters(), *output.parameters()], max_iter=_STEPS, line_search_fn="strong_wolfe"
    )

    def loss() -> torch.Tensor:
        optimiser.zero_grad()
        logits = output(torch.hstack([inputs, hidden(inputs).tanh()]))[:, 0] + shifts
        total = functional.binary_cross_entropy_with_logits(logits, targets, reduction="sum")
        direct, through_units = output.weight[0].square().split([len(mean), units])
        total += DECAY * (hidden.weight.square().sum() + through_units.sum() / 10)
        (total := total + _LINEAR_DECAY * direct.sum()).backward()
        return total

    optimiser.step(loss)
    weights, biases, last, constant = (
        weight.detach().double().numpy() for weight in (*hidden.parameters(), *output.parameters())
    )
    # The standardising is folded into the weights.
    weights = weights / spread
    direct = last[0, : len(mean)] / spread
    lows, highs = np.percentile(rows, [0.05, 99.95], axis=0)
    return Scorer(
        np.array(list(features)),
        lows,
        highs,
        np.vstack([weights.T, biases - weights @ mean]),
        np.concatenate([direct, last[0, len(mean) :], constant - direct @ mean]),
    )
