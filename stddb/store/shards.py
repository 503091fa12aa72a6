"""Write, read back and drop the immutable shards of the index."""

from collections.abc import Collection, Mapping
from typing import NamedTuple

import numpy as np

from stddb.arrays import Array
from stddb.layers.indexes import INDEX_ARRAYS
from stddb.layers.pieces import Layer, Piece
from stddb.store import settings
from stddb.store.bundles import array_names, drop_bundle, read_array, write_bundle
from stddb.store.connection import Connection, insert


class ShardSize(NamedTuple):
    shard_id: int
    length: int
    live: int  # rows that still belong to a recording


class ShardGoneError(LookupError):
    """The shard was merged away after it was listed."""


def write_shard(connection: Connection, pieces: list[Piece], arrays: Mapping[str, Array]) -> None:
    # Ids are never used twice, so whatever is cached under one stays true.
    shard_id = (settings.get(connection, "last_shard") or 0) + 1
    settings.put(connection, "last_shard", shard_id)
    lengths = np.array(list(map(len, pieces)))
    connection.execute(
        "INSERT INTO stddb_index.shards VALUES (?, ?, ?)",
        [shard_id, pieces[0].layer.value, int(lengths.sum())],
    )
    names = ("recording_id", "channel", "source", "start_ms")
    spans = {name: [getattr(piece, name) for piece in pieces] for name in names}
    places = {"first_row": np.cumsum(lengths) - lengths, "length": lengths}
    insert(
        connection, "stddb_index.spans", {"shard_id": [shard_id] * len(pieces), **spans, **places}
    )
    write_bundle(connection, _bundle(shard_id), arrays)


def drop_shards(connection: Connection, shard_ids: Collection[int]) -> None:
    for shard_id in shard_ids:
        connection.execute("DELETE FROM stddb_index.spans WHERE shard_id = ?", [shard_id])
        connection.execute("DELETE FROM stddb_index.shards WHERE shard_id = ?", [shard_id])
        drop_bundle(connection, _bundle(shard_id))


def drop_layer(connection: Connection, layer: Layer) -> None:
    drop_shards(connection, [size.shard_id for size in shard_sizes(connection, layer)])


def shard_sizes(connection: Connection, layer: Layer) -> list[ShardSize]:
    query = """
        SELECT shard_id, shards.length, coalesce(sum(spans.length), 0)
        FROM stddb_index.shards LEFT JOIN stddb_index.spans USING (shard_id)
        WHERE layer = ? GROUP BY ALL ORDER BY shard_id
    """
    return [ShardSize(*row) for row in connection.execute(query, [layer.value]).fetchall()]


def shard_array(connection: Connection, shard_id: int, name: str) -> Array:
    if (array := read_array(connection, _bundle(shard_id), name)) is None:
        raise ShardGoneError(f"shard {shard_id} has no {name}")
    return array


def read_pieces(connection: Connection, layer: Layer, shard_id: int) -> list[Piece]:
    """The live contents of a shard, without its index."""
    names = [
        name for name in array_names(connection, _bundle(shard_id)) if name not in INDEX_ARRAYS
    ]
    arrays = {name: shard_array(connection, shard_id, name) for name in names}
    query = """
        SELECT first_row, first_row + length, recording_id, channel, source, start_ms
        FROM stddb_index.spans WHERE shard_id = ? ORDER BY first_row
    """
    spans = connection.execute(query, [shard_id]).fetchall()
    return [
        Piece(
            layer,
            recording,
            channel,
            source,
            start_ms,
            {n: a[first:end] for n, a in arrays.items()},
        )
        for first, end, recording, channel, source, start_ms in spans
    ]


def _bundle(shard_id: int) -> str:
    return f"shard_{shard_id}"
