"""The best phone transcript of a stretch of posteriors, with times."""

from typing import NamedTuple

import numpy as np

from stddb.acoustic.phone_states import Posteriors
from stddb.features.quantise import STEPS_PER_NAT
from stddb.runtime.arrays import Floats, Ints, kernel

_BEFORE, _SPIKE, _AFTER = range(3)
_NEW, _AGAIN = 3, 4  # moves that begin a phone: after another, or after itself


class DecoderWeights(NamedTuple):
    """Beside the spike head's 1. Chosen on held-out training speakers."""

    frame: float = 0.3
    bigram: float = 0.15
    bonus: float = 0.5  # nats for each phone


WEIGHTS = DecoderWeights()
_WITHOUT_SPIKES = DecoderWeights(frame=1.0, bigram=0.3, bonus=-1.0)


class TimedPhones(NamedTuple):
    phones: Ints  # silences are left out
    starts: Ints  # frames
    ends: Ints


def weights_for(posteriors: Posteriors) -> DecoderWeights:
    return WEIGHTS if len(posteriors.spikes) else _WITHOUT_SPIKES


def decode(posteriors: Posteriors, bigram: Floats) -> TimedPhones:
    """Viterbi search. ``bigram[a, b]`` is -log P(b | a), with silence as phone 0."""
    weights = weights_for(posteriors)
    transitions = (weights.bigram * bigram - weights.bonus).astype(np.float32)
    transitions[0, 0] = np.inf
    phones, begins = _viterbi(posteriors, transitions, weights.frame)
    starts = np.flatnonzero(begins)
    ends = np.append(starts, len(phones))[1:]
    spoken = phones[starts] > 0
    return TimedPhones(phones[starts][spoken], starts[spoken], ends[spoken])


@kernel
def _viterbi(posteriors: Posteriors, transitions: Floats, frame_weight: float) -> tuple[Ints, Ints]:
    """Return the phone at each frame, and whether it begins there."""
    frames, count = posteriors.phones.shape
    blank, spike = np.empty(count, np.float32), np.empty(count, np.float32)
    costs = np.full((3, count), np.inf)
    costs[_SPIKE, 0] = 0
    # Per frame and state: the state that it came from in the same phone, or how it began.
    moves = np.empty((frames, 3, count), np.uint8)
    entered_from = np.empty((frames, count), np.uint8)
    left_by = np.empty((frames, count), np.uint8)
    exits = np.empty(count)
    for t in range(frames):
        _state_costs(posteriors, t, frame_weight, blank, spike)
        for p in range(count):
            left_by[t, p] = _SPIKE if costs[_SPIKE, p] <= costs[_AFTER, p] else _AFTER
            exits[p] = costs[left_by[t, p], p]
        for p in range(count):
            entry = np.inf
            source = 0
            for other in range(count):
                if other != p and exits[other] + transitions[other, p] < entry:
                    entry = exits[other] + transitions[other, p]
                    source = other
            entered_from[t, p] = source
            before, inside = costs[_BEFORE, p], costs[_SPIKE, p]
            # A spike that runs on is one phone, so a doubled phone needs a blank between.
            doubled = costs[_AFTER, p] + transitions[p, p]
            again = exits[p] + transitions[p, p]
            costs[_AFTER, p] = exits[p] + blank[p]
            moves[t, _AFTER, p] = left_by[t, p]
            least = min(before, entry, again)
            moves[t, _BEFORE, p] = _BEFORE if least == before else _NEW + (least != entry)
            costs[_BEFORE, p] = least + blank[p]
            least = min(inside, before, entry, doubled)
            stayed = _SPIKE if least == inside else _BEFORE
            moves[t, _SPIKE, p] = (
                stayed if least == min(inside, before) else _NEW + (least != entry)
            )
            costs[_SPIKE, p] = least + spike[p]
    phones, begins = np.zeros(frames, np.uint8), np.zeros(frames, np.uint8)
    state, phone = divmod(count + int(np.argmin(costs[_SPIKE:])), count)
    for t in range(frames - 1, -1, -1):
        phones[t] = phone
        was_spike = state == _SPIKE
        state = int(moves[t, state, phone])
        if state >= _NEW:
            begins[t] = 1
            phone = int(entered_from[t, phone]) if state == _NEW else phone
            state = _AFTER if state == _AGAIN and was_spike else int(left_by[t, phone])
    return phones, begins


@kernel
def _state_costs(
    posteriors: Posteriors, t: int, frame_weight: float, blank: Floats, spike: Floats
) -> None:
    """Fill in each phone's cost at frame ``t``, in nats, outside its spike and in it."""
    has_spikes = len(posteriors.spikes) > 0
    scale = np.float32(frame_weight / STEPS_PER_NAT)
    for phone in range(len(blank)):
        blank[phone] = spike[phone] = posteriors.phones[t, phone] * scale
    if has_spikes:
        for phone in range(len(blank)):
            blank[phone] += posteriors.spikes[t, 0] / np.float32(STEPS_PER_NAT)
            spike[phone] += posteriors.spikes[t, phone] / np.float32(STEPS_PER_NAT)
    spike[0] = blank[0]  # silence has no spike
