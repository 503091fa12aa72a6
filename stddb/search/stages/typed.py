"""The stages of a typed or phonetic query. The last of each plan leaves log odds as the scores."""

import json
from functools import cache
from pathlib import Path

import numpy as np

from stddb.layers.shard_rows import Layer
from stddb.phonetics.acronyms import has_true_acronym
from stddb.runtime.arrays import Bools, Ints, largest
from stddb.scoring.calibration import CONSTANT, Features, Weights, dilution, weighted
from stddb.scoring.hits import Hits
from stddb.search.candidates import phone_lattice, word_lattice
from stddb.search.candidates.sieve import sifted
from stddb.search.candidates.suffix_array import require_phones, search_layers
from stddb.search.candidates.table import Candidates
from stddb.search.rescoring.acoustic import posterior_features, spotted, word_features
from stddb.search.rescoring.transcript import TranscriptMatches, transcript_features
from stddb.search.stages.context import Search
from stddb.store.sources import PERSON_RANK, WEAK_RANK

FUSION_FILE = Path(__file__).parent.parent / "fusion.json"  # for a model with no such weights
# For a model with no calibration: a phone is worth a little more than a nat of cost.
_PLAIN_WEIGHTS = {"cost": -0.45, "variant_cost": -0.45, "phones": 0.6, CONSTANT: -3.0}
_SIEVED, _FEWEST_SIEVED = 500, 150  # benchmarks/scale.py shows how many of the best hits that keeps
_SURELY_WRITTEN = 0.75
_WRITTEN_LOGIT = 2.5
_LEAST_DEPTH = 0.3  # higher ranks than that would often be true hits
_FEWEST_DECODED = 5


def suffix_array(search: Search, _: Candidates) -> Candidates:
    """Match the pronunciations with the best paths of phones and of words."""
    require_phones(search.scope.file)
    corpus = search.scope.searched
    max_cost = search.options["max_cost"]
    return Candidates(search_layers(corpus, search.term, max_cost, search.count))


def lattice_alignment(search: Search, _: Candidates) -> Candidates:
    """Align a tree of the pronunciations with the phone lattices."""
    phone_lattice.require_lattices(search.scope.file)
    query = phone_lattice.spelt_query(variants := search.term.variants)
    return Candidates(phone_lattice.search_lattices(search, query, variants))


def expected_counts(search: Search, _: Candidates) -> Candidates:
    """Look the words up in the word lattices."""
    return Candidates(word_lattice.search_words(search.scope, search.term.readings))


def transcript_matches(search: Search, _: Candidates) -> Candidates:
    """Find the term, and what sounds like it, in the transcripts."""
    require_phones(search.scope.file)
    return Candidates(search.once(_matches).places())


def sieve(search: Search, found: Candidates) -> Candidates:
    """Add the places in the phone lattices that may hold the term. Writes ``in_transcript``."""
    places = found.places
    scope = search.scope
    if scope.searched.shards[Layer.PHONES]:
        count = max(2 * search.count, scope.effort(_SIEVED, _FEWEST_SIEVED))
        places = Hits.joined([places, sifted(scope.searched, search.term.variants, count)])
    return Candidates(places).with_columns({"in_transcript": True}, slice(found.size))


def viterbi(search: Search, found: Candidates) -> Candidates:
    """Time and score each place by the posteriorgram; keep the best, and the transcripts' own.

    Reads ``in_transcript``. Writes ``has_sound``, ``variant`` and ``english``.
    """
    if not search.scope.searched.shards[Layer.PHONES]:
        return found.with_columns({"has_sound": False})
    aligned, variants, english = spotted(search.scope.searched, search.term, found.places)
    leaders, ranking = aligned.leaders(), aligned.ranking()
    in_transcript = found.columns["in_transcript"]
    has_sound = np.isfinite(aligned.scores)
    kept = np.union1d(ranking[leaders[ranking] == ranking][: search.count], leaders[in_transcript])
    kept = kept[has_sound[kept]]
    places = Hits.joined([aligned.take(kept), found.places.take(in_transcript & ~has_sound)])
    columns = {"has_sound": True, "variant": variants[kept], "english": english[kept]}
    return Candidates(places).with_columns(columns, slice(len(kept)))


def acoustic(search: Search, found: Candidates) -> Candidates:
    """Score by logistic regression, for a term that is said once an hour. Writes its features."""
    found = found.with_columns(acoustic_features(search, found), found.columns["has_sound"])
    if not (has_sound := found.columns["has_sound"]).any():
        return found.scored(np.zeros(found.size))
    weights = search.scope.file.settings.calibration.get("typed", _PLAIN_WEIGHTS)
    return found.scored(np.where(has_sound, weighted(found.columns, weights), 0.0))


def rivals(search: Search, found: Candidates) -> Candidates:
    """Score the likelier places again, against other words and by their spelling."""
    scorer = search.scope.file.settings.scorer
    if not (scorer and search.term.is_whole_words and found.columns["has_sound"].any()):
        return found
    if search.term.acronyms and has_true_acronym(search.term.text):
        return found  # or "gap" would beat GAAP
    rows, features = rival_features(search, found)
    return found.scored(scorer.logits(found.take(rows).with_columns(features).columns), rows)


def transcript(search: Search, found: Candidates) -> Candidates:
    """Weigh in a transcript, where it reaches. Reads ``has_sound``; writes its features."""
    if not search.scope.searched.shards[Layer.WORD_LATTICES]:
        return found
    found = found.with_columns(fusion_features(search, found))
    for case, rows in _fusion_cases(search, found).items():
        weights = search.scope.file.settings.calibration.get(case) or _shared_fusion()[case]
        found = found.scored(weighted(found.columns, weights)[rows], rows)
    # With no sound to doubt it, the very word is likely, however short or foreign it is.
    is_written = ~found.columns["has_sound"] & (found.columns["count"] > _SURELY_WRITTEN)
    least = _WRITTEN_LOGIT * found.columns["count"][is_written]
    return found.scored(found.places.scores[is_written].clip(least), is_written)


def corpus_size(search: Search, found: Candidates) -> Candidates:
    """Correct the log odds for the amount of speech, since more of it has more look-alikes."""
    depth = _depth(search)
    scope = search.scope
    offset = dilution(scope.searched.seconds() / depth, scope.share / depth)
    return found.scored(found.places.scores + offset) if search.is_calibrated else found


def acoustic_features(search: Search, found: Candidates) -> Features:
    """Return the features of the places that have sound."""
    if not (heard := found.take(found.columns["has_sound"])).size:
        return {}
    return posterior_features(search.scope.searched, search.term, heard, _depth(search))


def rival_features(search: Search, found: Candidates) -> tuple[Ints, Features]:
    """Return the rows that are worth decoding, and the features that this gives them."""
    corpus = search.scope.searched
    logits = np.where(found.columns["has_sound"], found.places.scores, -np.inf)
    likely = np.flatnonzero(logits > corpus.settings.tuning.least_decoded_logit)
    rows = np.union1d(likely, largest(logits[np.isfinite(logits)], _FEWEST_DECODED))
    words = word_features(
        corpus, search.term, found.places.take(rows), found.columns["english"][rows]
    )
    return rows, {**words, "first_logit": logits[rows]}


def fusion_features(search: Search, found: Candidates) -> Features:
    matches = search.once(_matches)
    corpus = search.scope.searched
    written = transcript_features(corpus, search.term, matches, found.places)
    return {**written, "heard": found.places.scores}


def _matches(search: Search) -> TranscriptMatches:
    corpus = search.scope.searched
    count = search.count // 4 if corpus.shards[Layer.PHONES] else search.count
    return TranscriptMatches.search(corpus, search.term, search.options["max_cost"], count)


def _fusion_cases(search: Search, found: Candidates) -> dict[str, Bools]:
    """Return the rows that each set of weights is for. pocketsphinx errs more than the others."""
    corpus = search.scope.searched
    has_sound = found.columns["has_sound"]
    ranks = found.places.best_overlapping(corpus.transcript_spans(), 0)
    for row in np.flatnonzero(~has_sound):  # only a transcript can have offered these
        is_sphinxs = corpus.word_sources[found.places.tracks[row]] == {"sphinx"}
        ranks[row] = ranks[row] or (WEAK_RANK if is_sphinxs else PERSON_RANK)
    has_words = ranks > 0
    by_sphinx = has_words & (ranks <= WEAK_RANK)
    return {
        "sphinx and sound": by_sphinx & has_sound,
        "sphinx": by_sphinx & ~has_sound,
        "words and sound": has_words & ~by_sphinx & has_sound,
        "words": has_words & ~by_sphinx & ~has_sound,
    }


def _depth(search: Search) -> float:
    """Scale the ranks that show chance: a file of an archive has only its share of look-alikes."""
    return max(search.scope.share, _LEAST_DEPTH)


@cache
def _shared_fusion() -> dict[str, Weights]:
    return json.loads(FUSION_FILE.read_text(encoding="utf-8"))
