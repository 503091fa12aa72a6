"""Turn the log odds of all a query's hits into probabilities and decisions."""

from typing import NamedTuple

import numpy as np
import pyarrow as pa

from stddb.columns import number_column
from stddb.scoring.calibration import decision_threshold, same_form, with_term_frequency
from stddb.scoring.normalisation import sigmoid
from stddb.search.explain import Trace
from stddb.search.query import Spoken
from stddb.search.ranked import DECIDED, HIT_SCHEMA, Ranked
from stddb.search.scope import Request

EVEN_ODDS = 0.5  # the threshold for scores that are no probabilities


class Decided(NamedTuple):
    hits: pa.Table
    trace: Trace


def decide(request: Request, found: Ranked) -> Decided:
    options, logits, trace = request.options, found.logits, Trace([found.trace])
    scores = sigmoid(with_term_frequency(logits) if found.is_calibrated else logits)
    if found.is_calibrated and isinstance(request.query, Spoken):
        scores *= same_form(logits)
    if (threshold := options["threshold"]) is None:
        threshold = EVEN_ODDS
        if found.is_calibrated or found.counts_words:
            threshold = decision_threshold(scores, found.seconds, options["cost_ratio"])
    scores = scores[: len(hits := found.hits.slice(0, options["top_k"]))]
    columns = scores, scores >= threshold, np.arange(1, len(hits) + 1, dtype=np.int32)
    for name, values in zip(DECIDED, columns, strict=True):
        hits = hits.add_column(HIT_SCHEMA.get_field_index(name), name, number_column(values))
    trace.note("decide", len(logits), len(hits))
    return Decided(hits, trace)
