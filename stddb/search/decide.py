"""Turn the log odds of all a query's hits into probabilities and decisions, and cut the list."""

from typing import NamedTuple

import numpy as np
import pyarrow as pa

from stddb.runtime.arrays import Floats
from stddb.runtime.columns import number_column
from stddb.scoring.calibration import decision_threshold, probabilities
from stddb.scoring.normalisation import sigmoid
from stddb.search.explain import Trace
from stddb.search.options import COST_RATIO, SearchOptions
from stddb.search.query import Spoken
from stddb.search.ranked import DECIDED, HIT_SCHEMA, Ranked
from stddb.search.scope import Request

EVEN_ODDS = 0.5  # the threshold for scores that are no probabilities
# A first pass orders its candidates roughly, so it must have kept several for each hit that counts.
_MOST_SHARE_REACHING = 0.4


class Scored(NamedTuple):
    """A query's hits, best first, before any cut."""

    hits: pa.Table  # without the columns that are ``DECIDED``
    scores: Floats  # theirs, and then those of the next best
    seconds: float
    are_probabilities: bool
    is_shallow: bool  # whether a deeper search could find more than these
    trace: Trace

    def has_all_from(self, least_score: float) -> bool:
        share = np.count_nonzero(self.scores >= least_score) / max(len(self.scores), 1)
        return not self.is_shallow or bool(share <= _MOST_SHARE_REACHING)


class Hidden(NamedTuple):
    """The likely hits that ``top_k`` left out."""

    likely: int
    is_all: bool

    def __str__(self) -> str:
        return f"{'about' if self.is_all else 'at least'} {self.likely:,}"


class Decided(NamedTuple):
    hits: pa.Table
    trace: Trace
    hidden: Hidden


def scored(request: Request, found: Ranked) -> Scored:
    is_spoken = isinstance(request.query, Spoken)
    logits = found.logits
    scores = (
        probabilities(np.append(logits, found.left_out), found.seconds, is_spoken=is_spoken)[
            : len(logits)
        ]
        if found.is_calibrated
        else sigmoid(logits)
    )
    are_probabilities = found.is_calibrated or found.counts_words
    return Scored(
        found.hits, scores, found.seconds, are_probabilities, found.is_shallow, found.trace
    )


def decide(options: SearchOptions, found: Scored) -> Decided:
    trace = Trace([found.trace])
    threshold = options["threshold"]
    if threshold is None and found.are_probabilities:
        ratio = options["cost_ratio"]
        likely = ratio / (ratio + COST_RATIO)
        threshold = decision_threshold(found.scores, found.seconds, ratio, min(EVEN_ODDS, likely))
        # Nobody expects a no for a hit that is likelier than not, unless they asked for strictness.
        threshold = min(threshold, max(EVEN_ODDS, likely))
    reaching = int(np.count_nonzero(found.scores >= (least := options["min_score"] or 0)))
    hits = found.hits.slice(0, min(reaching, options["top_k"]))
    scores, later = np.split(found.scores, [len(hits)])
    columns = (
        scores,
        scores >= (EVEN_ODDS if threshold is None else threshold),
        np.arange(1, len(hits) + 1, dtype=np.int32),
    )
    for name, values in zip(DECIDED, columns, strict=True):
        hits = hits.add_column(HIT_SCHEMA.get_field_index(name), name, number_column(values))
    hidden = int(np.count_nonzero(later >= max(least, EVEN_ODDS))) * found.are_probabilities
    trace.note("decide", len(found.scores), len(hits))
    return Decided(hits, trace, Hidden(hidden, found.has_all_from(EVEN_ODDS)))
