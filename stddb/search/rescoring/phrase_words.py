"""Time each word of a phrase at its hits, and weigh each word on its own."""

from contextlib import suppress
from typing import NamedTuple

import numpy as np

from stddb.acoustic.phrase_alignment import PhraseGraph, align_phrase
from stddb.errors import StddbError
from stddb.layers.corpus import Corpus
from stddb.layers.front_end import PHONE_POSTERIORS
from stddb.layers.language import english_posteriors
from stddb.layers.shard_rows import Layer
from stddb.phonetics.language_model import english_cost
from stddb.phonetics.normalisation import token_readings
from stddb.phonetics.numbers import is_number_word
from stddb.runtime.arrays import Floats, Ints
from stddb.scoring.hits import Hits
from stddb.search.access.pauses import PauselessExcerpts
from stddb.search.candidates.word_lattice import expected_counts
from stddb.search.rescoring import rivals
from stddb.search.rescoring.acoustic import spotted
from stddb.search.term import Term
from stddb.store.sources import WEAK_RANK
from stddb.transcripts.rough_text import can_guess_words

_MOST_READINGS = 8
_MOST_PRONUNCIATIONS = 4
# Chosen by benchmarks/phrases.py. Each pair is a word's prior, and the weight of its lead.
_OF_A_NUMBER = (0.5, 0.5)
_OF_A_WORD = (3.5, 0.25)
_OF_A_SLIGHT_WORD = (9.0, 0.0)
_SLIGHT_PHONES = 2
_COMMON_NATS = 7.0
_GAIN_A_PHONE = 1.5
_GAIN_WEIGHT = 0.4
_MOST_FROM_GAIN = 3.0
_SUREST = 20.0
_WRITTEN_NATS, _DENIED_NATS = 10.0, 2.0  # where a transcript has the word, or has another


class Phrase(NamedTuple):
    words: list[Term]  # of every reading of every token
    usual: list[int]  # the words of the usual reading
    graph: PhraseGraph

    @classmethod
    def of(cls, corpus: Corpus, term: Term) -> "Phrase":
        words = list[Term]()
        tokens = list[list[range]]()
        for readings in token_readings(term.text.split()):
            # Digits are kept among the readings for the sake of transcripts, and say nothing new.
            spoken = [r for r in readings if not any(map(str.isdigit, "".join(r)))] or readings
            numbered = []
            for reading in filter(None, spoken[:_MOST_READINGS]):
                with suppress(StddbError):  # it cannot be pronounced
                    words += [term.word(corpus, text) for text in reading]
                    numbered.append(range(len(words) - len(reading), len(words)))
            tokens += [numbered] * bool(numbered)
        said = [[v.phones for v in word.variants[:_MOST_PRONUNCIATIONS]] for word in words]
        return cls(words, [n for token in tokens for n in token[0]], PhraseGraph.of(tokens, said))


class TimedWords(NamedTuple):
    """The matrices are (places, words). A word that was not found there ends at 0."""

    places: Hits  # scored by the gain of the whole phrase
    starts_ms: Ints
    ends_ms: Ints
    gains: Floats
    english: Floats

    def of_word(self, word: int, rows: Ints) -> Hits:
        return Hits(
            self.places.tracks[rows],
            self.starts_ms[rows, word],
            self.ends_ms[rows, word],
            self.gains[rows, word],
        )


def timed_words_of(corpus: Corpus, phrase: Phrase, places: Hits, margin_ms: int) -> TimedWords:
    excerpts = PauselessExcerpts(corpus, places, margin_ms)
    firsts, lasts, gains = align_phrase(
        excerpts.frames(PHONE_POSTERIORS), excerpts.windows, phrase.graph
    )
    _, starts_ms, ends_ms, _ = excerpts.hits(firsts, lasts, gains)
    is_found = firsts >= 0
    ends_ms = ends_ms * is_found
    begins_ms = np.where(is_found, starts_ms, ends_ms.max(axis=1, keepdims=True)).min(axis=1)
    scores = np.where(is_found.any(axis=1), gains.sum(axis=1), -np.inf)
    whole = Hits(places.tracks, begins_ms, ends_ms.max(axis=1), scores)
    return TimedWords(whole, starts_ms, ends_ms, gains, english_posteriors(corpus, excerpts))


def word_logits(corpus: Corpus, phrase: Phrase, timed: TimedWords) -> Floats:
    """Return the log odds that each word is right if the rest are, shape (places, words)."""
    logits = np.full(timed.gains.shape, _SUREST)
    speller = corpus.settings.speller
    has_rivals = (timed.english > 0.5) & can_guess_words(corpus) & speller.reads_english
    spans = corpus.transcript_spans()
    is_written = bool(corpus.shards[Layer.WORD_LATTICES])
    for n, word in enumerate(phrase.words):
        if not len(rows := np.flatnonzero(timed.ends_ms[:, n] > 0)):
            continue
        places = timed.of_word(n, rows)
        (prior, lead_weight) = _weights(word)
        gains = places.scores - _GAIN_A_PHONE * len(word.variants[0].phones)
        logits[rows, n] = prior + np.minimum(_GAIN_WEIGHT * gains, _MOST_FROM_GAIN)
        if lead_weight and (english := has_rivals[rows]).any():
            retimed = spotted(corpus, word, places.take(english))[0]
            logits[rows[english], n] += lead_weight * rivals.leads(corpus, word, retimed)[0]
        if is_written:
            counts = places.best_overlapping(expected_counts(corpus, word.readings), 0).clip(max=1)
            is_denied = (
                (counts == 0) & word.is_listed & (places.best_overlapping(spans, 0) > WEAK_RANK)
            )
            logits[rows, n] += _WRITTEN_NATS * np.sqrt(counts) - _DENIED_NATS * is_denied
    return logits


def _weights(word: Term) -> tuple[float, float]:
    """Numbers are often nearly right. The shortest and commonest words are too slurred to tell."""
    if is_number_word(word.text):
        return _OF_A_NUMBER
    is_slight = (
        len(word.variants[0].phones) <= _SLIGHT_PHONES or english_cost(word.text) < _COMMON_NATS
    )
    if word.text in word.acronyms and not is_slight:
        return _OF_A_WORD[0], 0.0
    return _OF_A_SLIGHT_WORD if is_slight else _OF_A_WORD
