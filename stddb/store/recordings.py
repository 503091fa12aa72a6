"""The recordings, their files and their segments."""

import hashlib
import os
from collections.abc import Collection, Iterable, Mapping
from functools import lru_cache
from pathlib import Path
from typing import NamedTuple

import pyarrow as pa

from stddb.audio.clock import to_seconds
from stddb.audio.files import AudioChangedError, audio_path
from stddb.audio.vad import Segment
from stddb.errors import StddbError
from stddb.layers.shard_rows import AUDIO, NETWORK
from stddb.store.connection import Connection, given, insert, literal, scalar

_WITH_A_SOURCE = ("phones", "stddb_index.arcs", "stddb_index.spans")
_MADE_FROM_AUDIO = (
    "segments",
    "words",
    "stddb_index.transcribed",
    "stddb_index.corrections",
    "stddb_index.untimed",
    *_WITH_A_SOURCE,
)
_OF_SPEAKERS = [
    f"stddb_index.{name}"
    for name in ("turns", "given_turns", "speaker_names", "voiceprints", "diarized")
]
_DURATIONS = """
    SELECT recording_id, duration_s FROM recordings WHERE duration_s IS NOT NULL
    UNION ALL
    SELECT recording_id, coalesce(max(w.end_s), 0) FROM recordings r
    LEFT JOIN words w USING (recording_id) WHERE r.duration_s IS NULL GROUP BY 1 ORDER BY 1
"""
_IS_GIVEN = "recording_id IN (SELECT recording_id FROM stddb_given)"


class FileState(NamedTuple):
    """What a file held when it was indexed, and what has been made from it."""

    size: int
    modified_ns: int
    sha256: str
    has_sound: bool
    recognisers: list[str]

    def describes(self, path: Path) -> bool:
        """Whether the file still holds that. One that was only touched or copied does."""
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
            f.size, f.modified_ns, f.sha256, f.has_sound, f.recognisers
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
    """A transcript with no audio lasts until its last word."""
    return dict(connection.execute(_DURATIONS).fetchall())


def only(recording_ids: Iterable[str] | None) -> str:
    """A condition that keeps these; or all, for None."""
    if recording_ids is None:
        return "true"
    return f"recording_id IN ({', '.join(map(literal, recording_ids)) or 'NULL'})"


def those_with_files(connection: Connection, recording_ids: Collection[str]) -> list[str]:
    query = "SELECT list(recording_id) FROM stddb_index.files WHERE list_contains(?, recording_id)"
    return scalar(connection, query, list(recording_ids)) or [] if recording_ids else []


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
        _delete_given(connection, "stddb_index.files")
    if files := [
        {"recording_id": r.recording_id, **r.file._asdict()} for r in recordings if r.file
    ]:
        insert(connection, "stddb_index.files", pa.Table.from_pylist(files))


def write_segments(connection: Connection, segments: Mapping[str, list[Segment]]) -> None:
    rows = [
        (recording_id, channel, to_seconds(start), to_seconds(end))
        for recording_id, found in segments.items()
        for start, end, channel in found
    ]
    if rows:
        names = ("recording_id", "channel", "start_s", "end_s")
        insert(connection, "segments", dict(zip(names, zip(*rows, strict=True), strict=True)))


def clear_recordings(connection: Connection, recording_ids: list[str]) -> None:
    """Forget all that was heard in them."""
    if recording_ids:
        with given(connection, {"recording_id": recording_ids}):
            for table in _MADE_FROM_AUDIO:
                _delete_given(connection, table)


def delete_recordings(connection: Connection, recording_ids: list[str]) -> None:
    """Also sweeps up after rows that were deleted from ``recordings`` in SQL."""
    with given(connection, {"recording_id": pa.array(recording_ids, pa.string())}):
        _delete_given(connection, "recordings")
    orphans = """
        SELECT list(DISTINCT recording_id) FROM (
            SELECT recording_id FROM stddb_index.spans
            UNION ALL SELECT recording_id FROM stddb_index.files
        ) ANTI JOIN recordings USING (recording_id)
    """
    if gone := [*recording_ids, *(scalar(connection, orphans) or ())]:
        with given(connection, {"recording_id": gone}):
            for table in (*_MADE_FROM_AUDIO, *_OF_SPEAKERS, "stddb_index.files"):
                _delete_given(connection, table)


def forget_sound(connection: Connection, recording_ids: Iterable[str]) -> None:
    """Their words stay, and the next ``add`` or ``reindex`` hears them again."""
    with given(connection, {"recording_id": pa.array(list(recording_ids), pa.string())}):
        _delete_given(connection, "segments")
        for table in _WITH_A_SOURCE:
            _delete_given(connection, table, f"source IN ('{AUDIO}', '{NETWORK}')")
        connection.execute(f"UPDATE stddb_index.files SET has_sound = false WHERE {_IS_GIVEN}")


def forget_phones(connection: Connection, tracks: Collection[tuple[str, int]]) -> None:
    """What the network heard in these channels, as transcripts and as lattices."""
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
    """``condition`` is the user's own SQL."""
    chosen = connection.table("recordings").filter(condition).select(key)
    return [recording_id for (recording_id,) in chosen.fetchall()]


def _delete_given(connection: Connection, table: str, condition: str = "true") -> None:
    connection.execute(f"DELETE FROM {table} WHERE {_IS_GIVEN} AND {condition}")
