"""One vector for what the lattice holds around each hit (section III-B)."""

from typing import NamedTuple

import numpy as np

from stddb.runtime.arrays import Floats, Ints, sums_by

# The paper's C1 to C4.
KINDS = ("adjacent", "segment", "sides", "all")
SEGMENT_REACH_MS = 3000  # on each side, in place of the paper's utterance
ADJACENT_REACH_MS = 1000  # the arcs that can touch a hit start within this of it
FAINTEST = 0.05  # posterior that is worth a dimension
_OVERLAP_MS = 50
_GAP_MS = 150


class Surroundings(NamedTuple):
    """Arcs near the hits."""

    owners: Ints  # the hit that each is near
    labels: Ints
    posteriors: Floats
    gaps_before_ms: Ints  # from the arc's end to the hit's start
    gaps_after_ms: Ints  # from the hit's end to the arc's start


def context_features(arcs: Surroundings, hits: int, kind: str) -> Floats:
    """Return shape (hits, labels x parts): summed posteriors, over the labels that occur."""
    vocabulary, labels = np.unique(arcs.labels, return_inverse=True)
    cells = arcs.owners * len(vocabulary) + labels
    size = hits * len(vocabulary)
    left, right = ((gaps > -_OVERLAP_MS) & (gaps <= _GAP_MS) for gaps in arcs[3:])
    parts: dict[str, list[np.ndarray | int]] = {
        "adjacent": [left | right],
        "segment": [1],
        "sides": [left, right],
        "all": [1, left, right],
    }
    sums = [sums_by(cells, arcs.posteriors * chosen, size) for chosen in parts[kind]]
    return np.hstack([part.reshape(hits, len(vocabulary)) for part in sums], dtype=np.float32)
