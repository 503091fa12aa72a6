"""Viterbi search over pairs of a query node and an utterance node (section 2).

Outside the keyword, the utterance's best path is aligned with the dummy state. So a match is
scored by its log odds against that: it pays for entering, for leaving the best path, and for unlike
phones, and it gains what the dummy state would have cost for each phone that it pairs.

A path's cost and its first row share one integer, so that a single ``min`` chooses both.
"""

from typing import NamedTuple

import numpy as np

from stddb.methods.lattice.arcs import LONGEST_PAUSE_MS, Arcs
from stddb.methods.lattice.graph import Lattice
from stddb.methods.lattice.query import QueryLattice
from stddb.runtime.arrays import Floats, Ints, kernel

STEPS_PER_NAT = 16
_ROW_BITS = 32
_NEVER = 1 << 60


class Scoring(NamedTuple):
    """In nats. Rows are the query's phones, and columns the utterance's."""

    substitution: Floats  # -log f
    deletion: Floats  # a query phone that the utterance lacks
    insertion: Floats
    dummy: float  # -log s_d
    entering: float  # -log P_enter


class Regrets(NamedTuple):
    """Per row, in steps: see ``Lattice.regrets``."""

    of_nodes: Ints
    of_arcs: Ints

    @classmethod
    def of(cls, lattice: Lattice) -> "Regrets":
        by_node, by_arc = lattice.regrets()
        rows = np.append(by_node[lattice.sources], 0), np.append(by_arc, 0)
        return cls(*(_steps(nats).clip(max=255).astype(np.uint8) for nats in rows))


class Alignments(NamedTuple):
    firsts: Ints  # the rows of their first arcs
    lasts: Ints  # the rows of the nodes where they end
    log_odds: Floats


class _Moves(NamedTuple):
    """Costs in steps, already shifted past the row."""

    sources: Ints
    targets: Ints
    pairing: Ints  # (utterance phones, query arcs)
    skipping: Ints  # per query arc
    inserting: Ints  # per utterance phone


def align(
    query: QueryLattice, arcs: Arcs, regrets: Regrets, windows: Ints, scoring: Scoring
) -> Alignments:
    """Return, for every node in the windows, the best match that ends there.

    A match begins with a pair of phones. ``windows`` is (n, 2), ranges of rows.
    """
    is_phone = query.phones > 0
    pairing = _steps(scoring.substitution[query.phones].T + query.costs - scoring.dummy)
    skipping = _steps(query.costs + is_phone * scoring.deletion[query.phones])
    moves = _Moves(
        query.sources.astype(np.int64),
        query.targets.astype(np.int64),
        np.ascontiguousarray(np.where(is_phone, pairing << _ROW_BITS, _NEVER)),
        skipping << _ROW_BITS,
        _steps(scoring.insertion) << _ROW_BITS,
    )
    firsts, lasts, costs = _viterbi(moves, arcs, regrets, windows)
    return Alignments(firsts, lasts, -costs / STEPS_PER_NAT - scoring.entering)


def _steps(nats: Floats) -> Ints:
    return np.rint(nats * STEPS_PER_NAT).astype(np.int64)


@kernel
def _viterbi(moves: _Moves, arcs: Arcs, regrets: Regrets, windows: Ints) -> tuple[Ints, Ints, Ints]:
    sources = moves.sources
    targets = moves.targets
    nodes = moves.targets.max() + 1
    found = np.empty((3, (windows[:, 1] - windows[:, 0]).sum()), np.int64)
    count = 0
    size = 2
    for low, high in windows:
        for row in range(low, high):
            size = max(size, arcs.jumps[row] + 1)
    mask = (1 << int(np.ceil(np.log2(size)))) - 1
    # A ring holds the nodes that some arc has reached; ``owners`` says whose each row is.
    ring = np.empty((mask + 1, nodes), np.int64)
    owners = np.empty(mask + 1, np.int64)
    here, openings = np.full((2, nodes), _NEVER)
    openings[0] = 0  # the cost of the query's phones that go before the first pair
    for arc in range(len(sources)):
        skipped = openings[sources[arc]] + moves.skipping[arc]
        openings[targets[arc]] = min(openings[targets[arc]], skipped)
    for low, high in windows:
        owners[:] = -1
        here[:] = _NEVER
        for row in range(low, high):
            if arcs.opens[row]:
                for node in range(nodes):
                    here[node] = ring[row & mask, node] if owners[row & mask] == row else _NEVER
                for arc in range(len(sources)):
                    skipped = here[sources[arc]] + moves.skipping[arc]
                    here[targets[arc]] = min(here[targets[arc]], skipped)
                if here[-1] < _NEVER // 2:
                    found[0, count] = here[-1] & ((1 << _ROW_BITS) - 1)
                    found[1, count], found[2, count] = row, here[-1] >> _ROW_BITS
                    count += 1
            phone = arcs.labels[row]
            target = row + arcs.jumps[row]
            is_long = arcs.ends_ms[row] - arcs.starts_ms[row] > LONGEST_PAUSE_MS
            if target == row or (phone == 0 and is_long):
                continue
            slot = target & mask
            regret = np.int64(regrets.of_arcs[row]) << _ROW_BITS
            if owners[slot] != target:
                owners[slot] = target
                ring[slot] = _NEVER
            passing = regret + (moves.inserting[phone] if phone else 0)
            for node in range(nodes):
                ring[slot, node] = min(ring[slot, node], here[node] + passing)
            if phone:
                entry = (np.int64(regrets.of_nodes[row]) << _ROW_BITS) + row
                for arc in range(len(sources)):
                    before = min(here[sources[arc]], entry + openings[sources[arc]])
                    paired = before + regret + moves.pairing[phone, arc]
                    ring[slot, targets[arc]] = min(ring[slot, targets[arc]], paired)
    return found[0, :count], found[1, :count], found[2, :count]
