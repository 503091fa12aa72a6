"""A rough ``alignment`` of one pronunciation with confusion networks, to choose candidates.

Each slot keeps its four best arcs, a cost is one byte, and the whole column of the dynamic program
is one vector, so a slot takes a few nanoseconds.
"""

from typing import Any, NamedTuple

import numpy as np

from stddb.methods.lattice import near_matches
from stddb.methods.lattice.alignment import Scoring
from stddb.methods.lattice.lanes import LANES, last, least, load, plus, spread_first, up_one, up_two
from stddb.methods.lattice.slots import ARCS_KEPT, BARRIER, LEVELS, LEVELS_PER_NAT, Slots
from stddb.runtime.arrays import Floats, Ints, kernel

MOST_PHONES = LANES - 2  # a longer term is sifted by its beginning
MOST_DELETED = 3  # phones in a row
STEPS_PER_NAT = 3
NEVER = 255
_BLOCK = 64


class Sieve(NamedTuple):
    """Lane 0 is the insertion, and lane 1 the free start; the term's phones are the last lanes."""

    table: Ints  # uint8 (codes, LANES): the cost of an arc in each lane
    fixed: Ints  # uint8 (3, LANES): deleting one phone, deleting two, and the column at a barrier
    phones: int  # of the whole term

    @classmethod
    def of(cls, phones: Ints, scoring: Scoring) -> "Sieve":
        used = phones[:MOST_PHONES]
        first = LANES - len(used)
        by_label = np.zeros((len(scoring.insertion), LANES))
        by_label[:, 0], by_label[:, first:] = scoring.insertion, scoring.substitution[used].T
        by_label[0, 0], by_label[0, first:] = 0, np.inf
        table = _steps(by_label[:, None] + np.arange(LEVELS)[:, None] / LEVELS_PER_NAT)
        table[0, BARRIER] = NEVER
        table[:, :, 1:first] = 0
        one = np.pad(_steps(scoring.deletion[used] + scoring.dummy), (first, 0)).astype(int)
        at_barrier = np.where(np.arange(LANES) < first + MOST_DELETED, np.cumsum(one), NEVER)
        fixed = np.array([one, one + np.append(0, one[:-1]), at_barrier])
        return cls(table.reshape(-1, LANES), fixed.clip(max=NEVER).astype(np.uint8), len(phones))


class Ends(NamedTuple):
    slots: Ints  # where the matches end
    nats: Floats


def sift(sieve: Sieve, slots: Slots, bounds: Ints, count: int) -> Ends:
    """Return the ``count`` best matches and all that tie with the last.

    ``bounds`` is (n, 2): ranges of slots that hold whole lattices.
    """
    ends, costs = _best_ends(sieve, slots.slot_codes, bounds, count)
    return Ends(ends, costs / STEPS_PER_NAT)


def sift_around(sieve: Sieve, slots: Slots, near: Ints, count: int) -> Ends:
    """Sift only around the slots where ``near_matches`` end."""
    matched = min(sieve.phones, near_matches.MOST_PHONES)
    before = 2 * matched
    after = 2 * (min(sieve.phones, MOST_PHONES) - matched + 1)
    codes, origins = _excerpts(slots.slot_codes, near, before, after)
    codes.flags.writeable = False  # like a shard's, so that the kernels compile once
    ends, costs = _best_ends(sieve, codes, np.array([[0, len(codes)]]), count)
    return Ends(origins[ends], costs / STEPS_PER_NAT)


def _steps(nats: Floats) -> Ints:
    return np.rint(nats * STEPS_PER_NAT).clip(0, NEVER).astype(np.uint8)


@kernel
def _best_ends(sieve: Sieve, codes: Ints, bounds: Ints, count: int) -> tuple[Ints, Ints]:
    ends = [0]
    costs = [NEVER]
    tally = np.zeros(NEVER, np.int64)
    limit = NEVER - 1
    kept = 0
    for low, high in bounds:
        column_ends = end_costs(sieve, codes[low:high])
        for start in range(0, high - low, _BLOCK):
            block = column_ends[start : start + _BLOCK]
            lowest = np.uint8(NEVER)
            for n in range(len(block)):
                lowest = min(lowest, block[n])
            for n in range(start, start + len(block) if lowest <= limit else 0):
                cost = np.int64(column_ends[n])
                is_dip = cost < (column_ends[n - 1] if n else sieve.fixed[2, -1])
                if cost <= limit and is_dip and cost <= column_ends[n + 1]:
                    ends.append(low + n)
                    costs.append(int(cost))
                    tally[cost] += 1
                    kept += 1
                    while kept - tally[limit] >= count:
                        kept -= tally[limit]
                        limit -= 1
    chosen = [n for n in range(len(ends)) if costs[n] <= limit]
    return np.array([ends[n] for n in chosen]), np.array([costs[n] for n in chosen])


@kernel
def rows_covered(slots: Slots, ends: Ints, phones: int) -> tuple[Ints, Ints]:
    """Return about where the matches of a term of so many phones lie: their first and last rows."""
    behind = min(phones, MOST_PHONES)
    rows = np.empty((2, len(ends)), np.int64)
    ahead = (phones - behind) * 5 // 4  # with room for insertions
    for n, end in enumerate(ends):
        rows[0, n] = slots.slot_rows[_slot_past(slots.slot_codes, end + 1, behind, -1)]
        rows[1, n] = slots.slot_rows[_slot_past(slots.slot_codes, end, ahead, 1)]
    return rows[0], rows[1]


@kernel
def _excerpts(codes: Ints, near: Ints, before: int, after: int) -> tuple[Ints, Ints]:
    """Return the slots around each of ``near``, with barriers between; and which slot each was."""
    # In a loop of their own, the cache misses overlap.
    opened = [slot for slot in near if codes[slot, 0] != BARRIER]
    size = min(len(near) * (before + after + 1), len(codes)) + len(near) + 1
    origins = np.empty(size, np.int64)
    count = 0
    done = -1
    for slot in opened:
        first = end = slot
        while first > max(done, slot - before, 0) and codes[first - 1, 0] != BARRIER:
            first -= 1
        while end <= slot + after and codes[end, 0] != BARRIER:
            end += 1
        if first > done:
            origins[count] = len(codes) - 1
            count = count + 1
        for nearby in range(max(first, done), end):
            origins[count] = nearby
            count = count + 1
        done = max(done, end)
    origins[count] = len(codes) - 1
    around = np.empty((count + 1, ARCS_KEPT), np.uint16)
    for n in range(count + 1):
        for arc in range(ARCS_KEPT):
            around[n, arc] = codes[origins[n], arc]
    return around, origins


@kernel
def end_costs(sieve: Sieve, codes: Ints) -> Ints:
    """Return, for each slot, the cost of the best match that ends with it.

    The last is a barrier.
    """
    table = sieve.table
    costs = np.empty(len(codes), np.uint8)
    final = len(codes) - 1
    fixed = load(sieve.fixed, 0), load(sieve.fixed, 1), load(sieve.fixed, 2)
    # Four streams hide each other's latency. Each begins at a barrier, where all columns agree.
    starts = np.zeros(5, np.int64)
    for stream in range(1, 5):
        starts[stream] = max(starts[stream - 1], final * stream // 4)
        while codes[starts[stream], 0] != BARRIER:
            starts[stream] += 1
    codes = codes.ravel()
    a = b = c = d = fixed[2]
    first, second, third = starts[1], starts[2], starts[3]
    for step in range(max(first, second - first, third - second, starts[4] - third) + 1):
        i, j, k = min(first + step, final), min(second + step, final), min(third + step, final)
        a, b = _advance(a, table, codes, step, fixed), _advance(b, table, codes, i, fixed)
        c, d = _advance(c, table, codes, j, fixed), _advance(d, table, codes, k, fixed)
        costs[np.uint64(step)], costs[np.uint64(i)] = last(a), last(b)
        costs[np.uint64(j)], costs[np.uint64(k)] = last(c), last(d)
    return costs


@kernel
def _advance(column: Any, table: Ints, codes: Ints, slot: int, fixed: Any) -> Any:
    n, one = np.uint64(slot * ARCS_KEPT), np.uint64(1)  # signed, they would be tested for wrapping
    arcs = least(
        least(load(table, codes[n]), load(table, codes[n + one])),
        least(load(table, codes[n + one + one]), load(table, codes[n + one + one + one])),
    )
    column = least(plus(up_one(column), arcs), plus(column, spread_first(arcs)))
    column = least(column, plus(up_one(column), fixed[0]))
    return least(column, plus(up_two(column), fixed[1]))


@kernel
def _slot_past(codes: Ints, slot: int, phones: int, step: int) -> int:
    """Move over so many slots whose best arc is a phone, but not onto a barrier."""
    while phones and slot + step >= 0 and codes[slot + step, 0] != BARRIER:
        slot += step
        phones -= codes[slot, 0] >= LEVELS
    return slot
