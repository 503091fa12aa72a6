"""Correct the sound's log odds for one collection, by searches whose answers its transcripts give.

A model's weights were fitted on read speech. Here some words that a transcript is sure of are
sought by their sound alone, and the outcome fits a few weights for these voices and this language.
"""

import threading
from collections.abc import Collection
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pyarrow as pa

from stddb.acoustic.letter_sounds import LetterSounds
from stddb.layers.corpus import Corpus, Shard
from stddb.layers.language import english_share
from stddb.layers.phone_text import spelling_code
from stddb.layers.shard_rows import Layer
from stddb.runtime.arrays import Array, Bools
from stddb.runtime.columns import as_numbers, number_column
from stddb.runtime.parallel import parallel_map
from stddb.runtime.source_digest import package_digest
from stddb.scoring.calibration import Features, Weights, fit_correction, rate_offset, weighted
from stddb.search.candidates.table import Candidates
from stddb.search.candidates.word_lattice import expected_counts
from stddb.search.explain import Trace
from stddb.search.options import parse_options
from stddb.search.rescoring import own_sounds
from stddb.search.rescoring.own_sounds import KnownWords, in_any_order
from stddb.search.scope import Scope
from stddb.search.stages import typed
from stddb.search.stages.context import Search
from stddb.search.term import Term
from stddb.store.sources import WEAK_RANK

_TRIAL_TERMS = 120
_FEWEST_TRIAL_TERMS = 40
_TRIAL_S = 2400  # of recordings that are searched
_TRIAL_HITS = 60  # as many as show what chance does
_FEWEST_PHONES = 4
_MOST_OCCURRENCES = 8  # among the known words
_WRITTEN, _UNWRITTEN = 0.5, 0.02  # expected counts; between them, nobody knows
_HOPELESS_LOGIT = -14.0  # below which a place is not worth a closer look
_LEAST_TOTAL = -30.0
_LEAST_SHARE = 0.05  # of the speech, for a kind of it to be learnt
_WHOLLY_WRITTEN = 0.9
_FEATURES = "heard", "total", "letters"
_COLUMNS = *_FEATURES, "has_total", "right", "offset", "code"


@dataclass(frozen=True)
class OwnModel:
    """What a collection teaches of its English, or of its other language."""

    corpus: Corpus
    known: KnownWords
    trial_terms: list[str]
    sounds: LetterSounds | None  # which never heard those terms

    def features(self, term: Term, found: Candidates) -> Features:
        """Measure places that are scored by their sound. Only ``heard`` is always there."""
        heard = {"heard": found.places.scores}
        states = term.letter_states
        if self.sounds and self.known.is_english:
            states = own_sounds.phone_states(self.sounds, term.variants[0])
        if self.sounds is None or states is None:
            return heard
        totals = own_sounds.match_totals(self.corpus, self.sounds, states, found.places)
        letters = np.full(found.size, len(states) / 2)
        return {**heard, "total": totals.clip(_LEAST_TOTAL), "letters": letters}

    def weights(self, names: Collection[str], spellings: Collection[int]) -> Weights:
        """Return the weights of those features, fitted without the places of those spellings."""
        trials = self._trials
        own = frozenset(spellings) & frozenset(map(spelling_code, self.trial_terms))
        key = "own weights", self.known.is_english, len(names), own
        if key not in self.corpus.derived:
            rows = ~np.isin(trials["code"], list(own)) & (trials["has_total"] >= ("total" in names))
            features = {name: trials[name][rows] for name in names}
            weights = fit_correction(features, trials["right"][rows] > 0, trials["offset"][rows])
            self.corpus.derived[key] = weights
        return self.corpus.derived[key]

    @cached_property
    def _trials(self) -> dict[str, Array]:
        table = self.corpus.remembered(
            ("trials", package_digest(), self.known.is_english), self._try
        )
        return {name: as_numbers(table[name]) for name in _COLUMNS}

    def _try(self) -> pa.Table:
        """Return a row for each hit of the trial searches."""
        searched = self.corpus.among(_trial_recordings(self.corpus, self.known))
        scope = Scope(self.corpus, searched)
        parts = parallel_map(lambda text: self._trial(scope, text), self.trial_terms)
        columns = (np.concatenate([part[name] for part in parts], dtype=float) for name in _COLUMNS)
        return pa.Table.from_arrays(list(map(number_column, columns)), list(_COLUMNS))

    def _trial(self, scope: Scope, text: str) -> dict[str, Array]:
        term = Term.typed(self.corpus, text, self.known.language)
        if self.sounds and not self.known.is_english:
            term = own_sounds.spelt_term(self.corpus, self.sounds, term, with_examples=False)
        by_sound = replace(scope.searched, shards=scope.searched.shards | _NO_WORDS)
        search = Search(
            text, scope._replace(searched=by_sound), parse_options({}), _TRIAL_HITS, term
        )
        found = Trace().run([typed.sieve, typed.viterbi, typed.acoustic], search, Candidates())
        found = typed.rivals(search, found.with_columns({"has_scorer": False}))
        written = expected_counts(scope.searched, term.readings).best()
        counts = found.places.best_overlapping(written, 0)
        is_judged = found.places.best_overlapping(self.corpus.transcript_spans(), 0) > WEAK_RANK
        is_judged &= ((counts > _WRITTEN) | (counts < _UNWRITTEN)) & self.suits(found)
        features = self.features(term, found.take(is_judged))
        count = max(1, int(np.count_nonzero(written.scores > _WRITTEN)))
        columns: dict[str, Array | float] = {
            **{name: features.get(name, 0.0) for name in _FEATURES},
            "has_total": "total" in features,
            "right": counts[is_judged] > _WRITTEN,
            "offset": rate_offset(count, scope.searched.seconds()),
            "code": spelling_code(text),
        }
        size = int(np.count_nonzero(is_judged))
        return {name: np.broadcast_to(values, size) for name, values in columns.items()}

    def suits(self, found: Candidates) -> Bools:
        is_hopeful = found.columns["has_sound"] & (found.places.scores > _HOPELESS_LOGIT)
        english = found.columns["english"]
        return is_hopeful & self.known.in_their_language(self.corpus, found.places, english)


_NO_WORDS: dict[Layer, list[Shard]] = {Layer.WORDS: [], Layer.WORD_LATTICES: []}


def own_calibration(search: Search, found: Candidates) -> Candidates:
    """Score the sound as this collection's transcripts have taught. Reads ``has_scorer``."""
    if not (
        search.is_calibrated and search.term.is_whole_words and found.columns["has_sound"].any()
    ):
        return found
    for is_english in (True, False):
        model = own_model(search.scope.file, is_english=is_english)
        rows = np.flatnonzero(model.suits(found)) if model else np.zeros(0, int)
        if model and len(rows):
            features = model.features(search.term, found.take(rows))
            weights = model.weights(features.keys(), search.term.spellings)
            found = found.scored(weighted(features, weights), rows)
    return found


def with_own_spelling(corpus: Corpus, term: Term) -> Term:
    """Return the term as a person's transcript of another language has taught it to be read."""
    model = own_model(corpus, is_english=False) if term.is_whole_words else None
    if model is None or model.sounds is None:
        return term
    return own_sounds.spelt_term(corpus, model.sounds, term, with_examples=True)


def own_model(corpus: Corpus, *, is_english: bool) -> OwnModel | None:
    """Return None if the transcripts have too little to teach."""
    with corpus.derived.setdefault("learning", threading.Lock()):
        if ("own model", is_english) not in corpus.derived:
            corpus.derived["own model", is_english] = _learnt(corpus, is_english=is_english)
        return corpus.derived["own model", is_english]


def _learnt(corpus: Corpus, *, is_english: bool) -> OwnModel | None:
    if not (corpus.shards[Layer.WORDS] and "typed" in corpus.settings.calibration):
        return None
    if is_english and _written_share(corpus) > _WHOLLY_WRITTEN:
        return None  # the text's own scorer leaves it nothing to add
    share = english_share(corpus) if is_english else 1 - english_share(corpus)
    known = KnownWords.of(corpus, is_english=is_english) if share > _LEAST_SHARE else None
    if known is None:
        return None
    tracks = [
        n for name in _trial_recordings(corpus, known) for n in corpus.tracks_of(name).values()
    ]
    words = known.words
    _, which, counts = np.unique(words.codes, return_inverse=True, return_counts=True)
    is_fit = (words.said.lengths >= _FEWEST_PHONES) & (counts[which] <= _MOST_OCCURRENCES)
    is_fit &= np.isin(words.places.tracks, tracks)
    terms = sorted({known.texts[n] for n in np.flatnonzero(is_fit)}, key=in_any_order)
    terms = terms[: min(_TRIAL_TERMS, len(terms) // 3)]
    if len(terms) < _FEWEST_TRIAL_TERMS:
        return None
    model = OwnModel(corpus, known, terms, own_sounds.learn_sounds(corpus, known, set(terms)))
    model.weights(["heard"], ())  # now, so that other threads wait for the trials
    return model


def _written_share(corpus: Corpus) -> float:
    """Return the share of the recordings' length that is in recordings with a transcript."""
    spans = corpus.transcript_spans()
    names = {
        corpus.tracks[n][0] for n in np.unique(spans.tracks[spans.scores > WEAK_RANK]).tolist()
    }
    return corpus.seconds(names) / max(corpus.seconds(), 1)


def _trial_recordings(corpus: Corpus, known: KnownWords) -> set[str]:
    names = {corpus.tracks[n][0] for n in np.unique(known.words.places.tracks).tolist()}
    ordered = sorted(names, key=lambda name: (in_any_order(name), name))
    ends_s = np.cumsum([corpus.durations_s[name] for name in ordered])
    return set(ordered[: np.searchsorted(ends_s, _TRIAL_S) + 1])
