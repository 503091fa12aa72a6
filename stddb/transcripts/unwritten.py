"""The passages that no transcript has, and what the cache holds of them."""

from collections.abc import Sequence

import numpy as np

from stddb.formats.annotations import LATEST_S
from stddb.layers.corpus import Corpus
from stddb.layers.places import speech_within
from stddb.layers.shard_rows import Layer
from stddb.runtime.grouping import grouped
from stddb.scoring.hits import Hits
from stddb.store.reader import Reader
from stddb.store.sources import PERSON_RANK, WEAK_RANK
from stddb.transcripts.hearing import NOTHING_UNSAVED, Unsaved
from stddb.transcripts.listener import Listener, find_passages
from stddb.transcripts.passages import Passage
from stddb.transcripts.reading import SourcedWord

_CONTEXT_MS = 900
_COVERED_SHARE = 0.8  # of a passage's length, since it has some silence at each end


def passages_within(reader: Reader, corpus: Corpus, places: Hits) -> list[Passage]:
    if not corpus.shards[Layer.SOUND]:
        return []
    stretches = Hits.joined(speech_within(corpus, *own) for own in zip(*places[:3], strict=True))
    return [passage for found in find_passages(reader, corpus, stretches) for passage in found]


def passages_of_recording(reader: Reader, corpus: Corpus, recording_id: str) -> list[Passage]:
    tracks = np.array(list(corpus.tracks_of(recording_id).values()), int)
    whole = Hits(tracks, 0 * tracks, 0 * tracks + 1000 * LATEST_S, 0.0 * tracks)
    return passages_within(reader, corpus, whole)


def unwritten_passages(reader: Reader, corpus: Corpus, places: Hits) -> list[Passage]:
    """Return the passages within some places that no good transcript has."""
    spans = corpus.transcript_spans()
    spans = spans.take(spans.scores > WEAK_RANK)
    return [
        passage
        for passage in passages_within(reader, corpus, places)
        if not is_covered(passage, spans.take(spans.tracks == _track_of(corpus, passage)))
    ]


def passages_around(
    reader: Reader, corpus: Corpus, places: Hits, listener: Listener
) -> list[Passage]:
    """Return the passages at and beside hits, where neither a person nor that listener wrote."""
    ranks = places.best_overlapping(corpus.transcript_spans(), 0)
    is_open = (ranks < PERSON_RANK) & (ranks != listener.source.rank)
    is_open &= (places.tracks >= 0) & bool(corpus.shards[Layer.SOUND])
    widened = places.take(is_open).widened(_CONTEXT_MS)
    found = find_passages(reader, corpus, widened, listener.language)
    return [passage for passages in found for passage in passages]


def is_covered(passage: Passage, spans: Hits) -> bool:
    """Return whether nearly all of it lies in some spans of its track."""
    starts, ends = (ms.clip(passage.start_ms, passage.end_ms) for ms in spans[1:3])
    return bool((ends - starts).sum() >= _COVERED_SHARE * (passage.end_ms - passage.start_ms))


def cached_words(corpus: Corpus, listener: Listener, passages: Sequence[Passage]) -> Unsaved:
    texts = {
        passage: (text, own.source)
        for own in reversed(listener.in_turn())
        for passage, text in own.cached_texts(passages).items()
        if text.language
    }
    if not texts:
        return NOTHING_UNSAVED
    words = grouped(
        (passage.file.recording_id, SourcedWord(word, source))
        for passage, (text, source) in texts.items()
        for word in text.words
    )
    places = np.array([(_track_of(corpus, p), p.start_ms, p.end_ms) for p in texts], np.int64)
    return Unsaved(words, Hits._make([*places.T, np.zeros(len(texts))]))


def _track_of(corpus: Corpus, passage: Passage) -> int:
    return corpus.tracks_of(passage.file.recording_id)[passage.channel]
