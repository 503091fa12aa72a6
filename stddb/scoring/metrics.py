"""How good a search was. Terms that never occur are left out, with their false alarms."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from stddb.runtime.arrays import Bools, Floats

_MOST_FALSE_ALARMS_AN_HOUR = 10


class Trial(NamedTuple):
    """One term's hits, best first. In a tie the wrong ones lead."""

    scores: Floats
    right: Bools
    decisions: Bools
    occurrences: int

    @classmethod
    def ranked(cls, scores: Floats, right: Bools, decisions: Bools, occurrences: int) -> "Trial":
        order = np.lexsort((right, -scores))
        return cls(scores[order], right[order], decisions[order], occurrences)

    def miss_steps(self) -> Floats:
        return self.right / self.occurrences

    def false_alarm_steps(self, seconds: float) -> Floats:
        return ~self.right / max(round(seconds) - self.occurrences, 1)


class Figures(NamedTuple):
    """The means are None if no term occurs."""

    terms: int = 0
    occurrences: int = 0
    correct: int = 0
    false_alarms: int = 0
    misses: int = 0
    atwv: float | None = None
    mtwv: float | None = None
    otwv: float | None = None
    stwv: float | None = None
    map: float | None = None
    p_at_n: float | None = None
    p_at_10: float | None = None
    fom: float | None = None


class Curves(NamedTuple):
    """With each observed score as the threshold, from the highest down."""

    false_alarm_rates: Floats  # means over terms
    miss_rates: Floats
    precisions: Floats  # over all hits
    recalls: Floats


def figures(trials: Sequence[Trial], seconds: float, cost_ratio: float) -> Figures:
    if not (trials := [trial for trial in trials if trial.occurrences]):
        return Figures()
    gains = [t.miss_steps() - cost_ratio * t.false_alarm_steps(seconds) for t in trials]
    scores = np.concatenate([trial.scores for trial in trials])
    values = _totals(scores, np.concatenate(gains)) / len(trials)
    per_term = [
        (
            term_gains[t.decisions].sum(),
            _best_value(t, term_gains, scores),
            t.miss_steps().sum(),
            *_ranking(t, seconds),
        )
        for t, term_gains in zip(trials, gains, strict=True)
    ]
    atwv, *others = np.mean(per_term, axis=0).tolist()
    occurrences = sum(trial.occurrences for trial in trials)
    correct = sum(int(np.sum(trial.right & trial.decisions)) for trial in trials)
    false_alarms = sum(int(np.sum(~trial.right & trial.decisions)) for trial in trials)
    counts = len(trials), occurrences, correct, false_alarms, occurrences - correct
    return Figures(*counts, atwv, float(values.max()) if len(values) else 0.0, *others)


def curves(trials: Sequence[Trial], seconds: float) -> Curves:
    if not (trials := [trial for trial in trials if trial.occurrences]):
        return Curves._make(np.zeros((4, 0)))
    steps = [
        (t.scores, t.false_alarm_steps(seconds), t.miss_steps(), t.right, ~t.right) for t in trials
    ]
    scores, *columns = map(np.concatenate, zip(*steps, strict=True))
    false_alarms, found, right, wrong = (_totals(scores, column) for column in columns)
    total = sum(trial.occurrences for trial in trials)
    return Curves(
        false_alarms / len(trials), 1 - found / len(trials), right / (right + wrong), right / total
    )


def _totals(scores: Floats, steps: Floats) -> Floats:
    """Return the sum of the steps at or above each distinct score, from the highest down."""
    order = np.argsort(-scores, kind="stable")
    return np.cumsum(steps[order])[np.diff(scores[order], append=-np.inf) != 0]


def _best_value(trial: Trial, gains: Floats, all_scores: Floats) -> float:
    """Return only an observed score is a threshold, so a term can stay silent only
    below another.
    """
    can_refuse = len(gains) == 0 or all_scores.max() > trial.scores[0]
    return float(_totals(trial.scores, gains).max(initial=0 if can_refuse else -np.inf))


def _ranking(trial: Trial, seconds: float) -> tuple[float, float, float, float]:
    """Average precision, precision at N and at 10, and the figure of merit."""
    ranks = np.flatnonzero(trial.right) + 1
    count = trial.occurrences
    found = np.arange(1, len(ranks) + 1)
    # The mean recall over 0 to 10 false alarms an hour.
    allowed = max(_MOST_FALSE_ALARMS_AN_HOUR * seconds / 3600, 1e-9)
    merit = (1 - (ranks - found) / allowed).clip(0).sum() / count
    return (
        (found / ranks).sum() / count,
        np.sum(ranks <= count) / count,
        np.sum(ranks <= 10) / 10,
        merit,
    )
