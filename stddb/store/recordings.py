"""The recordings, their files and their segments."""

import hashlib
import os
from collections.abc import Collection, Iterable, Mapping
from functools import lru_cache
from pathlib import Path
from typing import NamedTuple

from stddb.audio.clock import to_seconds, to_ticks
from stddb.audio.files import AudioChangedError, audio_path
from stddb.audio.vad import Segment
from stddb.errors import StddbError
from stddb.layers.shard_rows import AUDIO, NETWORK
from stddb.store.connection import Connection, given, insert_rows, literal, only, scalar
from stddb.store.older_formats import table_sql

_WITH_A_SOURCE = "phones", "stddb_index.arcs", "stddb_index.spans"
_DURATIONS = """
    SELECT recording_id, duration_s FROM recordings WHERE duration_s IS NOT NULL
    UNION ALL
    SELECT recording_id, coalesce(max(w.end_s), 0) FROM recordings r
    LEFT JOIN words w USING (recording_id) WHERE r.duration_s IS NULL GROUP BY 1 ORDER BY 1
"""


class FileState(NamedTuple):
    """What a file held when it was indexed."""

    size: int
    modified_ns: int
    sha256: str
    has_sound: bool

    def describes(self, path: Path) -> bool:
        """Return whether the file still holds that, though it may have been touched or copied."""
        status = path.stat()
        return status.st_size == self.size and (
            status.st_mtime_ns == self.modified_ns or checksum(path, status) == self.sha256
        )


def checksum(path: Path, status: os.stat_result) -> str:
    return _checksum(path, status.st_size, status.st_mtime_ns, status.st_ctime_ns)


@lru_cache(maxsize=1024)
def _checksum(path: Path, *stamp: int) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


class Recording(NamedTuple):
    recording_id: str
    path: str | None = None
    duration_s: float | None = None
    channels: int | None = None
    sample_rate: int | None = None
    file: FileState | None = None


def unchanged_audio(recording: Recording, audio_root: Path | None) -> Path:
    """Return its file, if that still holds what was indexed."""
    if recording.path is None:
        raise StddbError(f"no audio was added for {recording.recording_id!r}")
    path = audio_path(recording.path, audio_root)
    if recording.file and not recording.file.describes(path):
        raise AudioChangedError(
            f"{path}: it has changed since it was indexed; 'stddb add' it again"
        )
    return path


def read_recordings(
    connection: Connection, among: Iterable[str] | None = None
) -> dict[str, Recording]:
    chosen = only(among)
    query = f"""
        SELECT recording_id, path, duration_s, channels, sample_rate,
            f.size, f.modified_ns, f.sha256, f.has_sound
        FROM (
            SELECT recording_id, path, duration_s, channels, sample_rate
            FROM recordings WHERE {chosen}
        )
        LEFT JOIN (FROM stddb_index.files WHERE {chosen}) f USING (recording_id)
        ORDER BY recording_id
    """
    return {
        row[0]: Recording._make([*row[:5], None if row[5] is None else FileState(*row[5:])])
        for row in connection.execute(query).fetchall()
    }


def read_durations(connection: Connection) -> dict[str, float]:
    """Return each recording's length. A transcript with no audio lasts until its last word."""
    return dict(connection.execute(_DURATIONS).fetchall())


def write_recordings(connection: Connection, recordings: Collection[Recording]) -> None:
    """Add or update them, leaving the user's own columns as they are."""
    if not recordings:
        return
    columns = dict(zip(Recording._fields[:-1], zip(*recordings, strict=True), strict=False))
    with given(connection, columns):
        connection.execute("""
            INSERT INTO recordings BY NAME FROM stddb_given ON CONFLICT DO UPDATE SET
                path = excluded.path, duration_s = excluded.duration_s,
                channels = excluded.channels, sample_rate = excluded.sample_rate
        """)
    names = [recording.recording_id for recording in recordings]
    connection.execute(f"DELETE FROM stddb_index.files WHERE {only(names)}")
    files = [(r.recording_id, *r.file) for r in recordings if r.file]
    insert_rows(connection, "stddb_index.files", ("recording_id", *FileState._fields), files)


def write_segments(connection: Connection, segments: Mapping[str, list[Segment]]) -> None:
    rows = [
        (recording_id, channel, to_seconds(start), to_seconds(end))
        for recording_id, found in segments.items()
        for start, end, channel in found
    ]
    insert_rows(connection, "segments", ("recording_id", "channel", "start_s", "end_s"), rows)


def read_segments(connection: Connection, recording_id: str) -> list[Segment]:
    query = (
        f"SELECT start_s, end_s, channel FROM segments WHERE {only([recording_id])} ORDER BY ALL"
    )
    rows = connection.execute(query).fetchall()
    return [
        Segment(to_ticks(start_s), to_ticks(end_s), channel) for start_s, end_s, channel in rows
    ]


def forget_sound(connection: Connection, recording_ids: Iterable[str]) -> None:
    """Delete what was heard in them. Their words stay, and ``add`` hears them again."""
    chosen = only(recording_ids)
    connection.execute(f"DELETE FROM segments WHERE {chosen}")
    for table in _WITH_A_SOURCE:
        connection.execute(f"DELETE FROM {table} WHERE {chosen} AND source IN {AUDIO, NETWORK}")
    connection.execute(f"UPDATE stddb_index.files SET has_sound = false WHERE {chosen}")


def forget_phones(connection: Connection, tracks: Collection[tuple[str, int]]) -> None:
    """Delete what the network heard in these channels, as transcripts and as lattices."""
    names, channels = zip(*tracks, strict=True)
    with given(connection, {"recording_id": names, "channel": channels}):
        for table in _WITH_A_SOURCE:
            connection.execute(f"""
                DELETE FROM {table} t USING stddb_given g WHERE t.source = '{NETWORK}'
                    AND t.recording_id = g.recording_id AND t.channel = g.channel
            """)


def empty_table(connection: Connection, table: str) -> None:
    connection.execute(f"TRUNCATE {table}")


def recording_path(connection: Connection, recording_id: str) -> str | None:
    query = f"SELECT path FROM recordings WHERE recording_id = {literal(recording_id)}"
    if not (rows := connection.execute(query).fetchall()):
        raise StddbError(f"no recording {recording_id!r}: see the recordings table")
    return rows[0][0]


def select_recordings(
    connection: Connection, condition: str, key: str = "recording_id"
) -> list[str]:
    """Return the recordings that satisfy a condition, which is the user's own SQL."""
    chosen = connection.table("recordings").filter(condition).select(key)
    return [recording_id for (recording_id,) in chosen.fetchall()]


def in_order_of_adding(connection: Connection) -> list[str]:
    return scalar(connection, "SELECT list(recording_id ORDER BY rowid) FROM recordings") or []


def distinct_ids(connection: Connection, key: str) -> set[str]:
    """Return every id that names a recording: the plain ones, and those that ``key`` gives."""
    query = f"SELECT unnest([recording_id, {key}]) FROM recordings"
    return {name for (name,) in connection.execute(query).fetchall()}


def note_removal(connection: Connection, recording_ids: Collection[str]) -> None:
    connection.execute(f"""
        INSERT INTO stddb_index.removed SELECT recording_id, size, sha256, path
        FROM stddb_index.files JOIN (SELECT recording_id, path FROM recordings) USING (recording_id)
        WHERE {only(recording_ids)}
    """)


def read_removed(connection: Connection) -> list[Recording]:
    query = f"SELECT recording_id, path, size, sha256 FROM {table_sql(connection, 'removed')}"
    return [
        Recording(name, path, file=FileState(size, 0, sha256, has_sound=False))
        for name, path, size, sha256 in connection.execute(query).fetchall()
    ]


def forget_removal(connection: Connection, recording_ids: Collection[str]) -> None:
    connection.execute(f"DELETE FROM stddb_index.removed WHERE {only(recording_ids)}")
