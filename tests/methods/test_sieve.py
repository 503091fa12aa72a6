"""The sieve, against a plain dynamic program on the lattices themselves."""

from functools import cache

import numpy as np
import pytest

from stddb.methods.lattice import near_matches
from stddb.methods.lattice.alignment import Regrets, Scoring
from stddb.methods.lattice.arcs import Arcs
from stddb.methods.lattice.graph import Lattice
from stddb.methods.lattice.sieve import Sieve, end_costs, rows_covered, sift, sift_around
from stddb.methods.lattice.slots import Slots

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
    index, sieve = Slots.build(*network(slots), PHONES), Sieve.of(term, scoring)
    expected = list(plain_costs(slots, term, scoring))
    assert end_costs(sieve, index.slot_codes).tolist() == expected
    dips = [n for n in range(len(slots)) if expected[n - 1] > expected[n] <= expected[n + 1]]
    limit = max(sorted(expected[n] for n in dips)[:5], default=0)
    best = {n: expected[n] / 3 for n in dips if expected[n] <= limit}
    for found in (
        sift(sieve, index, np.array([[0, len(expected)]]), 5),
        sift_around(sieve, index, np.arange(0, len(expected)), 5),
    ):
        assert dict(zip(*found, strict=True)) == pytest.approx(best)


def plain_errors(slots, term):
    """For each slot, the fewest errors of a match that ends there."""
    listed = [
        {x for x in sorted(own, key=own.get)[-4:] if own[x] > max(own.values()) * np.exp(-5.25)}
        for _, own in slots
    ]
    is_open = [length <= 600 for length, _ in slots]

    @cache
    def errors(said, n, passed=0):
        if said == 0:
            return 0
        options = [errors(said - 1, n) + 1] if n >= 0 else [said]
        if n >= 0 and is_open[n]:
            options.append(errors(said - 1, n - 1) + (term[said - 1] not in listed[n]))
            options.append(errors(said, n - 1) + 1)
            if 0 in listed[n] and passed < 2:
                options.append(errors(said, n - 1, passed + 1))
        return min(options)

    return [errors(len(term), n) for n in range(len(slots))]


@pytest.mark.parametrize("seed", range(12))
def test_near_matches_are_those_with_few_errors(seed):
    slots, term, _ = random_case(seed)
    slots, term = [(700, {0: 1.0}), *slots] * (1 if seed else 60), term[:10]
    bitmaps, most = (
        Slots.build(*network(slots), PHONES).slot_bitmaps,
        near_matches.most_errors(len(term)),
    )
    bounds = np.array([[0, len(slots) // 3], [len(slots) // 2, len(slots)]])
    found, counts = near_matches.match_bitmaps(bitmaps, term, bounds, most)
    fewest = plain_errors(slots, term)
    for errors in range(most + 1):
        expected = [n for low, high in bounds for n in range(low, high) if fewest[n] <= errors]
        assert near_matches.set_bits(found[errors], counts[errors]).tolist() == expected


@pytest.mark.parametrize("length", [4, 15, 40])
def test_a_match_covers_the_whole_term(length):
    term = np.random.default_rng(0).integers(2, PHONES, length)
    arcs, regrets = network([(80, {int(phone): 1.0}) for phone in (*[1] * 9, *term, *[1] * 20)])
    scoring = Scoring(4 * (1 - np.eye(PHONES)), np.full(PHONES, 4), np.full(PHONES, 4), 1, 0)
    index, sieve = Slots.build(arcs, regrets, PHONES), Sieve.of(term, scoring)
    ends, (nats,) = sift_around(sieve, index, np.array([8 + min(length, 10)]), 1)
    (first,), (last,) = rows_covered(index, ends, length)
    assert (first, nats) == (9, 0)
    assert 8 + length <= last <= 8 + 1.25 * length
