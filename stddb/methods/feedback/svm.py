"""Pseudo-relevance feedback (sections II-B to II-D, and IV).

The paper takes the top N as relevant, which harms a term that is seldom said. Here a hit must also
be likelier right than wrong; if none is, and none was judged right, the ranking is left alone.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from stddb.arrays import Floats, Ints

RIGHT, WRONG = 1, -1
_LEAST_SPREAD = 1e-6  # below it the hits are all alike, and equation 2 is undefined


class Feedback(NamedTuple):
    """Chosen on the dev sets."""

    weight: float = 4.0  # alpha
    iterations: int = 2
    most_relevant: int = 20
    confident: float = 0.0  # the logit of a pseudo-relevant hit
    spared: int = 10  # hits after those, which may well be right too
    penalty: float = 1.0  # the SVM's C
    floor: float = 0.1  # equation 2 gives the worst hit 0, which would erase its score


def similarities(features: Floats) -> Floats:
    """A linear kernel on centred vectors of unit length, so that no kind of feature dominates."""
    centred = features - features.mean(axis=0)
    unit = centred / np.linalg.norm(centred, axis=1, keepdims=True).clip(1e-9)
    return (unit @ unit.T).astype(float)


def rerank(
    logits: Floats, verdicts: Ints, kernels: Sequence[tuple[float, Floats]], feedback: Feedback
) -> Floats:
    """New logits. Equations 3 and 4 are applied to odds, scaled to leave the hyperplane be.

    Args:
        verdicts: RIGHT or WRONG where it is known, and else 0.
        kernels: for each kind of feature, its weight and the ``similarities`` of the hits.
    """
    ranked, labels = logits, np.zeros(len(logits), int)
    for _ in range(feedback.iterations if kernels else 0):
        earlier, labels = labels, _labels(ranked, verdicts, feedback)
        if RIGHT not in labels or WRONG not in labels or np.array_equal(labels, earlier):
            break
        scores = np.sum(
            [weight * _confidences(own, labels, feedback) for weight, own in kernels], 0
        )
        ranked = logits + feedback.weight * np.log(scores[:-1] / scores[-1])
    return ranked


def pseudo_relevant(logits: Floats, verdicts: Ints, feedback: Feedback) -> Ints:
    order = np.argsort(-logits, kind="stable")
    is_sure = (logits[order] > feedback.confident) & (verdicts[order] == 0)
    return order[is_sure][: feedback.most_relevant]


def _labels(logits: Floats, verdicts: Ints, feedback: Feedback) -> Ints:
    labels = np.zeros(len(logits), int)
    relevant = pseudo_relevant(logits, verdicts, feedback)
    doubtful = np.argsort(logits, kind="stable")[: np.count_nonzero(logits <= feedback.confident)]
    spared = min(len(doubtful) // 2, max(feedback.spared, len(relevant)))
    labels[relevant], labels[doubtful[: len(doubtful) - spared]] = RIGHT, WRONG
    return np.where(verdicts != 0, verdicts, labels)


def _confidences(kernel: Floats, labels: Ints, feedback: Feedback) -> Floats:
    """Equation 2, for each hit and lastly for a point on the hyperplane."""
    from sklearn.svm import SVC

    known = np.flatnonzero(labels)
    ratio = np.count_nonzero(labels == WRONG) / np.count_nonzero(labels == RIGHT)
    svm = SVC(C=feedback.penalty, kernel="precomputed")
    svm.fit(kernel[np.ix_(known, known)], labels[known], np.where(labels[known] > 0, ratio, 1.0))
    distances = kernel[:, known[svm.support_]] @ svm.dual_coef_[0] + svm.intercept_[0]
    if np.ptp(distances) < _LEAST_SPREAD:
        return np.ones(len(distances) + 1)
    distances = np.append(distances, 0)
    return feedback.floor + (distances - distances.min()) / np.ptp(distances)
