"""The spans that are closed. They outlast their recordings, so that adding one again keeps them."""

from collections.abc import Iterable, Sequence
from datetime import datetime
from typing import NamedTuple

from stddb.audio.clock import Interval
from stddb.runtime.grouping import grouped
from stddb.store.connection import Connection, insert_rows, only
from stddb.store.older_formats import table_sql

_TABLE = "stddb_index.redactions"


class Redaction(NamedTuple):
    recording_id: str
    start_s: float
    end_s: float
    reason: str | None
    created_at: datetime
    sha256: str | None  # of the file that its times are of

    @property
    def span(self) -> Interval:
        return self.start_s, self.end_s


def select_redactions(connection: Connection, among: Iterable[str] | None) -> list[Redaction]:
    query = f"SELECT {', '.join(Redaction._fields)} FROM {table_sql(connection, 'redactions')}"
    rows = connection.execute(f"{query} WHERE {only(among)} ORDER BY ALL").fetchall()
    return list(map(Redaction._make, rows))


def read_redactions(
    connection: Connection, among: Iterable[str] | None
) -> dict[str, list[Interval]]:
    return grouped((row.recording_id, row.span) for row in select_redactions(connection, among))


def write_redactions(
    connection: Connection, recording_id: str, redactions: Sequence[Redaction]
) -> None:
    """Replace all those of a recording."""
    connection.execute(f"DELETE FROM {_TABLE} WHERE {only([recording_id])}")
    insert_rows(connection, _TABLE, Redaction._fields, redactions)
