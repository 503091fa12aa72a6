"""From a lattice of pieces of words to one of words, and its best text."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from stddb.methods.lattice.graph import Lattice
from stddb.phonetics.timed_words import Word
from stddb.phonetics.words import split_words
from stddb.runtime.arrays import Array, Ints, kernel

_OPENS = "\u2581"  # marks the first piece of a word
_FAINTEST_PIECE = 1e-3
_FAINTEST_PATH = 1e-5
_FAINTEST_WORD = 0.01
_SHORTEST_WORD_MS = 20
_SHORTEST_PAUSE_MS = 100
_SAME_TIME_MS = 160  # as a boundary of the best text
# A word is written if it is likelier than this: one too many is less harm than one missing.
_WORTH_WRITING = 0.35


class _Node(NamedTuple):
    """They sort in the order of any path."""

    piece_node: int  # where the next word begins
    time_ms: int


class _Begun(NamedTuple):
    """A word, as far as some paths have spelt it."""

    start: _Node
    end_ms: int
    text: str


_Arc = tuple[_Node, _Node, str]


def word_lattice(pieces: Lattice, texts: Sequence[str]) -> tuple[list[Word], Lattice | None]:
    """Return the words with the fewest expected errors, and their lattice; None, if it has none.

    The lattice's words have no capitals or punctuation, so that those do not divide a posterior.

    Args:
        texts: of each label of the pieces. That of label 0 is empty.
    """
    masses: defaultdict[_Arc, float] = defaultdict(float)
    for arc, mass in _word_arcs(pieces.pruned(_FAINTEST_PIECE), texts):
        masses[arc] += mass
    written = _connected(masses)
    plain = {text: " ".join(split_words(text)) for text in set(written.labels)}
    lattice = written._replace(labels=np.array([plain[text] for text in written.labels], object))
    confidences = lattice.agreeing(np.arange(len(lattice.labels))).clip(0, 1)
    gains = np.where(lattice.is_spoken, confidences - _WORTH_WRITING, 0)
    path = lattice.best_path(gains + 0.01 * np.log(lattice.choices()))
    if not lattice.is_spoken[path].any():
        return [], None
    boundaries_ms = np.append(lattice.times_ms[lattice.sources[path]], lattice.times_ms[-1])
    words = _words(lattice, written.labels, path[lattice.is_spoken[path]], confidences)
    times_ms = _snapped(lattice.times_ms, lattice.sources, lattice.targets, boundaries_ms)
    return words, lattice._replace(times_ms=times_ms).merged_by_time().pruned(_FAINTEST_WORD)


def _word_arcs(pieces: Lattice, texts: Sequence[str]) -> Iterator[tuple[_Arc, float]]:
    """Yield each word or pause that some paths have, with their probability."""
    begun: list[defaultdict[_Begun, float]] = [defaultdict(float) for _ in pieces.times_ms]
    before_all = _Node(-1, -_SHORTEST_WORD_MS)
    begun[0][_Begun(before_all, 0, "")] = 1.0
    times_ms = pieces.times_ms.tolist()
    columns = pieces.sources, pieces.targets, pieces.labels, pieces.choices()
    for source, target, label, choice in zip(*(own.tolist() for own in columns), strict=True):
        piece = texts[label]
        for word, before in begun[source].items():
            mass = before * choice
            if mass < _FAINTEST_PATH:
                continue
            if piece.startswith(_OPENS) or (piece and word.start == before_all):
                start = _Node(source, max(times_ms[source], word.start.time_ms + _SHORTEST_WORD_MS))
                yield from ((arc, mass) for arc in _closed(word, start))
                following = _Begun(start, times_ms[target], piece.lstrip(_OPENS))
            else:
                is_said = any(map(str.isalnum, piece))  # a full stop may come long after its word
                end_ms = times_ms[target] if is_said else word.end_ms
                following = _Begun(word.start, end_ms, word.text + piece)
            begun[target][following] += mass
    end_ms = max(times_ms[-1], *(word.start.time_ms + _SHORTEST_WORD_MS for word in begun[-1]))
    for word, mass in begun[-1].items():
        yield from ((arc, mass) for arc in _closed(word, _Node(len(times_ms), end_ms)))


def _closed(word: _Begun, following: _Node) -> list[_Arc]:
    """Return a word, and any pause between it and the next."""
    end_ms = max(word.end_ms, word.start.time_ms + _SHORTEST_WORD_MS)
    if not word.text or following.time_ms - end_ms < _SHORTEST_PAUSE_MS:
        return [(word.start, following, word.text)]
    pause = following._replace(time_ms=end_ms)
    return [(word.start, pause, word.text), (pause, following, "")]


def _connected(masses: dict[_Arc, float]) -> Lattice:
    """Return the lattice of those arcs that lie on whole paths."""
    nodes = sorted({node for arc in masses for node in arc[:2]})
    numbers = {node: number for number, node in enumerate(nodes)}
    arcs = sorted(masses)
    return Lattice(
        np.array([node.time_ms for node in nodes]),
        np.array([numbers[arc[0]] for arc in arcs]),
        np.array([numbers[arc[1]] for arc in arcs]),
        np.array([arc[2] for arc in arcs], object),
        np.array([masses[arc] for arc in arcs]),
    ).pruned(0)


def _words(lattice: Lattice, written: Array, arcs: Ints, confidences: Array) -> list[Word]:
    """Return those arcs as words, each with the likeliest capitals and punctuation."""
    starts_s = lattice.times_ms[lattice.sources] / 1000
    ends_s = lattice.times_ms[lattice.targets] / 1000
    words: list[Word] = []
    for arc in arcs.tolist():
        middle_s = (starts_s[arc] + ends_s[arc]) / 2
        near = np.flatnonzero((starts_s <= middle_s) & (middle_s <= ends_s))
        ways: defaultdict[str, float] = defaultdict(float)
        for other in near[lattice.labels[near] == lattice.labels[arc]]:
            ways[written[other]] += lattice.posteriors[other]
        times_s = float(starts_s[arc]), float(ends_s[arc])
        text = max(ways, key=ways.__getitem__)
        words.append(Word(1, *times_s, text, round(float(confidences[arc]), 4)))
    return words


@kernel
def _snapped(times_ms: Ints, sources: Ints, targets: Ints, boundaries_ms: Ints) -> Ints:
    """Move nodes to the boundaries that they are near, so that a word's many timings merge."""
    snapped = times_ms.copy()
    for node in range(len(times_ms)):
        nearest = boundaries_ms[np.abs(boundaries_ms - times_ms[node]).argmin()]
        if abs(nearest - times_ms[node]) <= _SAME_TIME_MS:
            snapped[node] = nearest
    for arc in range(len(sources)):
        snapped[targets[arc]] = max(snapped[targets[arc]], snapped[sources[arc]] + 1)
    return snapped
