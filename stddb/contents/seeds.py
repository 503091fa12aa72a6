"""Strings of the network's phones that recur between the edges of words, more than by chance."""

from collections.abc import Collection, Iterator
from typing import NamedTuple

import numpy as np

from stddb.layers.corpus import Corpus, Shard
from stddb.layers.excerpts import Excerpts
from stddb.layers.front_end import posteriors
from stddb.layers.phone_text import ENDS, STARTS, TEXT
from stddb.layers.shard_rows import Layer
from stddb.phonetics.speller import CLOSES, OPENS
from stddb.runtime.arrays import Floats, Ints, kernel, sums_by
from stddb.scoring.hits import Hits

_EDGES = "edge_posteriors"
_FEWEST_PHONES = 4
_MOST_PHONES = 16
_SHORTEST_MS = 330
_LONGEST_MS = 1500
_LEAST_EDGE = 0.3
_LEAST_WEIGHT = 0.02
_LEAST_LONE_WEIGHT = 0.2
_PAUSE_MS = 270
_FIRST_PHONE_NATS = 3.0
COUNT_POWER = 0.7  # at 1, short and common words would lead; chosen on english-dev and mboshi-dev
MOST_PLACES = 200  # of one term


class Seed(NamedTuple):
    phones: Ints
    places: Hits  # scored by how surely each is one whole word; the surest first
    nats: float  # by which its count is above chance


class _Strings(NamedTuple):
    """Each place where a string of phones may be a whole word."""

    hashes: Ints
    rows: Ints
    lengths: Ints
    weights: Floats


class PhoneText:
    """The network's phones of a whole corpus, in time order, with the edges of its words."""

    def __init__(self, corpus: Corpus) -> None:
        parts = [_read(corpus, shard) for shard in corpus.shards[Layer.PHONES]]
        phones, tracks, starts_ms, ends_ms, edges = map(np.concatenate, zip(*parts, strict=True))
        order = np.argsort(tracks, kind="stable")
        self.phones, self.edges = phones[order], edges[order]  # of a word, before each phone
        self.places = Hits(tracks[order], starts_ms[order], ends_ms[order], self.edges)
        self._strings = _Strings(*_strings(self.phones, *self.places[1:3], self.edges))
        self._costs = np.cumsum(_bigram_costs(self.phones))

    def seeds(self, tracks: Collection[int] | None = None) -> Iterator[Seed]:
        """Yield those of one recording's tracks, or of all, the most striking first.

        The whole corpus's end with strings that come once, since a word is often heard in two ways.
        """
        strings = self._strings
        if tracks is not None:
            bounds = np.searchsorted(self.places.tracks, [min(tracks), max(tracks) + 1])
            within = slice(*np.searchsorted(strings.rows, bounds))
            strings = _Strings._make(column[within] for column in strings)
        if not len(strings.rows):
            return
        order = np.lexsort((-strings.weights, strings.hashes))
        _, firsts, sizes = np.unique(strings.hashes[order], return_index=True, return_counts=True)
        counts = sums_by(np.repeat(np.arange(len(sizes)), sizes), strings.weights[order], 0)
        is_kept = (sizes > 1) | (counts > _LEAST_LONE_WEIGHT if tracks is None else False)
        firsts = firsts[is_kept]
        counts = counts[is_kept]
        sizes = sizes[is_kept]
        rows, lengths = strings.rows[order[firsts]], strings.lengths[order[firsts]]
        # By chance, a string is as likely as the corpus's own phone bigram makes it.
        costs = self._costs[rows + lengths - 1] - self._costs[rows] + _FIRST_PHONE_NATS
        nats = np.log(counts) + costs - np.log(strings.weights.sum() + 1)
        repeats = counts - strings.weights[order[firsts]]
        ranking = np.lexsort((-nats, -(repeats.clip(0) ** COUNT_POWER) * nats))
        for n in ranking[nats[ranking] > 0]:
            chosen = order[firsts[n] : firsts[n] + min(sizes[n], MOST_PLACES)]
            at = strings.rows[chosen]
            last = strings.rows[chosen] + lengths[n] - 1
            places = self.places.take(at)._replace(ends_ms=self.places.ends_ms[last])
            yield Seed(
                self.phones[rows[n] : rows[n] + lengths[n]],
                places.scored(strings.weights[chosen]),
                nats[n],
            )


def _bigram_costs(phones: Ints) -> Floats:
    size = int(phones.max(initial=0)) + 1
    pairs = np.roll(phones, 1).astype(np.int32) * size + phones
    counts = np.bincount(pairs, minlength=size * size).reshape(size, size) + 0.25
    return -np.log(counts / counts.sum(axis=1, keepdims=True)).ravel()[pairs]


def _read(corpus: Corpus, shard: Shard) -> tuple[Ints, Ints, Ints, Ints, Floats]:
    text = shard.array(TEXT)
    rows = np.flatnonzero(shard.spans.mask(len(text)) & (text > 0))
    tracks = shard.spans.tracks[shard.spans.holding(rows)]
    starts_ms, ends_ms = (shard.array(name)[rows].astype(np.int64) for name in (STARTS, ENDS))
    edges = np.full(len(rows), 0.5)  # where the model cannot say, a word may begin anywhere
    if _EDGES in corpus.settings.frame_kinds:
        middles_ms = (starts_ms + ends_ms) // 2
        excerpts = Excerpts(corpus, Hits(tracks, middles_ms, middles_ms + 1, edges), 0)
        heard = posteriors({_EDGES: excerpts.frames(_EDGES)})
        at = excerpts.windows[:, 0]
        edges = (
            heard.edge_posteriors(OPENS, at) + np.roll(heard.edge_posteriors(CLOSES, at), 1)
        ) / 2
    is_after_a_pause = (starts_ms - np.roll(ends_ms, 1) > _PAUSE_MS) | (
        tracks != np.roll(tracks, 1)
    )
    is_after_a_pause[:1] = True
    return text[rows], tracks, starts_ms, ends_ms, np.where(is_after_a_pause, 1.0, edges)


@kernel
def _strings(
    phones: Ints, starts_ms: Ints, ends_ms: Ints, edges: Floats
) -> tuple[Ints, Ints, Ints, Floats]:
    """Return the candidate strings of phones.

    A string is weighed by the edges at its ends, and against those within it.
    """
    found = [(0, 0, 0, 0.0)]
    for first in range(len(phones)):
        weight = edges[first]
        code = 0
        kinds = 0
        for last in range(first, min(first + _MOST_PHONES, len(phones)) * (weight > _LEAST_EDGE)):
            weight *= 1 - edges[last] if last > first else 1.0
            length_ms = ends_ms[last] - starts_ms[first]
            length = last + 1 - first
            if weight < _LEAST_WEIGHT or length_ms > _LONGEST_MS:
                break
            code = code * 1_000_003 + int(phones[last])
            kinds += not (phones[first:last] == phones[last]).any()
            edge = edges[last + 1] if last + 1 < len(phones) else 1.0
            is_varied = kinds > 2  # unlike a ringing telephone, or laughter
            if (
                length >= _FEWEST_PHONES
                and length_ms >= _SHORTEST_MS
                and edge > _LEAST_EDGE
                and is_varied
            ):
                found.append((code, first, length, weight * edge))
    del found[0]  # it only gave the list its type
    return (
        np.array([string[0] for string in found], np.int64),
        np.array([string[1] for string in found], np.int64),
        np.array([string[2] for string in found], np.int64),
        np.array([string[3] for string in found], np.float64),
    )
