"""Pseudo-relevance feedback (sections II-B to II-D, and IV).

The paper takes the top N as relevant, which harms a term that is seldom said. Here each counts by
its confidence and must have some; if none has, and none was judged right, nothing changes.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from stddb.methods.feedback.margin import fit_duals
from stddb.runtime.arrays import Floats, Ints, kernel
from stddb.scoring.normalisation import sigmoid

RIGHT = 1
WRONG = -1
_LEAST_SPREAD = 1e-6  # below it the hits are all alike, and equation 2 is undefined
_JUDGED_WRONG = 20.0  # pseudo-irrelevant hits that one verdict is worth
_HALVINGS = 24


class Feedback(NamedTuple):
    """Chosen on the dev sets."""

    weight: float = 8.0  # alpha
    iterations: int = 2
    most_relevant: int = 20
    least_logit: float = -3.0  # of a pseudo-relevant hit
    spared: int = 10  # hits after those, which may well be right too
    penalty: float = 2.8  # the SVM's C, shared out within each class
    self_discount: float = 0.7  # how much of a hit's vote for itself is taken back
    floor: float = 0.5  # equation 2 gives the worst hit 0, which would erase its score


def similarities(features: Floats) -> Floats:
    """Return a linear kernel on centred vectors of unit length, so that no kind of feature
    dominates.
    """
    centred = features - features.mean(axis=0)
    unit = centred / np.linalg.norm(centred, axis=1, keepdims=True).clip(1e-9)
    return (unit @ unit.T).astype(float)


def rerank(
    logits: Floats, verdicts: Ints, kernels: Sequence[tuple[float, Floats]], feedback: Feedback
) -> Floats:
    """New logits. Equations 3 and 4 are applied to odds, and keep the expected number of hits.

    Args:
        verdicts: RIGHT or WRONG where it is known, and else 0.
        kernels: for each kind of feature, its weight and the ``similarities`` of the hits.
    """
    ranked = logits
    is_open = verdicts == 0
    for _ in range(feedback.iterations if kernels else 0):
        votes = _votes(ranked, verdicts, feedback)
        if votes.min() >= 0 or votes.max() <= 0 or not is_open.any():
            break
        scores = np.sum(
            [weight * _confidences(gram, votes, feedback) for weight, gram in kernels], 0
        )
        shifts = feedback.weight * np.log(scores)
        ranked = logits + shifts - _balance(logits[is_open], shifts[is_open])
    return ranked


def has_relevant(logits: Floats, verdicts: Ints, feedback: Feedback) -> bool:
    return bool(_votes(logits, verdicts, feedback).max(initial=0) > 0)


def _votes(logits: Floats, verdicts: Ints, feedback: Feedback) -> Floats:
    """Return each hit's weight as an example: above 0 if relevant, below if not."""
    ranking = np.argsort(-logits, kind="stable")
    ranking = ranking[verdicts[ranking] == 0]
    count = min(int(np.sum(logits[ranking] > feedback.least_logit)), feedback.most_relevant)
    spared = min(feedback.spared, (len(ranking) - count) // 2)
    irrelevant = ranking[count + spared :]
    votes = np.where(verdicts == WRONG, -_JUDGED_WRONG, verdicts)
    votes[ranking[:count]] = sigmoid(logits[ranking[:count]] - feedback.least_logit)
    votes[irrelevant[logits[irrelevant] < 0]] = -1
    return votes


def _confidences(alike: Floats, votes: Floats, feedback: Feedback) -> Floats:
    """Equation 2."""
    known = np.flatnonzero(votes)
    is_relevant = votes[known] > 0
    shares = votes[known] / np.where(is_relevant, votes[votes > 0].sum(), -votes[votes < 0].sum())
    duals = fit_duals(alike[known].take(known, axis=1), feedback.penalty * shares)
    distances = duals @ alike[known]
    # Otherwise a wrong hit near the top would always confirm itself. A lone one has no other ally.
    discounts = feedback.self_discount * ((duals < 0) | (np.count_nonzero(is_relevant) > 1))
    distances[known] -= discounts * duals * alike[known, known]
    if np.ptp(distances) < _LEAST_SPREAD:
        return np.ones(len(distances))
    return feedback.floor + (distances - distances.min()) / np.ptp(distances)


def _balance(logits: Floats, shifts: Floats) -> float:
    """Return what to take from every shift, so that the probabilities keep their sum."""
    low = float(shifts.min())
    high = float(shifts.max())
    total = _expected_hits(logits, 0 * shifts, 0.0)
    for _ in range(_HALVINGS):
        middle = (low + high) / 2
        is_over = _expected_hits(logits, shifts, middle) > total
        low, high = (middle, high) if is_over else (low, middle)
    return low


@kernel
def _expected_hits(logits: Floats, shifts: Floats, less: float) -> float:
    total = 0.0
    for n in range(len(logits)):
        total += 1 / (1 + np.exp(less - logits[n] - shifts[n]))
    return total
