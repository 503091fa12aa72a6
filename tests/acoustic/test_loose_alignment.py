"""Anchors and the forgiving aligner, against the listing of every choice."""

from itertools import combinations, groupby, pairwise, product

import numpy as np
import pytest

from stddb.acoustic.anchors import TextIndex, longest_rising
from stddb.acoustic.loose_alignment import Penalties, place_words


@pytest.mark.parametrize("seed", range(10))
def test_the_chain_is_a_longest_rising_one(seed):
    values = np.random.default_rng(seed).integers(6, size=9)
    rising = (
        c for n in range(10) for c in combinations(values, n) if all(a < b for a, b in pairwise(c))
    )
    places = longest_rising(values)
    assert len(places) == max(map(len, rising))
    assert (np.diff(places) > 0).all()
    assert (np.diff(values[places]) > 0).all()


def test_anchors_step_over_what_either_side_lacks():
    text = np.random.default_rng(0).integers(1, 40, 300)
    decoded = np.concatenate([text[50:120], text[::-1][:40], text[200:]])
    anchors = TextIndex(text).anchors(decoded)
    assert set(anchors[:, 0] - anchors[:, 1]) == {50, 90}


@pytest.mark.parametrize("seed", range(12))
def test_words_are_placed_as_the_cheapest_of_all_paths(seed):
    random, words = np.random.default_rng(seed), [(1, 2), (3,), (2,)]
    rows, penalties = random.integers(0, 70, (6, 4), np.uint8), Penalties(2.01, 1.13, 0.77, 3.9)
    nats = (rows - rows.min(axis=1, keepdims=True)) / 16
    states = [(word, k) for word, own in enumerate(words) for k in range(len(own))]

    def cost(path):
        runs = [state for state, _ in groupby(path)]
        said = sorted({state[0] for state in runs if state})
        is_whole = [own for own in runs if own] == [own for own in states if own[0] in said]
        if not is_whole or any(
            a and a[1] + 1 < len(words[a[0]]) and not b for a, b in pairwise(runs)
        ):
            return np.inf
        frames = sum(
            min(nats[t, words[own[0]][own[1]]], penalties.most)
            if own
            else min(nats[t, 0], penalties.filler)
            for t, own in enumerate(path)
        )
        return frames + penalties.skip * (3 - len(said)) + penalties.gap * runs[1:].count(None)

    paths = list(product([None, *states], repeat=6))
    costs = np.array(list(map(cost, paths)))
    spans = []
    for n in np.flatnonzero(costs < costs.min() + 1e-9):
        frames = [
            [t for t, own in enumerate(paths[n]) if own and own[0] == w] or [-1] for w in range(3)
        ]
        spans.append([(own[0], own[-1]) for own in frames])
    arrays = np.array([1, 2, 3, 2]), np.array([0, 2, 3, 4]), np.array([[0, 3, 0, 6]])
    placed = place_words(rows, *arrays, penalties)
    assert list(zip(placed.firsts, placed.lasts, strict=True)) in spans
