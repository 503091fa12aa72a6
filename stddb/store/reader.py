"""Give searches the committed corpus, reading each array from the file at most once."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial

import numpy as np
import pyarrow as pa

from stddb.arrays import Array
from stddb.formats.judgments import Judgment
from stddb.layers.corpus import Corpus, Shard, Spans
from stddb.layers.pieces import AUDIO, NETWORK, Layer
from stddb.store import settings
from stddb.store.connection import Connection, transaction
from stddb.store.judgments import read_judgments
from stddb.store.shards import shard_array
from stddb.store.transcripts import heard_at

# The second column notices recordings that were deleted or renamed in SQL.
_VERSION = """
    SELECT (SELECT value FROM stddb_index.settings WHERE name = 'generation'),
        (SELECT bit_xor(hash(recording_id)) FROM recordings)
"""
_DURATIONS = """
    SELECT recording_id, coalesce(r.duration_s, w.end_s, 0) FROM recordings r
    LEFT JOIN (SELECT recording_id, max(end_s) AS end_s FROM words GROUP BY 1) w
        USING (recording_id)
"""
_LIVE_SPANS = "stddb_index.spans SEMI JOIN recordings USING (recording_id)"


class Reader:
    """Reads through a cursor of its own, since a SQL function runs while the caller's is busy."""

    def __init__(self, connection: Connection) -> None:
        self._cursor = connection.cursor()
        self._lock = threading.RLock()
        self._cached: tuple[object, Corpus] | None = None
        self._arrays: dict[tuple[int, str], Array] = {}

    def close(self) -> None:
        self._cursor.close()
        self._cached, self._arrays = None, {}

    def corpus(self) -> Corpus:
        with self._lock, transaction(self._cursor):
            version = self._cursor.execute(_VERSION).fetchall()
            if self._cached is None or self._cached[0] != version:
                self._cached = version, self._read_corpus()
            return self._cached[1]

    def heard_at(self, places: pa.Table) -> list[str | None]:
        with self._lock:
            return heard_at(self._cursor, places)

    def judgments(self) -> list[Judgment]:
        with self._lock:
            return read_judgments(self._cursor)

    @contextmanager
    def _borrow(self) -> Iterator[Connection]:
        with self._lock, transaction(self._cursor):
            yield self._cursor

    def _array(self, shard_id: int, name: str) -> Array:
        if (array := self._arrays.get((shard_id, name))) is None:
            with self._borrow() as cursor:
                if (array := self._arrays.get((shard_id, name))) is None:
                    array = self._arrays[shard_id, name] = shard_array(cursor, shard_id, name)
        return array

    def _read_corpus(self) -> Corpus:
        execute = self._cursor.execute
        tracks = execute(f"""
            SELECT recording_id, channel, list(DISTINCT source) FROM {_LIVE_SPANS}
            GROUP BY ALL ORDER BY 1, 2
        """).fetchall()
        columns = self._cursor.sql(f"""
            SELECT shard_id, first_row, length,
                dense_rank() OVER (ORDER BY recording_id, channel) - 1, start_ms
            FROM {_LIVE_SPANS} ORDER BY shard_id, first_row
        """).to_arrow_table()
        owners, *spans = (np.array(column, np.int64) for column in columns.columns)
        shards: dict[Layer, list[Shard]] = {layer: [] for layer in Layer}
        listed = dict(
            execute("SELECT shard_id, layer FROM stddb_index.shards ORDER BY 1").fetchall()
        )
        for shard_id, layer in listed.items():
            if (own := owners == shard_id).any():
                own_spans = Spans(*(column[own] for column in spans))
                shards[Layer(layer)].append(Shard(own_spans, partial(self._array, shard_id)))
        self._arrays = {key: array for key, array in self._arrays.items() if key[0] in listed}
        return Corpus(
            settings.read_settings(self._cursor, self._borrow),
            [(name, channel) for name, channel, _ in tracks],
            shards,
            [frozenset(sources) - {AUDIO, NETWORK} for *_, sources in tracks],
            dict(execute(_DURATIONS).fetchall()),
        )
