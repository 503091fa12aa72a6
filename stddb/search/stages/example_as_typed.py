"""The stage that searches for what a spoken example says, and fuses the two lists of hits."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from stddb.layers.excerpts import Excerpts
from stddb.layers.front_end import posteriors
from stddb.layers.language import english_posteriors
from stddb.phonetics.languages import ENGLISH
from stddb.scoring.hits import Hits
from stddb.scoring.normalisation import sigmoid
from stddb.search.candidates.table import Candidates
from stddb.search.rescoring.example_text import best_text, decoded_texts
from stddb.search.stages.context import Search
from stddb.search.term import Term
from stddb.transcripts.rough_text import can_guess_words, rough_words

_READ_HITS = 6
_AGREEING_HITS = 3
_CONTEXT_MS = 1000
# Chosen by benchmarks/buried.py. The typed search counts only if it finds the example's best hits.
_TYPED_WEIGHT = 0.5
_LEAST_TYPED_LOGIT = -7.0
_AGREEING_LOGIT = -6.0
_AGREEMENT_NATS = 1.5


def fuse(
    search: Search, found: Candidates, search_typed: Callable[[Search], Candidates]
) -> Candidates:
    spoken = found.places.best(search.count)
    if not (search.is_calibrated and spoken.size and (text := _text(search, spoken))):
        return found
    term = Term.typed(search.scope.file, text, ENGLISH)
    typed = search_typed(replace(search, term=term, takes=())).places.best(search.count)
    agreement = spoken.take(slice(_AGREEING_HITS)).best_overlapping(typed, -np.inf).max()
    weight = _TYPED_WEIGHT * sigmoid((agreement.clip(-50) - _AGREEING_LOGIT) / _AGREEMENT_NATS)
    places = Hits.joined([spoken, typed.take(typed.best_overlapping(spoken, -np.inf) == -np.inf)])
    by_sound = np.append(spoken.scores, [spoken.scores.min()] * (places.size - spoken.size))
    by_text = places.best_overlapping(typed, -np.inf).clip(_LEAST_TYPED_LOGIT)
    # Far below that floor, it must not raise a hit that neither search believes in.
    by_text = np.where(by_text > _LEAST_TYPED_LOGIT, by_text, np.minimum(by_text, by_sound))
    return Candidates(places.scored((1 - weight) * by_sound + weight * by_text))


def _text(search: Search, hits: Hits) -> str | None:
    """Return what the example says, if its best hits are in English and the model can read that."""
    corpus = search.scope.searched
    best = hits.take(slice(_READ_HITS))
    if not (
        can_guess_words(corpus)
        and corpus.settings.speller.reads_english
        and corpus.has_typed_calibration
    ):
        return None
    if english_posteriors(corpus, Excerpts(corpus, best, _CONTEXT_MS)).mean() <= 0.5:
        return None
    takes = list(map(posteriors, search.takes))
    heard = rough_words(corpus, best)
    at_hits = [
        (" ".join(w.text for w in words), s) for words, s in zip(heard, best.scores, strict=True)
    ]
    decoded = decoded_texts(takes, corpus.settings.vocabulary)
    return best_text(takes, corpus.settings.speller, decoded, at_hits)
