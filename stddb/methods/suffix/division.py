"""Keyword division (section 3) and the sub-keywords' thresholds (section 4).

Costs are whole numbers, so a sub-keyword that is missed costs at least its threshold plus one.
Inequality 3 therefore becomes: over any n - m + 1 sub-keywords, sum(t + 1) > T.
"""

import numpy as np

from stddb.methods.suffix.confirm import Regions
from stddb.runtime.arrays import Floats, Ints

# The constant a of equation 6 for our costs; benchmarks/suffix_speed.py fits it.
GROWTH = 0.73


def divide(length: int, parts: int) -> Ints:
    """Return where each of the sub-keywords starts, and where the last ends."""
    return np.arange(parts + 1) * length // parts


def equal_thresholds(threshold: int, parts: int, required: int) -> Ints:
    """Equation 2, for finding ``required`` of ``parts`` sub-keywords."""
    if required > 1:
        return np.full(parts, threshold // (parts - required + 1))
    return _whole_shares(np.ones(parts), threshold)


def optimal_thresholds(threshold: int, last_thresholds: Ints, last_counts: Ints) -> Ints:
    """Equation 7: thresholds that should give each sub-keyword as many candidates.

    One is added to each count, since a count can be zero. A sub-keyword whose threshold would
    be negative gets zero, and the others are solved again so that inequality 3 still holds.
    """
    offsets = last_thresholds - np.log1p(last_counts) / GROWTH
    spare = max(0, threshold + 1 - len(offsets))
    free = np.ones(len(offsets), bool)
    while True:
        shares = np.where(free, offsets - offsets[free].mean() + spare / free.sum(), 0.0)
        if shares.min() > -1e-9:
            return _whole_shares(shares.clip(1e-9), threshold)
        free &= shares > -1e-9


def _whole_shares(weights: Floats, threshold: int) -> Ints:
    """Whole thresholds in the given proportions, as small as inequality 3 allows for m = 1."""
    spare = max(0, threshold + 1 - len(weights))
    running = np.rint(np.cumsum(weights) / weights.sum() * spare).astype(np.int64)
    return np.diff(running, prepend=0)


def filter_candidates(
    implied_starts: list[Ints], before: int, after: int, required: int
) -> Regions:
    """Return where at least ``required`` sub-keywords agree that the keyword could start.

    A candidate allows any start from ``before`` phones ahead of the one that it implies (for
    insertions) to ``after`` phones behind it (for deletions).
    """
    if required == 1:
        return regions_around(np.concatenate(implied_starts), before, after)
    votes = [regions_around(starts, before, after) for starts in implied_starts]
    lows, highs = (np.sort(np.concatenate(edges)) for edges in zip(*votes, strict=True))
    edges = np.unique(np.concatenate([lows, highs]))
    agreeing = np.searchsorted(lows, edges, "right") - np.searchsorted(highs, edges, "right")
    changes = np.diff((agreeing >= required).astype(np.int8), prepend=0)
    return Regions(edges[changes > 0], edges[changes < 0])


def regions_around(positions: Ints, before: int, after: int) -> Regions:
    if len(positions) == 0:
        return Regions(positions, positions)
    ordered = np.sort(positions)
    gaps = np.flatnonzero(np.diff(ordered) > before + after + 1)
    return Regions(ordered[np.r_[0, gaps + 1]] - before, ordered[np.r_[gaps, -1]] + after + 1)
