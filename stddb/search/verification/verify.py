"""Verify the merged hits of a search: choose the doubtful ones, hear them, and score them again.

The choice never depends on what is in the cache, so a repeated search hears nothing new.
"""

from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from stddb.layers.corpus import Corpus
from stddb.layers.shard_rows import Layer
from stddb.phonetics.languages import ENGLISH
from stddb.phonetics.timed_words import Word
from stddb.phonetics.words import joined_words
from stddb.runtime.arrays import Floats
from stddb.runtime.columns import number_column, text_column
from stddb.runtime.grouping import grouped
from stddb.scoring.calibration import with_term_frequency
from stddb.scoring.normalisation import sigmoid
from stddb.search.alternatives import terms_of
from stddb.search.explain import Trace
from stddb.search.query import Phonetic, Spoken
from stddb.search.ranked import Ranked, places_of
from stddb.search.rescoring.example_text import best_text, decoded_texts
from stddb.search.scope import MARKED, Request, Scope
from stddb.search.term import Term
from stddb.search.verification import evidence
from stddb.store.member_names import DATABASE
from stddb.store.reader import Reader
from stddb.store.sources import PERSON_RANK
from stddb.transcripts import windows
from stddb.transcripts.listener import Listener, Texts, find_passages
from stddb.transcripts.passages import Passage

Reading = Callable[[str], AbstractContextManager[Reader]]  # of a database, by its name

_MARGIN_MS = 90  # a cut this near may have clipped the word, so both sides are heard
_LANGUAGE_TOLD = 0.2  # about the chance that a recogniser is sure of a language which nobody gave
_MISREAD = 0.05  # the chance that a spoken example does not say what it is taken to say
_SUREST = 0.99
_SUREST_OF_A_FORM = 0.9
# The least that each window of each round must be worth; chosen by benchmarks/verification.py.
_ROUNDS = (0.002, 0.02), (0.02, 0.02)
# How far the first pass may overrate all the hits of one term: in nats, and as a deviation.
_BIASES = np.linspace(-5, 3, 17)
_BIAS_SPREAD = 1.2


class _Candidate(NamedTuple):
    row: int
    start_s: float
    end_s: float
    passages: list[Passage]
    terms: list[Term]  # as its database pronounces the query; none, if that is spoken


class _Checked(NamedTuple):
    candidate: _Candidate
    words: list[Word]
    language: str


class Verification:
    """One query's hits, on their way through the rounds."""

    def __init__(
        self,
        request: Request,
        ranked: Ranked,
        reading: Reading,
        most: int,
        is_asked: Callable[[Passage, float], bool],
    ) -> None:
        """Take the ``most`` doubtful hits, of those that one recogniser is to hear.

        Args:
            is_asked: whether it is to hear a passage, whose text has that rank; 0, if it has none.
        """
        self._is_asked = is_asked
        self._request = request
        self._ranked = ranked
        self._trace = Trace([ranked.trace])
        self._logits = ranked.logits.copy()
        self._matched = ranked.hits["matched"].to_pylist()
        self._waiting: list[_Candidate] = []
        self._checked: list[_Checked] = []
        self._example_terms: Callable[[Sequence[_Checked]], list[Term]] = lambda checked: []
        self._heard: set[Passage] = set()
        doubts = _doubts(self._logits, has_other_forms=True)[: len(ranked.hits)]
        chosen = np.argsort(-doubts, kind="stable")[:most]
        rows = dict(
            zip(chosen.tolist(), ranked.hits.take(number_column(chosen)).to_pylist(), strict=True)
        )
        for name, numbers in grouped((row.get(DATABASE, ""), n) for n, row in rows.items()).items():
            with reading(name) as reader:
                self._waiting += self._candidates(reader, {n: rows[n] for n in numbers})

    @property
    def passages(self) -> list[Passage]:
        """All that could be heard."""
        return [passage for candidate in self._waiting for passage in candidate.passages]

    def choose(self, least_values: Sequence[float], listener: Listener) -> list[Passage]:
        """Fill a window for each of the values, while its hits are worth that much in all."""
        terms = self._waiting[0].terms if self._waiting else []
        values = _doubts(
            self._logits, has_other_forms=not terms or any(map(evidence.has_other_forms, terms))
        )
        values[[c.row for c in self._waiting if not c.passages[0].language]] *= _LANGUAGE_TOLD
        chosen = list[Passage]()
        waiting = [c for c in self._waiting if all(map(listener.can_supply, c.passages))]
        waiting.sort(key=lambda c: -values[c.row] / _seconds(c.passages))
        for least in least_values:
            best = self._filled(waiting, listener.full_s)
            if sum(values[candidate.row] for candidate in best) < least:
                break
            chosen += (new := [p for c in best for p in c.passages if p not in self._heard])
            self._heard.update(new)
            waiting = [c for c in waiting if not self._heard.issuperset(c.passages)]
        return chosen

    def weigh(self, texts: Texts, *, all_given: bool = False) -> None:
        """Score the hits again whose passages were chosen; or all that have texts."""
        left = []
        for candidate in self._waiting:
            if not all(p in texts and (all_given or p in self._heard) for p in candidate.passages):
                left.append(candidate)
                continue
            written = [word for passage in candidate.passages for word in texts[passage].words]
            words = evidence.words_near(written, candidate.start_s, candidate.end_s)
            if words and (language := texts[candidate.passages[0]].language):
                self._checked.append(_Checked(candidate, words, language))
        if len(left) < len(self._waiting):
            self._waiting = left
            self._rescore()

    def result(self) -> Ranked:
        ranked = self._ranked
        shown = len(self._ranked.hits)
        order = np.argsort(-self._logits[:shown], kind="stable")
        hits = ranked.hits.set_column(
            ranked.hits.column_names.index("matched"), "matched", text_column(self._matched)
        )
        self._trace.note("verify", len(self._logits), len(self._logits))
        # Hits that did not leave their file cannot be shown, so none may outrank one that did.
        later = self._logits[shown:].clip(max=self._logits[:shown].min(initial=np.inf))
        logits = np.append(self._logits[order], later)
        return ranked._replace(
            hits=hits.take(number_column(order)), logits=logits, trace=self._trace
        )

    def _filled(self, waiting: list[_Candidate], full_s: float) -> list[_Candidate]:
        """Return the first of the candidates that fit in one window."""
        taken = []
        passages = list[Passage]()
        for candidate in waiting:
            new = [p for p in candidate.passages if p not in self._heard and p not in passages]
            if not passages or _seconds(passages + new) <= full_s + windows.GAP_S:
                taken.append(candidate)
                passages += new
        return taken

    def _candidates(self, reader: Reader, rows: dict[int, dict[str, Any]]) -> list[_Candidate]:
        """Return those that have sound, and that this recogniser is to hear."""
        if not (corpus := reader.corpus()).shards[Layer.SOUND]:
            return []
        places = places_of(corpus, list(rows.values()))
        numbers = np.array(list(rows))
        ranks = places.best_overlapping(corpus.transcript_spans(), 0)
        is_open = (
            (ranks < PERSON_RANK) & (places.tracks >= 0) & (abs(self._logits[numbers]) < MARKED)
        )
        terms = self._terms(corpus)
        if self._ranked.takes and corpus.settings.speller.reads_english:
            self._example_terms = partial(_example_terms, corpus, self._ranked)
        found = find_passages(
            reader,
            corpus,
            places.take(is_open).widened(_MARGIN_MS),
            self._request.options["language"],
        )
        return [
            _Candidate(n, rows[n]["start_s"], rows[n]["end_s"], passages, terms)
            for n, rank, passages in zip(
                numbers[is_open].tolist(), ranks[is_open], found, strict=True
            )
            if passages and self._is_asked(passages[0], rank)
        ]

    def _terms(self, corpus: Corpus) -> list[Term]:
        query, options, *_ = self._request
        if isinstance(query, Spoken):
            return []
        if isinstance(query, Phonetic):
            return [Term.phonetic(corpus, query.name)]
        return terms_of(Scope(corpus, corpus), query.name, options["language"])

    def _rescore(self) -> None:
        example_terms = self._example_terms(self._checked)
        for (row, start_s, end_s, passages, terms), words, language in self._checked:
            speller = passages[0].file.speller
            first = self._ranked.logits[row]
            within = [word for word in words if word.is_in(start_s, end_s)]
            self._matched[row] = joined_words(word.text for word in within or words)
            fitting = terms or (example_terms if speller.reads_english else [])
            logit = max(
                (evidence.verified_logit(t, words, speller, language, first) for t in fitting),
                default=first,
            )
            self._logits[row] = logit if terms else max(logit, first + np.log(_MISREAD))
        rows = [hit.candidate.row for hit in self._checked]
        first_logits = self._ranked.logits
        unchecked = np.setdiff1d(np.flatnonzero(abs(first_logits) < MARKED), rows)
        changes = (self._logits - first_logits)[rows]
        self._logits[unchecked] = first_logits[unchecked] + _bias(
            with_term_frequency(first_logits)[rows], changes
        )


def _example_terms(corpus: Corpus, ranked: Ranked, checked: Sequence[_Checked]) -> list[Term]:
    """Return what a spoken example says, by its own sound and by the words at its hits."""
    if not checked:
        return []
    language = min(checked, key=lambda hit: hit.candidate.row).language
    decoded = decoded_texts(ranked.takes, corpus.settings.vocabulary) if language == ENGLISH else []
    at_hits = [
        (joined_words(w.text for w in hit.words), ranked.logits[hit.candidate.row])
        for hit in checked
    ]
    text = best_text(ranked.takes, corpus.settings.speller, decoded, at_hits, language)
    return [Term.typed(corpus, text, language)] if text else []


def verify(verifications: Sequence[Verification], listener: Listener) -> Texts:
    """Run the rounds, and return what was heard. Several queries share their windows."""
    heard: Texts = {}
    for least_values in _ROUNDS:
        chosen = [p for query in verifications for p in query.choose(least_values, listener)]
        heard |= listener.spot_check(chosen)
        for query in verifications:
            query.weigh(listener.cached_texts(query.passages) | heard)
    return heard


def _seconds(passages: Sequence[Passage]) -> float:
    return sum(passage.seconds + windows.GAP_S for passage in passages)


def _doubts(logits: Floats, *, has_other_forms: bool) -> Floats:
    """Return what checking each hit is worth: its variance, as a share of the term's count."""
    chances = sigmoid(with_term_frequency(logits))
    doubted = chances.clip(max=_SUREST_OF_A_FORM if has_other_forms else _SUREST)
    return doubted * (1 - doubted) / max(chances.sum(), 0.1)


def _bias(logits: Floats, changes: Floats) -> float:
    """Return what the checked hits imply for the others. A term's look-alikes fail together."""
    shifted = logits + _BIASES[:, None]
    fits = (np.logaddexp(0, shifted + changes) - np.logaddexp(0, shifted)).sum(axis=1)
    fits -= (_BIASES / _BIAS_SPREAD) ** 2 / 2
    return min(0.0, float(np.average(_BIASES, weights=np.exp(fits - fits.max())))) * bool(
        changes.any()
    )
