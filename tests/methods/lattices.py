"""Small random lattices, and every path through one."""

import numpy as np

from stddb.methods.lattice.graph import Lattice


def random_lattice(random, nodes=6, labels=3, longest_ms=300):
    """Returns it with the probability of each of its paths, worked out by listing them."""
    pairs = [(node, node + 1) for node in range(nodes - 1)]
    pairs += [sorted(random.choice(nodes, 2, replace=False)) for _ in range(nodes)]
    sources, targets = np.array(sorted(map(tuple, pairs))).T.copy()
    times_ms = np.cumsum(random.integers(10, longest_ms, nodes))
    weights = random.normal(size=len(sources))
    spoken = random.integers(0, labels + 1, len(sources)).astype(np.uint8)
    odds = {path: np.exp(weights[list(path)].sum()) for path in paths(sources, targets)}
    chances = {path: value / sum(odds.values()) for path, value in odds.items()}
    posteriors = [sum(p for path, p in chances.items() if arc in path) for arc in range(len(pairs))]
    return Lattice(times_ms, sources, targets, spoken, np.array(posteriors)), weights, chances


def paths(sources, targets, node=0):
    if node == max(targets):
        yield ()
    for arc in np.flatnonzero(sources == node).tolist():
        yield from ((arc, *rest) for rest in paths(sources, targets, targets[arc]))
