"""Find a phrase in a window, and each word in it: Viterbi search of a graph of its readings.

The phrase may begin and end anywhere. A frame of speech earns a fixed gain and pays its phone's
cost, so a match cannot win by being squeezed into few frames.
"""

from collections.abc import Sequence
from functools import reduce
from itertools import chain
from typing import NamedTuple

import numpy as np

from stddb.features.quantise import STEPS_PER_NAT
from stddb.runtime.arrays import Floats, Ints, kernel

START = -1  # as a predecessor
FRAME_GAIN, MOST_NATS, FILLER_NATS = 2.0, 7.0, 0.5  # the last, for speech between its words

WordNumbers = Sequence[int]  # of one reading


class PhraseGraph(NamedTuple):
    """Each state is a phone of a word, or else a pause. It loops, and follows its predecessors."""

    phones: Ints
    words: Ints  # -1 for a pause
    offsets: Ints  # (states + 1,), into ``predecessors``, which all come earlier
    predecessors: Ints
    finals: Ints

    @classmethod
    def of(
        cls, tokens: Sequence[Sequence[WordNumbers]], said: Sequence[Sequence[Ints]]
    ) -> "PhraseGraph":
        """Build a phrase's graph.

        Each token may be read in several ways. ``said`` has each word's pronunciations.
        """
        states: list[tuple[int, int, list[int]]] = []

        def after(ends: list[int], word: int) -> list[int]:
            if ends != [START]:
                states.append((0, -1, ends))
                ends = [*ends, len(states) - 1]
            lasts = []
            for phones in said[word]:
                for n, phone in enumerate(phones.tolist()):
                    states.append((phone, word, [len(states) - 1] if n else ends))
                lasts.append(len(states) - 1)
            return lasts

        ends = [START]
        for readings in tokens:
            ends = [state for reading in readings for state in reduce(after, reading, ends)]
        phones, words, before = zip(*states, strict=True)
        offsets = np.cumsum([0, *map(len, before)])
        return cls._make(
            np.array(c, np.int64) for c in (phones, words, offsets, [*chain(*before)], ends)
        )


class WordPlaces(NamedTuple):
    """Each is (windows, words). A word of a reading that was not chosen has the first row -1."""

    firsts: Ints
    lasts: Ints
    gains: Floats  # in nats. Filler counts against the word before it


@kernel
def align_phrase(posteriorgram: Ints, windows: Ints, graph: PhraseGraph) -> WordPlaces:
    shape = len(windows), graph.words.max() + 1
    aligned = WordPlaces(np.full(shape, -1), np.full(shape, -1), np.zeros(shape))
    for n in range(len(windows)):
        gains = _gains(posteriorgram[windows[n, 0] : windows[n, 1]])
        path = _best_path(gains, graph)
        owed = 0.0
        for t in range(len(path) - 1, -1, -1):
            if path[t] != START:
                word = graph.words[path[t]]
                owed = owed + gains[t, graph.phones[path[t]]]
                if word >= 0:
                    aligned.firsts[n, word] = row = windows[n, 0] + t
                    aligned.lasts[n, word] = max(row, aligned.lasts[n, word])
                    aligned.gains[n, word] += owed
                    owed = 0.0
    return aligned


@kernel
def _gains(rows: Ints) -> Floats:
    gains = np.empty(rows.shape)
    for t in range(len(rows)):
        floor = rows[t].min()
        for phone in range(rows.shape[1]):
            gains[t, phone] = FRAME_GAIN * (rows[t, 0] > floor) - min(
                (rows[t, phone] - floor) / STEPS_PER_NAT, MOST_NATS
            )
        gains[t, 0] = -min((rows[t, 0] - floor) / STEPS_PER_NAT, FILLER_NATS)
    return gains


@kernel
def _best_path(gains: Floats, graph: PhraseGraph) -> Ints:
    """Return the state at each frame, and START outside the phrase."""
    scores = np.full(len(graph.phones), -np.inf)
    best = -np.inf
    last = -1
    state = START
    sources = np.empty((len(gains), len(scores)), np.int16)
    for t in range(len(gains)):
        for s in range(len(scores) - 1, -1, -1):
            score = scores[s]
            source = s
            for k in range(graph.offsets[s], graph.offsets[s + 1]):
                before = graph.predecessors[k]
                entry = 0.0 if before == START else scores[before]
                if entry > score:
                    score = entry
                    source = before
            scores[s] = score + gains[t, graph.phones[s]]
            sources[t, s] = source
        for s in graph.finals:
            if scores[s] > best:
                best = scores[s]
                last = t
                state = s
    path = np.full(len(gains), START)
    while state != START:
        path[last] = state
        state = int(sources[last, state])
        last = last - 1
    return path
