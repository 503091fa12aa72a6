"""Lattice arithmetic, alignment and decoding, each against a listing of every path."""

from collections import defaultdict
from functools import cache
from itertools import pairwise, product

import numpy as np
import pytest
from methods.lattices import paths, random_lattice

from stddb.acoustic.phone_decoder import weights_for
from stddb.acoustic.phone_lattice import decode_lattice, spike_posteriors
from stddb.acoustic.phone_states import Posteriors
from stddb.features.quantise import STEPS_PER_NAT, quantise_logits
from stddb.methods.lattice import alignment
from stddb.methods.lattice.alignment import Regrets, Scoring, align
from stddb.methods.lattice.arcs import (
    LONGEST_BREATH_MS,
    LONGEST_PAUSE_MS,
    Arcs,
    first_rows_from,
    spoken_rows,
)
from stddb.methods.lattice.expected_counts import InvertedIndex, occurrences
from stddb.methods.lattice.query import QueryLattice
from stddb.methods.lattice.validation import in_time_order, ordered

seeds = pytest.mark.parametrize("seed", range(12))
NO_HEAD = np.zeros((0, 1), np.uint8)


def sayings(lattice):
    return {
        tuple(filter(None, lattice.labels[list(path)].tolist()))
        for path in paths(lattice.sources, lattice.targets)
    }


@seeds
def test_posteriors_best_path_and_times(seed):
    lattice, weights, chances = random_lattice(random := np.random.default_rng(seed))
    assert lattice.weighted(weights).posteriors == pytest.approx(lattice.posteriors)
    assert tuple(lattice.best_path()) == max(chances, key=chances.get)
    durations = random.integers(0, 9, len(weights))
    longest = max(durations[list(path)].sum() for path in chances)
    assert lattice.timed_by(durations).times_ms[-1] == longest


@seeds
def test_namesakes_that_cover_an_arcs_middle_agree_with_it(seed):
    lattice, _, _ = random_lattice(np.random.default_rng(seed), labels=1)
    times = lattice.times_ms // 150 + 7  # so that some arcs take no time
    starts, ends = times[lattice.sources], times[lattice.targets]
    arcs = range(len(starts))
    expected = [
        sum(
            lattice.posteriors[other]
            for other in arcs
            if lattice.labels[other] == lattice.labels[arc]
            and (other == arc or starts[other] <= (starts[arc] + ends[arc]) / 2 < ends[other])
        )
        for arc in arcs
    ]
    assert lattice._replace(times_ms=times).agreeing(np.array(arcs)) == pytest.approx(expected)


@seeds
def test_pruning_keeps_just_the_paths_of_strong_arcs_and_the_best(seed):
    lattice, _, chances = random_lattice(np.random.default_rng(seed))
    lattice = lattice._replace(labels=np.arange(1, len(lattice.labels) + 1))
    strong = {*np.flatnonzero(lattice.posteriors >= 0.3), *max(chances, key=chances.get)}
    expected = {tuple(arc + 1 for arc in path) for path in chances if strong.issuperset(path)}
    pruned = lattice.pruned(0.3)
    assert sayings(pruned) == expected
    assert set(pruned.labels) == set().union(*expected)


@seeds
def test_shuffled_nodes_are_put_in_order(seed):
    lattice, _, _ = random_lattice(random := np.random.default_rng(seed))
    names = random.permutation(6)
    order = ordered(list(range(6)), names[lattice.sources], names[lattice.targets], None, None)
    assert (order.sources < order.targets).all()
    assert order.nodes.tolist() == names.tolist()
    times = random.integers(0, 100, 6)
    timed = in_time_order(lattice._replace(times_ms=times))
    assert timed.times_ms.tolist() == [max(times[: node + 1]) for node in range(6)]
    assert sayings(timed) == sayings(lattice)


@seeds
def test_spoken_rows(seed):
    arcs = Arcs.of(random_lattice(np.random.default_rng(seed))[0])
    windows = np.array([[0, 4], [2, 2], [3, 11]])
    assert list(zip(*spoken_rows(arcs.labels, arcs.posteriors, windows, 0.2), strict=True)) == [
        (row, n)
        for n, window in enumerate(windows)
        for row in range(*window)
        if arcs.labels[row] and arcs.posteriors[row] >= 0.2
    ]


@seeds
def test_expected_counts(seed):
    lattice, _, chances = random_lattice(
        np.random.default_rng(seed), 7, 2, longest_ms=LONGEST_BREATH_MS
    )
    arcs, times = Arcs.of(lattice), lattice.times_ms
    for phrase in ([1], [1, 2], [2, 2], [2, 1, 1]):
        expected = defaultdict(float)
        for path, chance in chances.items():
            spoken = [arc for arc in path if lattice.labels[arc]]
            for run in zip(*(spoken[n:] for n in range(len(phrase))), strict=False):
                gaps = [
                    times[lattice.sources[b]] - times[lattice.targets[a]] for a, b in pairwise(run)
                ]
                if (
                    lattice.labels[list(run)].tolist() == phrase
                    and max([0, *gaps]) <= LONGEST_BREATH_MS
                ):
                    expected[run[0], run[-1]] += chance
        firsts, lasts, found = occurrences(arcs, InvertedIndex.build(arcs), phrase)
        assert dict(zip(zip(firsts, lasts, strict=True), found, strict=True)) == pytest.approx(
            expected, abs=1e-6
        )


def edit_cost(said, decoded, scoring):
    """The first phone that is heard must be paired."""

    @cache
    def rest(i, j):
        costs = [0.0] if (i, j) == (len(said), len(decoded)) else [np.inf]
        if i < len(said):
            costs.append(scoring.deletion[said[i]] + rest(i + 1, j))
        if 0 < j < len(decoded):
            costs.append(scoring.insertion[decoded[j]] + rest(i, j + 1))
        if i < len(said) and j < len(decoded):
            pair = scoring.substitution[said[i], decoded[j]] - scoring.dummy
            costs.append(pair + rest(i + 1, j + 1))
        return min(costs)

    return rest(0, 0)


@seeds
def test_alignment_equals_the_best_of_every_pair_of_paths(seed):
    random = np.random.default_rng(seed)
    utterance, _, chances = random_lattice(random, longest_ms=500)
    spoken, _, query_chances = random_lattice(random, nodes=4)
    scoring = Scoring(*(random.integers(0, 40, shape) / 16 for shape in ((4, 4), 4, 4)), 1.0, 2.0)
    queries = [
        (list(filter(None, spoken.labels[list(path)])), np.log(max(query_chances.values()) / p))
        for path, p in query_chances.items()
    ]
    durations = np.diff(utterance.times_ms[[utterance.sources, utterance.targets]], axis=0)[0]
    expected = defaultdict(lambda: -np.inf)
    for (path, chance), first in product(chances.items(), range(5)):
        for last in range(first, len(path)):
            part = list(path[first : last + 1])
            labels, end = utterance.labels[part], utterance.targets[part[-1]]
            if labels[0] and not ((labels == 0) & (durations[part] > LONGEST_PAUSE_MS)).any():
                decoded = list(filter(None, labels))
                cost = min(edit_cost(said, decoded, scoring) + nats for said, nats in queries)
                odds = np.log(chance / max(chances.values())) - cost - scoring.entering
                expected[end] = max(expected[end], odds)
    arcs = Arcs.of(utterance)
    window = np.array([[0, len(arcs.labels)]])
    found = align(QueryLattice.decoded(spoken), arcs, Regrets.of(utterance), window, scoring)
    nodes = (np.cumsum(arcs.opens) - 1)[found.lasts]
    possible = {node: odds for node, odds in expected.items() if odds > -np.inf}
    assert dict(zip(nodes, found.log_odds, strict=True)) == pytest.approx(
        possible, abs=3 / alignment.STEPS_PER_NAT
    )


def test_query_lattices_hold_each_pronunciation_and_each_take():
    spelt = QueryLattice.spelt([(np.array([1, 2, 3]), 0.0), (np.array([1, 2]), 0.5)])
    merged = QueryLattice.merged([spelt, QueryLattice.spelt([(np.array([3]), 0.25)])])
    found = {
        tuple(filter(None, merged.phones[list(path)])): merged.costs[list(path)].sum()
        for path in paths(merged.sources, merged.targets)
    }
    assert found == {(1, 2, 3): 0, (1, 2): 0.5, (3,): 0.25}


def test_rows_are_found_by_time_within_their_own_lattice():
    starts = np.array([0, 10, 10, 30, 0, 20])
    bounds = np.array([[0, 4], [0, 4], [4, 6], [4, 6]])
    assert first_rows_from(starts, bounds, np.array([10, 99, 0, 10])).tolist() == [1, 4, 4, 5]


@pytest.mark.parametrize("has_spikes", [True, False])
@pytest.mark.parametrize("seed", range(3))
def test_spike_posteriors_sum_over_every_path_of_states(seed, has_spikes):
    random, frames = np.random.default_rng(seed), 5
    by_frame, spikes = (quantise_logits(random.normal(size=(frames, 3))) for _ in range(2))
    decoded = Posteriors(by_frame, spikes if has_spikes else NO_HEAD, NO_HEAD)
    bigram, weights = random.uniform(0, 3, (3, 3)), weights_for(decoded)
    states = [
        (0, "spike"),
        *product([1, 2], ["before", "spike", "after"] if has_spikes else ["spike"]),
    ]

    def moves(old, new):
        if old[0] == new[0] and (old[1], new[1]) in product(["before"], ["before", "spike"]):
            yield 0
        if old[0] == new[0] and old[1] != "before" and new[1] in (old[1], "after"):
            yield 0
        if old[1] != "before" and new[1] != "after" and not old == new == (new[0], "spike"):
            yield weights.bonus - weights.bigram * bigram[old[0], new[0]]

    onsets, total = np.zeros((frames, 3)), 0.0
    for path in product(states, repeat=frames):
        steps = list(pairwise([(0, "spike"), *path]))
        odds = np.prod([np.exp(list(moves(*step))).sum() for step in steps])
        if odds and path[-1][1] != "before":
            for t, (phone, state) in enumerate(path):
                spike = has_spikes * float(spikes[t, phone if state == "spike" else 0])
                odds *= np.exp(-(weights.frame * by_frame[t, phone] + spike) / STEPS_PER_NAT)
            total += odds
            for t, (old, new) in enumerate(steps):
                onsets[t, new[0]] += odds * (new[1] == "spike" and old != new)
    assert spike_posteriors(decoded, bigram) == pytest.approx(onsets / total, abs=1e-5)


def test_a_phone_lattice_keeps_the_rival_that_the_best_path_loses():
    chances = np.full((30, 5), 1e-6)
    chances[:, 0] = 1
    for frame, phones in {5: {1: 1}, 9: {2: 0.7, 3: 0.3}, 13: {4: 1}}.items():
        chances[frame, 0] = 1e-6
        chances[frame, list(phones)] = list(phones.values())
    decoded = Posteriors(np.zeros((30, 5), np.uint8), quantise_logits(np.log(chances)), NO_HEAD)
    lattice = decode_lattice(decoded, np.zeros((5, 5)), 30, 5)
    assert {(1, 2, 4), (1, 3, 4)} <= sayings(lattice)
    assert np.count_nonzero(lattice.labels) == 4
    assert lattice.posteriors[lattice.labels == 3] == pytest.approx([0.3], abs=0.02)
    assert lattice.times_ms[lattice.sources[lattice.labels == 3]] == pytest.approx([225], abs=30)
    assert sayings(decode_lattice(decoded, np.zeros((5, 5)), 30, 1)) == {(1, 2, 4)}


@seeds
def test_any_posteriors_give_a_well_formed_lattice(seed):
    random = np.random.default_rng(seed)
    frames = int(random.integers(1, 60))
    heads = [quantise_logits(random.normal(0, 1 + seed, (frames, 6))) for _ in range(2)]
    lattice = decode_lattice(Posteriors(*heads, NO_HEAD), np.ones((6, 6)), 30, 1000)
    assert (lattice.times_ms[0], lattice.times_ms[-1]) == (0, 30 * frames)
    assert (np.diff(lattice.times_ms) > 0).all()
    assert lattice.node_posteriors()[:-1] == pytest.approx(1, abs=1e-3)
