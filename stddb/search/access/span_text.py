"""The words in any span, for people to read: a transcript's, or else a rough guess."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from stddb.layers.corpus import Corpus
from stddb.layers.shard_rows import Layer
from stddb.runtime.arrays import Ints, concatenated_ranges
from stddb.runtime.parallel import core_count, even_slices, parallel_map
from stddb.scoring.hits import Hits
from stddb.search.access.examples import speech_within
from stddb.search.access.matched_text import MatchedText, with_words
from stddb.store.reader import Reader
from stddb.transcripts.rough_text import RoughWord, can_guess_words, rough_words

_CONTEXT_MS = 1500
_PIECE_MS = 8000  # the language is judged afresh for each
_PIECES_AT_ONCE = 32


class Line(NamedTuple):
    """Of a concordance."""

    before: str
    within: str
    after: str
    is_rough: bool
    is_checked: bool = False  # the words are Whisper's, heard for this hit


def concordance(reader: Reader, corpus: Corpus, places: Hits) -> list[Line]:
    """A track of -1 has nothing."""
    starts, ends = places.starts_ms, places.ends_ms
    return _lines(reader, corpus, places, [starts - _CONTEXT_MS, starts, ends, ends + _CONTEXT_MS])


def span_texts(reader: Reader, corpus: Corpus, places: Hits) -> list[str]:
    starts, ends = places.starts_ms, places.ends_ms
    return [line.within for line in _lines(reader, corpus, places, [starts, starts, ends, ends])]


def _lines(
    reader: Reader, corpus: Corpus, places: Hits, edges_ms: Sequence[np.ndarray]
) -> list[Line]:
    """Where nothing can be guessed, the phones that the model heard stand in for words."""
    can_guess = can_guess_words(corpus) and bool(corpus.shards[Layer.SOUND])
    sides = [places._replace(starts_ms=edges_ms[n], ends_ms=edges_ms[n + 1]) for n in range(3)]
    matched = [MatchedText.at(corpus, side) for side in sides]
    for side in matched[::2]:
        for n, hit in matched[1].worded.items():
            side.worded[n] = side.worded[n]._replace(hit_s=(hit.start_s, hit.end_s))
    if can_guess:
        matched = [side._replace(phones=[None] * places.size) for side in matched]
    lines = []
    for n, texts in enumerate(zip(*with_words(reader, matched), strict=True)):
        said = [
            (t or "") * bool(s.starts_ms[n] < s.ends_ms[n])
            for t, s in zip(texts, sides, strict=True)
        ]
        lines.append(Line._make([*said, False, False]))
    lacking = [n for n, line in enumerate(lines) if not any(line) and places.tracks[n] >= 0]
    if can_guess and lacking:
        whole = places._replace(starts_ms=edges_ms[0], ends_ms=edges_ms[3]).take(np.array(lacking))
        for n, words in zip(lacking, guessed_words(corpus, whole), strict=True):
            bounds = [(side.starts_ms[n], side.ends_ms[n]) for side in sides]
            said = [" ".join(w.text for w in words if a <= w.middle_ms < b) for a, b in bounds]
            lines[n] = Line._make([*said, bool(words), False])
    return lines


def guessed_words(corpus: Corpus, places: Hits) -> list[list[RoughWord]]:
    stretches = [speech_within(corpus, *place) for place in zip(*places[:3], strict=True)]
    owners: Ints = np.repeat(np.arange(places.size), [stretch.size for stretch in stretches])
    tracks, starts, ends, _ = Hits.joined(stretches)
    counts = -((starts - ends) // _PIECE_MS)
    owners, tracks, starts, ends = (
        np.repeat(column, counts) for column in (owners, tracks, starts, ends)
    )
    starts = starts + _PIECE_MS * concatenated_ranges(0 * counts, counts)
    pieces = Hits(tracks, starts, np.minimum(ends, starts + _PIECE_MS), np.zeros(len(tracks)))
    parts = parallel_map(
        lambda share: rough_words(corpus, pieces.take(share)),
        even_slices(pieces.size, max(core_count(), pieces.size // _PIECES_AT_ONCE)),
    )
    found = [list[RoughWord]() for _ in range(places.size)]
    for owner, words in zip(owners, (words for part in parts for words in part), strict=True):
        found[owner] += words
    return found
