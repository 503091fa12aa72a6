"""Write, read back and drop the immutable shards of the index."""

from collections.abc import Collection, Iterator, Mapping
from functools import lru_cache, partial
from typing import NamedTuple

import numpy as np

from stddb.layers.frame_codes import StoredFrames, coarsened, unpacked
from stddb.layers.indexes import INDEX_ARRAYS, ORDERS
from stddb.layers.shard_rows import Layer, Piece
from stddb.runtime.arrays import Array
from stddb.runtime.grouping import grouped
from stddb.store import settings
from stddb.store.bundles import (
    DamagedError,
    Header,
    drop_bundle,
    read_array,
    read_arrays,
    read_headers,
    write_bundle,
)
from stddb.store.connection import Connection, insert, only, release_memory


class ShardSize(NamedTuple):
    shard_id: int
    length: int
    live: int  # rows that still belong to a recording


def write_shard(connection: Connection, pieces: list[Piece], arrays: Mapping[str, Array]) -> None:
    # Ids are never used twice, so whatever is cached under one stays true.
    shard_id = settings.last_shard(connection) + 1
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
    write_bundle(connection, bundle_of(shard_id), arrays, derived=[ORDERS])


def drop_shards(connection: Connection, shard_ids: Collection[int]) -> None:
    for shard_id in shard_ids:
        connection.execute("DELETE FROM stddb_index.spans WHERE shard_id = ?", [shard_id])
        connection.execute("DELETE FROM stddb_index.shards WHERE shard_id = ?", [shard_id])
        drop_bundle(connection, bundle_of(shard_id))


def drop_layer(connection: Connection, layer: Layer) -> None:
    drop_shards(connection, [size.shard_id for size in shard_sizes(connection, layer)])


def shard_sizes(connection: Connection, layer: Layer) -> list[ShardSize]:
    return sizes_by_layer(connection)[layer]


def sizes_by_layer(connection: Connection) -> dict[Layer, list[ShardSize]]:
    query = """
        SELECT layer, shard_id, shards.length, coalesce(sum(spans.length), 0)
        FROM stddb_index.shards LEFT JOIN stddb_index.spans USING (shard_id)
        GROUP BY ALL ORDER BY shard_id
    """
    rows = connection.execute(query).fetchall()
    return {layer: [ShardSize(*row[1:]) for row in rows if row[0] == layer] for layer in Layer}


def recordings_in(connection: Connection, shard_id: int) -> list[str]:
    query = "SELECT DISTINCT recording_id FROM stddb_index.spans WHERE shard_id = ?"
    return [name for (name,) in connection.execute(query, [shard_id]).fetchall()]


def shard_headers(connection: Connection, shard_id: int) -> dict[str, Header]:
    if not (headers := read_headers(connection, bundle_of(shard_id)).get(bundle_of(shard_id))):
        raise DamagedError(f"{bundle_of(shard_id)} is missing")
    return headers


def read_pieces(connection: Connection, layer: Layer, shard_id: int) -> list[Piece]:
    """Return the live contents of a shard, without its index."""
    query = """
        SELECT first_row, first_row + length, recording_id, channel, source, start_ms
        FROM stddb_index.spans WHERE shard_id = ? ORDER BY first_row
    """
    if not (spans := connection.execute(query, [shard_id]).fetchall()):
        return []
    headers = shard_headers(connection, shard_id).values()
    if not (wanted := [header for header in headers if header.name not in INDEX_ARRAYS]):
        raise DamagedError(f"{bundle_of(shard_id)} has no rows")
    arrays = read_arrays(connection, wanted)
    if layer == Layer.SOUND:
        try:
            arrays = coarsened(unpacked(arrays))  # which only changes those of format 1
        except KeyError as error:
            raise DamagedError(f"{bundle_of(shard_id)} has no {error.args[0]}") from error
    # Copies, since the kernels that decode frames are compiled for arrays that can be written.
    return [
        Piece(
            layer,
            name,
            channel,
            source,
            start_ms,
            {n: a[first:end].copy() for n, a in arrays.items()},
        )
        for first, end, name, channel, source, start_ms in spans
    ]


def pieces_of(connection: Connection, layer: Layer, among: Collection[str]) -> list[Piece]:
    """Return those of some recordings, track by track and in time order."""
    query = f"""
        SELECT DISTINCT shard_id FROM stddb_index.spans JOIN stddb_index.shards USING (shard_id)
        WHERE layer = ? AND {only(among)}
    """
    pieces = (
        piece
        for (shard_id,) in connection.execute(query, [layer.value]).fetchall()
        for piece in read_pieces(connection, layer, shard_id)
        if piece.recording_id in among
    )
    return sorted(pieces, key=lambda piece: (piece.recording_id, piece.channel, piece.start_ms))


def sample_frames(connection: Connection, kind: str, step: int) -> Array:
    """Return each ``step``-th frame of the corpus in time order, which no change of
    shards alters.
    """
    query = """
        WITH sound AS (
            SELECT shard_id, first_row, spans.length, (
                sum(spans.length) OVER (ORDER BY recording_id, channel, start_ms) - spans.length
            )::BIGINT AS before
            FROM stddb_index.spans JOIN stddb_index.shards USING (shard_id) WHERE layer = 'sound'
        )
        SELECT shard_id, list(place // $1), list(first_row + place - before)
        FROM sound, range((before + $1 - 1) // $1 * $1, before + length, $1) AS places(place)
        GROUP BY shard_id
    """
    places, parts = [], []
    for shard_id, own_places, rows in connection.execute(query, [step]).fetchall():
        places += own_places
        parts.append(_frames(connection, shard_id, kind).taken(np.add.outer(rows, [0, 1]))[0])
        release_memory(connection)
    return np.concatenate(parts)[np.argsort(places)]


def _frames(connection: Connection, shard_id: int, kind: str) -> StoredFrames:
    headers = shard_headers(connection, shard_id)
    return StoredFrames.of(kind, headers, lambda name: read_array(connection, headers[name]))


def bundle_of(shard_id: int) -> str:
    return f"shard_{shard_id}"


def frames_of(
    connection: Connection, kind: str, among: Collection[str]
) -> Iterator[tuple[str, list[tuple[int, Array]]]]:
    """Yield each recording's frames of one kind: stretch by stretch, with their starts in ms."""
    query = f"""
        SELECT recording_id, shard_id, first_row, first_row + spans.length, start_ms
        FROM stddb_index.spans JOIN stddb_index.shards USING (shard_id)
        WHERE layer = 'sound' AND {only(among)} ORDER BY shard_id, first_row
    """
    stored = lru_cache(2)(partial(_frames, connection, kind=kind))
    rows = connection.execute(query).fetchall()
    for name, spans in grouped((row[0], row[1:]) for row in rows).items():
        stretches = [
            (start_ms, stored(shard_id).taken(np.array([[first, end]]))[0])
            for shard_id, first, end, start_ms in spans
        ]
        yield name, stretches
