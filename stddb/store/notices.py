"""What went wrong in the page's work, kept until someone dismisses it."""

from collections.abc import Collection
from typing import NamedTuple

from stddb.store.connection import Connection, insert, transaction
from stddb.store.older_formats import table_sql

UNFINISHED_ADD = "unfinished_add"  # the setting that holds what the page was asked to add
_TABLE = "stddb_index.notices"


class Notice(NamedTuple):
    line: str
    held_transcript: str | None = None  # the path of one that waits for a yes


def read_notices(connection: Connection) -> list[Notice]:
    query = f"SELECT line, held_transcript FROM {table_sql(connection, 'notices')}"
    return list(map(Notice._make, connection.execute(query).fetchall()))


def add_notices(connection: Connection, notices: Collection[Notice]) -> None:
    if held := dict(notices):
        with transaction(connection):
            dismiss(connection, held)
            insert(connection, _TABLE, {"line": [*held], "held_transcript": [*held.values()]})


def dismiss(connection: Connection, lines: Collection[str]) -> None:
    connection.execute(f"DELETE FROM {_TABLE} WHERE line IN (SELECT unnest(?::TEXT[]))", [[*lines]])
