"""The Viterbi searches against the enumeration of every path."""

from itertools import combinations, groupby, pairwise, product

import numpy as np
import pytest

from stddb.acoustic import phone_decoder, spotting
from stddb.acoustic.phone_states import Posteriors
from stddb.training import alignment
from stddb.training.alignment import StateChain


def random_posteriors(seed, frames, phones):
    random = np.random.default_rng(seed)
    return Posteriors(
        *(random.integers(0, 200, (frames, n)).astype(np.uint8) for n in (phones, phones, 4))
    )


def cuts(first, end, parts):
    """Every way to cut a range of frames into non-empty parts."""
    for inner in combinations(range(first + 1, end), parts - 1):
        yield list(pairwise([first, *inner, end]))


@pytest.mark.parametrize("seed", range(10))
def test_forced_alignment_is_the_best_of_all_paths(seed):
    scores = 3 * np.random.default_rng(seed).standard_normal((8, 4)).astype(np.float32)
    chain = StateChain.of([[1, 2], [3]], 1)
    optional = chain.phones == 0
    paths = [
        np.repeat(states, [end - first for first, end in spans])
        for used in product(*([True, False] if skip else [True] for skip in optional))
        for states in [np.flatnonzero(used)]
        for spans in cuts(0, 8, len(states))
    ]

    def score(path):
        return scores[range(8), chain.phones[path]].sum() - 2 * optional[np.unique(path)].sum()

    assert (
        alignment.align(scores, chain.phones, optional).tolist() == max(paths, key=score).tolist()
    )
    assert alignment.align(scores[:2], chain.phones, optional) is None


def test_a_transcript_longer_than_the_band_aligns():
    phones = np.arange(3000) % 7 + 1
    chain = StateChain.of([phones.tolist()], 1)
    said = np.repeat(phones, np.random.default_rng(0).integers(1, 5, 3000))
    path = alignment.align(5 * np.eye(8)[said], chain.phones, chain.phones == 0)
    assert chain.phones[path].tolist() == said.tolist()


def spike_choices(first, end):
    return [(a, b) for a in range(first, end) for b in range(a + 1, end + 1)]


def spiked_paths(phones, spans):
    """Which frames spike. A repeated phone needs a blank between its spikes."""
    for spikes in product(*(spike_choices(*span) for span in spans)):
        pairs = zip(pairwise(phones), pairwise(spikes), strict=True)
        if not any(p == q and one[1] == other[0] for (p, q), (one, other) in pairs):
            yield {t for spike in spikes for t in range(*spike)}


@pytest.mark.parametrize("seed", range(16))
def test_the_decoder_finds_the_cheapest_phone_string(seed):
    posteriors, frames = random_posteriors(seed, 5, 3), 5
    bigram = np.random.default_rng(seed).uniform(0.5, 4, (3, 3))
    weights, options = phone_decoder.WEIGHTS, []
    for count in range(1, frames + 1):
        for phones, spans in product(product(range(3), repeat=count), cuts(0, frames, count)):
            if (0, 0) in pairwise(phones):
                continue
            steps = [pair for pair in pairwise([0, *phones]) if pair != (0, 0)]
            fixed = sum(weights.bigram * bigram[pair] - weights.bonus for pair in steps)
            owner = np.repeat(phones, [end - first for first, end in spans])
            fixed += weights.frame * posteriors.phones[range(frames), owner].sum() / 16
            for spiking in spiked_paths(phones, spans):
                heads = [posteriors.spikes[t, owner[t] * (t in spiking)] for t in range(frames)]
                timed = [(p, *span) for p, span in zip(phones, spans, strict=True) if p]
                options.append((fixed + sum(map(int, heads)) / 16, timed))
    least = min(cost for cost, _ in options)
    found = list(zip(*phone_decoder.decode(posteriors, bigram), strict=True))
    assert found in [timed for cost, timed in options if cost < least + 1e-4]


def test_a_model_with_no_spike_head_decodes_runs_of_frames():
    said = np.array([0, 0, 1, 1, 1, 2, 2, 2, 0, 0, 1, 1])
    none = np.zeros((0, 1), np.uint8)
    posteriors = Posteriors((150 * (1 - np.eye(3)[said])).astype(np.uint8), none, none)
    found = phone_decoder.decode(posteriors, np.ones((3, 3)))
    assert found.phones.tolist() == [phone for phone, _ in groupby(said) if phone]
    assert (found.starts.tolist(), found.ends.tolist()) == ([2, 5, 10], [5, 8, 12])


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize(
    ("phones", "edges"), [([1, 2, 2], [3, 1, 2]), ([2, 1], [1, 2]), ([1, 1], [])]
)
def test_spotting_costs_the_cheapest_path_in_the_window(seed, phones, edges):
    posteriors, weights = random_posteriors(seed, 9, 3), spotting.WEIGHTS
    by_frame, spikes, by_edge = (head.astype(int) for head in posteriors)

    def frame_cost(t, phone, edge, is_spike):
        floor = min(
            weights.frame * by_frame[t, p] + weights.spike * spikes[t, s]
            for p in range(3)
            for s in (0, p)
        )
        cost = (
            weights.frame * by_frame[t, phone] + weights.spike * spikes[t, phone * is_spike] - floor
        )
        cost += 0 if edge is None else weights.edge * (by_edge[t, edge] - by_edge[t].min())
        return min(cost / 256, weights.most_nats)

    units = [(phone, edges[n] if edges else None) for n, phone in enumerate(phones)]
    chains = [units] + ([[units[0], (0, None), *units[1:]]] if not edges or edges[0] & 2 else [])
    costs = {}
    for chain, (first, end) in product(chains, combinations(range(1, 9), 2)):
        for spans in cuts(first, end, len(chain)):
            owners = [unit for unit, span in zip(chain, spans, strict=True) for _ in range(*span)]
            for spiking in spiked_paths([phone for phone, _ in chain], spans):
                cost = sum(
                    frame_cost(t, *unit, t in spiking) for t, unit in enumerate(owners, first)
                )
                costs[first, end - 1] = min(cost, costs.get((first, end - 1), np.inf))
    found = spotting.spot(posteriors, np.array(phones), np.array(edges), np.array([[1, 8], [3, 4]]))
    assert found.costs.tolist() == pytest.approx([min(costs.values()), np.inf])
    assert costs[found.firsts[0], found.lasts[0]] == pytest.approx(found.costs[0])
