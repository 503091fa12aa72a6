"""The stages of a typed or phonetic query. The last of each plan leaves log odds as the scores."""

import numpy as np

from stddb.layers.shard_rows import Layer
from stddb.phonetics.acronyms import has_true_acronym
from stddb.runtime.arrays import Ints, largest
from stddb.scoring.calibration import CONSTANT, Features, dilution, text_offset, weighted
from stddb.scoring.hits import Hits
from stddb.search.candidates import phone_lattice, word_lattice
from stddb.search.candidates.sieve import sifted
from stddb.search.candidates.suffix_array import require_phones, search_layers
from stddb.search.candidates.table import Candidates
from stddb.search.rescoring.acoustic import posterior_features, spotted, word_features
from stddb.search.stages.context import Search
from stddb.search.stages.transcripts import matches

# For a model with no calibration: a phone is worth a little more than a nat of cost.
_PLAIN_WEIGHTS = {"cost": -0.45, "variant_cost": -0.45, "phones": 0.6, CONSTANT: -3.0}
_SIEVED, _FEWEST_SIEVED = 500, 150  # benchmarks/scale.py shows how many of the best hits that keeps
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


def sieve(search: Search, found: Candidates) -> Candidates:
    """Add the places in the phone lattices that may hold the term. Writes ``in_transcript``."""
    places = found.places
    scope = search.scope
    if scope.searched.shards[Layer.PHONES] and not search.once(matches).is_full:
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
    """Score the likelier places again, against other words and by their spelling.

    Where ``has_scorer`` is true, a transcript has those words already.
    """
    scorer = search.scope.file.settings.scorer
    is_open = found.columns["has_sound"] & ~found.columns["has_scorer"]
    if not (scorer and search.term.is_whole_words and is_open.any()):
        return found
    if search.term.acronyms and has_true_acronym(search.term.text):
        return found  # or "gap" would beat GAAP
    rows, features = rival_features(search, found)
    return found.scored(scorer.logits(found.take(rows).with_columns(features).columns), rows)


def corpus_size(search: Search, found: Candidates) -> Candidates:
    """Correct the log odds for the amount of speech, since more of it has more look-alikes."""
    depth = _depth(search)
    scope = search.scope
    offset = dilution(scope.searched.seconds() / depth, scope.share / depth)
    # Those that a transcript's scorer weighed are per hour, since its features do not show size.
    by_text = text_offset(scope.searched.seconds() / scope.share, search.once(matches).total)
    offsets = np.where(found.columns.get("has_scorer", False), by_text, offset)
    return found.scored(found.places.scores + offsets) if search.is_calibrated else found


def acoustic_features(search: Search, found: Candidates) -> Features:
    """Return the features of the places that have sound."""
    if not (heard := found.take(found.columns["has_sound"])).size:
        return {}
    return posterior_features(search.scope.searched, search.term, heard, _depth(search))


def rival_features(search: Search, found: Candidates) -> tuple[Ints, Features]:
    """Return the rows that are worth decoding, and the features that this gives them."""
    corpus = search.scope.searched
    is_open = found.columns["has_sound"] & ~found.columns.get("has_scorer", np.False_)
    logits = np.where(is_open, found.places.scores, -np.inf)
    likely = np.flatnonzero(logits > corpus.settings.tuning.least_decoded_logit)
    rows = np.union1d(likely, largest(logits[np.isfinite(logits)], _FEWEST_DECODED))
    words = word_features(
        corpus, search.term, found.places.take(rows), found.columns["english"][rows]
    )
    return rows, {**words, "first_logit": logits[rows]}


def _depth(search: Search) -> float:
    """Scale the ranks that show chance: a file of an archive has only its share of look-alikes."""
    return max(search.scope.share, _LEAST_DEPTH)
