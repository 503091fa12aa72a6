"""Expected counts of words and phrases: equation 1 of ``stddb.methods.feedback``."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from stddb.methods.lattice.arcs import LONGEST_BREATH_MS, Arcs
from stddb.runtime.arrays import Floats, Ints, concatenated_ranges, sums_by


class InvertedIndex(NamedTuple):
    vocabulary: Ints  # the labels, sorted
    offsets: Ints  # where each label's postings begin, and where the last end
    postings: Ints  # rows
    nodes: Ints  # the first row of each node, and the end of the last

    @classmethod
    def build(cls, arcs: Arcs) -> "InvertedIndex":
        spoken = np.flatnonzero(arcs.labels)
        postings = spoken[np.argsort(arcs.labels[spoken], kind="stable")].astype(np.int32)
        labels, firsts = np.unique(arcs.labels[postings], return_index=True)
        nodes = np.flatnonzero(np.append(arcs.opens, 1)).astype(np.int32)
        return cls(labels, np.append(firsts, len(postings)), postings, nodes)

    def rows(self, label: int) -> Ints:
        low, high = (np.searchsorted(self.vocabulary, label, side) for side in ("left", "right"))
        return self.postings[self.offsets[low] : self.offsets[high]]


class Occurrences(NamedTuple):
    firsts: Ints  # the rows of their first arcs
    lasts: Ints
    posteriors: Floats


def occurrences(arcs: Arcs, index: InvertedIndex, labels: Sequence[int]) -> Occurrences:
    """Return the posterior of all the paths that say ``labels`` from one arc to another."""
    rows = index.rows(labels[0]).astype(np.int64)
    found = Occurrences(rows, rows, arcs.posteriors[rows].astype(float))
    for label in labels[1:]:
        found = _extended(arcs, index, found, label)
    return found


def _extended(arcs: Arcs, index: InvertedIndex, found: Occurrences, label: int) -> Occurrences:
    """Extend occurrences by one more word, which may follow a pause."""
    origins: Ints = np.arange(len(found.firsts))
    rows, masses = found.lasts, found.posteriors
    arrived = [Occurrences(origins[:0], origins[:0], masses[:0])]
    while len(origins):
        nodes = rows + arcs.jumps[rows]
        sizes = index.nodes[np.searchsorted(index.nodes, nodes.astype(np.int32), "right")] - nodes
        rows = concatenated_ranges(nodes, sizes)
        owners = np.repeat(np.arange(len(nodes)), sizes)
        posteriors = arcs.posteriors[rows].astype(float).clip(1e-30)
        masses = masses[owners] * posteriors / np.bincount(owners, posteriors)[owners]
        origins = origins[owners]
        is_word = arcs.labels[rows] == label
        arrived.append(Occurrences(found.firsts[origins[is_word]], rows[is_word], masses[is_word]))
        is_brief = arcs.ends_ms[rows] - arcs.ends_ms[found.lasts[origins]] <= LONGEST_BREATH_MS
        waits = (arcs.labels[rows] == 0) & (arcs.jumps[rows] > 0) & is_brief
        origins, rows, masses = _summed(origins[waits], rows[waits], masses[waits])
    return _summed(*map(np.concatenate, zip(*arrived, strict=True)))


def _summed(firsts: Ints, lasts: Ints, masses: Floats) -> Occurrences:
    pairs, which = np.unique(firsts << 32 | lasts, return_inverse=True)
    return Occurrences(pairs >> 32, pairs & 0xFFFFFFFF, sums_by(which, masses, len(pairs)))
