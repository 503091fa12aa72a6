"""A rough ``alignment`` of one pronunciation with confusion networks, to choose candidates.

Each slot keeps its four best arcs, a cost is one byte, and the whole column of the dynamic program
is one vector, so a slot takes about a nanosecond.
"""

from typing import Any, NamedTuple

import numpy as np

from stddb.arrays import Floats, Ints, kernel
from stddb.methods.lattice import alignment
from stddb.methods.lattice.alignment import Regrets, Scoring
from stddb.methods.lattice.arcs import LONGEST_PAUSE_MS, Arcs
from stddb.methods.lattice.lanes import LANES, last, least, load, plus, spread_first, up_one, up_two

MOST_PHONES = LANES - 2  # a longer term is sifted by its beginning
MOST_DELETED = 3  # phones in a row
STEPS_PER_NAT = 3
ARCS_KEPT = 4
LEVELS = 16  # of an arc's regret
LEVELS_PER_NAT = 2
BARRIER = LEVELS - 1  # the code of an arc that no match can take
NEVER = 255
_BLOCK = 64


class Slots(NamedTuple):
    """A lattice's last slot is a barrier, and so is a long pause."""

    slot_codes: Ints  # uint16 (slots, ARCS_KEPT), the best arc first: label * LEVELS + regret
    slot_rows: Ints  # the first row of each

    @classmethod
    def build(cls, arcs: Arcs, regrets: Regrets) -> "Slots":
        rows = np.flatnonzero(arcs.opens).astype(np.int32)
        is_long = arcs.ends_ms[rows] - arcs.starts_ms[rows] > LONGEST_PAUSE_MS
        codes = _best_codes(arcs.labels, regrets.of_arcs, np.append(rows, len(arcs.opens)))
        codes[is_long | (arcs.jumps[rows] == 0)] = BARRIER
        return cls(codes, rows)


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


def sift(sieve: Sieve, slots: Slots, windows: Ints, count: int) -> tuple[Ints, Ints, Floats]:
    """The ``count`` best matches and all that tie with the last: first rows, last rows, and nats.

    ``windows`` is (n, 2): ranges of rows that hold whole lattices.
    """
    bounds = np.searchsorted(slots.slot_rows, windows.astype(np.int32))
    firsts, lasts, costs = _sift(sieve, slots.slot_codes, bounds, count)
    return slots.slot_rows[firsts], slots.slot_rows[lasts], costs / STEPS_PER_NAT


def _steps(nats: Floats) -> Ints:
    return np.rint(nats * STEPS_PER_NAT).clip(0, NEVER).astype(np.uint8)


@kernel
def _sift(sieve: Sieve, codes: Ints, bounds: Ints, count: int) -> tuple[Ints, Ints, Ints]:
    ends, costs, tally = [0], [NEVER], np.zeros(NEVER, np.int64)
    limit, kept = NEVER - 1, 0
    for low, high in bounds:
        column_ends = end_costs(sieve, codes[low:high])
        for start in range(0, high - low, _BLOCK):
            block, lowest = column_ends[start : start + _BLOCK], np.uint8(NEVER)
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
    found = np.empty((3, len(chosen)), np.int64)
    behind = min(sieve.phones, MOST_PHONES)
    ahead = (sieve.phones - behind) * 5 // 4  # with room for insertions
    for k, n in enumerate(chosen):
        found[0, k] = _slot_past(codes, ends[n] + 1, behind, -1)
        found[1, k], found[2, k] = _slot_past(codes, ends[n], ahead, 1), costs[n]
    return found[0], found[1], found[2]


@kernel
def end_costs(sieve: Sieve, codes: Ints) -> Ints:
    """For each slot, the cost of the best match that ends with it. The last is a barrier."""
    table, costs, final = sieve.table, np.empty(len(codes), np.uint8), len(codes) - 1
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
    for step in range(np.max(starts[1:] - starts[:-1]) + 1):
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


@kernel
def _best_codes(labels: Ints, regrets: Ints, edges: Ints) -> Ints:
    codes = np.full((len(edges) - 1, ARCS_KEPT), BARRIER, np.uint16)
    best, per_level = np.empty(ARCS_KEPT, np.int64), alignment.STEPS_PER_NAT // LEVELS_PER_NAT
    for slot in range(len(codes)):
        best[:] = NEVER + 1
        for row in range(edges[slot], edges[slot + 1]):
            regret = np.int64(regrets[row])
            code = labels[row] * LEVELS + min((regret + per_level // 2) // per_level, LEVELS - 2)
            for rank in range(ARCS_KEPT):
                if regret < best[rank]:
                    best[rank], regret = regret, best[rank]
                    codes[slot, rank], code = code, codes[slot, rank]
    return codes
