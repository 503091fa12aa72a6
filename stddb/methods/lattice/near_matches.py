"""Where some phones occur in confusion networks with few errors, from a bitmap for each phone.

This is Wu and Manber's recurrence with the text, not the pattern, laid along the bits, so that one
instruction serves hundreds of slots and only the term's own phones are read. Up to two slots in a
row that may be silent are passed over for nothing.
"""

import numpy as np

from stddb.runtime.arrays import Ints, kernel, popcount

MOST_PHONES = 10  # a longer term is looked for by its beginning
_WORDS_AT_ONCE = 256
_ONE = np.uint64(1)
_LAST_BIT = np.uint64(63)
_ALL = ~np.uint64(0)


def most_errors(phones: int) -> int:
    """Return how many errors to allow. With more, a term matches nearly anywhere."""
    return max(0, min(phones, MOST_PHONES) - 2) // 2


@kernel
def match_bitmaps(bitmaps: Ints, phones: Ints, bounds: Ints, errors: int) -> tuple[Ints, Ints]:
    """Return, for each number of errors: the slots within ``bounds`` where a match ends, and how
    many.
    """
    found = np.zeros((errors + 1, bitmaps.shape[1]), np.uint64)
    rows = np.zeros((2, errors + 2, _WORDS_AT_ONCE + 2), np.uint64)
    for low, high in bounds:
        for start in range(low // 64, (high + 63) // 64, _WORDS_AT_ONCE):
            # One word more comes first, since a match spans fewer than 64 slots.
            first = max(0, start - 1)
            end = min(start + _WORDS_AT_ONCE, (high + 63) // 64)
            ends = _match_words(bitmaps, phones, first, end, rows)
            for k in range(errors + 1):
                matched = ends[k + 1, start - first + 1 :]
                target = found[k, start:end]
                if start == low // 64:
                    matched[0] &= _ALL << np.uint64(low % 64)
                if end * 64 > high:
                    matched[end - start - 1] &= ~(_ALL << np.uint64(high % 64))
                for n in range(end - start):
                    target[n] |= matched[n]
    counts = np.zeros(errors + 1, np.int64)
    for k in range(errors + 1):
        for n in range(found.shape[1]):
            counts[k] += np.int64(popcount(found[k, n]))
    return found, counts


@kernel
def set_bits(bitmap: Ints, count: int) -> Ints:
    places = np.empty(count, np.int64)
    done = 0
    for n in range(len(bitmap)):
        word = bitmap[n]
        while word:
            places[done] = 64 * n + np.int64(popcount(~word & (word - _ONE)))
            word &= word - _ONE
            done += 1
    return places


@kernel
def _match_words(bitmaps: Ints, phones: Ints, first: int, end: int, rows: Ints) -> Ints:
    """Row k + 1 is for k errors, and column n + 1 for word n; row 0 and column 0 stay empty."""
    silent = bitmaps[0, first:end]
    passable = bitmaps[-1, first:end]
    size = end - first
    rows[0, 1:, : size + 1], rows[1, :, 0] = _ALL, 0
    spare = np.zeros((2, size + 1), np.uint64)
    paired, passed = spare[0], spare[1]
    for i in range(len(phones)):
        before = rows[i % 2]
        now = rows[(i + 1) % 2]
        said = bitmaps[phones[i], first:end]
        for k in range(1, rows.shape[1]):
            same = before[k]
            fewer = before[k - 1]
            inserted = now[k - 1]
            out = now[k]
            if k > i + 1:  # all the phones so far may have been deleted
                out[: size + 1] = _ALL
                continue
            for n in range(size):
                wrong = (_onward(fewer, n) | _onward(inserted, n)) & passable[n]
                paired[n + 1] = (_onward(same, n) & said[n]) | wrong | fewer[n + 1]
            for n in range(size):
                passed[n + 1] = paired[n + 1] | (_onward(paired, n) & silent[n])
            out[0] = 0
            for n in range(size):
                out[n + 1] = passed[n + 1] | (_onward(passed, n) & silent[n])
    return rows[len(phones) % 2]


@kernel
def _onward(row: Ints, n: int) -> np.uint64:
    """Word n, with each bit moved to the next slot."""
    return row[n + 1] << _ONE | row[n] >> _LAST_BIT
