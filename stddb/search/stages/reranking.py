"""The stages that end every plan, whatever the query."""

from collections.abc import Sequence

import numpy as np

from stddb.methods.feedback.svm import Feedback
from stddb.scoring.hits import Hits
from stddb.search.candidates.table import Candidates
from stddb.search.options import chosen_recordings
from stddb.search.rescoring.feedback import Pattern, Reranker, judged_places, rerank
from stddb.search.scope import MARKED
from stddb.search.stages.context import Search


def best_of(spellings: Sequence[Candidates], count: int) -> Candidates:
    """Return the best distinct places, in order. Where spellings coincide, their odds add up.

    The column ``least`` stays with its places.
    """
    hits = Hits.joined(found.places.best() for found in spellings)
    if len(spellings) > 1:
        leaders, logits = hits.leaders(), np.full(hits.size, -np.inf)
        np.logaddexp.at(logits, leaders, hits.scores)
        hits = hits.scored(logits).take(np.unique(leaders)).best()
    hits = hits.take(slice(count))
    floors = (
        own.places.scored(own.columns["least"]) for own in spellings if "least" in own.columns
    )
    least = hits.best_overlapping(Hits.joined(floors), -np.inf)
    return Candidates(hits).with_columns({"least": np.minimum(least, hits.scores)})


def feedback(search: Search, found: Candidates, weight: float = Feedback().weight) -> Candidates:
    """Re-rank by an SVM. A place that was marked right is a hit, though no stage found it."""
    file, among = search.scope.file, chosen_recordings(search.options)
    pattern = Pattern(
        search.term.variants[0].phones if search.term.variants else None, search.takes
    )
    judged, reranker = judged_places(file, search.name), Reranker(feedback=Feedback(weight=weight))
    reranked = rerank(file, found.places, judged, pattern, reranker)
    least = np.append(found.columns["least"], np.full(reranked.size - found.size, -np.inf))
    is_denied = reranked.scores < -MARKED
    reranked = reranked.scored(np.where(is_denied, reranked.scores, reranked.scores.clip(least)))
    added = reranked.take(slice(found.size, None))
    is_among = np.array([among is None or file.tracks[n][0] in among for n in added.tracks], bool)
    kept = np.append(np.ones(found.size, bool), is_among & (added.scores > 0))
    return Candidates(reranked.take(kept).best())


def light_feedback(search: Search, found: Candidates) -> Candidates:
    """Re-rank with less weight, after a first pass that has weighed the sound already."""
    return feedback(search, found, search.scope.file.settings.tuning.feedback_weight)
