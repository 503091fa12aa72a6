"""The spans that are closed. They outlast their recordings, so that adding one again keeps them."""

from collections.abc import Iterable

from stddb.audio.clock import Interval
from stddb.formats.annotations import grouped
from stddb.store.connection import Connection, has_format, scalar
from stddb.store.recordings import Recording, only

_TABLE = "stddb_index.redactions"


def read_redactions(
    connection: Connection, among: Iterable[str] | None
) -> dict[str, list[Interval]]:
    if not has_format(connection, 3):
        return {}
    query = f"SELECT recording_id, start_s, end_s FROM {_TABLE} WHERE {only(among)} ORDER BY ALL"
    return grouped((row[0], row[1:]) for row in connection.execute(query).fetchall())


def read_by_checksum(connection: Connection) -> dict[str, list[Interval]]:
    query = f"SELECT DISTINCT sha256, start_s, end_s FROM {_TABLE} WHERE sha256 IS NOT NULL"
    return grouped((row[0], row[1:]) for row in connection.execute(query).fetchall())


def add_redaction(
    connection: Connection, recording: Recording, span: Interval, reason: str | None
) -> None:
    connection.execute(
        f"DELETE FROM {_TABLE} WHERE recording_id = ? AND start_s = ? AND end_s = ?",
        [recording.recording_id, *span],
    )
    connection.execute(
        f"INSERT INTO {_TABLE} VALUES (?, ?, ?, ?, make_timestamp(epoch_us(now())), ?)",
        [recording.recording_id, *span, reason, recording.file and recording.file.sha256],
    )


def extend_to_copies(connection: Connection) -> None:
    """Give each redaction to every recording that has the same file."""
    connection.execute(f"""
        INSERT INTO {_TABLE}
        SELECT DISTINCT ON (1, 2, 3) f.recording_id, start_s, end_s, reason, created_at, sha256
        FROM {_TABLE} r JOIN stddb_index.files f USING (sha256)
        WHERE NOT EXISTS (
            FROM {_TABLE} o
            WHERE o.recording_id = f.recording_id AND o.start_s = r.start_s AND o.end_s = r.end_s
        )
    """)


def drop_redactions(connection: Connection, among: Iterable[str], span: Interval) -> int:
    """Drop those that overlap the span, and return how many there were."""
    query = f"DELETE FROM {_TABLE} WHERE {only(among)} AND end_s > ? AND start_s < ?"
    return int(scalar(connection, query, *span))
