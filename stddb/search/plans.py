"""Each method as a list of stages, and running one in a file. Nothing else knows them by name."""

from collections.abc import Hashable, Sequence
from dataclasses import replace
from typing import NamedTuple

from stddb.acoustic.phone_states import Posteriors
from stddb.errors import StddbError
from stddb.layers.corpus import Corpus
from stddb.layers.excerpts import front_end_of
from stddb.layers.front_end import PHONE_POSTERIORS, posteriors
from stddb.scoring.background import Background
from stddb.search.access.examples import take_frames
from stddb.search.access.needs import fill_cache
from stddb.search.alternatives import terms_of, written_term
from stddb.search.batch import answer_each
from stddb.search.candidates.table import Candidates
from stddb.search.explain import Trace
from stddb.search.query import Phonetic, Spoken
from stddb.search.ranked import WEIGHED, Ranked, hit_rows, with_matched_text
from stddb.search.scope import Request, Scope
from stddb.search.stages import example_as_typed, phrases, spoken, transcripts, typed
from stddb.search.stages.context import Search, Stage
from stddb.search.stages.own_calibration import own_calibration, with_own_spelling
from stddb.search.stages.reranking import best_of, feedback, light_feedback
from stddb.search.term import Term
from stddb.store.reader import Searchable
from stddb.transcripts.hearing import MatchedText

_FULL_SHARE = 0.5  # of the places asked for; some overlap, and are dropped
_FEWEST_WEIGHED = 30  # in one file of an archive: enough for re-ranking to have wrong ones


class Plan(NamedTuple):
    first_pass: list[Stage]  # run for each spelling of the term
    rerank: Stage = feedback
    is_fused: bool = False  # weighs all the evidence: re-ranks unasked, and gives probabilities
    for_long_phrases: Sequence[Stage] = ()  # in place of the first pass
    counts_words: bool = False  # reads spellings and not phones, and gives expected counts

    def stages_for(self, search: Search) -> Sequence[Stage]:
        return (phrases.is_long(search.term) and self.for_long_phrases) or self.first_pass


_BY_DTW = [spoken.dtw, spoken.fusion, spoken.calibration]
_CANDIDATES = [transcripts.transcript_matches, typed.sieve, phrases.anchors]
_BY_SOUND = [typed.viterbi, typed.acoustic, transcripts.coverage, typed.rivals, own_calibration]
_SCORING = [*_BY_SOUND, transcripts.transcript]
_LONG_PHRASE = [phrases.transcript_phrase, phrases.anchors, phrases.phrase_alignment]
_LAST = [typed.corpus_size, phrases.weakest_word, transcripts.written_places]
TYPED_PLANS = {
    "auto": Plan([*_CANDIDATES, *_SCORING, *_LAST], light_feedback, True, [*_LONG_PHRASE, *_LAST]),
    "suffix": Plan([typed.suffix_array]),
    "lattice": Plan([typed.lattice_alignment]),
    "words": Plan([typed.expected_counts], counts_words=True),
}


def as_typed(search: Search, found: Candidates) -> Candidates:
    """Search also for what the example says, as ``auto`` would if it were typed."""
    plan = TYPED_PLANS["auto"]
    return example_as_typed.fuse(
        search, found, lambda s: Trace().run(plan.stages_for(s), s, Candidates())
    )


SPOKEN_PLANS = {
    "auto": Plan([spoken.scan, spoken.sieve, *_BY_DTW, as_typed], light_feedback, is_fused=True),
    "suffix": Plan([spoken.suffix_array]),
    "lattice": Plan([spoken.lattice_alignment]),
    "rails": Plan([spoken.signature_lookup, *_BY_DTW], light_feedback),
    "dtw": Plan([spoken.dtw_scans, *_BY_DTW], light_feedback),
}


def rank(reader: Searchable, requests: Sequence[Request]) -> list[Ranked | StddbError]:
    """Search one file, and return each request's hits or its error."""
    fused = [r for r in requests if TYPED_PLANS.get(r.options["method"], Plan([])).is_fused]
    fill_cache(reader, {type(r.query) for r in fused if r.options["among"] is None})
    return with_matched_text(reader, answer_each(reader, _run, requests))


def _run(file: Corpus, request: Request) -> tuple[Ranked, MatchedText]:
    plan = _plan_for(request)
    options = request.options
    trace = Trace()
    scope = Scope.of(file, request)
    reranks = plan.is_fused if options["rerank"] is None else options["rerank"]
    kept = max(request.depth, scope.effort(WEIGHED, _FEWEST_WEIGHED))
    searches = _parsed(plan, request, scope, kept if reranks or plan.is_fused else request.depth)
    trace.note("parse", 0, 0)
    spellings = [trace.run(plan.stages_for(search), search, Candidates()) for search in searches]
    found = best_of(spellings, kept)
    trace.note("best", sum(table.size for table in spellings), found.size)
    found = trace.run([plan.rerank] if reranks else [], searches[0], found)
    best = found.places.take(slice(request.depth))
    is_calibrated = searches[0].is_calibrated
    ranked = Ranked(
        hit_rows(file, best, request),
        found.places.scores,
        scope.searched.seconds(),
        is_calibrated=is_calibrated,
        lacks_calibration=plan.is_fused and not is_calibrated,
        counts_words=plan.counts_words,
        trace=trace,
        is_shallow=found.size >= _FULL_SHARE * searches[0].count,
        takes=_readable_takes(searches[0]) if options["verify"] else (),
    )
    return ranked, MatchedText.at(file, best)


def _plan_for(request: Request) -> Plan:
    method = request.options["method"]
    is_spoken = isinstance(request.query, Spoken)
    plan = (SPOKEN_PLANS if is_spoken else TYPED_PLANS).get(method)
    if plan is None or (plan.counts_words and isinstance(request.query, Phonetic)):
        needed = "a typed term" if method in TYPED_PLANS else "a spoken example"
        raise StddbError(f"method {method!r} needs {needed}; for this use 'auto'")
    return plan


def _parsed(plan: Plan, request: Request, scope: Scope, count: int) -> list[Search]:
    """Hear a spoken query, or pronounce each spelling of a typed one."""
    query = request.query
    options = request.options
    file = scope.file
    search = Search(query.name, scope, options, count)
    if isinstance(query, Spoken):
        is_fused = plan.is_fused and options["features"] is None
        is_calibrated = is_fused and "spoken" in file.settings.calibration
        takes = [take_frames(file, take) for take in query.takes]
        return [replace(search, takes=takes, is_fused=is_fused, is_calibrated=is_calibrated)]
    if isinstance(query, Phonetic):
        terms = [Term.phonetic(file, query.name)]
    elif plan.counts_words:
        terms = [written_term(file, query.name)]
    else:
        terms = terms_of(scope, query.name, options["language"])
        terms = [term if term.has_star else with_own_spelling(file, term) for term in terms]
    is_calibrated = plan.is_fused and file.has_typed_calibration
    return [replace(search, term=term, is_calibrated=is_calibrated) for term in terms]


def _readable_takes(search: Search) -> list[Posteriors]:
    settings = search.scope.file.settings
    can_read = settings.speller.reads_english and PHONE_POSTERIORS in settings.frame_kinds
    return list(map(posteriors, search.takes)) if can_read else []


def gives_probabilities(file: Corpus, method: str) -> bool:
    return TYPED_PLANS.get(method, Plan([])).is_fused and file.has_typed_calibration


def needs_background(request: Request) -> bool:
    plan = SPOKEN_PLANS.get(request.options["method"], Plan([]))
    return isinstance(request.query, Spoken) and spoken.fusion in plan.first_pass


def background_of(file: Corpus, request: Request) -> dict[Hashable, Background]:
    """Return what one file of an archive gives towards the norms of a spoken query."""
    (search,) = _parsed(_plan_for(request), request, Scope.of(file, request), 0)
    background = spoken.sample_background(search)
    return {front_end_of(file).identity: background} if background else {}
