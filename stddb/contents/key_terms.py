"""The names, words and phrases that set each recording apart, by Dunning's log-likelihood ratio."""

import math
from collections import Counter
from collections.abc import Iterator
from itertools import islice
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from stddb.contents.repeats import distinct, spellings
from stddb.contents.schemas import KEY_TERM_SCHEMA
from stddb.contents.seeds import PhoneText
from stddb.contents.word_runs import SOUND, TRANSCRIPT, Mention, mentions_in
from stddb.formats.annotations import grouped
from stddb.layers.corpus import Corpus
from stddb.layers.places import Span
from stddb.layers.shard_rows import Layer
from stddb.phonetics.language_model import english_cost, english_language_model
from stddb.runtime.progress import tracked
from stddb.scoring.hits import Hits
from stddb.search.ranked import places_of
from stddb.store.reader import Searchable
from stddb.transcripts.reading import words_in

_WORDS_A_SECOND = 2.5
_LEAST_WORDS = 250
_SEEDS = 80  # of one recording
_LEAST_WEIGHT = 0.15
_COMMON_NATS = 7.6  # English words that are likelier than this, up to "people", say nothing alone
_PHRASE_NATS = 3.0  # that each further word of a phrase adds
_COMMON_SHARE = 0.004  # likewise in other languages, of the corpus's own words
_NAME_WEIGHT = 1.5
_MOST_COVERED = 0.6  # of a term's places, by better terms


class _KeyTerm(NamedTuple):
    score: float
    mentions: list[Mention]

    @property
    def is_name(self) -> bool:
        return any(mention.is_name for mention in self.mentions) and all(
            mention.text[:1].isupper() for mention in self.mentions
        )


class _Background:
    """How often ordinary speech has a term, and how often the corpus does."""

    def __init__(self, corpus: Corpus, mentions: dict[str, list[Mention]]) -> None:
        self.counts = Counter(mention.key for said in mentions.values() for mention in said)
        self.words = _WORDS_A_SECOND * corpus.seconds()

    def is_common(self, word: str, *, is_english: bool) -> bool:
        if is_english:
            return english_cost(word.partition("'")[0]) < _COMMON_NATS or word.endswith("n't")
        is_frequent = self.counts[word,] > max(3, _COMMON_SHARE * self.words)
        return (word.isascii() and len(word) < 3) or (is_frequent and len(word) < 5)

    def rate(self, key: tuple[str, ...], count: int, words: float, *, is_english: bool) -> float:
        """Return the chance that a word of speech begins it, by the other recordings at least."""
        costs = [english_cost(w) if is_english else min(15.0, 5.0 + 0.8 * len(w)) for w in key]
        ordinary = math.exp(-max(costs) - _PHRASE_NATS * (len(key) - 1) / 2)
        return max(ordinary, (self.counts[key] - count) / max(self.words - words, _LEAST_WORDS))


def find_key_terms(reader: Searchable, corpus: Corpus, repeats: pa.Table, top_k: int) -> pa.Table:
    """Return each recording's key terms.

    ``repeats`` are the whole corpus's. They and a recording's own stand in for a transcript.
    """
    text = PhoneText(corpus) if corpus.shards[Layer.PHONES] else None
    shared = grouped((row["recording_id"], row) for row in repeats.to_pylist())
    spans = list(map(Span.whole, corpus.durations_s))
    written = dict(zip(corpus.durations_s, words_in(reader, spans), strict=True))
    mentions = {}
    for name in tracked("Finding key terms", list(corpus.durations_s)):
        mentions[name] = list(mentions_in([word for word, _ in written[name]]))
        if text and corpus.tracks_of(name):
            mentions[name] += _heard(reader, corpus, text, name, shared.get(name, []))
    background = _Background(corpus, mentions)
    rows = [
        _row(name, rank, term)
        for name, said in mentions.items()
        for rank, term in enumerate(
            islice(_best(said, _WORDS_A_SECOND * corpus.durations_s[name], background), top_k), 1
        )
    ]
    return pa.Table.from_pylist(rows, KEY_TERM_SCHEMA)


def _heard(
    reader: Searchable, corpus: Corpus, text: PhoneText, name: str, shared: list[dict[str, object]]
) -> Iterator[Mention]:
    """Yield the repeats that lie where no transcript reaches."""

    def unwritten(places: Hits) -> Hits:
        return places.take(places.best_overlapping(corpus.transcript_spans(), 0) == 0)

    known = places_of(corpus, shared).scored(np.arange(len(shared), dtype=float))
    seeds = [
        seed._replace(places=unwritten(seed.places.take(seed.places.scores > _LEAST_WEIGHT)))
        for seed in islice(text.seeds(corpus.tracks_of(name).values()), _SEEDS)
    ]
    repeated = distinct(seeds)
    found = [
        (str(shared[int(n)]["spelling"]), a, b)
        for _, a, b, n in zip(*unwritten(known), strict=True)
    ]
    for term, spelling in zip(repeated, spellings(reader, corpus, repeated), strict=True):
        new = term.places.take(term.places.best_overlapping(known, -1) < 0)
        found += [(spelling, *times) for times in zip(new.starts_ms, new.ends_ms, strict=True)]
    for spelling, start_ms, end_ms in found:
        if spelling:
            yield Mention(
                tuple(spelling.split()), spelling, start_ms / 1000, end_ms / 1000, False, SOUND
            )


def _best(said: list[Mention], words: float, background: _Background) -> Iterator[_KeyTerm]:
    listed = english_language_model().numbers
    singles = [mention.key[0] for mention in said if len(mention.key) == 1]
    is_english = sum(word in listed and len(word) > 2 for word in singles) > 0.6 * len(singles)
    terms = []
    for key, mentions in grouped((mention.key, mention) for mention in said).items():
        term = _KeyTerm(0, sorted(mentions, key=lambda m: m.start_s))
        count = len(mentions)
        is_plain = any(background.is_common(w, is_english=is_english) for w in (key[0], key[-1]))
        if term.is_name or not (
            is_plain or (len(key) > 1 and count < 2 and mentions[0].source != SOUND)
        ):
            expected = words * background.rate(key, count, words, is_english=is_english)
            if count > expected:
                nats = count * math.log(count / expected) - count + expected
                terms.append(term._replace(score=nats * (_NAME_WEIGHT if term.is_name else 1)))
    taken: list[Mention] = []
    for term in sorted(terms, key=lambda term: (-term.score, term.mentions[0].start_s)):
        covered = sum(
            any(
                m.start_s < t.end_s and t.start_s < m.end_s
                for t in taken
                if set(t.key) & set(m.key)
            )
            for m in term.mentions
        )
        if covered <= _MOST_COVERED * len(term.mentions):
            taken += term.mentions
            yield term


def _row(recording_id: str, rank: int, term: _KeyTerm) -> dict[str, object]:
    forms = Counter(m.text if term.is_name else m.text.lower() for m in term.mentions)
    return {
        "recording_id": recording_id,
        "rank": rank,
        "term": forms.most_common(1)[0][0],
        "count": len(term.mentions),
        "first_s": term.mentions[0].start_s,
        "score": term.score,
        "is_name": term.is_name,
        "source": TRANSCRIPT if any(m.source == TRANSCRIPT for m in term.mentions) else SOUND,
        "times_s": [mention.start_s for mention in term.mentions],
    }
