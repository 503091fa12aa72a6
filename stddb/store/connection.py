"""Small tools for talking to DuckDB."""

import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import duckdb
import pyarrow as pa

Connection = duckdb.DuckDBPyConnection

STORAGE_VERSION = "v1.0.0"  # so that old DuckDB clients can read the tables
_SPARE_BYTES = 64 << 20


def sql_files(folder: str) -> list[Path]:
    """The wheel carries these folders inside the package; a checkout has them beside it."""
    package = Path(__file__).parent.parent
    home = package / folder if (package / folder).is_dir() else package.parent / folder
    return sorted(home.glob("[!.]*.sql"))


def log_of(path: Path) -> Path:
    return path.with_name(f"{path.name}.wal")


def delete_database(path: Path) -> None:
    for file in (path, log_of(path)):
        file.unlink(missing_ok=True)


@contextmanager
def transaction(connection: Connection) -> Iterator[None]:
    connection.begin()
    try:
        yield
        connection.commit()
    except BaseException:
        with suppress(duckdb.Error):  # a failed commit has rolled back already
            connection.rollback()
        raise


@contextmanager
def given(connection: Connection, rows: pa.Table | Mapping[str, Any]) -> Iterator[None]:
    """Let SQL read the rows as ``stddb_given``."""
    connection.register("stddb_given", rows if isinstance(rows, pa.Table) else pa.table(rows))
    yield
    connection.unregister("stddb_given")  # after an error, the next use replaces it


def insert(connection: Connection, table: str, rows: pa.Table | Mapping[str, Any]) -> None:
    with given(connection, rows):
        connection.execute(f"INSERT INTO {table} BY NAME FROM stddb_given")


def scalar(connection: Connection, query: str, *parameters: Any) -> Any:
    rows = connection.execute(query, parameters).fetchall()
    return rows[0][0] if rows else None


def has_format(connection: Connection, version: int) -> bool:
    """A file that is open read-only is not migrated, and may lack the newer tables."""
    return bool(scalar(connection, f"SELECT max(version) >= {version} FROM stddb_index.migrations"))


def quoted(name: str) -> str:
    return '"' + name.replace('"', '""') + '"'


def literal(text: str) -> str:
    return "'" + text.replace("'", "''").replace("\0", "' || chr(0) || '") + "'"


def release_memory(connection: Connection) -> None:
    """DuckDB keeps every block that it has read or written, until its memory limit is lowered."""
    query = """
        SELECT current_setting('memory_limit'), sum(memory_usage_bytes),
            sum(memory_usage_bytes) FILTER (tag = 'BASE_TABLE')
        FROM duckdb_memory()
    """
    ((limit, used, by_blocks),) = connection.execute(query).fetchall()
    if by_blocks > 2 * _SPARE_BYTES:
        try:
            with suppress(duckdb.OutOfMemoryException):  # another query is using them
                connection.execute(f"SET memory_limit = '{used - by_blocks + _SPARE_BYTES} bytes'")
        finally:
            # The limit is shown rounded down, so it would shrink each time without another digit.
            connection.execute(f"SET memory_limit = {literal(re.sub(r'(?<=[.].)', '5', limit))}")
