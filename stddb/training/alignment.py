"""Forced alignment: when each phone of a known transcript was said."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from stddb.runtime.arrays import Bools, Floats, Ints, kernel

SILENCE = 0
_BAND = 2048  # states kept in play, so that memory grows with length and not with its square
_PAUSE_PENALTY = 2.0


class StateChain(NamedTuple):
    """A transcript as states to pass in order, with an optional silence around each word."""

    phones: Ints  # per state
    parts: Ints  # per state: which part of its phone it is
    tokens: Ints  # per state: its phone's place in the transcript, or -1 for a silence

    @classmethod
    def of(cls, words: Sequence[Sequence[int]], parts: int) -> "StateChain":
        phones = np.array([SILENCE, *(phone for word in words for phone in (*word, SILENCE))])
        spoken = phones != SILENCE
        repeats = np.where(spoken, parts, 1)
        firsts = np.repeat(np.cumsum(repeats) - repeats, repeats)
        tokens = np.where(spoken, np.cumsum(spoken) - 1, -1)
        return cls(phones.repeat(repeats), np.arange(len(firsts)) - firsts, tokens.repeat(repeats))


def align(scores: Floats, columns: Ints, optional: Bools) -> Ints | None:
    """Return the best state for each frame, or None if the frames are too few for the states.

    ``scores[t, columns[s]]`` is the log likelihood of state ``s`` at frame ``t``.
    """
    if len(scores) == 0 or len(scores) < np.count_nonzero(~optional):
        return None
    path = _viterbi(np.ascontiguousarray(scores, np.float32), columns, optional, _BAND)
    return path if len(path) else None


@kernel
def _viterbi(scores: Floats, columns: Ints, optional: Bools, band: int) -> Ints:
    frames, states = len(scores), len(columns)
    width = min(states, band)
    moves = np.zeros((frames, width), np.int8)
    lows = np.zeros(frames, np.int64)
    # Two cells of padding stand before state 0; the path sets out from the second.
    best = np.full(states + 2, -np.inf)
    best[1] = 0.0
    low = 0
    for t in range(frames):
        leader = low
        lead = -np.inf
        for s in range(low + width - 1, low - 1, -1):
            score = best[s + 2]
            move = 0
            entry = best[s + 1] - (_PAUSE_PENALTY if optional[s] else 0.0)
            if entry > score:
                score = entry
                move = 1
            if s > 0 and optional[s - 1] and best[s] > score:
                score = best[s]
                move = 2
            best[s + 2] = score + scores[t, columns[s]]
            moves[t, s - low] = move
            if best[s + 2] > lead:
                leader = s
                lead = best[s + 2]
        lows[t] = low
        best[low : low + 2] = -np.inf
        centred = max(leader - width // 2, states - width - 2 * (frames - 1 - t))
        low = max(low, min(centred, low + 2, states - width))
    s = states - 1
    if states > 1 and optional[s] and best[s + 1] > best[s + 2]:
        s -= 1
    path = np.empty(frames if best[s + 2] > -np.inf else 0, np.int64)
    for t in range(len(path) - 1, -1, -1):
        path[t] = s
        s -= moves[t, s - lows[t]]
    return path
