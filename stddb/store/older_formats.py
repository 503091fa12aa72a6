"""Read a file of an older format, which is not migrated while it is open read-only."""

import re
from contextlib import closing
from functools import cache

import duckdb

from stddb.store.connection import Connection, quoted, scalar, sql_files

_OLDER_VIEW = re.compile(r"^CREATE TEMP VIEW older_(\w+) AS\n([^;]+);", re.MULTILINE)
# The format that brought each table, and the oldest that has what its view older_* reads.
_FORMATS = {
    "sources": (4, 1),
    "edits": (4, 3),
    "unplaced": (4, 4),
    "removed": (4, 4),
    "respellings": (4, 4),
    "quotations": (4, 4),
    "annotations": (4, 4),
    "doubled": (4, 1),
    "untimed": (4, 3),
    "notices": (4, 3),
}
_USUAL_FORMATS = 3, 3
WORK_SCHEMA = "stddb_work"  # of the tables that people may write, and that format 3 did not have


def format_of(connection: Connection) -> int:
    """Return 0 for a file that stddb did not make."""
    try:
        return int(scalar(connection, "SELECT max(version) FROM stddb_index.migrations") or 0)
    except (duckdb.CatalogException, duckdb.BinderException):
        return 0


def has_work_schema(connection: Connection) -> bool:
    query = "FROM duckdb_schemas() WHERE database_name = current_database() AND schema_name = "
    return bool(scalar(connection, f"SELECT count(*) {query} '{WORK_SCHEMA}'"))


def table_sql(connection: Connection, name: str) -> str:
    """Return what to select from for one of the private tables that format 1 did not have."""
    brought_by, derivable_from = _FORMATS.get(name, _USUAL_FORMATS)
    version = format_of(connection)
    if version >= brought_by:
        return _full_name(name)
    return _derived(name) if version >= derivable_from else _empty(name)


def _full_name(name: str) -> str:
    return f"{WORK_SCHEMA if name == 'quotations' else 'stddb_index'}.{name}"


@cache
def _derived(name: str) -> str:
    """Return the query by which its migration fills the table."""
    scripts = "".join(path.read_text(encoding="utf-8") for path in sql_files("migrations"))
    queries = dict(_OLDER_VIEW.findall(scripts))
    return "({})".format(
        re.sub(r"\bolder_(\w+)", lambda other: f"({queries[other[1]]})", queries[name])
    )


@cache
def _empty(name: str) -> str:
    with closing(duckdb.connect()) as connection:
        connection.execute("CREATE SCHEMA stddb_index")
        for path in sql_files("migrations"):
            connection.execute(path.read_text(encoding="utf-8"))
        described = connection.execute(f"DESCRIBE {_full_name(name)}").fetchall()
    columns = (f"NULL::{kind} AS {quoted(column)}" for column, kind, *_ in described)
    return f"(SELECT {', '.join(columns)} WHERE false)"
