"""What it costs to take one phone for another: by their features, or by a network's errors."""

from collections.abc import Iterable
from functools import cache

import numpy as np

from stddb.methods.suffix.keyword import Costs
from stddb.phonetics.english import FEATURES
from stddb.phonetics.words import base_letter
from stddb.runtime.arrays import Floats

FULL_ERROR = 8  # the cost of an unrelated phone
COST_PER_NAT = 1.5
_ANY_DIFFERENCE = 2
_GAP = 6
_PRIOR_ERRORS = 6.0  # errors' worth of weight that the features keep for each phone


@cache
def feature_costs(phones: tuple[str, ...]) -> Costs:
    """Return a constant plus the Hamming distance between distinctive features.

    Phones outside ARPAbet have no known features: only a shared base letter makes them alike.
    """

    def cost(first: str, second: str) -> int:
        if first == second:
            return 0
        if first in FEATURES and second in FEATURES:
            differing = set(FEATURES[first].split()) ^ set(FEATURES[second].split())
            return min(FULL_ERROR, _ANY_DIFFERENCE + len(differing))
        return _ANY_DIFFERENCE if base_letter(first) == base_letter(second) else FULL_ERROR

    gaps = np.full(len(phones), _GAP)
    return Costs(np.array([[cost(a, b) for b in phones] for a in phones]), gaps, gaps)


def learn_costs(phones: tuple[str, ...], pairs: Iterable[tuple[list[int], list[int]]]) -> Costs:
    """Costs from (said, heard) phone sequences: the log odds of each error against none."""
    counts = _confusions(len(phones), pairs)
    by_features = feature_costs(phones)
    prior = np.exp(-by_features.substitution / COST_PER_NAT)
    prior[:, 0] = np.exp(-by_features.deletion / COST_PER_NAT)
    counts[1:] += _PRIOR_ERRORS * (prior / (prior.sum(axis=1, keepdims=True) - 1))[1:]
    right = np.maximum(counts.diagonal(), 1)
    substitution = _as_costs(right[:, None] / counts.clip(1e-3))
    # An inserted phone is judged against hearing that phone where it was said.
    insertion = _as_costs(right / (counts[0] + 0.5)).clip(_GAP // 2 + 1)
    deletion = substitution[:, 0].clip(_GAP // 2)
    np.fill_diagonal(substitution, 0)
    return Costs(substitution, deletion, insertion)


def _confusions(size: int, pairs: Iterable[tuple[list[int], list[int]]]) -> Floats:
    """Return ``counts[said, heard]``, with 0 for no phone."""
    from rapidfuzz.distance import Levenshtein

    counts = np.zeros((size, size))
    for said, heard in pairs:
        for edit in Levenshtein.opcodes(said, heard):
            rows = said[edit.src_start : edit.src_end] or 0
            np.add.at(counts, (rows, heard[edit.dest_start : edit.dest_end] or 0), 1)
    return counts


def _as_costs(odds: Floats) -> np.ndarray:
    return np.rint(COST_PER_NAT * np.log(odds)).clip(1, FULL_ERROR).astype(np.int64)
