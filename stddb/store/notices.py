"""What went wrong in the page's work, kept until someone dismisses it."""

from collections.abc import Collection
from typing import NamedTuple

from stddb.store.connection import Connection, has_format, insert, transaction

_TABLE = "stddb_index.notices"


class Notice(NamedTuple):
    line: str
    held_transcript: str | None = None  # the path of one that waits for a yes


def read_notices(connection: Connection) -> list[Notice]:
    query = f"SELECT line, held_transcript FROM {_TABLE} ORDER BY rowid"
    rows = connection.execute(query).fetchall() if has_format(connection, 3) else []
    return list(map(Notice._make, rows))


def add_notices(connection: Connection, notices: Collection[Notice]) -> None:
    if held := dict(notices):
        with transaction(connection):
            dismiss(connection, held)
            insert(connection, _TABLE, {"line": [*held], "held_transcript": [*held.values()]})


def dismiss(connection: Connection, lines: Collection[str]) -> None:
    connection.execute(f"DELETE FROM {_TABLE} WHERE line IN (SELECT unnest(?::TEXT[]))", [[*lines]])
