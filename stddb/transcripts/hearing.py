"""What is heard at some places of a corpus: their words, or else a guess at them."""

from collections.abc import Collection, Sequence
from typing import NamedTuple

import numpy as np

from stddb.audio.closed_spans import remainder
from stddb.layers.corpus import Corpus
from stddb.layers.phone_text import ENDS, STARTS, TEXT, phones_within
from stddb.layers.places import Span, spans_of
from stddb.layers.shard_rows import Layer
from stddb.runtime.grouping import grouped
from stddb.scoring.hits import Hits
from stddb.store.machine_words import heard_spans
from stddb.store.reader import Searchable
from stddb.store.sources import ROUGH
from stddb.transcripts.reading import SourcedWord, text_of, words_in
from stddb.transcripts.rough_text import can_guess_words, guessed_words

_CONTEXT_MS = 1500


class Unsaved(NamedTuple):
    """What a recogniser has heard of some passages, which only the cache holds."""

    words: dict[str, list[SourcedWord]]  # by recording
    places: Hits  # of those passages


class Line(NamedTuple):
    """A hit among the words around it."""

    before: str
    within: str
    after: str
    is_rough: bool
    is_checked: bool  # the words are those of a recogniser that was asked to check the hit


NOTHING_UNSAVED = Unsaved({}, Hits.joined([]))


def heard_words(
    reader: Searchable,
    corpus: Corpus,
    places: Hits,
    unsaved: Unsaved = NOTHING_UNSAVED,
    *,
    fills_gaps: bool = False,
) -> list[list[SourcedWord]]:
    """Return the words of each place. One that no recogniser heard gets a rough guess.

    Args:
        fills_gaps: whether a place that has some words gets a guess at the rest as well.
    """
    found = words_in(reader, spans_of(corpus, places), unsaved.words)
    lacking = [n for n, words in enumerate(found) if fills_gaps or not words]
    if not (lacking and can_guess_words(corpus)):
        return found
    listened_to = _listened_to(reader, corpus, places.take(np.array(lacking)))
    written = Hits.joined([corpus.transcript_spans(), unsaved.places, listened_to])
    owners, gaps = [], []
    for n in lacking:
        track, start_ms, end_ms, _ = (column[n] for column in places)
        near = (written.tracks == track) & (written.starts_ms < end_ms)
        near &= written.ends_ms > start_ms
        taken = zip(written.starts_ms[near], written.ends_ms[near], strict=True)
        for gap in remainder((start_ms, end_ms), taken):
            owners.append(n)
            gaps.append((track, *gap))
    columns = np.array(gaps, np.int64).reshape(-1, 3).T
    guesses = guessed_words(corpus, Hits._make([*columns, np.zeros(len(gaps))]))
    for n, words in zip(owners, guesses, strict=True):
        found[n] += [SourcedWord(word, ROUGH) for word in words]
    return [sorted(words, key=lambda sourced: sourced.word.start_s) for words in found]


def _listened_to(reader: Searchable, corpus: Corpus, places: Hits) -> Hits:
    """Return what recognisers heard of those recordings. Where they wrote nothing, it is noise."""
    rows = []
    for borrow, own_ids in reader.by_file({span.recording_id for span in spans_of(corpus, places)}):
        names = {own_id: name for name, own_id in own_ids.items()}
        with borrow() as connection:
            for own_id, channel, *span in heard_spans(connection, names):
                rows.append((corpus.tracks_of(names[own_id]).get(channel, -1), *span))
    return Hits._make([*np.array(rows, np.int64).reshape(-1, 3).T, np.zeros(len(rows))])


def heard_texts(
    reader: Searchable, corpus: Corpus, places: Hits, unsaved: Unsaved = NOTHING_UNSAVED
) -> list[str]:
    """Return the text of each place. Where nothing can be guessed, phones stand in for words."""
    texts = list(map(text_of, heard_words(reader, corpus, places, unsaved)))
    phones = _stand_ins(corpus, places)
    return [text or spelt or "" for text, spelt in zip(texts, phones, strict=True)]


def concordance(
    reader: Searchable,
    corpus: Corpus,
    places: Hits,
    unsaved: Unsaved = NOTHING_UNSAVED,
    checkers: Collection[str] = (),
) -> list[Line]:
    """Return a line for each place. That of a track of -1 is empty.

    Args:
        checkers: the names of the recognisers that were asked to check these places.
    """
    numbers = np.flatnonzero(places.tracks >= 0)
    known = places.take(numbers)
    wide = known.widened(_CONTEXT_MS)
    sides = wide._replace(ends_ms=known.starts_ms), known, wide._replace(starts_ms=known.ends_ms)
    stand_ins = zip(*(_stand_ins(corpus, side) for side in sides), strict=True)
    around = heard_words(reader, corpus, wide, unsaved)
    lines = [Line("", "", "", False, False)] * places.size
    for n, span, words, phones in zip(
        numbers, spans_of(corpus, known), around, stand_ins, strict=True
    ):
        by_side = grouped((_side_of(span, sourced), sourced) for sourced in words)
        texts = [text_of(by_side.get(side, ())) if words else phones[side] for side in range(3)]
        is_rough = any(source == ROUGH for _, source in words)
        is_checked = any(source.name in checkers for _, source in by_side.get(1, ()))
        lines[n] = Line._make([*(text or "" for text in texts), is_rough, is_checked])
    return lines


def _side_of(span: Span, sourced: SourcedWord) -> int:
    """Return 0 for a word before the span, 1 for one in it, and 2 for one after it."""
    if sourced.word.is_in(span.start_s, span.end_s):
        return 1
    return 0 if sourced.word.middle_s < span.start_s else 2


def _stand_ins(corpus: Corpus, places: Hits) -> list[str | None]:
    return [None] * places.size if can_guess_words(corpus) else phones_at(corpus, places)


def phones_at(corpus: Corpus, places: Hits) -> list[str | None]:
    """Return the phones that the network heard at each place, with spaces between."""
    names = corpus.settings.speller.phones
    texts: list[str | None] = [None] * places.size
    for shard in corpus.shards[Layer.PHONES]:
        owners, bounds = shard.spans.of_tracks(places.tracks)
        rows = shard.array(TEXT), shard.array(STARTS), shard.array(ENDS)
        said, counts = phones_within(
            *rows, bounds, places.starts_ms[owners], places.ends_ms[owners]
        )
        spelt = [names[phone] for phone in said.tolist()]
        ends = np.cumsum(counts).tolist()
        for owner, count, end in zip(owners.tolist(), counts.tolist(), ends, strict=True):
            texts[owner] = " ".join(spelt[end - count : end]) or None
    return texts


class MatchedText(NamedTuple):
    """What a list of hits needs for its column ``matched``: words if there are any, else phones."""

    phones: list[str | None]
    worded: dict[int, Span]  # the hits whose tracks have words, by their numbers

    @classmethod
    def at(cls, corpus: Corpus, places: Hits) -> "MatchedText":
        tracks = enumerate(places.tracks.tolist())
        numbers = [n for n, track in tracks if track >= 0 and corpus.word_sources[track]]
        spans = spans_of(corpus, places.take(np.array(numbers, int)))
        return cls(phones_at(corpus, places), dict(zip(numbers, spans, strict=True)))


def with_words(reader: Searchable, lists: Sequence[MatchedText]) -> list[list[str | None]]:
    """Return the column of each list. The words of all are read at once."""
    words = iter(words_in(reader, [span for own in lists for span in own.worded.values()]))
    columns = [list(own.phones) for own in lists]
    for column, own in zip(columns, lists, strict=True):
        for n in own.worded:
            column[n] = text_of(next(words)) or column[n]
    return columns
