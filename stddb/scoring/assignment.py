"""Pair a term's hits with its true occurrences in one channel, as NIST's KWSEval does."""

import numpy as np

from stddb.runtime.arrays import Floats, Ints

TOLERANCE_S = 0.5
_ROUNDING_S = 1e-9


def pair(hits: Floats, scores: Floats, occurrences: Floats) -> Ints:
    """Return, for each hit, its occurrence or -1. Both are (n, 2), starts and ends in seconds.

    A hit's middle must lie within the tolerance of the occurrence. Of the one-to-one pairings,
    the best has most pairs, then the higher scores, then the larger overlaps.
    """
    from scipy.optimize import linear_sum_assignment

    partners = np.full(len(hits), -1)
    middles = hits.mean(axis=1, keepdims=True)
    reach = TOLERANCE_S + _ROUNDING_S
    is_near = (occurrences[:, 0] - reach <= middles) & (middles <= occurrences[:, 1] + reach)
    rows, columns = np.flatnonzero(is_near.any(axis=1)), np.flatnonzero(is_near.any(axis=0))
    if len(rows):
        found = hits[rows, None]
        true = occurrences[columns]
        is_near = is_near[np.ix_(rows, columns)]
        overlaps = np.minimum(found[..., 1], true[:, 1]) - np.maximum(found[..., 0], true[:, 0])
        overlaps = (overlaps - overlaps.min()) / (np.ptp(overlaps) + 1) / len(rows)
        ranks = np.unique(scores[rows], return_inverse=True)[1][:, None]
        gains = np.where(is_near, len(rows) ** 2 + 1 + ranks + overlaps, 0)
        chosen = linear_sum_assignment(gains, maximize=True)
        partners[rows[chosen[0]]] = np.where(is_near[chosen], columns[chosen[1]], -1)
    return partners
