"""The names, words and phrases that stand for each recording.

Dunning's log-likelihood ratio offers those that set it apart. Their embeddings then say which of
them it is about.
"""

import math
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from itertools import islice
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from stddb.contents.repeats import distinct, spellings
from stddb.contents.schemas import PLACED_KEY_TERM_SCHEMA, SOUND, TRANSCRIPT
from stddb.contents.seeds import PhoneText
from stddb.contents.topic_passages import FILLER, stem_codes
from stddb.contents.word_runs import Mention, mentions_in
from stddb.layers.corpus import Corpus
from stddb.layers.places import Span
from stddb.layers.shard_rows import Layer
from stddb.models.text_encoder import text_encoder
from stddb.phonetics.language_model import english_cost, english_language_model
from stddb.runtime.arrays import Floats
from stddb.runtime.grouping import grouped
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
_MOST_EMBEDDED = 200  # of a recording's terms
_MEANING_WEIGHT = 15.0  # of a cosine, in the score's logarithm; chosen on oral-history-dev
_NEAREST_SHARE = 0.3  # of a recording's passages, that a term is compared with


class _KeyTerm(NamedTuple):
    score: float
    mentions: list[Mention]
    is_name: bool

    @property
    def text(self) -> str:
        forms = Counter(m.text if self.is_name else m.text.lower() for m in self.mentions)
        return forms.most_common(1)[0][0]

    @property
    def source(self) -> str:
        return SOUND if all(mention.phones for mention in self.mentions) else TRANSCRIPT


class _Background:
    """How often ordinary speech has a term, and how often the corpus does."""

    def __init__(self, corpus: Corpus, mentions: Sequence[Mention]) -> None:
        self.counts = Counter(mention.key for mention in mentions)
        self.words = _WORDS_A_SECOND * corpus.seconds()
        inner = Counter(m.key for m in mentions if m.has_capitals and not m.opens_sentence)
        small = Counter(m.key for m in mentions if m.text.islower())
        self.names = {
            key
            for key, count in inner.items()
            if count > small[key] and len("".join(key)) > 1
            if not all(self.is_common(word, is_english=True) for word in key)
        }

    def is_common(self, word: str, *, is_english: bool) -> bool:
        if is_english:
            is_likely = english_cost(word.partition("'")[0]) < _COMMON_NATS
            return is_likely or word.endswith("n't") or bool(FILLER.fullmatch(word))
        is_frequent = self.counts[word,] > max(3, _COMMON_SHARE * self.words)
        return (word.isascii() and len(word) < 3) or (is_frequent and len(word) < 5)

    def rate(self, key: tuple[str, ...], count: int, words: float, *, is_english: bool) -> float:
        """Return the chance that a word of speech begins it, by the other recordings at least."""
        costs = [english_cost(w) if is_english else min(15.0, 5.0 + 0.8 * len(w)) for w in key]
        ordinary = math.exp(-max(costs) - _PHRASE_NATS * (len(key) - 1) / 2)
        return max(ordinary, (self.counts[key] - count) / max(self.words - words, _LEAST_WORDS))


def find_key_terms(
    reader: Searchable,
    corpus: Corpus,
    repeats: pa.Table,
    embeddings: Mapping[str, Floats],
    top_k: int,
) -> pa.Table:
    """Return each recording's key terms, and then the rest of its names.

    Args:
        repeats: the whole corpus's. They and a recording's own stand in for a transcript.
        embeddings: of the passages of each recording that has any.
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
    background = _Background(corpus, [mention for said in mentions.values() for mention in said])
    rows = []
    for name in tracked("Ranking key terms", list(mentions)):
        words = _WORDS_A_SECOND * corpus.durations_s[name]
        terms = _by_score(_candidates(mentions[name], words, background))
        ranked = _by_meaning(terms, embeddings[name]) if name in embeddings else terms
        best = list(islice(_uncovered(ranked), top_k))
        keys = {term.mentions[0].key for term in best}
        best += [term for term in ranked if term.is_name and term.mentions[0].key not in keys]
        rows += [_row(name, rank, term) for rank, term in enumerate(best, 1)]
    return pa.Table.from_pylist(rows, PLACED_KEY_TERM_SCHEMA)


def _heard(
    reader: Searchable, corpus: Corpus, text: PhoneText, name: str, shared: list[dict[str, Any]]
) -> Iterator[Mention]:
    """Yield the repeats that lie where no transcript reaches."""

    def unwritten(places: Hits) -> Hits:
        return places.take(places.best_overlapping(corpus.transcript_spans(), 0) == 0)

    def mentions(spelling: str, phones: str, places: Hits) -> Iterator[Mention]:
        for track, start_ms, end_ms, _ in zip(*places, strict=True) if spelling else ():
            place = corpus.tracks[track][1], start_ms / 1000, end_ms / 1000
            yield Mention(tuple(spelling.split()), spelling, *place, phones=phones)

    known = places_of(corpus, shared)
    for n, row in enumerate(shared):
        yield from mentions(row["spelling"], row["phones"], unwritten(known.take(slice(n, n + 1))))
    seeds = [
        seed._replace(places=unwritten(seed.places.take(seed.places.scores > _LEAST_WEIGHT)))
        for seed in islice(text.seeds(corpus.tracks_of(name).values()), _SEEDS)
    ]
    repeated = distinct(seeds)
    for term, spelling in zip(repeated, spellings(reader, corpus, repeated), strict=True):
        new = term.places.take(term.places.best_overlapping(known, -1) < 0)
        yield from mentions(spelling, spelling, new)


def _candidates(said: list[Mention], words: float, background: _Background) -> Iterator[_KeyTerm]:
    listed = english_language_model().numbers
    singles = [mention.key[0] for mention in said if len(mention.key) == 1]
    is_english = sum(word in listed and len(word) > 2 for word in singles) > 0.6 * len(singles)
    for key, mentions in grouped((mention.key, mention) for mention in said).items():
        named = [
            mention for mention in mentions if mention.has_capitals and key in background.names
        ]
        mentions = sorted(named or mentions, key=lambda mention: mention.start_s)
        count = len(mentions)
        is_plain = any(background.is_common(w, is_english=is_english) for w in (key[0], key[-1]))
        is_chance = len(key) > 1 and count < 2 and not mentions[0].phones
        expected = words * background.rate(key, count, words, is_english=is_english)
        nats = count * math.log(count / expected) - count + expected if count > expected else 0.0
        if named or (nats and not (is_plain or is_chance)):
            yield _KeyTerm(nats * (_NAME_WEIGHT if named else 1), mentions, bool(named))


def _by_meaning(terms: list[_KeyTerm], passages: Floats) -> list[_KeyTerm]:
    """Weigh each term by how much nearer it is to the recording than to small talk."""
    encoder = text_encoder()
    embeddings = encoder.embed([term.text for term in terms[:_MOST_EMBEDDED]])
    nearest = np.sort(embeddings @ passages.T)[:, -math.ceil(_NEAREST_SHARE * len(passages)) :]
    leads = nearest.mean(axis=1) - embeddings @ encoder.small_talk
    leads = np.append(leads, np.full(len(terms) - len(leads), leads.min(initial=0)))
    gains = np.exp(_MEANING_WEIGHT * leads).tolist()
    return _by_score(t._replace(score=t.score * g) for t, g in zip(terms, gains, strict=True))


def _by_score(terms: Iterable[_KeyTerm]) -> list[_KeyTerm]:
    return sorted(terms, key=lambda term: (-term.score, term.mentions[0].start_s))


def _uncovered(terms: Iterable[_KeyTerm]) -> Iterator[_KeyTerm]:
    """Leave out those that are mostly said as part of a better one, or are other forms of one."""
    stems = set()
    taken: dict[str, list[Mention]] = {}

    def is_covered(own: Mention) -> bool:
        others = (other for word in own.key for other in taken.get(word, ()))
        return any(own.start_s < other.end_s and other.start_s < own.end_s for other in others)

    for term in terms:
        own = tuple(stem_codes(term.text)), term.is_name
        covered = sum(map(is_covered, term.mentions))
        if own not in stems and covered <= _MOST_COVERED * len(term.mentions):
            stems.add(own)
            for word in term.mentions[0].key:
                taken.setdefault(word, []).extend(term.mentions)
            yield term


def _row(recording_id: str, rank: int, term: _KeyTerm) -> dict[str, object]:
    return {
        "recording_id": recording_id,
        "rank": rank,
        "term": term.text,
        "count": len(term.mentions),
        "first_s": term.mentions[0].start_s,
        "score": term.score,
        "is_name": term.is_name,
        "source": term.source,
        "times_s": [mention.start_s for mention in term.mentions],
        "channels": [mention.channel for mention in term.mentions],
        "ends_s": [mention.end_s for mention in term.mentions],
        "phones": term.mentions[0].phones,
    }
