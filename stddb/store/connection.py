"""Open the DuckDB file, bring it to the current format, and write to it in transactions."""

import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import duckdb
import pyarrow as pa

from stddb.errors import StddbError, first_line

Connection = duckdb.DuckDBPyConnection

_CONFIG: dict[str, Any] = {"storage_compatibility_version": "v1.0.0"}
_MAGIC = slice(8, 12)
_LEDGER = """
    CREATE SCHEMA IF NOT EXISTS stddb_index;
    CREATE TABLE IF NOT EXISTS stddb_index.migrations (
        version INTEGER PRIMARY KEY, name VARCHAR NOT NULL, applied_at TIMESTAMP NOT NULL
    )
"""


class FileBusyError(StddbError):
    """Somebody else holds the file."""


def sql_files(folder: str) -> list[Path]:
    """The wheel carries these folders inside the package; a checkout has them beside it."""
    package = Path(__file__).parent.parent
    return sorted((package / folder).glob("*.sql")) or sorted(
        package.parent.glob(f"{folder}/*.sql")
    )


def open_file(path: Path, *, read_only: bool) -> Connection:
    """A file that is not stddb's, or is from a newer stddb, is refused untouched."""
    _check_kind(path, may_create=not read_only)
    migrations = sql_files("migrations")
    connection = _connect(path, read_only)
    try:
        connection.execute("SET enable_progress_bar = false")  # it would print among the results
        version = _version(connection, path)
        if version > len(migrations):
            raise StddbError(f"{path}: made by a newer stddb (format {version}); upgrade stddb")
        if version < len(migrations) and read_only:
            raise StddbError(f"{path}: the format must be updated first; run 'stddb reindex' on it")
        for number, migration in enumerate(migrations[version:], version + 1):
            _migrate(connection, number, migration)
    except BaseException:
        connection.close()
        raise
    return connection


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


def _check_kind(path: Path, *, may_create: bool) -> None:
    """DuckDB would open a CSV or SQLite file as a database, and we would write to it."""
    try:
        with path.open("rb") as file:
            head = file.read(_MAGIC.stop)
    except FileNotFoundError:
        if not may_create:
            raise StddbError(f"{path}: no such database; 'stddb add' makes one") from None
        if not path.parent.is_dir():
            raise StddbError(f"{path}: its folder does not exist") from None
    except OSError as error:
        raise StddbError(f"{path}: {first_line(error)}") from error
    else:
        if head[_MAGIC] != b"DUCK":
            raise StddbError(f"{path}: not an stddb database")


def _connect(path: Path, read_only: bool) -> Connection:
    try:
        return duckdb.connect(path.absolute(), read_only=read_only, config=_CONFIG)
    except duckdb.ConnectionException as error:
        raise FileBusyError(
            f"{path}: this program already has it open in another mode; close that first"
        ) from error
    except duckdb.Error as error:
        if holder := re.search(r"Conflicting lock is held in (.*?\(PID \d+\))", str(error)):
            raise FileBusyError(f"{path}: in use by {holder[1]}; try again when it ends") from error
        raise StddbError(f"{path}: {first_line(error)}") from error


def _version(connection: Connection, path: Path) -> int:
    tables = connection.execute("SELECT schema_name, table_name FROM duckdb_tables()").fetchall()
    if ("stddb_index", "migrations") in tables:
        return int(scalar(connection, "SELECT max(version) FROM stddb_index.migrations") or 0)
    if tables:
        raise StddbError(f"{path}: a DuckDB file, but not one that stddb made")
    return 0


def _migrate(connection: Connection, version: int, migration: Path) -> None:
    with transaction(connection):
        connection.execute(_LEDGER)
        connection.execute(migration.read_text(encoding="utf-8"))
        connection.execute(
            "INSERT INTO stddb_index.migrations VALUES (?, ?, make_timestamp(epoch_us(now())))",
            [version, migration.stem],
        )
