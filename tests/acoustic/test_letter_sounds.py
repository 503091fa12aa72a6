"""The kernels that weigh written words and learnt letters, each against a brute-force twin."""

from itertools import pairwise, product

import numpy as np
import pytest

from stddb.acoustic.letter_sounds import LetterSounds, PlaceFrames, letters_of
from stddb.acoustic.phone_states import Posteriors
from stddb.acoustic.spotting import Pronunciations, spot, spot_each
from stddb.acoustic.state_alignment import align_states, state_sums
from stddb.layers.written_words import word_rows
from stddb.methods.suffix.keyword import Costs
from stddb.phonetics.nearest_run import nearest_runs
from stddb.phonetics.speller import CLOSES, OPENS

SEEDS = range(8)


def ranges_of(sizes):
    return np.array(list(pairwise(np.cumsum([0, *sizes]))))


@pytest.mark.parametrize("seed", SEEDS)
def test_states_are_aligned_as_by_trying_every_path(seed):
    random = np.random.default_rng(seed)
    scores = random.normal(0, 2, (12, 5)).astype(np.float32)
    windows = np.array([[0, 6], [7, 12]])
    chains = random.integers(0, 5, 7)
    bounds = ranges_of([3, 4])
    skip = 1.5

    def total(first_frame, places, chain):
        skipped = places[0] + sum(b - a == 2 for a, b in pairwise(places))
        return sum(scores[t, chain[k]] for t, k in enumerate(places, first_frame)) - skip * skipped

    path = align_states(scores, windows, chains, bounds, skip)
    for (low, high), (first, end) in zip(windows, bounds, strict=True):
        chain = chains[first:end]
        best = max(
            total(start, places, chain)
            for start in range(low, high)
            for length in range(1, high - start + 1)
            for places in product(range(len(chain)), repeat=length)
            if places[0] < 2 and places[-1] == len(chain) - 1
            if all(0 <= b - a <= 2 for a, b in pairwise(places))
        )
        frames = low + np.flatnonzero(path[low:high] >= 0)
        assert total(frames[0], path[frames] - first, chain) == pytest.approx(best, abs=1e-4)
    assert path[6] == -1


@pytest.mark.parametrize("seed", SEEDS)
def test_each_states_frames_are_summed_and_counted(seed):
    random = np.random.default_rng(seed)
    frames = random.normal(size=(9, 3)).astype(np.float32)
    rows, states = random.integers(0, 9, 20), random.integers(0, 4, 20)
    expected = [[*frames[rows[states == n]].sum(axis=0), sum(states == n)] for n in range(5)]
    np.testing.assert_allclose(state_sums(frames, rows, states, 5), expected, atol=1e-5)


@pytest.mark.parametrize("seed", SEEDS)
def test_the_nearest_run_of_words_is_that_of_trying_each(seed):
    random = np.random.default_rng(seed)
    costs = Costs(random.random((4, 4)) * (1 - np.eye(4)), random.random(4), random.random(4))
    words, variants = ranges_of(random.integers(1, 4, 6)), ranges_of([3, 2])
    phones, term = random.integers(0, 4, words[-1, 1]), random.integers(0, 4, 5)

    def distance(said, written):
        if not (len(said) and len(written)):
            return costs.deletion[said].sum() + costs.insertion[written].sum()
        return min(
            distance(said[1:], written[1:]) + costs.substitution[said[0], written[0]],
            distance(said[1:], written) + costs.deletion[said[0]],
            distance(said, written[1:]) + costs.insertion[written[0]],
        )

    def cost(first, end):
        written = phones[words[first, 0] : words[end - 1, 1]]
        return min(distance(term[low:high], written) for low, high in variants)

    groups = ranges_of([3, 0, 3])
    runs = nearest_runs(phones, words, groups, term, variants, costs)
    for (low, high), *found in zip(groups, *runs, strict=True):
        every = [cost(a, b) for a in range(low, high) for b in range(a + 1, high + 1)]
        assert found[0] == pytest.approx(min(every, default=np.inf))
        assert not every or cost(*found[1:]) == pytest.approx(min(every))


@pytest.mark.parametrize("seed", SEEDS)
def test_the_words_at_a_span_are_those_that_share_time_with_it(seed):
    random = np.random.default_rng(seed)
    rows, words, time_ms = [], [], 0
    for size in random.integers(1, 4, 12):
        if rows and random.random() < 0.3:
            rows.append((0, 0, 0, 0))
            time_ms += 500
        first = len(rows)
        for n in range(size):
            edges = OPENS * (n == 0) + CLOSES * (n == size - 1)
            rows.append((edges, time_ms, time_ms + 50, 1))
            time_ms += 50
        words.append((first, len(rows)))
    edges, starts_ms, ends_ms, text = np.array(rows).T.copy()
    froms_ms = random.integers(0, time_ms, 30)
    tos_ms = froms_ms + random.integers(1, 400, 30)
    bounds = np.tile([0, len(rows)], (30, 1))
    found = word_rows(edges, starts_ms, ends_ms, text, bounds, froms_ms, tos_ms)
    for (low, high), from_ms, to_ms in zip(found, froms_ms, tos_ms, strict=True):
        expected = [(a, b) for a, b in words if starts_ms[a] < to_ms and ends_ms[b - 1] > from_ms]
        assert [(a, b) for a, b in words if low <= a and b <= high] == expected


@pytest.mark.parametrize("seed", SEEDS)
def test_spotting_a_pronunciation_for_each_window_is_spotting_each_alone(seed):
    random = np.random.default_rng(seed)
    posteriors = Posteriors(*random.integers(0, 60, (3, 30, 4), np.uint8))
    bounds, windows = ranges_of([2, 4, 1]), np.array([[0, 12], [5, 30], [20, 24]])
    said = Pronunciations(random.integers(1, 4, 7), random.integers(0, 4, 7), bounds)
    found = spot_each(posteriors, said, windows)
    for n, (low, high) in enumerate(bounds):
        alone = spot(posteriors, said.phones[low:high], said.edges[low:high], windows[n : n + 1])
        assert [column[n] for column in found] == [column[0] for column in alone]


def test_an_accent_stays_with_its_letter():
    assert [len(letters_of(word)) for word in ("ngá", "k'aŋ", "काम")] == [3, 3, 3]


def test_a_letter_is_learnt_though_its_first_guess_is_wrong():
    random = np.random.default_rng(0)
    sounds = {"a": 1, "i": 2, "k": 3, "t": 4, "x": 5}
    guesses = sounds | {"x": 3}

    def spoken(words):
        phones = [np.repeat([0, *map(sounds.get, word), 0], 4) for word in words]
        rows = 0.9 * np.eye(6)[np.concatenate(phones)]
        rows += random.uniform(0.01, 0.15, rows.shape)
        return PlaceFrames(rows.astype(np.float32), ranges_of(map(len, phones)))

    words = ["".join(map(random.choice, [[*"ktx"], [*"ai"]] * 2)) for _ in range(200)]
    learnt = LetterSounds.learn(words, spoken(words), 6, lambda own: np.array([guesses[own]]))
    states = learnt.states("taxi")
    assert learnt.pronunciations(states, 6)[0].tolist() == [4, 1, 5, 2]
    assert np.argmax(learnt.match(states, spoken(["taki", "taxi", "tati"]))) == 1
    assert learnt.states("quiz") is None
