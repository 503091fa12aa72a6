"""The sound files of the spoken queries that people have named."""

from collections.abc import Sequence

from stddb.errors import StddbError
from stddb.store.connection import Connection, has_format, scalar, transaction

_TABLE = "stddb_index.takes"


def spoken_queries(connection: Connection) -> list[str]:
    query = f"SELECT list(DISTINCT query ORDER BY query) FROM {_TABLE}"
    return (has_format(connection, 3) and scalar(connection, query)) or []


def read_takes(connection: Connection, name: str) -> list[bytes]:
    if name not in spoken_queries(connection):
        raise StddbError(f"no spoken query is called {name!r}")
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
        connection.execute("UPDATE judgments SET query = ? WHERE query = ?", [name, was_called])
