"""Lattices as an index holds them: a row per arc, so that any number can lie end to end."""

from typing import NamedTuple

import numpy as np

from stddb.methods.lattice.graph import Lattice
from stddb.runtime.arrays import Floats, Ints, first_from, kernel

LONGEST_PAUSE_MS = 600  # within a run of phones
LONGEST_BREATH_MS = 3000  # between the words of a phrase


class Arcs(NamedTuple):
    """A node is the row of its first arc. A lattice's last node has a row that leads nowhere."""

    labels: Ints  # 0 where nothing is said
    jumps: Ints  # rows from here to the target node
    opens: Ints  # 1 on the first arc of a node
    starts_ms: Ints
    ends_ms: Ints
    posteriors: Floats

    @classmethod
    def of(cls, lattice: Lattice) -> "Arcs":
        times = lattice.times_ms.astype(np.int32)
        last = len(lattice.times_ms) - 1
        sources, targets = np.append(lattice.sources, last), np.append(lattice.targets, last)
        return cls(
            np.append(lattice.labels, np.zeros(1, lattice.labels.dtype)),
            (np.searchsorted(sources, targets) - np.arange(len(sources))).astype(np.int32),
            (np.diff(sources, prepend=-1) > 0).astype(np.uint8),
            times[sources],
            times[targets],
            np.append(lattice.posteriors, 1).astype(np.float32),
        )


@kernel
def first_rows_from(starts_ms: Ints, bounds: Ints, times_ms: Ints) -> Ints:
    """Return, within each pair of ``bounds``, the first row that starts at its time or later."""
    rows = np.empty(len(bounds), np.int64)
    for n in range(len(bounds)):
        rows[n] = first_from(starts_ms, times_ms[n], bounds[n, 0], bounds[n, 1])
    return rows


@kernel
def spoken_rows(labels: Ints, posteriors: Floats, windows: Ints, least: float) -> tuple[Ints, Ints]:
    """Return the rows of the ranges that say something and are not faint; and the range of each."""
    size = 0  # with ``sum``, loading this kernel would import SciPy
    for n in range(len(windows)):
        size += windows[n, 1] - windows[n, 0]
    found = np.empty((2, size), np.int64)
    count = 0
    for n in range(len(windows)):
        for row in range(windows[n, 0], windows[n, 1]):
            found[0, count], found[1, count] = row, n
            count += (labels[row] != 0) & (posteriors[row] >= least)
    return found[0, :count], found[1, :count]
