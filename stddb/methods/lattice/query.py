"""A query as a lattice without times (section 2.1)."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from stddb.methods.lattice.graph import Lattice
from stddb.runtime.arrays import Floats, Ints


class QueryLattice(NamedTuple):
    """Arcs are sorted by source and run to higher nodes, from node 0 to the last."""

    sources: Ints
    targets: Ints
    phones: Ints  # 0 on an arc that says nothing
    costs: Floats  # nats less likely than the best path

    @classmethod
    def decoded(cls, lattice: Lattice) -> "QueryLattice":
        return cls(lattice.sources, lattice.targets, lattice.labels, lattice.regrets()[1])

    @classmethod
    def spelt(cls, pronunciations: Iterable[tuple[Ints, float]]) -> "QueryLattice":
        """Return a prefix tree of (phones, cost) pairs."""
        children: dict[tuple[int, int], int] = {}
        exits = []
        for phones, cost in pronunciations:
            node = 0
            for phone in phones.tolist():
                node = children.setdefault((node, phone), len(children) + 1)
            exits.append((node, cost))
        arcs = [(node, child, phone, 0.0) for (node, phone), child in children.items()]
        arcs += [(node, len(children) + 1, 0, cost) for node, cost in exits]
        return cls(*map(np.array, zip(*sorted(arcs), strict=True)))

    @classmethod
    def merged(cls, takes: Sequence["QueryLattice"]) -> "QueryLattice":
        """Side by side, between one start and one end."""
        end = sum(take.end - 1 for take in takes) + 1
        parts = []
        used = 0
        for take in takes:
            numbers = np.array([0, *range(used + 1, used + take.end), end])
            parts.append((numbers[take.sources], numbers[take.targets], *take[2:]))
            used += take.end - 1
        columns = list(map(np.concatenate, zip(*parts, strict=True)))
        order = np.argsort(columns[0], kind="stable")
        return cls(*(column[order] for column in columns))

    @property
    def end(self) -> int:
        return int(self.targets.max())
