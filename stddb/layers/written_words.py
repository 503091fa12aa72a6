"""The transcripts' words as the index holds them: with their places, phones and spellings."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from stddb.acoustic.spotting import Pronunciations
from stddb.layers.corpus import Corpus, Shard
from stddb.layers.phone_text import (
    EDGES,
    ENDS,
    MOST_UNCERTAINTY,
    SPELLINGS,
    STARTS,
    TEXT,
    UNCERTAINTIES,
    spelling_code,
)
from stddb.layers.shard_rows import Layer
from stddb.phonetics.speller import CLOSES, OPENS
from stddb.runtime.arrays import Array, Ints, concatenated_ranges, kernel
from stddb.scoring.hits import Hits

_BLOCK_PHONES = 96


class WrittenWords(NamedTuple):
    places: Hits  # scored by their confidence
    said: Pronunciations
    codes: Ints  # of their spellings
    groups: Ints  # the range of rows that each was read from; those of one follow each other

    @classmethod
    def joined(cls, parts: Iterable["WrittenWords"]) -> "WrittenWords":
        none = np.zeros(0, np.int64)
        empty = cls(Hits.joined([]), Pronunciations(none, none, none.reshape(0, 2)), none, none)
        places, said, codes, groups = zip(empty, *parts, strict=True)
        firsts = np.cumsum([0, *(len(own.phones) for own in said)])
        moved = (own._replace(bounds=own.bounds + n) for own, n in zip(said, firsts, strict=False))
        whole = Pronunciations._make(map(np.concatenate, zip(*moved, strict=True)))
        return cls(Hits.joined(places), whole, np.concatenate(codes), np.concatenate(groups))

    def take(self, rows: Array | slice) -> "WrittenWords":
        places = self.places.take(rows)
        return WrittenWords(places, self.said.take(rows), self.codes[rows], self.groups[rows])


def words_at(corpus: Corpus, places: Hits) -> tuple[WrittenWords, Ints]:
    """Return the words that touch each place, and the place of each group.

    A place has a group for each transcript and each voice of its track.
    """
    parts = []
    owners: list[Ints] = [np.zeros(0, np.int64)]
    for shard in corpus.shards[Layer.WORDS]:
        own, bounds = shard.spans.of_tracks(places.tracks)
        if len(own):
            edges, starts_ms, ends_ms, text = map(shard.array, (EDGES, STARTS, ENDS, TEXT))
            sought = places.starts_ms[own], places.ends_ms[own]
            ranges = word_rows(edges, starts_ms, ends_ms, text, bounds, *sought)
            groups = sum(map(len, owners)) + np.arange(len(own))
            parts.append(_whole_words(shard, ranges, places.tracks[own], groups))
            owners.append(own)
    return WrittenWords.joined(parts), np.concatenate(owners)


def sampled_words(corpus: Corpus, tracks: Ints, most_phones: int) -> WrittenWords:
    """Return words from all over some tracks, which no change of shards or order alters."""
    shards = corpus.shards[Layer.WORDS]
    spans = np.concatenate(
        [np.zeros((0, 4), np.int64)]
        + [
            np.stack([spans.tracks, spans.lengths, spans.firsts, 0 * spans.firsts + n], axis=1)
            for n, spans in enumerate(shard.spans for shard in shards)
        ]
    )
    spans = spans[np.isin(spans[:, 0], tracks)]
    own_tracks, lengths, firsts, owners = spans[np.lexsort((spans[:, 1], spans[:, 0]))].T
    # Blocks are spread evenly over all the spans end to end, and cut where those part.
    bounds = np.append(0, np.cumsum(lengths))
    step = max(_BLOCK_PHONES, bounds[-1] * _BLOCK_PHONES // most_phones)
    blocks = np.arange(0, bounds[-1] if step > _BLOCK_PHONES else 0, step)
    cuts = np.unique(
        np.concatenate([bounds, blocks, (blocks + _BLOCK_PHONES).clip(max=bounds[-1])])
    )
    pieces = np.stack([cuts[:-1], cuts[1:]], axis=1)[cuts[:-1] % step < _BLOCK_PHONES]
    span = np.searchsorted(bounds, pieces[:, 0], "right") - 1
    ranges = pieces + (firsts - bounds[:-1])[span, None]
    chosen = (np.flatnonzero(owners[span] == n) for n in range(len(shards)))
    words = WrittenWords.joined(
        _whole_words(shard, ranges[own], own_tracks[span[own]], own)
        for shard, own in zip(shards, chosen, strict=True)
        if len(own)
    )
    return words.take(np.argsort(words.groups, kind="stable"))


def texts_by_code(corpus: Corpus) -> dict[int, str]:
    """Return the transcripts' words, plainly, by the codes of their spellings."""
    if SPELLINGS not in corpus.derived:
        written = corpus.written_words()
        # "Its" and "it's" have one code, which stands for the commoner.
        by_count = sorted(written, key=lambda text: (written[text].times, text))
        corpus.derived[SPELLINGS] = {spelling_code(text): text for text in by_count}
    return corpus.derived[SPELLINGS]


def _whole_words(shard: Shard, ranges: Ints, tracks: Ints, groups: Ints) -> WrittenWords:
    """Return the words that lie wholly within some ranges of rows."""
    sizes = ranges[:, 1] - ranges[:, 0]
    rows = concatenated_ranges(ranges[:, 0], sizes)
    owners = np.arange(len(ranges)).repeat(sizes)
    edges = shard.array(EDGES)[rows]
    firsts = np.flatnonzero(edges & OPENS)
    closing = np.append(np.flatnonzero(edges & CLOSES), len(rows))
    lasts = closing[np.searchsorted(closing, firsts)]
    is_whole = np.append(owners, -1)[lasts] == owners[firsts]
    firsts = firsts[is_whole]
    lasts = lasts[is_whole]
    places = Hits(
        tracks[owners[firsts]],
        shard.array(STARTS)[rows[firsts]].astype(np.int64),
        shard.array(ENDS)[rows[lasts]].astype(np.int64),
        1 - shard.array(UNCERTAINTIES)[rows[firsts]] / MOST_UNCERTAINTY,
    )
    said = Pronunciations(shard.array(TEXT)[rows], edges, np.stack([firsts, lasts + 1], axis=1))
    return WrittenWords(places, said, shard.array(SPELLINGS)[rows[firsts]], groups[owners[firsts]])


@kernel
def word_rows(
    edges: Ints,
    starts_ms: Ints,
    ends_ms: Ints,
    text: Ints,
    bounds: Ints,
    froms_ms: Ints,
    tos_ms: Ints,
) -> Ints:
    """Return, within each pair of ``bounds``, the rows of the words that share time with a span."""
    ranges = np.zeros((len(bounds), 2), np.int64)
    for n in range(len(bounds)):
        low = bounds[n, 0]
        high = bounds[n, 1]
        while low < high:
            middle = (low + high) >> 1
            # A separator has no time, and always follows a phone.
            if ends_ms[middle - (text[middle] == 0 and middle > 0)] <= froms_ms[n]:
                low = middle + 1
            else:
                high = middle
        while high < bounds[n, 1] and starts_ms[high] < tos_ms[n]:
            high += 1
        if high > low:
            while low > bounds[n, 0] and not edges[low] & OPENS:
                low -= 1
            while high < bounds[n, 1] and text[high - 1] and not edges[high - 1] & CLOSES:
                high += 1
        ranges[n, 0] = low
        ranges[n, 1] = high
    return ranges
