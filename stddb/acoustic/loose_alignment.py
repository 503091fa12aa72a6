"""Forced alignment for a text that is only roughly what was said.

Any word may be skipped, and any sound between words may be passed over as filler. So a word is
placed only where it explains the sound better than "something else was said" does.
"""

from typing import NamedTuple

import numpy as np

from stddb.features.quantise import STEPS_PER_NAT
from stddb.runtime.arrays import Floats, Ints, copy_into, first_from, kernel

_STAY, _NEXT, _FROM_WORD, _SKIP = range(4)


class Penalties(NamedTuple):
    """In nats. On calls and Kichwa, nearby values time the same share of words to within 0.5%."""

    filler: float = 2.0  # a frame of speech that is in no word of the text
    gap: float = 2.0  # to begin a pause or filler
    skip: float = 3.0  # a word
    most: float = 7.0  # that a frame of a word can cost


class Placed(NamedTuple):
    """Of each word."""

    firsts: Ints  # frames; -1 if it was skipped
    lasts: Ints
    costs: Floats  # a frame, beyond the best phone's


@kernel
def place_words(
    posteriorgram: Ints, phones: Ints, word_starts: Ints, blocks: Ints, penalties: Penalties
) -> Placed:
    """Align the words of each block with its frames.

    Args:
        posteriorgram: quantised costs, (frames, phones), with silence as phone 0.
        word_starts: (words + 1,), into ``phones``. Every word has some.
        blocks: (n, 4), a range of words and a range of frames.
    """
    count = len(word_starts) - 1
    placed = Placed(np.full(count, -1), np.full(count, -1), np.zeros(count))
    for n in range(len(blocks)):
        first = blocks[n, 0]
        end = blocks[n, 1]
        rows = posteriorgram[blocks[n, 2] : blocks[n, 3]]
        # Each word's states follow a filler state, which has phone 0; one more filler ends them.
        fillers = np.empty(end - first + 1, np.int64)
        for k in range(len(fillers)):
            fillers[k] = word_starts[first + k] - word_starts[first] + k
        states = np.zeros(fillers[-1] + 1, np.int64)
        for k in range(end - first):
            word_phones = phones[word_starts[first + k] : word_starts[first + k + 1]]
            copy_into(states[fillers[k] + 1 :], word_phones)
        path = _viterbi(rows, states, fillers, penalties)
        for t in range(len(path)):
            if states[path[t]]:
                word = first + first_from(fillers, path[t], 0, len(fillers)) - 1
                if placed.firsts[word] < 0:
                    placed.firsts[word] = blocks[n, 2] + t
                placed.lasts[word] = blocks[n, 2] + t
                placed.costs[word] += _cost(rows[t], rows[t].min(), states[path[t]], penalties)
    for word in range(count):
        placed.costs[word] /= placed.lasts[word] - placed.firsts[word] + 1
    return placed


@kernel
def _cost(row: Ints, floor: int, phone: int, penalties: Penalties) -> float:
    nats = (row[phone] - floor) / STEPS_PER_NAT
    return min(nats, penalties.most if phone else penalties.filler)


@kernel
def _viterbi(rows: Ints, states: Ints, fillers: Ints, penalties: Penalties) -> Ints:
    """Return the state at each frame. A *gate* lies before each word, and takes no time to pass."""
    frames = len(rows)
    words = len(fillers) - 1
    moves = np.empty((frames, len(states)), np.int8)
    gate_moves = np.empty((frames + 1, words + 1), np.int8)
    costs = np.full(len(states), np.inf)
    gates = np.empty(words + 1)
    for t in range(frames + 1):
        for k in range(words + 1):
            best = 0.0 if t == k == 0 else costs[fillers[k]]
            move = _STAY
            if k and costs[fillers[k] - 1] < best:
                best = costs[fillers[k] - 1]
                move = _FROM_WORD
            if k and gates[k - 1] + penalties.skip < best:
                best = gates[k - 1] + penalties.skip
                move = _SKIP
            gates[k] = best
            gate_moves[t, k] = move
        if t == frames:
            break
        floor = rows[t].min()
        k = words
        for s in range(len(states) - 1, -1, -1):
            if states[s] == 0:
                entry = gates[k] + penalties.gap * (t > 0)
                k = k - 1
            else:
                entry = gates[k] if s == fillers[k] + 1 else costs[s - 1]
            moves[t, s] = _NEXT if entry < costs[s] else _STAY
            costs[s] = min(entry, costs[s]) + _cost(rows[t], floor, states[s], penalties)
    path = np.empty(frames, np.int64)
    k = words
    s = -1
    for t in range(frames - 1, -1, -1):
        if s < 0:  # at gate k
            while gate_moves[t + 1, k] == _SKIP:
                k -= 1
            s = fillers[k] - (gate_moves[t + 1, k] == _FROM_WORD)
        path[t] = s
        if moves[t, s] == _NEXT:
            is_first = states[s] == 0 or states[s - 1] == 0
            k = first_from(fillers, s + 1, 0, len(fillers)) - 1
            s = -1 if is_first else s - 1
    return path
