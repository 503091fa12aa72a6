"""The stages of a typed query that read the transcripts."""

import json
from functools import cache
from pathlib import Path

import numpy as np

from stddb.layers.corpus import Corpus
from stddb.layers.shard_rows import Layer
from stddb.models.catalogue import PARAKEET_SOURCE, RECOGNIZERS
from stddb.phonetics.language_model import english_rarity
from stddb.runtime.arrays import Bools, Floats, Ints
from stddb.scoring.calibration import Features, Weights, logits_that_give, weighted
from stddb.scoring.hits import Hits
from stddb.scoring.normalisation import logit
from stddb.scoring.scorer import Scorer
from stddb.search.candidates.suffix_array import require_phones
from stddb.search.candidates.table import Candidates
from stddb.search.rescoring.transcript import TranscriptMatches, transcript_features
from stddb.search.rescoring.written_rivals import WrittenRuns, pooled_by_spelling, rival_features
from stddb.search.stages.context import Search
from stddb.store.sources import PERSON, PERSON_RANK, WEAK_RANK

WEIGHTS_FOLDER = Path(__file__).parent.parent / "weights"
FUSION_FILE = WEIGHTS_FOLDER / "fusion.json"  # for a model with no such weights of its own
_PARAKEET_RANK = RECOGNIZERS[PARAKEET_SOURCE].rank
_OF_THE_SOUND = "cost", "phones", "opens", "closes", "doubt", "english", "slowness", "variant_cost"
# A place that neither sounds nor reads like the term is not worth weighing.
_HOPELESS_LOGIT = -11.0
_HOPELESS_EDIT_COST = 0.4
_HOPELESS_NATS = 4.0
_SUREST = 40.0
# Seeking what is only roughly like a term would take most of a large corpus's time, and the sound
# finds those places too.
_LARGE_S = 10 * 3600
_MOST_LISTED_COST = 0.1
_MOST_UNLISTED_COST = 0.25
# Parakeet's own words are right more often than on the degraded tapes that its scorer learnt from.
_UNDEGRADED_NATS = 2.0  # chosen on the dev sets
_SURELY_WRITTEN = 0.75
_PERSONS_LOG_ODDS = 5.0
_MACHINES_DOUBT = 3.5  # nats, which leaves its surest word a chance of 0.8 against the sound
_LEAST_LOG_ODDS = 0.2
_COARSE_MS = 1500  # beyond the sound's own times, for a word to have only its sentence's


def transcript_matches(search: Search, _: Candidates) -> Candidates:
    """Find the term, and what sounds like it, in the transcripts."""
    require_phones(search.scope.file)
    return Candidates(search.once(matches).places())


def coverage(search: Search, found: Candidates) -> Candidates:
    """Write ``text_rank``, of the best transcript at each place, and ``has_scorer``."""
    corpus = search.scope.searched
    has_sound = found.columns["has_sound"]
    ranks = _ranks(corpus, found.places, is_written=~has_sound)
    has_scorer = (ranks == _PARAKEET_RANK) | (ranks >= PERSON_RANK)
    has_scorer &= has_sound & search.term.is_whole_words & search.is_calibrated
    imported = np.flatnonzero(has_scorer & (ranks >= PERSON_RANK))
    if imported.size:
        # An import that has confidences was written by a recogniser.
        runs = WrittenRuns.at(corpus, search.term, found.places.take(imported))
        has_scorer[imported] = runs.confidences() == 1
    return found.with_columns({"text_rank": ranks, "has_scorer": has_scorer})


def transcript(search: Search, found: Candidates) -> Candidates:
    """Weigh in a transcript, where it reaches. Reads what ``coverage`` wrote."""
    if not found.columns["text_rank"].any():
        return found
    found = found.with_columns(fusion_features(search, found))
    for case, rows in _linear_cases(found).items():
        weights = search.scope.file.settings.calibration.get(case) or _shared_fusion()[case]
        found = found.scored(weighted(found.columns, weights)[rows], rows)
    if not found.columns["has_scorer"].any():
        return found
    kept, features = scorer_features(search, found)
    has_scorer = found.columns["has_scorer"]
    found = found.scored(found.places.scores[has_scorer] - _HOPELESS_NATS, has_scorer)
    by_person = found.columns["text_rank"][kept] >= PERSON_RANK
    for source, own in ((PERSON, by_person), (PARAKEET_SOURCE, ~by_person)):
        if own.any():
            logits = text_scorer(source).logits(features)
            if source == PARAKEET_SOURCE:
                logits = pooled_by_spelling(np.where(own, logits, -_SUREST), features)
                logits += _UNDEGRADED_NATS * features["count"].clip(max=1)
            found = found.scored(logits[own], kept[own])
    return found


def written_places(search: Search, found: Candidates) -> Candidates:
    """Make a likely hit of each place where a trusted text has the very words, as grep would.

    Writes ``least``, below which re-ranking may not take them. Where there is text, a star matches
    nothing else.
    """
    corpus = search.scope.searched
    term = search.term
    if not corpus.shards[Layer.WORD_LATTICES]:
        return found
    places = found.places
    if term.has_star:
        places = places.take(_ranks(corpus, places) <= WEAK_RANK)
    if not (term.completions if term.has_star else term.readings):
        return Candidates(places)
    written = _floors(search)
    scores = np.maximum(written.scores, written.best_overlapping(places, -np.inf))
    # Overlapping hits are merged, which must not cost the text one of its words.
    rest = places.take(~places.overlaps_any(written))
    whole = Hits.joined([_retimed(written, places.best()).scored(scores), rest])
    least = np.append(written.scores, np.full(rest.size, -np.inf))
    return Candidates(whole).with_columns({"least": least})


def matches(search: Search) -> TranscriptMatches:
    corpus = search.scope.searched
    has_sound = bool(corpus.shards[Layer.PHONES])
    alike = search.count // 4 if has_sound else search.count
    max_cost = search.options["max_cost"]
    if has_sound and corpus.seconds() / search.scope.share > _LARGE_S:
        max_cost = min(
            max_cost, _MOST_LISTED_COST if search.term.is_listed else _MOST_UNLISTED_COST
        )
    return TranscriptMatches.search(corpus, search.term, max_cost, search.count, alike)


def fusion_features(search: Search, found: Candidates) -> Features:
    corpus = search.scope.searched
    written = transcript_features(corpus, search.term, search.once(matches), found.places)
    return {**written, "heard": found.places.scores}


def scorer_features(search: Search, found: Candidates) -> tuple[Ints, Features]:
    """Return the rows that a scorer is to weigh, and their features. Reads ``fusion_features``."""
    corpus = search.scope.searched
    term = search.term
    rows = np.flatnonzero(found.columns["has_scorer"])
    runs = WrittenRuns.at(corpus, term, found.places.take(rows))
    is_hopeful = (found.columns["heard"][rows] > _HOPELESS_LOGIT) | (
        found.columns["count"][rows] > 0
    )
    kept = np.flatnonzero(is_hopeful | (runs.costs < _HOPELESS_EDIT_COST))
    weighed = found.take(rows[kept])
    places = weighed.places.scored(weighed.columns["heard"].clip(_HOPELESS_LOGIT))
    hours = max(corpus.seconds() / 3600, 1)
    of_the_term = {
        "rarity": max(map(english_rarity, term.readings[0])),
        "listed": float(term.is_listed),
        "phrase": float(term.word_count > 1),
        "rate": np.log1p(search.once(matches).total / hours),
    }
    named = *_OF_THE_SOUND, "heard", "count", "log_count", "rival"
    features = {
        **{name: weighed.columns[name] for name in named},
        **{name: np.full(weighed.size, value) for name, value in of_the_term.items()},
        **rival_features(search.scope.file, term, places, runs.take(kept)),
    }
    return rows[kept], features


@cache
def text_scorer(source: str) -> Scorer:
    return Scorer.parse((WEIGHTS_FOLDER / f"{source}.npz").read_bytes())


def _floors(search: Search) -> Hits:
    """Return the places that have the very words, scored by the least that they may score."""
    corpus = search.scope.searched
    exact = search.once(matches).exact
    confidences = exact.scores.clip(max=1) ** min(1, 2 / max(search.term.word_count, 1))
    ranks = _ranks(corpus, exact, is_written=np.ones(exact.size, bool))
    is_trusted = ranks > WEAK_RANK
    if not corpus.shards[Layer.PHONES]:  # nothing can doubt them
        is_trusted |= confidences > _SURELY_WRITTEN
    log_odds = logit(confidences).clip(max=_PERSONS_LOG_ODDS)
    if not search.term.has_star:
        is_trusted &= confidences >= 0.5
        is_persons = (ranks >= PERSON_RANK) & (confidences > _SURELY_WRITTEN)
        doubted = (log_odds - _MACHINES_DOUBT).clip(min=_LEAST_LOG_ODDS)
        log_odds = np.where(is_persons, log_odds.clip(_LEAST_LOG_ODDS), doubted)
    scope = search.scope
    count = min(search.once(matches).total, search.count)
    logits = logits_that_give(log_odds, count, corpus.seconds() / scope.share)
    return exact.scored(logits).take(is_trusted)


def _retimed(written: Hits, found: Hits) -> Hits:
    """Give the sound's times to words that have only those of their sentence."""
    numbers = written.best_overlapping(found.scored(-np.arange(found.size, dtype=float)), 1)
    rows = np.flatnonzero(numbers <= 0)
    heard = found.take(-numbers[rows].astype(int))
    spare_ms = (written.ends_ms - written.starts_ms)[rows] - (heard.ends_ms - heard.starts_ms)
    is_coarse = spare_ms > _COARSE_MS
    starts_ms, ends_ms = written.starts_ms.copy(), written.ends_ms.copy()
    starts_ms[rows[is_coarse]] = heard.starts_ms[is_coarse]
    ends_ms[rows[is_coarse]] = heard.ends_ms[is_coarse]
    return written._replace(starts_ms=starts_ms, ends_ms=ends_ms)


def _ranks(corpus: Corpus, places: Hits, is_written: Bools | None = None) -> Floats:
    """Return the rank of the best transcript at each place; 0, if none reaches it."""
    ranks = places.best_overlapping(corpus.transcript_spans(), 0)
    if is_written is not None:  # a lattice may have a word where its best path has none
        for row in np.flatnonzero(is_written & (ranks == 0)):
            is_sphinxs = corpus.word_sources[places.tracks[row]] == {"sphinx"}
            ranks[row] = WEAK_RANK if is_sphinxs else WEAK_RANK + 1
    return ranks


def _linear_cases(found: Candidates) -> dict[str, Bools]:
    """Return the rows that each set of weights is for. pocketsphinx errs more than the others."""
    has_sound = found.columns["has_sound"]
    ranks = np.where(found.columns["has_scorer"], 0, found.columns["text_rank"])
    by_sphinx = (ranks > 0) & (ranks <= WEAK_RANK)
    return {
        "sphinx and sound": by_sphinx & has_sound,
        "sphinx": by_sphinx & ~has_sound,
        "words and sound": (ranks > WEAK_RANK) & has_sound,
        "words": (ranks > WEAK_RANK) & ~has_sound,
    }


@cache
def _shared_fusion() -> dict[str, Weights]:
    return json.loads(FUSION_FILE.read_text(encoding="utf-8"))
