"""Near neighbours of each query frame, by binary search in the sorted lists (section 2.2)."""

import numpy as np

from stddb.arrays import Ints, kernel
from stddb.methods.rails.signatures import SignatureIndex, hamming, permute


def neighbours(index: SignatureIndex, query: Ints, beam: int, most_bits: int) -> Ints:
    """The cells of the sparse similarity matrix, sorted along its diagonals.

    With m query frames, query frame i against corpus frame j is ``(j - i + m) * m + i``. A cell
    that several permutations find is repeated.
    """
    cells = _probe(index, query, min(beam, len(index.signatures)), most_bits)
    cells.sort()
    return cells


def cell_frames(cells: Ints, query_length: int) -> tuple[Ints, Ints]:
    """The query frame and the corpus frame of each cell."""
    diagonals, rows = np.divmod(cells, query_length)
    return rows, diagonals + rows - query_length


@kernel
def _probe(index: SignatureIndex, query: Ints, beam: int, most_bits: int) -> Ints:
    length, frames = len(query), len(index.signatures)
    cells, count = np.empty(beam + 1, np.int64), 0
    for p in range(len(index.orders)):
        order, permutation = index.orders[p], index.permutations[p]
        for i in range(length):
            key, low, high = permute(query[i], permutation), 0, frames
            while low < high:
                middle = (low + high) >> 1
                if permute(index.signatures[order[middle]], permutation) < key:
                    low = middle + 1
                else:
                    high = middle
            if count + beam >= len(cells):
                cells = np.concatenate((cells, np.empty_like(cells)))
            first = max(0, min(low - beam // 2, frames - beam))
            for j in order[first : first + beam]:
                cells[count] = (j - i + length) * length + i
                count += hamming(query[i], index.signatures[j]) <= most_bits
    return cells[:count]
