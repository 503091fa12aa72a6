"""Near neighbours of each query frame, by binary search in the sorted lists (section 2.2).

The paper reads the B entries around the query in one sorted list. Here the list is spread over
shards, so a sample of it first gives the range of keys that those entries cover.
"""

from typing import NamedTuple

import numpy as np

from stddb.methods.rails.signatures import SignatureIndex, hamming, permute, permute_all
from stddb.runtime.arrays import Bools, Ints, concatenated_ranges, kernel

_HIGHEST_KEY = np.iinfo(np.uint64).max
_SLACK = 4  # beams; more are read only where a great many frames sound just alike


class Beams(NamedTuple):
    lows: Ints  # uint64 (permutations, query frames): the first and last key of each beam
    highs: Ints
    most_read: int  # in one shard


def sorted_keys(signatures: Ints, permutations: Ints) -> Ints:
    return np.stack([np.sort(permute_all(signatures, permutation)) for permutation in permutations])


def beams_around(query: Ints, permutations: Ints, sample: Ints, step: int, width: int) -> Beams:
    """Return each query frame's beams.

    ``sample`` is the ``sorted_keys`` of every ``step``-th frame of the corpus.
    """
    size = sample.shape[1]
    count = min(size, width if step == 1 else max(1, round(width / step)) + 1)
    lows, highs = np.empty((2, len(permutations), len(query)), np.uint64)
    for p, permutation in enumerate(permutations):
        keys = permute_all(query, permutation)
        firsts = (np.searchsorted(sample[p], keys) - count // 2).clip(0, size - count)
        lows[p] = np.where(firsts > 0, sample[p, firsts], 0)
        highs[p] = np.where(firsts + count < size, sample[p, firsts + count - 1], _HIGHEST_KEY)
    return Beams(lows, highs, _SLACK * max(width, step))


def neighbours(
    index: SignatureIndex, query: Ints, beams: Beams, most_bits: int, is_wanted: Bools
) -> Ints:
    """Return the cells of the sparse similarity matrix, sorted along its diagonals.

    With m query frames, query frame i against corpus frame j is ``(j - i + m) * m + i``. A cell
    that several permutations find is repeated. An empty ``is_wanted`` stands for every frame.
    """
    cells = _probe(index, query, beams, most_bits, is_wanted)
    cells.sort()
    return cells


def all_neighbours(signatures: Ints, query: Ints, stretches: Ints, most_bits: int) -> Ints:
    """Return the neighbours without the lists, which is quicker for a small part of a shard."""
    frames = concatenated_ranges(stretches[:, 0], stretches[:, 1] - stretches[:, 0])
    rows, near = np.nonzero(np.bitwise_count(query[:, None] ^ signatures[frames]) <= most_bits)
    return np.sort((frames[near] - rows + len(query)) * len(query) + rows)


def cell_frames(cells: Ints, query_length: int) -> tuple[Ints, Ints]:
    """Return the query frame and the corpus frame of each cell."""
    diagonals, rows = np.divmod(cells, query_length)
    return rows, diagonals + rows - query_length


@kernel
def _probe(
    index: SignatureIndex, query: Ints, beams: Beams, most_bits: int, is_wanted: Bools
) -> Ints:
    length = len(query)
    signatures = index.signatures
    cells = np.empty(1024, np.int64)
    count = 0
    for p in range(len(index.orders)):
        firsts = _ranks(index, p, beams.lows[p], False)
        ends = _ranks(index, p, beams.highs[p], True)
        for i in range(length):
            beam = index.orders[p, firsts[i] : min(ends[i], firsts[i] + beams.most_read)]
            if count + len(beam) >= len(cells):
                cells = np.concatenate((cells, np.empty(len(cells) + len(beam), np.int64)))
            for j in beam:
                if len(is_wanted) == 0 or is_wanted[j]:
                    cells[count] = (j - i + length) * length + i
                    count += hamming(query[i], signatures[j]) <= most_bits
    return cells[:count]


@kernel
def _ranks(index: SignatureIndex, p: int, keys: Ints, past_equals: bool) -> Ints:
    """Binary searches in step with each other, so that their cache misses overlap."""
    order, permutation = index.orders[p], index.permutations[p]
    ranks = np.zeros(len(keys), np.int64)
    probed = np.empty_like(keys)
    size = len(order) + 1
    while size > 1:
        half = size // 2
        for n in range(len(keys)):
            probed[n] = index.signatures[order[ranks[n] + half - 1]]
        for n in range(len(keys)):
            key = permute(probed[n], permutation)
            ranks[n] += half * ((key < keys[n]) | (past_equals & (key == keys[n])))
        size -= half
    return ranks
