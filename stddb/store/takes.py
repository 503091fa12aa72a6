"""The sound files of the spoken queries that people have named."""

import re
from collections.abc import Sequence

from stddb.errors import StddbError
from stddb.formats.tables.judgments import query_key
from stddb.store import edits, judgments
from stddb.store.connection import Connection, scalar, transaction
from stddb.store.older_formats import table_sql

_UNNAMED = re.compile("example [0-9a-f]{12}")
_TABLE = "stddb_index.takes"


def spoken_queries(connection: Connection) -> list[str]:
    query = f"SELECT list(DISTINCT query ORDER BY query) FROM {table_sql(connection, 'takes')}"
    return scalar(connection, query) or []


def read_takes(connection: Connection, name: str) -> list[bytes]:
    return scalar(
        connection, f"SELECT list(sound ORDER BY rowid) FROM {_TABLE} WHERE query = ?", name
    )


def write_takes(connection: Connection, name: str, takes: Sequence[bytes], was_called: str) -> None:
    """Keep a query under a name, or forget it if it has no takes. Its marks follow it."""
    if name != was_called and name in spoken_queries(connection):
        raise StddbError(f"there is already a spoken query called {name!r}")
    with transaction(connection):
        connection.execute(f"DELETE FROM {_TABLE} WHERE query = ?", [was_called])
        for take in takes:
            connection.execute(f"INSERT INTO {_TABLE} VALUES (?, ?)", [name, take])
        follow(connection, was_called, name)


def follow(connection: Connection, old: str, new: str) -> None:
    """Give a spoken query's marks to its new name. A typed word of the old name keeps them too."""
    if _UNNAMED.fullmatch(old):
        judgments.rename_query(connection, old, new)
        edits.rename_query(connection, old, new)
    elif query_key(old) != query_key(new):
        marks = [
            m for m in judgments.read_judgments(connection) if query_key(m[0]) == query_key(old)
        ]
        judgments.write_judgments(connection, (mark._replace(query=new) for mark in marks))
