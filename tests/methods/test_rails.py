"""Each step of RAILS against a plain twin."""

import math
from functools import cache

import numpy as np
import pytest

from stddb.methods.rails import beam, hamming_scan, lines, search, segmental, signatures
from stddb.methods.rails.signatures import SignatureIndex


def bits_apart(first, second):
    return (int(first) ^ int(second)).bit_count()


def cosine(first, second):
    return math.cos(math.pi * bits_apart(first, second) / 64)


def sort_key(signature, permutation):
    return [int(signature).to_bytes(8, "little")[byte] for byte in permutation]


def planted(seed, frames=300, length=12, at=100):
    random = np.random.default_rng(seed)
    corpus = random.standard_normal((frames, 16))
    query = corpus[at : at + length] + 0.2 * random.standard_normal((length, 16))
    planes = signatures.draw_hyperplanes(16, random)
    index = SignatureIndex.build(
        signatures.sign(corpus, planes), signatures.draw_permutations(4, random)
    )
    return index, signatures.sign(query, planes)


def cells_of(index, query, width, most_bits, is_wanted=()):
    keys = beam.sorted_keys(index.signatures, index.permutations)
    beams = beam.beams_around(query, index.permutations, keys, 1, width)
    return beam.neighbours(index, query, beams, most_bits, np.array(is_wanted, bool))


def pairs(cells, query):
    return set(zip(*beam.cell_frames(cells, len(query)), strict=True))


def test_signatures_record_sides_and_estimate_cosines():
    random = np.random.default_rng(0)
    planes, first = signatures.draw_hyperplanes(39, random), random.standard_normal((400, 39))
    second = first + random.uniform(0, 3, (400, 1)) * random.standard_normal((400, 39))
    signed = signatures.sign(first, planes), signatures.sign(second, planes)
    assert int(signed[0][0]) == sum(1 << k for k in range(64) if first[0] @ planes[:, k] >= 0)
    exact = (first * second).sum(1) / np.linalg.norm(first, axis=1) / np.linalg.norm(second, axis=1)
    assert np.abs(signatures.similarities(*signed) - exact).mean() < 0.12


@pytest.mark.parametrize("seed", range(5))
@pytest.mark.parametrize("width", [1, 10, 1000])
def test_the_beam_holds_the_neighbours_in_each_sorted_list(seed, width):
    index, query = planted(seed)
    expected, frames = set(), len(index.signatures)
    for permutation, stored in zip(index.permutations, index.orders, strict=True):
        keys = [sort_key(signature, permutation) for signature in index.signatures]
        order = sorted(range(frames), key=keys.__getitem__)
        assert stored.tolist() == order
        for i, signature in enumerate(query):
            own = sort_key(signature, permutation)
            first = max(0, min(sum(key < own for key in keys) - width // 2, frames - width))
            near = order[first : first + width]
            expected |= {(i, j) for j in near if bits_apart(signature, index.signatures[j]) <= 24}
    assert pairs(cells_of(index, query, width, 24), query) == expected
    even = cells_of(index, query, width, 24, np.arange(frames) % 2 == 0)
    assert pairs(even, query) == {(i, j) for i, j in expected if j % 2 == 0}


@pytest.mark.parametrize("step", [1, 7])
def test_shards_together_give_the_beam_of_their_whole(step):
    index, query = planted(0)
    sample = beam.sorted_keys(index.signatures[::step], index.permutations)
    beams, every = beam.beams_around(query, index.permutations, sample, step, 30), np.zeros(0, bool)
    found = set()
    for first, end in ((0, 1), (1, 110), (110, 300)):
        shard = SignatureIndex.build(index.signatures[first:end], index.permutations)
        cells = beam.neighbours(shard, query, beams, 64, every)
        found |= {(i, first + j) for i, j in pairs(cells, query)}
    whole = beam.neighbours(index, query, beams, 64, every)
    assert found == pairs(whole, query)
    assert len(whole) == pytest.approx(30 * 4 * len(query), rel=0.25)


def test_a_narrow_choice_is_scanned_for_all_its_neighbours():
    index, query = planted(0)
    cells = beam.all_neighbours(index.signatures, query, np.array([[0, 5], [95, 120]]), 24)
    assert pairs(cells, query) == {
        (i, j)
        for i, signature in enumerate(query)
        for j in (*range(5), *range(95, 120))
        if bits_apart(signature, index.signatures[j]) <= 24
    }


@pytest.mark.parametrize("seed", range(6))
def test_lines_are_those_of_the_dense_filtered_image(seed):
    index, query = planted(seed, length=40, at=[0, 100, 260][seed % 3])
    cells, length = cells_of(index, query, 12, 28), len(query)
    image = {}
    for i, j in zip(*beam.cell_frames(cells, length), strict=True):
        for k in range(-3, 4):
            if 0 <= i + k < length and 0 <= j + k < len(index.signatures):
                is_set = bits_apart(query[i + k], index.signatures[j + k]) <= 28
                image.setdefault(j - i, [0] * length)[i + k] = is_set
    firsts = [max(0, min(i - 3, length - 6)) for i in range(length)]
    votes = {
        diagonal: sum(row[i] and sum(row[first : first + 6]) >= 3 for i, first in enumerate(firsts))
        for diagonal, row in image.items()
    }
    found = lines.filtered_lines(
        index.signatures, query, cells, most_bits=28, probe=3, filter_length=6, density=0.5
    )
    assert dict(zip(*found[:2], strict=True)) == {d: count for d, count in votes.items() if count}


@pytest.mark.parametrize("seed", range(5))
def test_hough_peaks_are_those_of_the_smoothed_projection(seed):
    random = np.random.default_rng(seed)
    diagonals = np.sort(random.choice(60, 25, replace=False))
    votes = random.integers(1, 1000, 25)
    height = {
        d: sum(
            v * math.exp(-0.5 * (d - e) ** 2)
            for e, v in zip(diagonals, votes, strict=True)
            if abs(d - e) <= 3
        )
        for d in diagonals
    }
    expected = [d for d in diagonals if height[d] > max(height.get(d - 1, 0), height.get(d + 1, 0))]
    peaks, heights = lines.hough_peaks(diagonals, votes, 1.0)
    assert diagonals[peaks].tolist() == expected
    assert heights == pytest.approx([height[d] for d in expected])


@pytest.mark.parametrize("seed", range(6))
def test_segmental_dtw_finds_the_best_path_through_its_anchor(seed):
    index, query = planted(seed)
    row, frame, low, high = seed * 2, 98 + seed * 3, 97, 118

    @cache
    def onward(i, j, direction):
        if not 0 <= i + direction < len(query):
            return 0.0
        steps = [(j + direction * size, segmental.WARP_PENALTY * (size != 1)) for size in range(3)]
        return max(
            (
                cosine(query[i + direction], index.signatures[k])
                - penalty
                + onward(i + direction, k, direction)
                for k, penalty in steps
                if low <= k < high and abs(k - frame - (i + direction - row)) <= 3
            ),
            default=-math.inf,
        )

    total = (
        onward(row, frame, -1) + cosine(query[row], index.signatures[frame]) + onward(row, frame, 1)
    )
    found = segmental.grow(
        index.signatures, query, np.array([[row, frame]]), np.array([[low, high]]), 3
    )
    assert found[2][0] == pytest.approx(total / len(query), abs=1e-5)


@pytest.mark.parametrize("length", [3, 12, 60])
def test_a_planted_query_is_found_whatever_its_length(length):
    index, query = planted(1, frames=5000, length=length, at=2000)
    settings = search.RailsSettings(0.03, 0.5, 0.5)
    cells = cells_of(index, query, 20, settings.most_bits)
    anchors, _ = search.find_peaks(index.signatures, query, cells, settings)
    bounds = np.array([[0, 5000]] * len(anchors))
    firsts, lasts, similarities = search.matches(index.signatures, query, anchors, bounds)
    best = similarities.argmax()
    assert (firsts[best], lasts[best]) == (2000, 2000 + length - 1)


@pytest.mark.parametrize("seed", range(6))
def test_the_scan_of_signatures_equals_plain_dynamic_programming(seed):
    random = np.random.default_rng(seed)
    corpus, query = (
        random.integers(0, 1 << (64 if seed % 2 else 3), size, np.uint64)
        for size in (2300, random.integers(1, 9))
    )
    bounds, expected = np.array([[0, 1], [3, 70], [70, 2300]]), []
    for low, high in bounds.tolist():
        costs = dict.fromkeys(range(low - 2, high), 0)
        for signature in query.tolist():
            costs = {
                j: (signature ^ int(corpus[j])).bit_count()
                + min(
                    costs.get(j - step, math.inf) + hamming_scan.WARP_BITS * (step != 1)
                    for step in (0, 1, 2)
                )
                for j in range(low, high)
            }
        for first in range(low, high, hamming_scan.BLOCK):
            block = range(first, min(high, first + hamming_scan.BLOCK))
            expected.append(min((costs[j], j) for j in block))
    found = hamming_scan.block_bests(corpus, query, bounds)
    assert list(zip(found.bits.tolist(), found.lasts.tolist(), strict=True)) == expected
    # With a stride of 2, the same frames give the same, whatever lies between them.
    spread = [np.stack([own, ~own], axis=1).ravel()[:-1] for own in (corpus, query)]
    found = hamming_scan.block_bests(*spread, 2 * bounds - [0, 1], 2)
    assert list(zip(found.bits.tolist(), (found.lasts / 2).tolist(), strict=True)) == expected
