"""Check a graph that came from outside, and put its nodes in order."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from stddb.methods.lattice.graph import Lattice
from stddb.runtime.arrays import Ints, kernel


class Ordered(NamedTuple):
    """Nodes are numbered anew, so that every arc runs to a higher one."""

    nodes: Ints  # the old number of each
    arcs: Ints  # likewise; they are sorted by source
    sources: Ints
    targets: Ints


def ordered(
    names: Sequence[object], sources: Ints, targets: Ints, start: int | None, end: int | None
) -> Ordered:
    """Put a graph's nodes in order.

    Raises ValueError, with a node's name, on a cycle, a dangling node or a lack of paths.

    A start or end that is not given is the first node with no way in, or the last with no way out.
    """
    from scipy.sparse import csr_array
    from scipy.sparse.csgraph import breadth_first_order, connected_components

    count = len(names)
    if len(sources) == 0:
        raise ValueError("it has no path, for it has no arcs")
    graph = csr_array((np.ones(len(sources)), (sources, targets)), (count, count))
    parts = connected_components(graph, connection="strong")[1]
    if len(looping := sources[parts[sources] == parts[targets]]):
        raise ValueError(f"it has a cycle through node {names[looping[0]]}")
    start = int(np.setdiff1d(sources, targets)[0]) if start is None else start
    end = int(np.setdiff1d(targets, sources)[-1]) if end is None else end
    reached, reaching = (
        np.isin(np.arange(count), breadth_first_order(arcs, first, return_predecessors=False))
        for arcs, first in ((graph, start), (graph.T.tocsr(), end))
    )
    if start == end or not reached[end]:
        raise ValueError(f"it has no path from its start, node {names[start]}, to its end")
    for is_linked, fault in ((reached, "leads to it"), (reaching, "leads from it to the end")):
        if not is_linked.all():
            raise ValueError(f"node {names[int(np.argmin(is_linked))]} dangles: no path {fault}")
    depths = _depths(graph.indptr.astype(np.int64), graph.indices.astype(np.int64), start)
    return _sorted_by(depths, sources, targets)


def in_time_order(lattice: Lattice) -> Lattice:
    """Return it with rising times.

    Some recognisers let an arc run a little back in time; its end is put off to its start.
    """
    times_ms = _never_earlier(lattice.times_ms.copy(), lattice.sources, lattice.targets)
    nodes, arcs, sources, targets = _sorted_by(times_ms, lattice.sources, lattice.targets)
    return Lattice(
        times_ms[nodes], sources, targets, lattice.labels[arcs], lattice.posteriors[arcs]
    )


def _sorted_by(keys: Ints, sources: Ints, targets: Ints) -> Ordered:
    nodes = np.argsort(keys, kind="stable")
    numbers = np.argsort(nodes)
    arcs = np.argsort(numbers[sources], kind="stable")
    return Ordered(nodes, arcs, numbers[sources[arcs]], numbers[targets[arcs]])


@kernel
def _never_earlier(times: Ints, sources: Ints, targets: Ints) -> Ints:
    for arc in range(len(sources)):
        times[targets[arc]] = max(times[targets[arc]], times[sources[arc]])
    return times


@kernel
def _depths(firsts: Ints, successors: Ints, start: int) -> Ints:
    """Return the most arcs on a path to each node."""
    waiting = np.bincount(successors, minlength=len(firsts) - 1)
    depths = np.zeros(len(waiting), np.int64)
    ready = [start]
    while ready:
        node = ready.pop()
        for successor in successors[firsts[node] : firsts[node + 1]]:
            depths[successor] = max(depths[successor], depths[node] + 1)
            waiting[successor] -= 1
            if waiting[successor] == 0:
                ready.append(successor)
    return depths
