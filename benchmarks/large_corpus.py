"""Large databases of real speech, put together from the layers of each set's own database.

All the sets make some 30 hours. A larger corpus repeats them under other ids, which costs a search
as much as new speech would, and gives it as many false alarms on average.
"""

from collections.abc import Iterator
from dataclasses import replace
from itertools import count
from pathlib import Path

import stddb
from benchmarks.common import ENGLISH_SETS, WORLD_SETS, SpeechSet
from stddb.ingest import compaction, shard_writer
from stddb.layers.shard_rows import Layer, Piece
from stddb.store import settings, shards
from stddb.store.connection import Connection, insert

SETS = (*ENGLISH_SETS, *WORLD_SETS, "english-learners-train", "world-train", "english-train")


def large_corpus(sets: list[SpeechSet], hours: float | None = None) -> Path:
    """Of each set once, or of that many hours. An id is ``COPY/SET/RECORDING``, from copy 0."""
    path = sets[0].work / f"{hours or 'all'}-hours.stddb"
    if not path.exists():
        (draft := path.with_suffix(".part")).unlink(missing_ok=True)
        with stddb.connect(draft) as db:
            for copy in count() if hours else [0]:
                for speech in sets:
                    left_s = 3600 * (hours or 1e9) - db.info()["duration_s"]
                    _copy(speech, copy, 5 * copy, left_s, db._engine.connection)
                if db.info()["duration_s"] > 3600 * (hours or 0) - 60:
                    break
            db.reindex()  # decodes the phones and lattices
        draft.replace(path)
    return path


def _copy(speech: SpeechSet, copy: int, skipped: int, seconds: float, target: Connection) -> None:
    """A copy may lack its first recordings, since the cache would hold equal shards only once."""
    prefix = f"{copy}/{speech.folder.name}/"
    with stddb.connect(speech.indexed_file(), read_only=True) as db:
        source = db._engine.connection
        chosen = f"""
            FROM (FROM recordings ORDER BY recording_id OFFSET {skipped})
            QUALIFY sum(duration_s) OVER (ORDER BY recording_id) <= $seconds
        """
        with settings.changing_index(target):
            if settings.read_settings(target).front_end is None:
                settings.write_sound_settings(target, settings.read_settings(source))
            for table in ("segments", "stddb_index.files", "recordings"):
                rows = source.sql(
                    f"SELECT * REPLACE ($prefix || recording_id AS recording_id) FROM {table} "
                    f"SEMI JOIN ({chosen}) USING (recording_id)",
                    params={"prefix": prefix, "seconds": seconds},
                ).to_arrow_table()
                insert(target, table, rows)
            pieces = _pieces(source, prefix, set(rows["recording_id"].to_pylist()))
            shard_writer.write_shards(target, stored := settings.read_settings(target), pieces)
        compaction.merge_full(target, stored)


def _pieces(source: Connection, prefix: str, wanted: set[str]) -> Iterator[Piece]:
    for size in shards.shard_sizes(source, Layer.SOUND) if wanted else ():
        for piece in shards.read_pieces(source, Layer.SOUND, size.shard_id):
            if (name := prefix + piece.recording_id) in wanted:
                yield replace(piece, recording_id=name)
