"""Run the network being trained over whole utterances, to realign and to score it."""

import numpy as np
import torch
from rapidfuzz.distance import Levenshtein

from stddb.runtime.arrays import Floats, Ints
from stddb.training.alignment import SILENCE, StateChain, align
from stddb.training.network import TICKS_PER_FRAME
from stddb.training.task import Task
from stddb.training.utterance import Labels, Utterance

SHORTEST_PHONE = 3  # ticks
_PRIOR_WEIGHT = 0.7  # without it, realigning lets silence and common phones swallow the rest


def spiked_phones(spikes: Floats) -> Ints:
    best = spikes.argmax(axis=1)
    return best[(best != SILENCE) & (np.diff(best, prepend=SILENCE) != 0)]


def phone_error_rate(task: Task, utterances: list[Utterance]) -> float:
    decoded = (spiked_phones(spikes).tolist() for _, spikes in task.log_posteriors(utterances))
    said = [utterance.phones for utterance in utterances]
    return sum(map(Levenshtein.distance, said, decoded)) / sum(map(len, said))


def relabel(
    task: Task, utterances: list[Utterance], log_priors: Floats, *, self_label: bool
) -> list[Labels | None]:
    """Align each transcript anew. With ``self_label``, what is heard serves for a missing one."""
    labels: list[Labels | None] = []
    for utterance, (by_frame, spikes) in zip(
        utterances, task.log_posteriors(utterances), strict=True
    ):
        words = utterance.words
        if self_label and not words:
            words = tuple((int(phone),) for phone in spiked_phones(spikes))
        chain = StateChain.of(words, SHORTEST_PHONE)
        scores = _per_tick(by_frame - _PRIOR_WEIGHT * log_priors)
        path = align(scores, chain.phones, chain.phones == SILENCE) if words else None
        found = None if path is None else Labels.of(chain, path)
        labels.append(found if utterance.words or found is None else found.without_words())
    return labels


def _per_tick(scores: Floats) -> Floats:
    columns = torch.from_numpy(scores.T[None].astype(np.float32))
    stretched = torch.nn.functional.interpolate(columns, None, TICKS_PER_FRAME, "linear")
    return stretched[0].T.numpy()
