"""Pronunciations as a prefix tree, for the word decoder."""

import hashlib
import io
from collections.abc import Iterable, Sequence
from functools import cache
from pathlib import Path
from typing import NamedTuple

import numpy as np

from stddb.phonetics import cmudict
from stddb.phonetics.language_model import NO_WORD, english_language_model
from stddb.phonetics.speller import CLOSES, OPENS
from stddb.runtime.arrays import Floats, Ints
from stddb.runtime.user_cache import cached_or_made


class LexiconEntry(NamedTuple):
    word: int
    phones: Sequence[int]
    edges: Sequence[int]
    cost: float  # of the word with no context

    @classmethod
    def of(cls, word: int, phones: Sequence[int], cost: float) -> "LexiconEntry":
        edges = [0] * len(phones)
        edges[0] += OPENS
        edges[-1] += CLOSES
        return cls(word, phones, edges, cost)


class LexiconTree(NamedTuple):
    """Node 0 is the root, and children follow each other. Each entry ends in a leaf of its own."""

    children: Ints  # (nodes + 1,): node n has those from children[n] to children[n + 1]
    phones: Ints  # (nodes,)
    edges: Ints
    words: Ints  # of a leaf; NO_WORD elsewhere
    lookahead: Floats  # the least cost of the entries below

    @classmethod
    def of(cls, entries: Iterable[LexiconEntry]) -> "LexiconTree":
        nodes = [(0, 0, NO_WORD, 0.0)]
        children = [1]
        waiting = [(0, sorted(entries, key=lambda entry: entry.cost))]
        for depth, below in waiting:  # which grows, breadth first
            groups: dict[tuple[int, int, int], list[LexiconEntry]] = {}
            for entry in below:
                word = entry.word if depth + 1 == len(entry.phones) else NO_WORD
                groups.setdefault((entry.phones[depth], entry.edges[depth], word), []).append(entry)
            for key, group in groups.items():
                nodes.append((*key, group[0].cost))
                waiting.append((depth + 1, group if key[2] == NO_WORD else []))
            children.append(len(nodes))
        columns = zip(*nodes, strict=True)
        kinds = np.uint8, np.uint8, np.int32, np.float32
        return cls(np.array(children, np.int32), *map(np.array, columns, kinds))

    def beside(self, other: "LexiconTree") -> "LexiconTree":
        """Return both as one, in which the other's root is node ``len(self.phones) + 1``."""
        root = len(self.phones) + 1
        # An unused node lies between them, so that this tree's last range keeps its end.
        rest = (np.concatenate([a, a[:1], b]) for a, b in zip(self[1:], other[1:], strict=True))
        return LexiconTree._make([np.append(self.children, other.children + root), *rest])


@cache
def english_tree(phones: tuple[str, ...]) -> LexiconTree:
    """Return the tree of the language model's words.

    It takes a second or two to build, so a copy is cached.
    """
    sources = Path(__file__), *map(cmudict.sphinx_file, ("cmudict-en-us.dict", "en-us.lm.bin"))
    stamp = repr(
        [phones, *((source.stat().st_size, source.stat().st_mtime_ns) for source in sources)]
    )
    name = f"lexicon-{hashlib.sha256(stamp.encode()).hexdigest()[:16]}"
    with np.load(io.BytesIO(cached_or_made(name, lambda: _saved_tree(phones)))) as arrays:
        return LexiconTree(**arrays)


def _saved_tree(phones: tuple[str, ...]) -> bytes:
    model = english_language_model()
    numbers = {phone: n for n, phone in enumerate(phones)}
    costs = model.trigrams.costs.tolist()
    tree = LexiconTree.of(
        LexiconEntry.of(number, [numbers[phone] for phone in said], costs[number])
        for word, said in cmudict.entries()
        if (number := model.numbers.get(word)) is not None
    )
    np.savez(saved := io.BytesIO(), **tree._asdict())
    return saved.getvalue()
