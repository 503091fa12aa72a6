"""Reach the arcs of a shard of lattices."""

import numpy as np

from stddb.layers.corpus import Shard
from stddb.methods.lattice.arcs import Arcs, first_rows_from
from stddb.runtime.arrays import Ints
from stddb.scoring.hits import Hits

CONTEXT_ARRAYS = "labels", "posteriors", "starts_ms", "ends_ms"  # all that the default search reads


def shard_arcs(shard: Shard) -> Arcs:
    return Arcs._make(map(shard.array, Arcs._fields))


def rows_near(shard: Shard, places: Hits, margin_ms: int) -> tuple[Ints, Ints]:
    """Return, for each place and each lattice of its track: the place's number, and a range of
    rows.
    """
    owners, bounds = shard.spans.of_tracks(places.tracks)
    firsts, ends = (
        first_rows_from(shard.array("starts_ms"), bounds, times_ms[owners])
        for times_ms in (places.starts_ms - margin_ms, places.ends_ms + margin_ms)
    )
    return owners, np.stack([firsts, np.maximum(firsts, ends)], axis=1)
