"""Confusion networks as their index holds them. These constants are part of the stored format."""

from typing import NamedTuple

import numpy as np

from stddb.methods.lattice.alignment import STEPS_PER_NAT, Regrets
from stddb.methods.lattice.arcs import LONGEST_PAUSE_MS, Arcs
from stddb.runtime.arrays import Ints, kernel

ARCS_KEPT = 4
LEVELS = 16  # of an arc's regret
LEVELS_PER_NAT = 2
BARRIER = LEVELS - 1  # the code of an arc that no match can take
MOST_LISTED = 10  # the regret, in levels, of an arc that the bitmaps hold


class Slots(NamedTuple):
    """A lattice's last slot is a barrier, and so is a long pause."""

    slot_codes: Ints  # uint16 (slots, ARCS_KEPT), the best arc first: label * LEVELS + regret
    slot_rows: Ints  # the first row of each
    slot_bitmaps: Ints  # uint64: for each label, the slots that have it; lastly, all but barriers

    @classmethod
    def build(cls, arcs: Arcs, regrets: Regrets, alphabet: int) -> "Slots":
        rows = np.flatnonzero(arcs.opens).astype(np.int32)
        is_long = arcs.ends_ms[rows] - arcs.starts_ms[rows] > LONGEST_PAUSE_MS
        codes = _best_codes(arcs.labels, regrets.of_arcs, np.append(rows, len(arcs.opens)))
        codes[is_long | (arcs.jumps[rows] == 0)] = BARRIER
        return cls(codes, rows, _bitmaps(codes, alphabet))

    def within(self, windows: Ints) -> Ints:
        """Ranges of slots, from ranges of rows that hold whole lattices."""
        return np.searchsorted(self.slot_rows, windows.astype(np.int32))


@kernel
def _best_codes(labels: Ints, regrets: Ints, edges: Ints) -> Ints:
    codes = np.full((len(edges) - 1, ARCS_KEPT), BARRIER, np.uint16)
    best = np.empty(ARCS_KEPT, np.int64)
    per_level = STEPS_PER_NAT // LEVELS_PER_NAT
    for slot in range(len(codes)):
        best[:] = 256
        for row in range(edges[slot], edges[slot + 1]):
            regret = np.int64(regrets[row])
            code = labels[row] * LEVELS + min((regret + per_level // 2) // per_level, LEVELS - 2)
            for rank in range(ARCS_KEPT):
                if regret < best[rank]:
                    best[rank], regret = regret, best[rank]
                    codes[slot, rank], code = code, codes[slot, rank]
    return codes


@kernel
def _bitmaps(codes: Ints, alphabet: int) -> Ints:
    bitmaps = np.zeros((alphabet + 1, (len(codes) + 63) // 64), np.uint64)
    for slot in range(len(codes)):
        bit = np.uint64(1) << np.uint64(slot % 64)
        for code in codes[slot]:
            if code % LEVELS <= MOST_LISTED:
                bitmaps[code // LEVELS, slot // 64] |= bit
                bitmaps[alphabet, slot // 64] |= bit
    return bitmaps
