"""Small tools for talking to DuckDB."""

import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import duckdb
import pyarrow as pa

Connection = duckdb.DuckDBPyConnection

STORAGE_VERSION = "v1.0.0"  # so that old DuckDB clients can read the tables
_SPARE_BYTES = 64 << 20


def sql_files(folder: str) -> list[Path]:
    """List the scripts of a folder, which is inside a wheel's package and beside a checkout's."""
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


def quoted(name: str) -> str:
    return '"' + name.replace('"', '""') + '"'


def literal(text: str) -> str:
    return "'" + text.replace("'", "''").replace("\0", "' || chr(0) || '") + "'"


def release_memory(connection: Connection) -> None:
    """Make DuckDB let go of the blocks that it has cached, by lowering its limit for a moment."""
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


def insert_rows(
    connection: Connection, table: str, names: Sequence[str], rows: Sequence[Sequence[Any]]
) -> None:
    if rows:
        insert(connection, table, dict(zip(names, zip(*rows, strict=True), strict=True)))


def only(recording_ids: Iterable[str] | None) -> str:
    """Return a condition that keeps these recordings; or all, for None."""
    if recording_ids is None:
        return "true"
    return f"recording_id IN ({', '.join(map(literal, recording_ids)) or 'NULL'})"
