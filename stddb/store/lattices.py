"""The table of lattice arcs, which the view ``lattice_arcs`` shows."""

from collections.abc import Iterable, Iterator, Sequence

import numpy as np
import pyarrow as pa

from stddb.layers.lattices import TrackLattice
from stddb.layers.shard_rows import NETWORK
from stddb.methods.lattice.graph import Lattice
from stddb.store.connection import Connection, insert, only


def write_lattices(
    connection: Connection, tracks: Sequence[TrackLattice], phones: Sequence[str] = ()
) -> None:
    """Labels are words; or, if ``phones`` is given, their numbers."""
    if not tracks:
        return
    lattices = [track.lattice for track in tracks]
    owners = np.repeat(np.arange(len(tracks)), [len(lattice.sources) for lattice in lattices])
    columns = {
        name: pa.array([getattr(track, name) for track in tracks]).take(owners)
        for name in ("recording_id", "channel", "source")
    }
    arcs = [
        (*lattice[1:], lattice.times_ms[lattice.sources], lattice.times_ms[lattice.targets])
        for lattice in lattices
    ]
    sources, targets, labels, posteriors, starts, ends = map(
        np.concatenate, zip(*arcs, strict=True)
    )
    columns |= {
        "start_node": sources,
        "end_node": targets,
        "start_ms": starts,
        "end_ms": ends,
        "label": pa.array(["", *phones[1:]]).take(labels) if phones else pa.array(labels),
        "posterior": posteriors.astype(np.float32),
    }
    insert(connection, "stddb_index.arcs", columns)


def read_word_lattices(
    connection: Connection, among: Iterable[str] | None = None
) -> Iterator[TrackLattice]:
    query = f"""
        SELECT recording_id, channel, source,
            list((start_node, end_node, label, posterior, start_ms, end_ms)
                ORDER BY start_node, end_node, label)
        FROM stddb_index.arcs WHERE source != ? AND {only(among)} GROUP BY ALL ORDER BY 1, 2, 3
    """
    table = connection.sql(query, params=[NETWORK]).to_arrow_table()
    for name, channel, source, arcs in zip(*table.columns, strict=True):
        columns = (column.to_numpy(zero_copy_only=False) for column in arcs.values.flatten())
        sources, targets, labels, posteriors, starts, ends = columns
        times_ms = np.zeros(targets.max() + 1, int)
        times_ms[sources], times_ms[targets] = starts, ends
        lattice = Lattice(times_ms, sources, targets, labels, posteriors)
        yield TrackLattice(name.as_py(), channel.as_py(), source.as_py(), lattice)


def read_alternatives(
    connection: Connection, recording_id: str, channel: int, start_s: float, end_s: float
) -> list[tuple[str, float]]:
    """Return the words of the arcs that mostly share a span, with their posteriors, best first."""
    query = f"""
        SELECT label, sum(posterior) FROM stddb_index.arcs
        WHERE {only([recording_id])} AND channel = $channel AND source != '{NETWORK}'
            AND 2 * (least(end_ms, $end) - greatest(start_ms, $start))
                > greatest(end_ms - start_ms, $end - $start)
        GROUP BY label ORDER BY 2 DESC, 1
    """
    given = {"channel": channel, "start": 1000 * start_s, "end": 1000 * end_s}
    return connection.execute(query, given).fetchall()
