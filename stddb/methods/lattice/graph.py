"""A lattice: its posteriors, its best path, and how it is pruned and joined."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from stddb.runtime.arrays import Array, Bools, Floats, Ints, kernel, sums_by

_LEAST_POSTERIOR = 1e-30


class Lattice(NamedTuple):
    """Arcs are sorted by source and run to higher nodes, on paths from node 0 to the last."""

    times_ms: Ints  # per node
    sources: Ints
    targets: Ints
    labels: Array  # words or phone numbers; empty or 0 where nothing is said
    posteriors: Floats

    @property
    def is_spoken(self) -> Bools:
        return self.labels.astype(bool)

    def node_posteriors(self) -> Floats:
        return sums_by(self.sources, self._positive(), len(self.times_ms))

    def choices(self) -> Floats:
        """The probability of each arc, once its source has been reached."""
        return self._positive() / self.node_posteriors()[self.sources]

    def weighted(self, log_weights: Floats) -> "Lattice":
        """With the posteriors that these arc scores imply, by the forward-backward algorithm."""
        before, after = _sweep(self.sources, self.targets, log_weights.astype(float), True)
        through = before[self.sources] + log_weights + after[self.targets]
        return self._replace(posteriors=np.exp(through - before[-1]).clip(max=1))

    def regrets(self) -> tuple[Floats, Floats]:
        """The nats lost against the best path: by reaching each node, and then by each arc."""
        scores = np.log(self.choices())
        before, after = _sweep(self.sources, self.targets, scores, False)
        by_arc = after[self.sources] - scores - after[self.targets]
        return (after[0] - before - after).clip(0), by_arc.clip(0)

    def best_path(self) -> Ints:
        """The numbers of its arcs."""
        return _follow(self.sources, self.targets, self.regrets()[1])

    def agreeing(self, arcs: Ints) -> Floats:
        """For each of these, its posterior and those of its namesakes that cover its middle."""
        numbers: dict[object, int] = {}
        codes = np.array([numbers.setdefault(label, len(numbers)) for label in self.labels])
        # Each label gets a time line of its own, laid end to end.
        offsets = codes * (int(np.ptp(self.times_ms)) + 1)
        starts, ends = offsets + self.times_ms[self.sources], offsets + self.times_ms[self.targets]
        middles, which = np.unique((starts[arcs] + ends[arcs]) // 2, return_inverse=True)
        opened, closed = (
            sums_by(np.searchsorted(middles, times), self.posteriors, len(middles) + 1)
            for times in (starts, ends)
        )
        is_instant = starts[arcs] == ends[arcs]
        return np.cumsum(opened - closed)[which] + is_instant * self.posteriors[arcs]

    def pruned(self, least_posterior: float) -> "Lattice":
        """Without fainter arcs, and those that they leave stranded. The best path stays."""
        kept = self.posteriors >= least_posterior
        kept[self.best_path()] = True
        before, after = _sweep(self.sources, self.targets, np.where(kept, 0, -np.inf), False)
        kept &= np.isfinite(before[self.sources] + after[self.targets])
        nodes, ends = np.unique([self.sources[kept], self.targets[kept]], return_inverse=True)
        return Lattice(
            self.times_ms[nodes], ends[0], ends[1], self.labels[kept], self.posteriors[kept]
        )

    def merged_by_time(self) -> "Lattice":
        """With one node for each time, and one arc where several then say the same.

        Every arc must take some time.
        """
        times_ms, nodes = np.unique(self.times_ms, return_inverse=True)
        labels, codes = np.unique(self.labels.astype(str), return_inverse=True)
        shape = len(times_ms), len(times_ms), len(labels)
        keys = np.ravel_multi_index((nodes[self.sources], nodes[self.targets], codes), shape)
        keys, firsts, which = np.unique(keys, return_index=True, return_inverse=True)
        sources, targets, _ = np.unravel_index(keys, shape)
        posteriors = np.bincount(which, self.posteriors).clip(max=1)
        return Lattice(times_ms, sources, targets, self.labels[firsts], posteriors)

    def timed_by(self, durations_ms: Ints) -> "Lattice":
        """Each node comes when the longest path to it ends."""
        before, _ = _sweep(self.sources, self.targets, durations_ms.astype(float), False)
        return self._replace(times_ms=before.astype(int))

    def later_by(self, milliseconds: int) -> "Lattice":
        return self._replace(times_ms=self.times_ms + milliseconds)

    def _positive(self) -> Floats:
        return self.posteriors.astype(float).clip(_LEAST_POSTERIOR)


def joined(parts: Sequence[Lattice]) -> Lattice:
    """One after another, with a silent arc between each and the next."""
    silent = "" if parts[0].labels.dtype == object else 0
    columns, first = [], 0
    for part in parts:
        last = first + len(part.times_ms) - 1
        columns.append(
            (
                part.times_ms,
                np.append(part.sources + first, last),
                np.append(part.targets + first, last + 1),
                np.append(part.labels, np.array([silent], part.labels.dtype)),
                np.append(part.posteriors, 1.0),
            )
        )
        first = last + 1
    times_ms, *arcs = map(np.concatenate, zip(*columns, strict=True))
    return Lattice(times_ms, *(column[:-1] for column in arcs))


@kernel
def _sweep(sources: Ints, targets: Ints, scores: Floats, summed: bool) -> tuple[Floats, Floats]:
    """The log score of all paths, or of the best, up to each node and on from it."""
    before, after = np.full((2, targets.max() + 1), -np.inf)
    before[0] = after[-1] = 0.0
    for arc in range(len(sources)):
        old, new = before[targets[arc]], before[sources[arc]] + scores[arc]
        before[targets[arc]] = np.logaddexp(old, new) if summed else max(old, new)
    for arc in range(len(sources) - 1, -1, -1):
        old, new = after[sources[arc]], after[targets[arc]] + scores[arc]
        after[sources[arc]] = np.logaddexp(old, new) if summed else max(old, new)
    return before, after


@kernel
def _follow(sources: Ints, targets: Ints, regrets: Floats) -> Ints:
    path, length, node, best = np.empty(len(sources), np.int64), 0, 0, -1
    for arc in range(len(sources)):
        if sources[arc] == node:
            if best < 0 or regrets[arc] < regrets[best]:
                best = arc
            if arc + 1 == len(sources) or sources[arc + 1] != node:
                path[length], node, best = best, targets[best], -1
                length += 1
    return path[:length]
