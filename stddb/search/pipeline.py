"""The road of every query: its method's first pass, re-ranking, calibration and the decision."""

from collections.abc import Callable, Hashable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from stddb.arrays import Floats
from stddb.errors import StddbError
from stddb.layers.corpus import Corpus
from stddb.layers.front_end import Frames
from stddb.layers.shard_rows import Layer
from stddb.methods.feedback.svm import Feedback
from stddb.scoring.background import Background
from stddb.scoring.calibration import decision_threshold, same_form, with_term_frequency
from stddb.scoring.hits import Hits
from stddb.scoring.normalisation import sigmoid
from stddb.search import spoken, typed
from stddb.search.access.examples import take_frames
from stddb.search.access.frames import front_end_of
from stddb.search.alternatives import alternatives, either, terms_of
from stddb.search.candidates import phone_lattice, word_lattice
from stddb.search.queries import EVEN_ODDS, Options, Phonetic, Query, Spoken, Typed
from stddb.search.rescoring import feedback
from stddb.search.rescoring.feedback import Guide
from stddb.search.term import Term

_SPOKEN_CAUTION = -0.5  # the calibration's examples share voices with its corpus; chosen on dev
_FEWEST_WEIGHED = 30  # in one file of an archive: enough for re-ranking to have wrong ones
_GENTLE = Feedback(weight=4.0)  # after a first pass that has weighed the sound already


class Method(NamedTuple):
    """How it searches ``corpus``, the chosen part of ``whole``. Hits are scored by logits."""

    by_phones: Callable[[Corpus, Term, Options], Hits] | None = None
    by_example: Callable[[Corpus, Corpus, list[Frames], Options], Hits] | None = None
    by_spelling: Callable[[Corpus, Corpus, list[str]], Hits] | None = None
    feedback: Feedback = Feedback()


def _suffixes_by_example(
    whole: Corpus, corpus: Corpus, takes: list[Frames], options: Options
) -> Hits:
    return typed.search_suffixes(corpus, Term(spoken.required_variants(whole, takes)), options)


def _lattices_by_example(
    whole: Corpus, corpus: Corpus, takes: list[Frames], options: Options
) -> Hits:
    seeds, query = spoken.required_variants(whole, takes), phone_lattice.decoded_query(whole, takes)
    return phone_lattice.search_lattices(corpus, query, seeds, options)


def _lattices_by_phones(corpus: Corpus, term: Term, options: Options) -> Hits:
    query = phone_lattice.spelt_query(term.variants)
    return phone_lattice.search_lattices(corpus, query, term.variants, options)


METHODS = {
    "auto": Method(typed.search_everything, spoken.search_takes, feedback=_GENTLE),
    "suffix": Method(typed.search_suffixes, _suffixes_by_example),
    "lattice": Method(_lattices_by_phones, _lattices_by_example),
    "words": Method(by_spelling=word_lattice.search_words),
    "rails": Method(by_example=spoken.search_takes, feedback=_GENTLE),
    "dtw": Method(by_example=spoken.search_takes, feedback=_GENTLE),
}


def log_odds(whole: Corpus, query: Query, options: Options) -> Hits:
    """In rank order. Where they are calibrated, it is for a term that is expected once."""
    corpus, is_auto = whole.among(options.among), options.method == "auto"
    reranks = is_auto if options.rerank is None else options.rerank
    count = max(options.top_k, options.effort(feedback.FIRST_PASS, _FEWEST_WEIGHED))
    wider = replace(options, top_k=count) if reranks or is_auto else options
    hits, guide = _first_pass(whole, corpus, query, wider)
    hits = hits.best(count)
    if is_auto and has_calibration(whole, query, options):
        is_spoken = isinstance(query, Spoken)  # its standard scores allow for the size already
        shift = _SPOKEN_CAUTION if is_spoken else typed.size_shift(corpus, options)
        hits = hits.scored(hits.scores + shift)
    if reranks:
        hits = _reranked(whole, hits, feedback.judged_places(whole, query.name), guide, options)
    return hits


def background_of(whole: Corpus, query: Query, options: Options) -> dict[Hashable, Background]:
    """What a file of an archive gives towards the norms of a spoken query."""
    takes = [take_frames(whole, take) for take in query.takes] if isinstance(query, Spoken) else []
    example = spoken.example_of(whole, takes, options)
    background = spoken.sample_background(whole, whole.among(options.among), example, options)
    return {front_end_of(whole).identity: background} if background else {}


def needs_background(query: Query, options: Options) -> bool:
    return isinstance(query, Spoken) and METHODS[options.method].by_example is spoken.search_takes


def decide(
    query: Query, logits: Floats, is_calibrated: bool, seconds: float, options: Options
) -> tuple[Floats, float]:
    """Scores from 0 to 1 for all the hits in that much speech, and the threshold of a decision."""
    scores = sigmoid(with_term_frequency(logits) if is_calibrated else logits)
    if is_calibrated and isinstance(query, Spoken):
        scores *= same_form(logits)
    if options.threshold is None and (is_calibrated or options.method == "words"):
        return scores, decision_threshold(scores, seconds, options.cost_ratio)
    return scores, EVEN_ODDS if options.threshold is None else options.threshold


def weighed_count(options: Options) -> int:
    """How many hits a term's rate is inferred from."""
    return max(options.top_k, feedback.FIRST_PASS)


def has_calibration(corpus: Corpus, query: Query, options: Options) -> bool:
    if isinstance(query, Spoken):
        return "spoken" in corpus.settings.calibration and options.features is None
    return "typed" in corpus.settings.calibration or not corpus.shards[Layer.PHONES]


def _first_pass(
    whole: Corpus, corpus: Corpus, query: Query, options: Options
) -> tuple[Hits, Guide]:
    method = METHODS[options.method]
    if options.method == "lattice":
        phone_lattice.require_lattices(whole)
    if isinstance(query, Spoken) and method.by_example:
        takes = [take_frames(whole, take) for take in query.takes]
        try:
            return method.by_example(whole, corpus, takes, options), Guide(takes=takes)
        except spoken.NoPhonesError as error:
            raise StddbError(f"{query.name}: {error}") from error
    if isinstance(query, Typed) and method.by_spelling:
        texts = alternatives(whole, query.name)
        said = [phones for _, phones in whole.settings.speller.usual_words(texts[0])]
        return method.by_spelling(whole, corpus, texts), Guide(
            np.concatenate(said) if said else None
        )
    if isinstance(query, Spoken) or method.by_phones is None:
        needed = "a typed term" if method.by_spelling else "a spoken example"
        raise StddbError(f"method {options.method!r} needs {needed}; for this use 'auto'")
    if isinstance(query, Phonetic):
        terms = [Term.phonetic(whole, query.name)]
    else:
        terms = terms_of(whole, corpus, query.name, options.language)
    typed.require_phones(whole)
    hits = either([method.by_phones(corpus, term, options) for term in terms])
    return hits, Guide(terms[0].variants[0].phones)


def _reranked(corpus: Corpus, hits: Hits, judged: Hits, guide: Guide, options: Options) -> Hits:
    """A place that was judged right is a hit, though the first pass may have missed it."""
    recipe = feedback.Recipe(feedback=METHODS[options.method].feedback)
    reranked = feedback.rerank(corpus, hits, judged, guide, recipe)
    names = [corpus.tracks[track][0] for track in reranked.tracks[hits.size :]]
    is_among = np.array([options.among is None or name in options.among for name in names], bool)
    is_added = is_among & (reranked.scores[hits.size :] > 0)
    return reranked.take(np.append(np.ones(hits.size, bool), is_added)).best()
