"""Give free space back. DuckDB reuses the holes in its file, but only a fresh copy has none."""

import os
import shutil
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path

import duckdb

from stddb.errors import StddbError, first_line
from stddb.runtime.progress import log
from stddb.store import settings
from stddb.store.connection import (
    STORAGE_VERSION,
    Connection,
    delete_database,
    literal,
    quoted,
    scalar,
)

_ALWAYS_FREE = 1 << 20  # bytes, even in a fresh copy
_MEMORY = "512MB"
_OWED = "shrink_above"
_CUT_SOUNDS = "cut_sounds"
_IS_OWED = f"name IN ('{_OWED}', '{_CUT_SOUNDS}')"
# Shares of the file. Shrinking copies all of it, and the next ``add`` would fill the holes anyway.
FREE_AFTER_UPKEEP = 0.01
FREE_AFTER_ADDING = 0.08
_ALWAYS = -1.0  # deleted rows can be read from the file's bytes until it is copied
_CONTENTS = """
    SELECT schema_name, table_name, sql FROM duckdb_tables() WHERE database_name = $1
    UNION ALL SELECT schema_name, NULL, sql FROM duckdb_views() WHERE database_name = $1
    UNION ALL SELECT schema_name, NULL, sql FROM duckdb_indexes() WHERE database_name = $1
    ORDER BY ALL
"""


class UnpurgedError(StddbError):
    """What was deleted is still on the disk."""

    def __init__(self, path: Path, cause: str) -> None:
        super().__init__(
            f"{path}: what was deleted is still in its bytes or its cache ({cause}); once that is "
            "mended, the next command that opens it finishes the deletion"
        )


def copy_path(path: Path) -> Path:
    return path.with_name(f".{path.name}.smaller")


def owe_purging(connection: Connection, checksums: Iterable[str] = ()) -> None:
    """Note in the file that deleted rows must leave its bytes, even if this program is killed.

    Args:
        checksums: of the sound files whose cached texts must go too.
    """
    settings.put(connection, _OWED, _ALWAYS)
    settings.put(connection, _CUT_SOUNDS, sorted({*cut_sounds(connection), *checksums}))


def owes_purging(connection: Connection) -> bool:
    return owed_share(connection) == _ALWAYS


def cut_sounds(connection: Connection) -> list[str]:
    return settings.get(connection, _CUT_SOUNDS) or []


def owed_share(connection: Connection) -> float:
    return float(settings.get(connection, _OWED) or 1)


def close_shrunk(connection: Connection, path: Path, most_free: float) -> None:
    """Close the file, and put a compact copy in its place. If anything fails, the file stays."""
    copy = copy_path(path)
    is_forced = most_free == _ALWAYS
    try:
        if not _is_alone(connection):
            if is_forced:
                raise UnpurgedError(path, "another connection has it open")
            return
        if _free_share(connection, path) > most_free or is_forced:
            _write_copy(connection, path, copy)
            if is_forced or copy.stat().st_size < path.stat().st_size:
                return _replace(connection, copy, path)
        connection.execute(f"DELETE FROM stddb_index.settings WHERE {_IS_OWED}")
    except (duckdb.Error, OSError) as error:
        if is_forced:
            raise UnpurgedError(path, first_line(error)) from error
        log.warning("%s: its free space is kept for later use (%s)", path, first_line(error))
    finally:
        connection.close()
        delete_database(copy)


def _is_alone(connection: Connection) -> bool:
    return bool(scalar(connection, "FROM duckdb_connection_count()") == 1)


def _free_share(connection: Connection, path: Path) -> float:
    connection.execute("CHECKPOINT")
    query = """
        SELECT used_blocks * block_size FROM pragma_database_size()
        WHERE database_name = current_database()
    """
    return float(1 - (scalar(connection, query) + _ALWAYS_FREE) / path.stat().st_size)


def _write_copy(connection: Connection, path: Path, copy: Path) -> None:
    name = scalar(connection, "SELECT current_database()")
    other = f"{name}_copy"
    connection.execute(f"SET memory_limit = '{_MEMORY}'")
    options = f"TYPE duckdb, STORAGE_VERSION {literal(STORAGE_VERSION)}"
    connection.execute(f"ATTACH {literal(str(copy))} AS {quoted(other)} ({options})")
    shutil.copymode(path, copy)
    connection.execute(f"COPY FROM DATABASE {quoted(name)} TO {quoted(other)}")
    if _contents(connection, name) != _contents(connection, other):
        raise OSError("a copy of it would differ")
    connection.execute(f"DELETE FROM {quoted(other)}.stddb_index.settings WHERE {_IS_OWED}")
    connection.execute(f"CHECKPOINT {quoted(other)}; DETACH {quoted(other)}")
    if hasattr(os, "chown"):
        with suppress(PermissionError):
            os.chown(copy, path.stat().st_uid, path.stat().st_gid)


def _contents(connection: Connection, database: str) -> list[tuple[str, str, int]]:
    def rows(*names: str) -> int:
        return int(scalar(connection, f"SELECT count(*) FROM {'.'.join(map(quoted, names))}"))

    return [
        (schema, definition, rows(database, schema, table) if table else 0)
        for schema, table, definition in connection.execute(_CONTENTS, [database]).fetchall()
    ]


def _replace(connection: Connection, copy: Path, path: Path) -> None:
    try:
        copy.replace(path)  # while the lock is held, so that nobody writes to the old file
    except PermissionError:  # Windows replaces no open file, which is as safe
        connection.close()
        copy.replace(path)
