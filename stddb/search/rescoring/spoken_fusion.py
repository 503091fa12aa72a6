"""Score a spoken query's candidates by every subsystem, and fuse their standard scores."""

from typing import NamedTuple

import numpy as np

from stddb.arrays import Floats, Ints
from stddb.layers.corpus import Corpus
from stddb.layers.front_end import Frames
from stddb.methods.dtw.warping import align
from stddb.phonetics.speller import CLOSES, OPENS, Variant
from stddb.recognizers.phone_states import Posteriors
from stddb.recognizers.spotting import spot
from stddb.scoring.background import RawScores
from stddb.scoring.hits import Hits
from stddb.scoring.normalisation import cohort_adjusted, z_norm
from stddb.search.access.frames import Excerpts
from stddb.search.rescoring.cohort import Cohort
from stddb.search.rescoring.subsystems import (
    DECODED_PHONES,
    SUBSYSTEMS,
    familiarity,
    trust_in_word_edges,
)

PHONES = "decoded phones"
_EDGES, _ADJUSTED = "word edges", " less the cohort"
_COHORT_WEIGHT = 0.1  # chosen on the dev sets
_LEAST_TRUST = 0.1  # in a subsystem that a quick search uses
_MARGIN_SHARE = 0.25  # of the query's length, on each side of a candidate


class Example(NamedTuple):
    """A spoken query, as one model hears it."""

    takes: list[Frames]
    kinds: list[str]  # to compare it by, the most trusted first
    decoded: list[Variant]
    longest_ms: int


class Rescored(NamedTuple):
    places: Hits  # timed by the best take
    scores: RawScores
    weights: dict[str, float]  # of the subsystems, in such speech


def rescore(
    whole: Corpus, corpus: Corpus, example: Example, places: Hits, *, quick: bool
) -> Rescored:
    """``quick`` leaves out what is hardly trusted in this speech, and all but one cohort."""
    takes, kinds, decoded, longest_ms = example
    excerpts = Excerpts(corpus, places, round(_MARGIN_SHARE * longest_ms))
    posteriors, cohort, scores = excerpts.posteriors(), Cohort(whole), RawScores()
    known, timed = familiarity(whole, posteriors), places
    for n, kind in enumerate(kinds):
        if quick and n and SUBSYSTEMS[kind].trust.at(known) <= _LEAST_TRUST:
            continue
        queries = [take[kind] for take in takes] + ([] if quick and n else cohort.queries(kind))
        aligned = align(queries, excerpts.frames(kind), excerpts.windows, SUBSYSTEMS[kind].metric)
        scores[kind], rivals = np.split(-aligned.distances[:, :, 0], [len(takes)])
        if len(rivals):
            rivals = cohort.fair(rivals, places)
            scores[kind + _ADJUSTED] = np.array([cohort_adjusted(s, rivals) for s in scores[kind]])
        if n == 0:
            best = np.argmax(list(map(z_norm, scores[kind])), axis=0), np.arange(places.size), 0
            timed = excerpts.hits(aligned.firsts[best], aligned.lasts[best], places.scores)
    if decoded:
        spots = (spot(posteriors, own.phones, own.edges, excerpts.windows) for own in decoded)
        scores[PHONES] = -np.array([own.costs for own in spots])
        scores[_EDGES] = _wholeness(posteriors, *excerpts.rows_of(timed))[None]
    trusts = {kind: own.trust for kind, own in SUBSYSTEMS.items()}
    trusts |= {PHONES: DECODED_PHONES, _EDGES: trust_in_word_edges(whole)}
    return Rescored(timed, scores, {name: trust.at(known) for name, trust in trusts.items()})


def fuse(rescored: Rescored, background: RawScores, depth: int) -> Floats:
    """Every standard score is against the ``depth`` best of the background."""
    size = next(iter(background.values())).shape[1]
    standard = {}
    for name, own in rescored.scores.items():
        if name in background and len(own) == len(background[name]):
            rows = np.hstack([background[name], own])
            normed = rows if name == _EDGES else [z_norm(row, slice(size), depth) for row in rows]
            standard[name] = np.mean(normed, axis=0)
    for kind in SUBSYSTEMS:
        if (adjusted := standard.pop(kind + _ADJUSTED, None)) is not None:
            standard[kind] = (1 - _COHORT_WEIGHT) * standard[kind] + _COHORT_WEIGHT * adjusted
    weights = [rescored.weights[name] for name in standard]
    fused = np.average(list(standard.values()), axis=0, weights=weights)
    return z_norm(fused, slice(size), depth)[size:]


def _wholeness(posteriors: Posteriors, firsts: Ints, lasts: Ints) -> Floats:
    """The log posterior, give or take a frame, that each match begins and ends as a word does."""
    sides = ((OPENS, firsts, firsts + 1), (CLOSES, lasts, lasts - 1))
    edges = [
        np.maximum(*(posteriors.edge_posteriors(edge, rows) for rows in near))
        for edge, *near in sides
    ]
    return np.log(np.add(edges, 0.05)).sum(axis=0)
