"""Score a spoken query's candidates by every subsystem, and fuse their standard scores."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from stddb.acoustic.phone_states import Posteriors
from stddb.acoustic.spotting import spot
from stddb.acoustic.tuning import Tuning
from stddb.layers.excerpts import Excerpts
from stddb.layers.front_end import Frames
from stddb.methods.dtw.warping import align
from stddb.phonetics.speller import CLOSES, OPENS, Variant
from stddb.runtime.arrays import Floats, Ints
from stddb.scoring.background import Background, RawScores
from stddb.scoring.hits import Hits
from stddb.scoring.normalisation import cohort_adjusted, z_norm
from stddb.search.candidates.table import Candidates
from stddb.search.rescoring.cohort import Cohort
from stddb.search.rescoring.subsystems import KINDS, familiarity, metric_of
from stddb.search.scope import Scope

PHONES = "decoded phones"
_EDGES = "word edges"
_ADJUSTED = " less the cohort"
_LEAST_WEIGHT = 0.1  # of a subsystem that a quick search uses
_MARGIN_SHARE = 0.25  # of the query's length, on each side of a candidate


class Example(NamedTuple):
    """A spoken query, as one model hears it."""

    takes: Sequence[Frames]
    kinds: list[str]  # to compare it by, the most telling first
    decoded: list[Variant]
    longest_ms: int


def rescore(scope: Scope, example: Example, places: Hits, *, quick: bool) -> Candidates:
    """Time the places by the best take, and give each subsystem a column, (places, takes).

    ``quick`` leaves out what counts for little in this speech, and all but one cohort.
    """
    takes, kinds, decoded, longest_ms = example
    excerpts = Excerpts(scope.searched, places, round(_MARGIN_SHARE * longest_ms))
    posteriors = excerpts.posteriors()
    cohort = Cohort(scope.file)
    scores = RawScores()
    known, timed = familiarity(tuning := scope.file.settings.tuning, posteriors), places
    for n, kind in enumerate(kinds):
        if quick and n and tuning.weight(kind, known) <= _LEAST_WEIGHT:
            continue
        queries = [take[kind] for take in takes] + ([] if quick and n else cohort.queries(kind))
        aligned = align(
            queries, excerpts.frames(kind), excerpts.windows, metric_of(scope.file, kind)
        )
        scores[kind], rivals = np.split(-aligned.distances[:, :, 0], [len(takes)])
        if len(rivals):
            rivals = cohort.fair(rivals, places)
            scores[kind + _ADJUSTED] = np.array([cohort_adjusted(s, rivals) for s in scores[kind]])
        if n == 0:
            best = np.argmax(list(map(z_norm, scores[kind])), axis=0), np.arange(places.size), 0
            timed = excerpts.hits(aligned.firsts[best], aligned.lasts[best], places.scores)
    if decoded:
        spots = (spot(posteriors, v.phones, v.edges, excerpts.windows) for v in decoded)
        scores[PHONES] = -np.array([found.costs for found in spots])
        scores[_EDGES] = _wholeness(posteriors, *excerpts.rows_of(timed))[None]
    columns = {name: by_take.T for name, by_take in scores.items()}
    return Candidates(timed).with_columns({**columns, "familiarity": known})


def raw_scores(rescored: Candidates) -> RawScores:
    """Return the subsystems' columns, each (takes, places)."""
    return {name: column.T for name, column in rescored.columns.items() if column.ndim == 2}


def fuse(rescored: Candidates, background: Background, tuning: Tuning) -> Floats:
    """Return the fused standard scores. Each is measured against the best of the background."""
    norms = background.scores
    depth = background.depth
    standard = {}
    size = next(iter(norms.values())).shape[1]
    for name, scores in raw_scores(rescored).items():
        if name in norms and len(scores) == len(norms[name]):
            rows = np.hstack([norms[name], scores])
            normed = rows if name == _EDGES else [z_norm(row, slice(size), depth) for row in rows]
            standard[name] = np.mean(normed, axis=0)
    for kind in KINDS:
        if (adjusted := standard.pop(kind + _ADJUSTED, None)) is not None:
            share = tuning.cohort_weight
            standard[kind] = (1 - share) * standard[kind] + share * adjusted
    weights = [tuning.weight(name, rescored.columns["familiarity"][0]) for name in standard]
    fused = np.average(list(standard.values()), axis=0, weights=weights)
    return z_norm(fused, slice(size), depth)[size:]


def _wholeness(posteriors: Posteriors, firsts: Ints, lasts: Ints) -> Floats:
    """Return the log posterior, give or take a frame, that each match begins and ends as a word
    does.
    """
    sides = ((OPENS, firsts, firsts + 1), (CLOSES, lasts, lasts - 1))
    edges = [
        np.maximum(*(posteriors.edge_posteriors(edge, rows) for rows in near))
        for edge, *near in sides
    ]
    return np.log(np.add(edges, 0.05)).sum(axis=0)
