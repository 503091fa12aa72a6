"""The suffix array search against a plain scan."""

from itertools import combinations

import numpy as np
import pytest

from stddb.methods.suffix import division
from stddb.methods.suffix.confirm import Regions, best_ends
from stddb.methods.suffix.index import SuffixIndex
from stddb.methods.suffix.keyword import Costs, Keyword
from stddb.methods.suffix.lengthening import KeywordSearch

UNLIMITED = 10**9


def random_case(seed):
    random = np.random.default_rng(seed)
    alphabet = int(random.integers(3, 8))
    substitution = random.integers(1, 9, (alphabet, alphabet))
    np.fill_diagonal(substitution, 0)
    costs = Costs(substitution, *random.integers(2, 8, (2, alphabet)))
    text = random.integers(1, alphabet, random.integers(20, 260))
    phones = random.integers(1, alphabet, random.integers(1, 11))
    start = random.integers(len(text) - len(phones))
    text[start : start + len(phones)] = phones
    text[random.random(len(text)) < 0.03] = 0
    return np.append(text, 0).astype(np.uint8), phones, costs, alphabet


def costs_by_end(text, start, phones, costs):
    """The cost of the whole keyword against text[start:end + 1], for each end."""
    if text[start] == 0:
        return {}
    skipped = np.cumsum([0, *costs.deletion[phones]]).tolist()
    previous, found = None, {}
    for end in range(start, len(text)):
        if (heard := text[end]) == 0:
            break
        row = [np.inf]
        for i, phone in enumerate(phones):
            paired = (skipped if previous is None else previous)[i] + costs.substitution[
                phone, heard
            ]
            inserted = np.inf if previous is None else previous[i + 1] + costs.insertion[heard]
            row.append(min(paired, inserted, row[i] + costs.deletion[phone]))
        previous, found[end] = row, row[-1]
        if min(row) > 40:
            break
    return found


def scan(text, phones, costs):
    ends = (costs_by_end(text, start, phones, costs) for start in range(len(text)))
    return [min(found.values(), default=np.inf) for found in ends]


@pytest.mark.parametrize("seed", range(25))
def test_every_division_finds_just_what_a_scan_finds(seed):
    text, phones, costs, alphabet = random_case(seed)
    index, keyword = SuffixIndex.build(text, alphabet), Keyword.of(phones, costs)
    distances = scan(text, phones, costs)
    ways = [(1, 1, True), (2, 1, True), (3, 1, True), (3, 1, False), (3, 2, False), (4, 3, False)]
    for parts, required, optimal in ways:
        for budget in (UNLIMITED, 30, 0):
            search = KeywordSearch(
                index, keyword, parts=parts, required=required, optimal=optimal, step_budget=budget
            )
            for threshold in (0, 3, 7, 12, 20):
                expected = [(n, cost) for n, cost in enumerate(distances) if cost <= threshold]
                assert list(zip(*search.matches(threshold), strict=True)) == expected


@pytest.mark.parametrize("budget", [UNLIMITED, 0])
def test_only_the_given_regions_are_searched(budget):
    text, phones, costs, alphabet = random_case(3)
    within = Regions(np.array([2, 40]), np.array([15, 90]))
    search = KeywordSearch(
        SuffixIndex.build(text, alphabet),
        Keyword.of(phones, costs),
        within=within,
        step_budget=budget,
    )
    near = [n for n, cost in enumerate(scan(text, phones, costs)) if cost <= 14]
    expected = [n for n in near if 2 <= n < 15 or 40 <= n < 90]
    assert 0 < len(expected) < len(near)
    assert search.matches(14).starts.tolist() == expected


@pytest.mark.parametrize("seed", range(8))
def test_best_ends_weigh_the_penalty_of_each_end(seed):
    text, phones, costs, _ = random_case(seed)
    penalties = np.random.default_rng(seed).integers(0, 6, len(text)).astype(np.uint8)
    starts = np.flatnonzero(np.array(scan(text, phones, costs)) <= 15)
    ends, totals = best_ends(text, Keyword.of(phones, costs), 15, starts, penalties)
    for start, end, total in zip(starts, ends, totals, strict=True):
        options = costs_by_end(text, start, phones, costs).items()
        assert (total, end) == min((cost + penalties[e], e) for e, cost in options if cost <= 15)


@pytest.mark.parametrize("seed", range(4))
def test_the_index_is_the_sorted_suffixes(seed):
    text, _, _, alphabet = random_case(seed)
    index = SuffixIndex.build(text, alphabet)
    assert index.suffixes.tolist() == sorted(range(len(text)), key=lambda n: bytes(text[n:]))
    depth = index.bucket_depth(alphabet)
    padded = [*text.tolist(), *[0] * depth]
    codes = [int("".join(map(str, padded[n : n + depth])), alphabet) for n in range(len(text))]
    assert index.buckets.tolist() == [
        sum(c < code for c in codes) for code in range(alphabet**depth + 1)
    ]


def test_shared_thresholds_always_satisfy_inequality_3():
    random = np.random.default_rng(0)
    for _ in range(300):
        parts, threshold = random.integers(1, 6), int(random.integers(0, 40))
        counts = random.integers(0, 2, parts) * random.integers(0, 10**6, parts)
        shares = division.optimal_thresholds(threshold, random.integers(0, 9, parts), counts)
        assert shares.min() >= 0
        assert (shares + 1).sum() > threshold
        required = random.integers(1, parts + 1)
        equal = division.equal_thresholds(threshold, parts, required)
        assert all(
            sum(t + 1 for t in some) > threshold
            for some in combinations(equal, parts - required + 1)
        )


def test_a_sub_keyword_with_many_candidates_gets_a_lower_threshold():
    rare, common = division.optimal_thresholds(13, np.array([4, 4]), np.array([10, 1000]))
    assert common < rare
    assert rare + common == 12
