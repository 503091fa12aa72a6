"""The best words that there are for a span: a transcript's, Whisper's, or else a rough guess."""

from collections.abc import Sequence

import numpy as np

from stddb.layers.corpus import Corpus
from stddb.layers.shard_rows import SPHINX, WHISPER, Layer
from stddb.phonetics.timed_words import Word
from stddb.phonetics.words import joined_words
from stddb.scoring.hits import Hits
from stddb.search.access.examples import speech_within
from stddb.search.access.span_text import Line, guessed_words
from stddb.search.verification.evidence import words_at
from stddb.store.coverage import BY_SPHINX, SourcedWord, readable_words
from stddb.store.reader import Reader
from stddb.transcripts.listener import Listener, Texts, find_passages
from stddb.transcripts.passages import Passage
from stddb.transcripts.rough_text import can_guess_words

ROUGH = "rough"  # as a source
_CONTEXT_MS = 900
_COVERED_SHARE = 0.8  # of a passage's length, since it has some silence at each end


def unwritten_passages(reader: Reader, corpus: Corpus, places: Hits) -> list[list[Passage]]:
    """Return the passages within each place that neither a person nor Whisper has written down."""
    if not corpus.shards[Layer.SOUND]:
        return [[] for _ in range(places.size)]
    stretches = [speech_within(corpus, *place) for place in zip(*places[:3], strict=True)]
    found, spans = (
        iter(find_passages(reader, corpus, Hits.joined(stretches))),
        corpus.transcript_spans(),
    )
    spans = spans.take(spans.scores > BY_SPHINX)
    return [
        [
            p
            for _ in range(parts.size)
            for p in next(found)
            if not is_covered(p, spans.take(spans.tracks == track))
        ]
        for track, parts in zip(places.tracks, stretches, strict=True)
    ]


def is_covered(passage: Passage, spans: Hits) -> bool:
    """``spans`` are those of its track."""
    starts, ends = (ms.clip(passage.start_ms, passage.end_ms) for ms in spans[1:3])
    return bool((ends - starts).sum() >= _COVERED_SHARE * (passage.end_ms - passage.start_ms))


def words_within(reader: Reader, corpus: Corpus, place: Hits, texts: Texts) -> list[SourcedWord]:
    """Return the words whose middles lie in one place. ``texts`` are of the passages there."""
    (name, channel), (start_s, end_s) = corpus.tracks[place.tracks[0]], np.ravel(place[1:3]) / 1000
    with reader.borrow() as connection:
        stored = readable_words(connection, [name], float(start_s), float(end_s)).get(name, [])
    spans = (spans := corpus.transcript_spans()).take(spans.tracks == place.tracks[0])
    written = [(a, b) for a, b, merit in zip(*spans[1:], strict=True) if merit > BY_SPHINX]
    heard = [(p.start_ms, p.end_ms) for p, text in texts.items() if text.language]
    words = [
        w
        for w in stored
        if w.word.channel == channel and (w.source != SPHINX or not is_within(w.word, heard))
    ]
    words += [
        SourcedWord(w, WHISPER)
        for text in texts.values()
        for w in text.words
        if not is_within(w, written)
    ]
    if can_guess_words(corpus) and corpus.shards[Layer.SOUND]:
        taken = [*heard, *zip(*spans[1:3], strict=True)]
        for guessed in guessed_words(corpus, _outside(place, taken)):
            rough = (
                Word(channel, w.start_ms / 1000, (2 * w.middle_ms - w.start_ms) / 1000, w.text)
                for w in guessed
            )
            words += [SourcedWord(word, ROUGH) for word in rough]
    whole = [(1000 * start_s, 1000 * end_s)]
    return sorted((w for w in words if is_within(w.word, whole)), key=lambda w: w.word.start_s)


def passages_around(
    reader: Reader, corpus: Corpus, places: Hits, language: str | None
) -> dict[int, list[Passage]]:
    """Return, by their numbers, the passages at and beside those hits that no transcript has."""
    is_open = places.best_overlapping(corpus.transcript_spans(), 0) <= BY_SPHINX
    numbers = np.flatnonzero(is_open & (places.tracks >= 0) & bool(corpus.shards[Layer.SOUND]))
    found = find_passages(reader, corpus, places.take(numbers).widened(_CONTEXT_MS), language)
    return dict(zip(numbers.tolist(), found, strict=True))


def checked_lines(
    reader: Reader, corpus: Corpus, places: Hits, listener: Listener
) -> dict[int, Line]:
    """Return the lines of those hits that Whisper has heard, by their numbers."""
    lines = {}
    for n, passages in passages_around(reader, corpus, places, listener.language).items():
        words = [word for text in listener.cached_texts(passages).values() for word in text.words]
        if within := words_at(words, places.starts_ms[n] / 1000, places.ends_ms[n] / 1000):
            first, end = words.index(within[0]), words.index(within[-1]) + 1
            parts = words[:first], words[first:end], words[end:]
            lines[n] = Line._make(
                [*(joined_words(w.text for w in part) for part in parts), False, True]
            )
    return lines


def is_within(word: Word, spans_ms: Sequence[tuple[float, float]]) -> bool:
    middle_ms = 500 * (word.start_s + word.end_s)
    return any(start_ms <= middle_ms <= end_ms for start_ms, end_ms in spans_ms)


def _outside(place: Hits, spans_ms: list[tuple[int, int]]) -> Hits:
    """Return the parts of one place that lie in none of the spans."""
    starts, ends = np.array(sorted(spans_ms), int).reshape(-1, 2).T
    bounds = place.starts_ms[0], place.ends_ms[0]
    lows = np.maximum.accumulate(np.append(bounds[0], ends)).clip(*bounds)
    highs = np.append(starts, bounds[1]).clip(*bounds)
    return Hits(place.tracks.repeat(len(lows)), lows, highs, 0.0 * lows).take(lows < highs)
