"""DP matching on the suffix array, walked as a tree and pruned by the threshold (section 2.2)."""

import numpy as np

from stddb.methods.suffix.index import SuffixIndex
from stddb.methods.suffix.keyword import UNREACHABLE, Keyword
from stddb.runtime.arrays import Ints, concatenated_ranges, kernel

_FEW_SUFFIXES = 6  # quicker to follow one by one than to split by binary search


def search_tree(index: SuffixIndex, keyword: Keyword, threshold: int, budget: int) -> Ints | None:
    """Return every match within the threshold, unordered; None if that takes over
    ``budget`` steps.
    """
    depth = index.bucket_depth(len(keyword.insertion))
    firsts, counts, finished = _walk(index, depth, keyword, threshold, budget)
    return index.suffixes[concatenated_ranges(firsts, counts)] if finished else None


@kernel
def first_column(keyword: Keyword, phone: int, column: Ints) -> int:
    """Fill in the costs of each keyword prefix against one phone, and return the least."""
    skipped = 0
    cost = UNREACHABLE
    least = UNREACHABLE
    column[0] = UNREACHABLE
    for i in range(len(keyword.deletion)):
        cost = min(cost + keyword.deletion[i], skipped + keyword.substitution[phone, i])
        skipped += keyword.deletion[i]
        column[i + 1] = cost
        least = min(least, cost)
    return least


@kernel
def next_column(keyword: Keyword, phone: int, before: Ints, column: Ints) -> int:
    """Return the least cost after one more phone, and fill ``column``, which may be ``before``
    itself.
    """
    cost = UNREACHABLE
    least = UNREACHABLE
    diagonal = UNREACHABLE
    insertion = keyword.insertion[phone]
    column[0] = UNREACHABLE
    for i in range(len(keyword.deletion)):
        above = before[i + 1]
        paired = diagonal + keyword.substitution[phone, i]
        cost = min(cost + keyword.deletion[i], above + insertion, paired)
        column[i + 1] = cost
        diagonal = above
        least = min(least, cost)
    return least


@kernel
def _walk(
    index: SuffixIndex, bucket_depth: int, keyword: Keyword, threshold: int, budget: int
) -> tuple[Ints, Ints, bool]:
    """Depth first. Returns ranges of the suffix array, and whether the budget sufficed."""
    alphabet, length = keyword.substitution.shape
    levels = length + threshold // keyword.insertion.min() + 2
    columns = np.empty((levels, length + 1), np.int32)
    # The path from the root: each node's unvisited suffixes, last phone tried, and bucket code.
    lows, highs = np.zeros(levels, np.int64), np.zeros(levels, np.int64)
    tried, codes = np.zeros(levels, np.int64), np.zeros(levels, np.int64)
    highs[0] = len(index.suffixes)
    firsts, counts = [0], [0]
    depth = 0
    while depth >= 0 and budget > 0:
        tried[depth] += 1
        phone = tried[depth]
        if phone == alphabet or lows[depth] == highs[depth]:
            depth -= 1
            continue
        budget -= 1
        column = columns[depth + 1]
        if depth == 0:
            least = first_column(keyword, phone, column)
        else:
            least = next_column(keyword, phone, columns[depth], column)
        if least > threshold:
            continue
        if depth < bucket_depth:
            codes[depth + 1] = code = codes[depth] * alphabet + phone
            width = alphabet ** (bucket_depth - depth - 1)
            low = index.buckets[code * width]
            high = index.buckets[(code + 1) * width]
        else:
            low = _first_from(index, depth, phone, lows[depth], highs[depth])
            high = _first_from(index, depth, phone + 1, low, highs[depth])
        lows[depth] = high
        if column[length] <= threshold:
            firsts.append(low)
            counts.append(high - low)
            budget -= high - low
        elif high - low > _FEW_SUFFIXES:
            depth += 1
            lows[depth] = low
            highs[depth] = high
            tried[depth] = 0
        else:
            for rank in range(low, high):
                position = index.suffixes[rank] + depth + 1
                if _follow(index.text, position, keyword, threshold, column, columns[0]):
                    firsts.append(rank)
                    counts.append(1)
            budget -= high - low
    return np.array(firsts), np.array(counts), depth < 0


@kernel
def _first_from(index: SuffixIndex, depth: int, phone: int, low: int, high: int) -> int:
    while low < high:
        middle = (low + high) >> 1
        if index.text[index.suffixes[middle] + depth] < phone:
            low = middle + 1
        else:
            high = middle
    return low


@kernel
def _follow(
    text: Ints, position: int, keyword: Keyword, threshold: int, column: Ints, scratch: Ints
) -> bool:
    """Return whether one suffix, matched up to ``position``, ends within the threshold."""
    least = next_column(keyword, text[position], column, scratch)
    while least <= threshold < scratch[-1]:
        position += 1
        least = next_column(keyword, text[position], scratch, scratch)
    return bool(scratch[-1] <= threshold)
