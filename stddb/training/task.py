"""What the trainer needs of a network and its training speech."""

from collections.abc import Iterator, Sequence
from typing import Protocol

import torch
from numpy.random import Generator
from torch import Tensor, nn
from torch.nn import functional

from stddb.runtime.arrays import Floats
from stddb.training.utterance import UNKNOWN, Labels, Utterance

BATCH_FRAMES = 4096


class Task(Protocol):
    @property
    def network(self) -> nn.Module: ...

    def use_labels(self, utterances: Sequence[Utterance], labels: Sequence[Labels | None]) -> None:
        """Batches are drawn from these from now on."""

    def batch_loss(self, random: Generator) -> Tensor: ...

    def log_posteriors(self, utterances: Sequence[Utterance]) -> Iterator[tuple[Floats, Floats]]:
        """Yield the posteriors of the frame and spike heads, for each whole utterance."""

    def files(self, learnt: Sequence[Utterance]) -> dict[str, bytes]:
        """Return the network, as the files of a model folder."""

    def description(self) -> dict[str, object]:
        """The fields of ``model.json`` that say how the network is run."""


def fast_arithmetic() -> torch.autocast:
    """Use bfloat16 where the processor has it; emulated, it would be slower than float32."""
    native = getattr(torch.cpu, "_is_avx512_bf16_supported", lambda: False)()
    return torch.autocast("cpu", torch.bfloat16, enabled=native)


def frame_loss(logits: Tensor, labels: Tensor, smoothing: float = 0.0) -> Tensor:
    """Return the sum over frames, of which those labelled UNKNOWN add nothing."""
    return functional.cross_entropy(
        logits, labels.long(), ignore_index=UNKNOWN, reduction="sum", label_smoothing=smoothing
    )


def ctc_loss(logits: Tensor, lengths: Sequence[int], sequences: Sequence[Sequence[int]]) -> Tensor:
    """Return the sum over clips. ``logits`` is (frames, clips, classes)."""
    return functional.ctc_loss(
        logits.log_softmax(dim=2),
        torch.tensor([label for sequence in sequences for label in sequence], dtype=torch.long),
        torch.tensor(lengths),
        torch.tensor([len(sequence) for sequence in sequences]),
        reduction="sum",
        zero_infinity=True,
    )


def phone_loss(by_frame: Tensor, spikes: Tensor, edges: Tensor) -> Tensor:
    """Return the losses of the three heads that every network has, weighed together."""
    return by_frame + 2 * spikes + 0.5 * edges
