"""From evidence to a probability, and from that to a decision.

A hit's features give its odds of being right if the term were expected once in the corpus. How
often the term is really said is then inferred from all of its hits together.
"""

from collections.abc import Mapping

import numpy as np

from stddb.runtime.arrays import Bools, Floats
from stddb.scoring.normalisation import sigmoid

Features = Mapping[str, Floats]
Weights = Mapping[str, float]

CONSTANT = "constant"
_FINDABLE = 0.9  # the share of occurrences that are among the hits
_COUNTS = np.geomspace(0.25, 2**18, 41)  # expected occurrences, with these prior weights:
_PRIOR_SLOPE = -0.7
_SIZE_WEIGHT = 0.7  # these three were chosen on the dev sets
_FEWEST_HOURS = 0.5
_LARGE_HOURS, _LARGE_SIZE_WEIGHT = 3.0, 0.2  # chosen on large corpora
# Of the last correction; chosen by benchmarks/decisions.py and buried.py.
_SLOPE = 0.9
_SHIFT = 0.15
_LOOK_ALIKES = 0.35
_FREQUENT = 40
_TYPED_SIZE_WEIGHT = 0.2
_SPOKEN_SIZE_WEIGHT = 0.05
_LONE_RATE = 0.5  # that the prior expects, of a term with no other hit
_DOUBTED_HITS = 2.0  # a hit does not vouch for itself, and the prior favours low rates
_UNCORRECTED_HITS = 3.0
_SUREST = 40.0
_THRESHOLDS = (0.05, 0.9)
_NEWTON_STEPS = 25


def weighted(features: Features, weights: Weights) -> Floats:
    """Return the weighted sum. Each weight needs its feature; an older model weighs fewer."""
    terms = [features[name] * weight for name, weight in weights.items() if name != CONSTANT]
    return np.sum(terms, axis=0) + weights.get(CONSTANT, 0.0)


def dilution(seconds: float, share: float = 1.0) -> float:
    """Return the offset that corrects log odds for the length of the corpus.

    In a large corpus the features show much of that themselves. Where it is only a ``share`` of
    an archive they show less, and the odds must fall in full proportion.
    """

    def by_size(hours: float) -> float:
        usual = np.log(min(hours, _LARGE_HOURS))
        beyond = np.log(max(hours / _LARGE_HOURS, 1))
        return float(-_SIZE_WEIGHT * usual - _LARGE_SIZE_WEIGHT * beyond)

    hours = max(seconds, 1.0) / 3600
    unseen = np.log(share) + by_size(hours) - by_size(hours / share)
    return float(by_size(max(hours / share, _FEWEST_HOURS)) + unseen)


def probabilities(logits: Floats, seconds: float, *, is_spoken: bool) -> Floats:
    """Return the chance that each of a query's hits is right.

    A term's rate vouches for "required" as much as for "require", but a frequent term has frequent
    other forms too. And a larger corpus has more kinds of look-alike.
    """
    log_odds = with_term_frequency(logits)
    doubt = _doubt(sigmoid(log_odds).sum(), seconds, is_spoken=is_spoken)
    return sigmoid(_SLOPE * log_odds + _SHIFT - doubt)


def logits_that_give(log_odds: Floats, count: float, seconds: float) -> Floats:
    """Return logits whose ``probabilities`` have at least those log odds, among so many hits."""
    rate = max(_LONE_RATE, count - _DOUBTED_HITS)
    return (log_odds - _SHIFT + _doubt(count + 1, seconds)) / _SLOPE - np.log(rate)


def rate_offset(count: float, seconds: float) -> float:
    """Return what ``dilution`` and ``probabilities`` add, for a term that is said so often."""
    return float(_SLOPE * (np.log(count) + dilution(seconds)) + _SHIFT - _doubt(count, seconds))


def fit_correction(features: Features, right: Bools, offsets: Floats) -> dict[str, float]:
    """Return weights that replace the feature ``heard``, and that leave it be if there is no cause.

    Args:
        offsets: each hit's ``rate_offset``.
    """
    if not right.any():
        return {"heard": 1.0}
    weights = fit(features, right, offsets, {"heard": _SLOPE}, _UNCORRECTED_HITS)
    return {name: weight / _SLOPE for name, weight in weights.items()}


def text_offset(seconds: float, count: float) -> float:
    """Return what takes the place of ``dilution``, for log odds that a transcript has a part in.

    They are for a term that is said once an hour. And text tells the forms of a word apart.
    """
    return float(_doubt(count, 0) / _SLOPE - np.log(max(seconds / 3600, _FEWEST_HOURS)))


def _doubt(count: float, seconds: float, *, is_spoken: bool = False) -> float:
    size = np.log(max(seconds / 3600 / _LARGE_HOURS, 1))
    size_weight = _SPOKEN_SIZE_WEIGHT if is_spoken else _TYPED_SIZE_WEIGHT
    return float(_LOOK_ALIKES * np.log1p(min(count, _FREQUENT)) + size_weight * size)


def with_term_frequency(logits: Floats) -> Floats:
    """Return the log odds of each hit, with the term's rate integrated out.

    Occurrences are a Poisson process, so a rate n explains the hits by exp(-n) times the product
    of 1 + n * odds. Many good hits thus vouch for each other, and a lone fair one is doubted.
    """
    scaled = logits.clip(max=_SUREST) + np.log(_COUNTS)[:, None]
    gains = np.logaddexp(0, scaled)
    log_rates = _PRIOR_SLOPE * np.log(_COUNTS) - _FINDABLE * _COUNTS + gains.sum(axis=1)
    wrong = np.exp(log_rates - log_rates.max())[:, None] * np.exp(-gains)
    return logits + np.log(_COUNTS @ wrong / wrong.sum(axis=0))


def decision_threshold(
    probabilities: Floats, seconds: float, cost_ratio: float, likely: float = 0.5
) -> float:
    """Return where a hit's expected gain in term-weighted value equals its expected loss.

    Only terms that occur count in that value, so one occurrence at least is assumed. The bounds
    keep a huge corpus from accepting anything, and a tiny one from refusing everything. A term may
    not be said at all, though, so nothing is accepted unless one hit reaches ``likely``.
    """
    count = max(1.0, float(probabilities.sum()))
    balance = (
        cost_ratio
        * count
        / (max(seconds, 3600 * _FEWEST_HOURS, 2 * count) + (cost_ratio - 1) * count)
    )
    threshold = float(np.clip(balance, *_THRESHOLDS))
    return threshold if probabilities.max(initial=0) >= likely else max(threshold, likely)


def fit(
    features: Features, right: Bools, offsets: Floats, prior: Weights, prior_count: float
) -> dict[str, float]:
    """Logistic regression, drawn towards ``prior`` as if by ``prior_count`` more examples.

    scikit-learn's has neither a prior mean nor offsets.
    """
    names = [*features, CONSTANT]
    rows = np.column_stack([*features.values(), np.ones(len(right))])
    precision = prior_count * (rows.T @ rows / len(rows) + 1e-2 * np.eye(len(names))) / 4
    weights = start = np.array([prior.get(name, 0.0) for name in names])

    def loss(trial: Floats) -> float:
        margins = np.where(right, 1, -1) * (rows @ trial + offsets)
        return np.logaddexp(0, -margins).sum() + (trial - start) @ precision @ (trial - start) / 2

    for _ in range(_NEWTON_STEPS):
        posteriors = sigmoid(rows @ weights + offsets)
        slope = rows.T @ (right - posteriors) - precision @ (weights - start)
        step = np.linalg.solve((rows.T * posteriors * (1 - posteriors)) @ rows + precision, slope)
        weights = min((weights + step * size for size in (1, 0.3, 0.1, 0.01, 0)), key=loss)
    return dict(zip(names, weights.round(4).tolist(), strict=True))
