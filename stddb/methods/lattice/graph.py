"""A lattice: its posteriors, its best path, and how it is pruned and joined."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from stddb.runtime.arrays import Array, Bools, Floats, Ints, kernel, sums_by

_LEAST_POSTERIOR = 1e-30
_LEAST_BYPASS = 1e-3
_ROUNDING = 1e-4  # by which the posteriors into a node and out of it may differ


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
        """Return the probability of each arc, once its source has been reached."""
        return self._positive() / self.node_posteriors()[self.sources]

    def weighted(self, log_weights: Floats) -> "Lattice":
        """Return it with the posteriors that these arc scores imply, by forward-backward."""
        before, after = _sweep(self.sources, self.targets, log_weights.astype(float), True)
        through = before[self.sources] + log_weights + after[self.targets]
        return self._replace(posteriors=np.exp(through - before[-1]).clip(max=1))

    def regrets(self) -> tuple[Floats, Floats]:
        """Return the nats lost against the best path: by reaching each node, and by each arc."""
        scores = np.log(self.choices())
        before, after = _sweep(self.sources, self.targets, scores, False)
        by_arc = after[self.sources] - scores - after[self.targets]
        return (after[0] - before - after).clip(0), by_arc.clip(0)

    def best_path(self, gains: Floats | None = None) -> Ints:
        """Return the numbers of the arcs on the likeliest path, or on that with the most gain."""
        scores = np.log(self.choices()) if gains is None else gains
        _, after = _sweep(self.sources, self.targets, scores, False)
        reached = after[self.sources].clip(-1e300)  # a dead end has no score
        return _follow(self.sources, self.targets, (reached - scores - after[self.targets]).clip(0))

    def agreeing(self, arcs: Ints) -> Floats:
        """Sum the posteriors of each of these arcs and of its namesakes that cover its middle."""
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
        """Drop the fainter arcs, and those that they leave stranded. The best path stays."""
        kept = self.posteriors >= least_posterior
        kept[self.best_path()] = True
        before, after = _sweep(self.sources, self.targets, np.where(kept, 0, -np.inf), False)
        kept &= np.isfinite(before[self.sources] + after[self.targets])
        nodes, ends = np.unique([self.sources[kept], self.targets[kept]], return_inverse=True)
        return Lattice(
            self.times_ms[nodes], ends[0], ends[1], self.labels[kept], self.posteriors[kept]
        )

    def merged_by_time(self) -> "Lattice":
        """Return it with one node for each time, and one arc where several then say the same.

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
        """Give each node the time at which the longest path to it ends."""
        before, _ = _sweep(self.sources, self.targets, durations_ms.astype(float), False)
        return self._replace(times_ms=before.astype(int))

    def later_by(self, milliseconds: int) -> "Lattice":
        return self._replace(times_ms=self.times_ms + milliseconds)

    def part(self, arcs: Ints) -> "Lattice":
        """Return the lattice of some arcs, which follow each other on every path.

        Silent arcs lead in from one new start and out to one new end, with the mass that the
        arcs which are left out used to bring and take.
        """
        nodes, ends = np.unique([self.sources[arcs], self.targets[arcs]], return_inverse=True)
        sources, targets = ends.reshape(2, -1) + 1
        count = len(nodes) + 2
        leaving, arriving = (sums_by(n, self._positive()[arcs], count) for n in (sources, targets))
        surplus = leaving - arriving
        entries = np.flatnonzero((surplus > _ROUNDING) | (leaving > 0) & (arriving == 0))
        exits = np.flatnonzero((surplus < -_ROUNDING) | (arriving > 0) & (leaving == 0))
        bypassing = self._positive()[self.sources == 0].sum() - surplus[entries].sum()
        if bypassing > _LEAST_BYPASS:  # the paths that take none of the arcs
            surplus[-1] = bypassing
            entries = np.append(entries, count - 1)
        silences = np.full(len(entries) + len(exits), self._silence(), self.labels.dtype)
        times_ms = self.times_ms[nodes]
        whole = Lattice(
            np.concatenate([[times_ms.min()], times_ms, [times_ms.max()]]),
            np.concatenate([sources, 0 * entries, exits]),
            np.concatenate([targets, entries, 0 * exits + count - 1]),
            np.concatenate([self.labels[arcs], silences]),
            np.concatenate([self.posteriors[arcs], surplus[entries], -surplus[exits]]),
        )
        order = np.argsort(whole.sources, kind="stable")
        return Lattice._make([whole.times_ms, *(column[order] for column in whole[1:])])

    def split(self, cuts_ms: Sequence[float] | Floats) -> list["Lattice | None"]:
        """Return a part for each range between the cuts; None, if it has no word's middle."""
        middles_ms = (self.times_ms[self.sources] + self.times_ms[self.targets]) / 2
        ranges = np.searchsorted(cuts_ms, middles_ms, "right")
        order = np.argsort(ranges, kind="stable")
        groups = np.split(order, np.searchsorted(ranges[order], np.arange(len(cuts_ms)) + 1))
        return [self.part(arcs) if self.labels[arcs].any() else None for arcs in groups]

    def _silence(self) -> str | int:
        return "" if self.labels.dtype == object else 0

    def _positive(self) -> Floats:
        return self.posteriors.astype(float).clip(_LEAST_POSTERIOR)


def joined(parts: Sequence[Lattice]) -> Lattice:
    """Put the lattices one after another, with a silent arc between each and the next."""
    silent = parts[0]._silence()
    columns = []
    first = 0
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
    """Return the log score of all paths, or of the best, up to each node and on from it."""
    before, after = np.full((2, targets.max() + 1), -np.inf)
    before[0] = after[-1] = 0.0
    for arc in range(len(sources)):
        old = before[targets[arc]]
        new = before[sources[arc]] + scores[arc]
        before[targets[arc]] = np.logaddexp(old, new) if summed else max(old, new)
    for arc in range(len(sources) - 1, -1, -1):
        old = after[sources[arc]]
        new = after[targets[arc]] + scores[arc]
        after[sources[arc]] = np.logaddexp(old, new) if summed else max(old, new)
    return before, after


@kernel
def _follow(sources: Ints, targets: Ints, regrets: Floats) -> Ints:
    path = np.empty(len(sources), np.int64)
    length = 0
    node = 0
    best = -1
    for arc in range(len(sources)):
        if sources[arc] == node:
            if best < 0 or regrets[arc] < regrets[best]:
                best = arc
            if arc + 1 == len(sources) or sources[arc + 1] != node:
                path[length] = best
                node = targets[best]
                best = -1
                length += 1
    return path[:length]
