"""Send a query to its method, and its hits through re-ranking and calibration."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from stddb.errors import StddbError
from stddb.layers.corpus import Corpus
from stddb.layers.shard_rows import Layer
from stddb.methods.feedback.svm import Feedback
from stddb.phonetics.speller import Variant
from stddb.scoring.calibration import decision_threshold, dilution, with_term_frequency
from stddb.scoring.hits import Hits
from stddb.scoring.normalisation import sigmoid
from stddb.search import spoken, typed
from stddb.search.access.examples import take_frames
from stddb.search.candidates import phone_lattice, word_lattice
from stddb.search.candidates.suffix_array import Term
from stddb.search.queries import EVEN_ODDS, Options, Phonetic, Query, Spoken, Typed
from stddb.search.rescoring import feedback
from stddb.search.rescoring.feedback import Guide

_SPOKEN_CAUTION = -0.5  # the calibration's examples share voices with its corpus; chosen on dev
_GENTLE = Feedback(weight=4.0)  # after a first pass that has weighed the sound already


class Found(NamedTuple):
    hits: Hits  # in rank order, scored from 0 to 1
    threshold: float


def find(whole: Corpus, query: Query, options: Options) -> Found:
    corpus, is_auto = whole.among(options.among), options.method == "auto"
    reranks = is_auto if options.rerank is None else options.rerank
    wider = replace(options, top_k=max(options.top_k, feedback.FIRST_PASS))
    hits, guide = _first_pass(whole, corpus, query, wider if reranks or is_auto else options)
    hits, seconds = hits.best(wider.top_k), sum(corpus.durations_s.values())
    if is_calibrated := is_auto and has_calibration(whole, query, options):
        is_spoken = isinstance(query, Spoken)  # its standard scores allow for the size already
        hits = hits.scored(hits.scores + (_SPOKEN_CAUTION if is_spoken else dilution(seconds)))
    if reranks:
        hits = _reranked(whole, hits, feedback.judged_places(whole, query.name), guide, options)
    if is_calibrated:
        hits = hits.scored(with_term_frequency(hits.scores))
    scores, threshold = sigmoid(hits.scores), options.threshold
    if threshold is None and (is_calibrated or options.method == "words"):
        threshold = decision_threshold(scores, seconds, options.cost_ratio)
    return Found(
        hits.scored(scores).take(slice(options.top_k)),
        EVEN_ODDS if threshold is None else threshold,
    )


def has_calibration(corpus: Corpus, query: Query, options: Options) -> bool:
    if isinstance(query, Spoken):
        return "spoken" in corpus.settings.calibration and options.features is None
    return "typed" in corpus.settings.calibration or not corpus.shards[Layer.PHONES]


def _reranked(corpus: Corpus, hits: Hits, judged: Hits, guide: Guide, options: Options) -> Hits:
    """A place that was judged right is a hit, though the first pass may have missed it."""
    settings = _GENTLE if options.method in ("auto", "dtw", "rails") else Feedback()
    reranked = feedback.rerank(corpus, hits, judged, guide, feedback.Recipe(feedback=settings))
    names = [corpus.tracks[track][0] for track in reranked.tracks[hits.size :]]
    is_among = np.array([options.among is None or name in options.among for name in names], bool)
    is_added = is_among & (reranked.scores[hits.size :] > 0)
    return reranked.take(np.append(np.ones(hits.size, bool), is_added)).best()


def phonetic_variant(corpus: Corpus, phones: str) -> Variant:
    speller = corpus.settings.speller
    return Variant(speller.numbers(speller.parse(phones)), np.zeros(0, np.uint8))


def _first_pass(
    whole: Corpus, corpus: Corpus, query: Query, options: Options
) -> tuple[Hits, Guide]:
    """Hits in ``corpus``, the chosen part of ``whole``, scored by logits."""
    if options.method == "lattice":
        phone_lattice.require_lattices(whole)
    if options.method == "words" and not isinstance(query, Typed):
        raise StddbError("method 'words' needs a typed term; use 'auto'")
    if isinstance(query, Spoken):
        return _spoken(whole, corpus, query, options)
    if options.method in ("dtw", "rails"):
        raise StddbError(f"method {options.method!r} needs a spoken example; for text use 'auto'")
    if options.method == "words":
        hits = word_lattice.search_words(whole, corpus, query.name)
        said = whole.settings.speller.usual_words(query.name)
        return hits, Guide(np.concatenate([phones for _, phones in said]) if said else None)
    if isinstance(query, Phonetic):
        term = Term([phonetic_variant(whole, query.name)])
    else:
        term = Term.typed(whole.settings.speller, query.name)
    typed.require_phones(whole)
    if options.method == "lattice":
        spelt = phone_lattice.spelt_query(term.variants)
        hits = phone_lattice.search_lattices(corpus, spelt, term.variants, options)
    elif options.method == "suffix":
        hits = typed.search_suffixes(corpus, term, options)
    else:
        hits = typed.search_everything(corpus, term, options)
    return hits, Guide(term.variants[0].phones)


def _spoken(whole: Corpus, corpus: Corpus, query: Spoken, options: Options) -> tuple[Hits, Guide]:
    takes = [take_frames(whole, take) for take in query.takes]
    if options.method not in ("suffix", "lattice"):
        hits = spoken.search_takes(whole, corpus, takes, options)
    elif not (variants := spoken.decoded_variants(whole, takes)):
        raise StddbError(f"{query.name}: no phone model heard phones in it; use method 'dtw'")
    elif options.method == "lattice":
        hits = phone_lattice.search_lattices(
            corpus, phone_lattice.decoded_query(whole, takes), variants, options
        )
    else:
        hits = typed.search_suffixes(corpus, Term(variants), options)
    return hits, Guide(takes=takes)
