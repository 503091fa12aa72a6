"""Put the scores of different queries and subsystems on one scale.

Equations 9 and 10 of the posteriorgram paper; see ``stddb.methods.dtw``.
"""

import numpy as np

from stddb.runtime.arrays import Floats

N_BEST = 500
_ALL = slice(None)
_WORST_Z = -4.0
_LEAST_SPREAD = 1e-3
_TAIL = 8.0
_NEAREST_EDGE = 1e-10


def z_norm(scores: Floats, norming: slice = _ALL, depth: int = N_BEST) -> Floats:
    """Standard scores against the N best of some. What could not be scored counts as very bad."""
    best = np.sort(scores[norming][np.isfinite(scores[norming])])[-depth:]
    if len(best) == 0:
        return np.zeros(len(scores))
    standard = (scores - best.mean()) / max(best.std(), _LEAST_SPREAD)
    return np.where(
        np.isfinite(scores), standard, min(_WORST_Z, standard[np.isfinite(scores)].min())
    )


def cohort_adjusted(scores: Floats, cohort_scores: Floats) -> Floats:
    """Less the mean of the two best scores of other queries there, (queries, places).

    A place that suits any query, such as a hum or a mumble, loses most.
    """
    rivals = np.sort(cohort_scores, axis=0)[-2:].mean(axis=0)
    known = np.isfinite(rivals)
    return scores - np.where(known, rivals, np.median(rivals[known]) if known.any() else 0)


def sigmoid(logits: Floats) -> Floats:
    """Squash to [0, 1]. The far tails are drawn in, so distinct logits keep distinct scores."""
    near = logits.clip(-_TAIL, _TAIL)
    return 1 / (1 + np.exp(-near - 3 * np.arcsinh((logits - near) / 3)))


def logit(scores: Floats) -> Floats:
    """Return the inverse of ``sigmoid``, kept finite."""
    inside = scores.clip(_NEAREST_EDGE, 1 - _NEAREST_EDGE)
    drawn_in = np.log(inside / (1 - inside))
    near = drawn_in.clip(-_TAIL, _TAIL)
    return near + 3 * np.sinh((drawn_in - near) / 3)
