"""Kaldi's lattices as text, compact or not. Their times come from counting transition ids."""

import math
import re
from collections import defaultdict
from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np

from stddb.errors import StddbError
from stddb.methods.lattice.graph import Lattice
from stddb.methods.lattice.validation import in_time_order, ordered
from stddb.phonetics.timed_words import is_word
from stddb.runtime.progress import log

_WEIGHT = r"[^\s,]+,[^\s,]+(?:,[\d_]*)?"
SIGNATURE = re.compile(
    rf"^[ \t]*\d+[ \t]+\d+[ \t]+(?:\d+[ \t]+)?[^\s,]+[ \t]+{_WEIGHT}[ \t]*$", re.MULTILINE
)
BINARY_SIGNATURE = re.compile(rb"\S+ (\0B)?\xd6\xfd\xb2\x7e")
_ROW = re.compile(rf"(\d+)(?:\s+(\d+)\s+(?:(\d+)\s+)??([^\s,]+))?(?:\s+({_WEIGHT}))?")
_END = "end"
_GUESSED_WORD_MS = 400


class _Arc(NamedTuple):
    source: str
    target: str
    label: str
    graph_cost: float
    acoustic_cost: float
    frames: int
    is_one_frame: bool  # as in a lattice that is not compact


def parse_lattices(
    origin: str, text: str, symbols: Mapping[str, str], frame_s: float, acoustic_scale: float
) -> Iterator[tuple[str, Lattice]]:
    """Yield each lattice with its key. ``symbols`` gives the words of labels that are numbers."""
    untimed = []
    for key, arcs in _entries(origin, text).items():
        try:
            lattice = _lattice(arcs, symbols, round(1000 * frame_s), acoustic_scale)
        except ValueError as error:
            raise StddbError(f"{origin}: the lattice {key!r} is refused: {error}") from error
        untimed += [] if any(arc.frames for arc in arcs) else [key]
        yield key, lattice
    if untimed:
        log.warning("%s: %r has no transition ids, so its times are guesses", origin, untimed[0])


def _entries(origin: str, text: str) -> dict[str, list[_Arc]]:
    entries: dict[str, list[_Arc]] = {}
    arcs = None
    follows_blank = True
    for number, line in enumerate(map(str.strip, text.split("\n")), 1):
        row = _ROW.fullmatch(line)
        if line and follows_blank and (row is None or line.isdigit()):
            if line in entries:
                raise StddbError(f"{origin}, line {number}: the key {line!r} is used twice")
            arcs = entries[line] = []
        elif line:
            if arcs is None or row is None or (arc := _arc(*row.groups())) is None:
                expected = "a key" if arcs is None else "'source target word graph,acoustic,ids'"
                raise StddbError(f"{origin}, line {number}: expected {expected}")
            arcs.append(arc)
        follows_blank = not line
    return entries


def _arc(
    source: str, target: str | None, transition: str | None, label: str | None, weight: str | None
) -> _Arc | None:
    """Return one line's arc. A final state gets an arc to one common end."""
    graph, acoustic, ids = [*(weight or "0,0").split(","), ""][:3]
    try:
        costs = float(graph), float(acoustic)
    except ValueError:
        return None
    frames = int(transition != "0") if transition else ids.count("_") + bool(ids)
    arc = _Arc(source, target or _END, label or "0", *costs, frames, transition is not None)
    return arc if all(map(math.isfinite, costs)) else None


def _lattice(
    arcs: list[_Arc], symbols: Mapping[str, str], frame_ms: int, acoustic_scale: float
) -> Lattice:
    if all(arc.target != _END for arc in arcs):
        raise ValueError("it has no path, for it has no final state")
    starts, ends, labels, *costs, frames, is_one_frame = zip(*arcs, strict=True)
    numbers = {name: number for number, name in enumerate(dict.fromkeys(starts + ends))}
    sources, targets = (np.array([numbers[name] for name in names]) for names in (starts, ends))
    order = ordered(list(numbers), sources, targets, 0, numbers[_END])
    scores = -(np.array(costs[0]) + acoustic_scale * np.array(costs[1]))[order.arcs]
    words = np.array(_words(labels, symbols), object)[order.arcs]
    lattice = Lattice(order.nodes, order.sources, order.targets, words, scores).weighted(scores)
    durations = frame_ms * np.array(frames)[order.arcs]
    lattice = lattice.timed_by(durations if any(frames) else _GUESSED_WORD_MS * lattice.is_spoken)
    return in_time_order(_whole_words(lattice) if any(is_one_frame) else lattice)


def _words(labels: tuple[str, ...], symbols: Mapping[str, str]) -> list[str]:
    texts = {label: label for label in labels if label != "0"}
    if all(map(str.isdigit, texts)):
        if missing := [label for label in texts if label not in symbols]:
            raise ValueError(
                f"no word is known for its label {missing[0]}; give --symbols words.txt"
            )
        texts = {label: symbols[label] for label in texts}
    words = {label: text for label, text in texts.items() if is_word(text)}
    return [words.get(label, "") for label in labels]


def _whole_words(lattice: Lattice) -> Lattice:
    """Let a word's arc run on to wherever the next word begins, where each arc is a frame."""
    last = len(lattice.times_ms) - 1
    # From each node, by silent arcs alone: the chance of coming to each node that opens a word.
    onward: list[defaultdict[int, float]] = [defaultdict(float) for _ in lattice.times_ms]
    onward[last][last] = 1
    arcs: defaultdict[tuple[int, int, str], float] = defaultdict(float)
    rows = zip(*lattice[1:], lattice.choices(), strict=True)
    for source, target, word, posterior, choice in reversed(list(rows)):
        for node, chance in onward[target].items():
            if word:
                arcs[source + 1, node + 1, word] += posterior * chance
            onward[source][source if word else node] += choice * chance
    arcs.update({(0, node + 1, ""): chance for node, chance in onward[0].items()})
    sources, targets, words = zip(*sorted(arcs), strict=True)
    nodes, links = np.unique([sources, targets], return_inverse=True)
    posteriors = np.array([arcs[key] for key in sorted(arcs)])
    times_ms = np.append(0, lattice.times_ms)[nodes]
    return Lattice(times_ms, links[0], links[1], np.array(words, object), posteriors)
