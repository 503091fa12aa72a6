"""The public views of format 3. A user may have made something of the same name before."""

from contextlib import suppress

import duckdb

from stddb.store.connection import Connection, has_format, quoted, scalar

_COLUMNS = {
    "turns": {
        "recording_id": "VARCHAR",
        "channel": "INTEGER",
        "start_s": "DOUBLE",
        "end_s": "DOUBLE",
        "speaker": "VARCHAR",
        "source": "VARCHAR",
    },
    "redactions": {
        "recording_id": "VARCHAR",
        "start_s": "DOUBLE",
        "end_s": "DOUBLE",
        "reason": "VARCHAR",
        "created_at": "TIMESTAMP",
    },
}
COMMENTS = {
    "turns": "Who speaks when. See stddb speakers.",
    "redactions": "The spans that are closed, in every channel. See stddb redact.",
}
IS_OURS = f"""view_name IN {tuple(COMMENTS)}
    AND sql LIKE '%recording_id%, %start_s%, %end_s%, % FROM stddb_index.' || view_name || ';%'"""


def rows_sql(connection: Connection, name: str) -> str:
    """Return a query for a view's rows. An older file that is open read-only has none."""
    if has_format(connection, 3):
        return f"SELECT {', '.join(_COLUMNS[name])} FROM stddb_index.{name}"
    nothing = (f"NULL::{kind} AS {column}" for column, kind in _COLUMNS[name].items())
    return f"SELECT {', '.join(nothing)} WHERE false"


def our_views(connection: Connection) -> list[str]:
    query = "SELECT list(view_name) FROM duckdb_views() WHERE database_name = current_database()"
    return scalar(connection, f"{query} AND {IS_OURS}") or []


def give_up(connection: Connection, names: set[str]) -> None:
    """The views are in the file, for other clients. Their rows stay in ``stddb_index``."""
    for name in names.intersection(names & COMMENTS.keys() and our_views(connection)):
        database = scalar(connection, "SELECT current_database()")
        with suppress(duckdb.InvalidInputException):  # read-only: a TEMP table will hide it
            connection.execute(f"DROP VIEW {quoted(database)}.main.{name}")
