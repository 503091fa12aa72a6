"""The training loop. It runs for a set time, and keeps a checkpoint to resume from."""

from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from time import monotonic

import numpy as np
import torch
from torch import Tensor, nn

from stddb.runtime.arrays import Floats
from stddb.training.flat_start import first_labels
from stddb.training.muon import Muon
from stddb.training.task import Task
from stddb.training.utterance import Labels, Utterance
from stddb.training.validation import phone_error_rate, relabel

_PEAK_RATE = 3e-3
_WARM_UP = 0.01
_DECAY_FROM = 0.35
_REALIGN_AT = (0.15, 0.5)  # shares of the time; untranscribed speech joins at the last
_CHECKS = 15
_MOST_CHECKED = 400  # held-out utterances
_LONGEST_UNSAVED_S = 180.0


@dataclass
class TrainingState:
    """How far training has come."""

    seconds: float = 0.0
    steps: int = 0
    realignments: int = 0
    errors: list[float] = field(default_factory=list)  # held-out phone error at each check


class Trainer:
    def __init__(
        self,
        task: Task,
        phone_count: int,
        utterances: list[Utterance],
        held_out: list[Utterance],
        checkpoint: Path,
    ) -> None:
        self._task = task
        self.network = task.network
        self.state = TrainingState()
        self._utterances = utterances
        self._phone_count = phone_count
        self._checkpoint = checkpoint
        self._held_out = held_out[:: len(held_out) // _MOST_CHECKED + 1]
        self._optimisers = _optimisers(self.network)
        self._best_weights = _copy_weights(self.network)
        if checkpoint.exists():
            self._load()
        else:
            self._labels = first_labels(utterances, self._phone_count)

    @property
    def unaligned(self) -> list[Utterance]:
        """Utterances whose transcript is too long for their sound."""
        pairs = zip(self._utterances, self._labels, strict=True)
        return [utterance for utterance, labels in pairs if utterance.words and labels is None]

    def log_priors(self) -> Floats:
        phones = np.concatenate([labels.phones for labels in self._labels if labels is not None])
        counts = np.bincount(phones, minlength=self._phone_count) + 10
        return np.log(counts / counts.sum())

    def run(self, budget_s: float, on_step: Callable[[TrainingState], None]) -> None:
        """Train until the time is used, and leave the network at its best check."""
        state = self.state
        self._task.use_labels(self._utterances, self._labels)
        torch.manual_seed(state.steps)
        random = np.random.default_rng(state.steps)
        origin = monotonic() - state.seconds
        checked_at = state.seconds
        while state.seconds < budget_s:
            share = state.seconds / budget_s
            if state.realignments < np.searchsorted(_REALIGN_AT, share):
                self._realign()
            self._step(random, _learning_rate(share))
            state.steps += 1
            state.seconds = monotonic() - origin
            due_at = checked_at + min(budget_s / _CHECKS, _LONGEST_UNSAVED_S)
            if state.seconds >= min(due_at, budget_s):
                self._check()
                checked_at = monotonic() - origin
            on_step(state)
        self.network.load_state_dict(self._best_weights)

    def _step(self, random: np.random.Generator, rate: float) -> None:
        self._task.batch_loss(random).backward()
        torch.nn.utils.clip_grad_norm_(self.network.parameters(), 2.0)
        for optimiser in self._optimisers:
            optimiser.param_groups[0]["lr"] = rate
            optimiser.step()
            optimiser.zero_grad()

    def _realign(self) -> None:
        self.state.realignments += 1
        is_last = self.state.realignments == len(_REALIGN_AT)
        self._labels = relabel(self._task, self._utterances, self.log_priors(), self_label=is_last)
        self._task.use_labels(self._utterances, self._labels)

    def _check(self) -> None:
        errors = self.state.errors
        errors.append(phone_error_rate(self._task, self._held_out))
        if errors[-1] == min(errors):
            self._best_weights = _copy_weights(self.network)
        self._save()

    def _save(self) -> None:
        saved = {
            "standing": vars(self.state),
            "weights": self.network.state_dict(),
            "best_weights": self._best_weights,
            "optimisers": [optimiser.state_dict() for optimiser in self._optimisers],
            "labels": [row and torch.from_numpy(np.stack(row)) for row in self._labels],
        }
        unfinished = self._checkpoint.with_suffix(".part")
        torch.save(saved, unfinished)
        unfinished.replace(self._checkpoint)

    def _load(self) -> None:
        saved = torch.load(self._checkpoint, weights_only=True)
        self.state = TrainingState(**saved["standing"])
        self._best_weights = saved["best_weights"]
        self.network.load_state_dict(saved["weights"])
        for optimiser, state in zip(self._optimisers, saved["optimisers"], strict=True):
            optimiser.load_state_dict(state)
        self._labels = [None if row is None else Labels(*row.numpy()) for row in saved["labels"]]


def _optimisers(network: nn.Module) -> list[torch.optim.Optimizer]:
    """Muon for the hidden matrices, where it needs far fewer steps than Adam; Adam elsewhere."""
    named = list(network.named_parameters())
    matrices = {name for name, weight in named if weight.ndim == 2 and "head" not in name}
    return [
        Muon([weight for name, weight in named if name in matrices], _PEAK_RATE, weight_decay=0.1),
        torch.optim.AdamW(
            [weight for name, weight in named if name not in matrices],
            betas=(0.9, 0.98),
            weight_decay=0.01,
        ),
    ]


def _learning_rate(share: float) -> float:
    return _PEAK_RATE * min(0.05 + share / _WARM_UP, 1.0, (1.01 - share) / (1 - _DECAY_FROM))


def _copy_weights(network: nn.Module) -> dict[str, Tensor]:
    return {name: weight.clone() for name, weight in network.state_dict().items()}
