"""Guess pronunciations with a joint-sequence n-gram model.

A *graphone* is one letter with the zero, one or two phones that it stands for. The model is a
back-off n-gram over graphones, read from a word's end to its start because English endings
decide the vowels before them. ``g2p_training`` makes it.
"""

import unicodedata
from dataclasses import dataclass, fields
from functools import cache, cached_property
from pathlib import Path
from typing import BinaryIO

import numpy as np

from stddb.phonetics.cmudict import Pronunciation
from stddb.runtime.arrays import Array, Floats, Ints, first_from, kernel

BOUNDARY = 0  # the graphone that starts and ends every word
ORDER = 8
COST_STEPS_PER_NAT = 16
BUNDLED_PATH = Path(__file__).with_name("g2p.npz")
_BEAM = 24


@dataclass(frozen=True)
class G2P:
    """The n-grams as a trie, in breadth-first order with node 0 as the root."""

    letters: Array  # code points, sorted; an accent is a letter of its own
    sounds: Array  # per graphone: its phones, joined by spaces
    letter_starts: Ints  # letter i owns the graphones letter_starts[i]:letter_starts[i + 1]
    graphones: Ints  # per node: the n-gram's last graphone; siblings are sorted by it
    child_counts: Ints
    costs: Ints  # per node: -log P(last graphone | those before)
    backoffs: Ints  # per node: -log of its back-off weight as a context

    @classmethod
    def load(cls, file: Path | BinaryIO) -> "G2P":
        with np.load(file) as arrays:
            return cls(**arrays)

    def save(self, path: Path) -> None:
        np.savez_compressed(path, **{f.name: getattr(self, f.name) for f in fields(self)})

    def guess(self, word: str, count: int) -> list[tuple[Pronunciation, float]]:
        """Return up to ``count`` pronunciations with their probabilities, the likeliest first."""
        points = code_points(word)[::-1]
        letters = np.searchsorted(self.letters, points[np.isin(points, self.letters)])
        paths, costs = _beam_search(
            self.letter_starts[letters],
            self.letter_starts[letters + 1],
            (self._child_starts, self.graphones, self.costs, self.backoffs),
        )
        weights = np.exp((costs.min() - costs) / COST_STEPS_PER_NAT)
        guesses: dict[Pronunciation, float] = {}
        for path, weight in zip(paths, weights / weights.sum(), strict=True):
            if phones := tuple(" ".join(self.sounds[path[::-1]]).split()):
                guesses[phones] = guesses.get(phones, 0.0) + float(weight)
        return sorted(guesses.items(), key=lambda guess: -guess[1])[:count]

    @cached_property
    def _child_starts(self) -> Ints:
        return np.cumsum(np.r_[1, self.child_counts], dtype=np.int32)


def code_points(word: str) -> Ints:
    return np.frombuffer(unicodedata.normalize("NFD", word).encode("utf-32-le"), "<u4")


@cache
def bundled_model() -> G2P:
    return G2P.load(BUNDLED_PATH)


def _beam_search(firsts: Ints, lasts: Ints, trie: tuple[Ints, ...]) -> tuple[Ints, Floats]:
    """Return the best strings that take one graphone from each range, with their costs."""
    (root := np.full((1, ORDER + 1), -1, np.int32))[0, 0] = 0
    contexts, _ = _advance(root, BOUNDARY, BOUNDARY + 1, trie)
    paths = np.zeros((1, len(firsts)), np.int64)
    costs = np.zeros(1)
    for position, (first, last) in enumerate(zip(firsts.tolist(), lasts.tolist(), strict=True)):
        following, steps = _advance(contexts, first, last, trie)
        totals = costs.repeat(last - first) + steps
        best = totals.argsort(kind="stable")[:_BEAM]
        paths = paths[best // (last - first)]
        costs = totals[best]
        contexts = following[best]
        paths[:, position] = first + best % (last - first)
    return paths, costs + _advance(contexts, BOUNDARY, BOUNDARY + 1, trie)[1]


@kernel
def _advance(contexts: Ints, first: int, last: int, trie: tuple[Ints, ...]) -> tuple[Ints, Floats]:
    """Follow each context by each graphone of a range; return the new contexts and their costs.

    Column k of a context is the node of its last k graphones, or -1.
    """
    child_starts, graphones, costs, backoffs = trie
    following = np.full((len(contexts) * (last - first), ORDER + 1), -1, np.int32)
    steps = np.zeros(len(following))
    for n in range(len(following)):
        graphone = first + n % (last - first)
        following[n, 0] = 0
        for length in range(ORDER):
            node = contexts[n // (last - first), length]
            if node < 0:
                break
            end = int(child_starts[node + 1])
            child = first_from(graphones, graphone, int(child_starts[node]), end)
            if child < end and graphones[child] == graphone:
                steps[n] = costs[child]
                following[n, length + 1] = child
            else:
                steps[n] += backoffs[node]
    return following, steps
