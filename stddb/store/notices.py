"""What went wrong in the page's work, kept until its cause has gone or someone dismisses it."""

from collections.abc import Collection
from pathlib import Path
from typing import NamedTuple

from stddb.store import settings
from stddb.store.connection import Connection, insert_rows, transaction
from stddb.store.older_formats import table_sql

_UNFINISHED_ADDS = "unfinished_add"  # a setting
_TABLE = "stddb_index.notices"
Addition = dict[str, object]  # what the page was asked to add


class Notice(NamedTuple):
    line: str
    held_transcript: str | None = None  # the path of one that waits for a yes
    work: str | None = None  # that raised it

    @property
    def path(self) -> Path | None:
        """Of the file that it is about."""
        path = Path(self.held_transcript or self.line.partition(": ")[0].partition(" is a copy")[0])
        return path if path.is_absolute() else None


def read_notices(connection: Connection) -> list[Notice]:
    query = f"SELECT {', '.join(Notice._fields)} FROM {table_sql(connection, 'notices')}"
    return list(map(Notice._make, connection.execute(query).fetchall()))


def add_notices(connection: Connection, notices: Collection[Notice]) -> None:
    by_line = {notice.line: notice for notice in notices}
    if by_line:
        with transaction(connection):
            dismiss(connection, by_line)
            insert_rows(connection, _TABLE, Notice._fields, list(by_line.values()))


def dismiss(connection: Connection, lines: Collection[str]) -> None:
    connection.execute(f"DELETE FROM {_TABLE} WHERE line IN (SELECT unnest(?::TEXT[]))", [[*lines]])


def unfinished_adds(connection: Connection) -> list[Addition]:
    stored = settings.get(connection, _UNFINISHED_ADDS) or []
    return [stored] if isinstance(stored, dict) else stored  # format 3 had room for one


def note_unfinished_add(connection: Connection, addition: Addition, *, is_unfinished: bool) -> None:
    others = [own for own in unfinished_adds(connection) if own != addition]
    settings.put(connection, _UNFINISHED_ADDS, others + [addition] * is_unfinished)
