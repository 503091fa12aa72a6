"""The sieve, against a plain dynamic program on the lattices themselves."""

import numpy as np
import pytest

from stddb.methods.lattice.alignment import Regrets, Scoring
from stddb.methods.lattice.arcs import Arcs
from stddb.methods.lattice.graph import Lattice
from stddb.methods.lattice.sieve import Sieve, Slots, end_costs, sift

PHONES = 6


def network(slots):
    """A slot is its length in ms, and the posterior of each label."""
    arcs = [(n, label, p) for n, (_, labels) in enumerate(slots) for label, p in labels.items()]
    sources, labels, posteriors = map(np.array, zip(*arcs, strict=True))
    times = np.cumsum([0, *(length for length, _ in slots)])
    lattice = Lattice(times, sources, sources + 1, labels.astype(np.uint8), posteriors)
    return Arcs.of(lattice), Regrets.of(lattice)


def random_case(seed):
    random = np.random.default_rng(seed)
    slots = []
    for _ in range(random.integers(1, 400)):
        labels = random.permutation(PHONES)[: random.integers(1, PHONES + 1)].tolist()
        # Half-nats apart and all different, so that no rounding or tie is in play.
        odds = np.exp(-random.permutation(12)[: len(labels)] / 2)
        said = dict(zip(labels, odds / odds.sum(), strict=True))
        slots.append((700, {0: 1.0}) if random.random() < 0.03 else (80, said))
    costs = [
        random.integers(1, 15, shape) / 3 + 0.01 for shape in ((PHONES, PHONES), PHONES, PHONES)
    ]
    scoring = Scoring(costs[0] * (1 - np.eye(PHONES)) + 0.01, *costs[1:], 1.0, 0.0)
    return slots, random.integers(1, PHONES, [1, 3, 7, 14][seed % 4]), scoring


def plain_costs(slots, term, scoring):
    def steps(nats):
        return round(3 * nats)

    def with_deletions(column):
        deletions = [steps(scoring.deletion[phone] + scoring.dummy) for phone in term]
        return [
            min(column[j] + sum(deletions[j:i]) for j in range(max(0, i - 3), i + 1))
            for i in range(len(column))
        ]

    fresh = column = with_deletions([0] + [np.inf] * len(term))
    for length, labels in slots:
        best = sorted(labels, key=labels.get, reverse=True)[:4]
        regret = {label: round(2 * np.log(labels[best[0]] / labels[label])) / 2 for label in best}
        inserted = min(steps(r + (scoring.insertion[x] if x else 0)) for x, r in regret.items())
        paired = [
            min(
                (steps(r + scoring.substitution[p, x]) for x, r in regret.items() if x),
                default=np.inf,
            )
            for p in term
        ]
        onward = [min(column[i] + cost, column[i + 1] + inserted) for i, cost in enumerate(paired)]
        column = fresh if length > 600 else with_deletions([0, *onward])
        yield min(column[-1], 255)
    yield min(fresh[-1], 255)


@pytest.mark.parametrize("seed", range(16))
def test_costs_and_the_choice_of_the_best(seed):
    slots, term, scoring = random_case(seed)
    index, sieve = Slots.build(*network(slots)), Sieve.of(term, scoring)
    expected = list(plain_costs(slots, term, scoring))
    assert end_costs(sieve, index.slot_codes).tolist() == expected
    dips = [n for n in range(len(slots)) if expected[n - 1] > expected[n] <= expected[n + 1]]
    limit = max(sorted(expected[n] for n in dips)[:5], default=0)
    _, lasts, nats = sift(sieve, index, np.array([[0, index.slot_rows[-1] + 1]]), 5)
    assert dict(zip(lasts, 3 * nats, strict=True)) == pytest.approx(
        {index.slot_rows[n]: expected[n] for n in dips if expected[n] <= limit}
    )


@pytest.mark.parametrize("length", [4, 15, 40])
def test_a_match_covers_the_whole_term(length):
    term = np.random.default_rng(0).integers(2, PHONES, length)
    arcs, regrets = network([(80, {int(phone): 1.0}) for phone in (*[1] * 9, *term, *[1] * 20)])
    scoring = Scoring(4 * (1 - np.eye(PHONES)), np.full(PHONES, 4), np.full(PHONES, 4), 1, 0)
    whole = np.array([[0, len(arcs.labels)]])
    (first,), (last,), (nats,) = sift(Sieve.of(term, scoring), Slots.build(arcs, regrets), whole, 1)
    assert (first, nats) == (9, 0)
    assert 8 + length <= last <= 8 + 1.25 * length
