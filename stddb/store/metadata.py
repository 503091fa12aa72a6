"""The user's own columns of ``recordings``."""

from collections.abc import Iterable, Mapping
from typing import Any

import pyarrow as pa

from stddb.errors import StddbError
from stddb.runtime.progress import log
from stddb.store import vacuum
from stddb.store.connection import Connection, given, only, quoted, scalar, transaction
from stddb.store.recordings import Recording

LANGUAGE = "language"
DETECTED_LANGUAGE = "detected_language"
_OUR_COLUMNS = (*Recording._fields[:-1], "rowid")


def write_metadata(connection: Connection, recording_ids: list[str], columns: pa.Table) -> None:
    """Row n describes recording n. A column is widened if its old type cannot hold the new."""
    rows = pa.table({"recording_id": recording_ids})
    names = _free_names(columns.column_names)
    for name, values in zip(names, columns.columns, strict=True):
        is_untyped = pa.types.is_null(values.type)
        rows = rows.append_column(name, values.cast(pa.string()) if is_untyped else values)
    if not names:
        return
    with given(connection, rows):
        # DuckDB cannot change a table's shape and then its rows in one transaction.
        with transaction(connection):
            _make_room(connection, rows)
        assignments = ", ".join(f"{quoted(name)} = g.{quoted(name)}" for name in names)
        connection.execute(f"""
            UPDATE recordings SET {assignments} FROM stddb_given g
            WHERE recordings.recording_id = g.recording_id
        """)


def write_column(connection: Connection, name: str, by_recording: Mapping[str, str]) -> None:
    if by_recording:
        write_metadata(
            connection, list(by_recording), pa.table({name: list(by_recording.values())})
        )


def drop_column(connection: Connection, name: str) -> None:
    if name not in metadata_columns(connection):
        raise StddbError(f"recordings has no metadata column {name!r}")
    connection.execute(f"ALTER TABLE recordings DROP COLUMN {quoted(name)}")
    vacuum.owe_purging(connection)


def read_columns(
    connection: Connection, among: Iterable[str] | None = None, key: str = "recording_id"
) -> dict[str, dict[str, Any]]:
    """Return each column of ``recordings``, by recording, with the user's values as text."""
    query = f"""
        SELECT * REPLACE ({key} AS recording_id)
        FROM (SELECT COLUMNS(*)::VARCHAR FROM recordings WHERE {only(among)})
    """
    columns = connection.sql(query).to_arrow_table().to_pydict()
    return {
        name: dict(zip(columns["recording_id"], column, strict=True))
        for name, column in columns.items()
    }


def read_languages(connection: Connection) -> dict[str, str]:
    """Return each recording's language: the user's own word for it, or else what was detected."""
    present = {name.lower() for name in metadata_columns(connection)}
    columns = [f"{name}::VARCHAR" for name in (LANGUAGE, DETECTED_LANGUAGE) if name in present]
    query = f"SELECT recording_id, coalesce({', '.join(columns)}) AS own FROM recordings"
    return dict(connection.execute(f"FROM ({query}) WHERE own != ''").fetchall()) if columns else {}


def metadata_columns(connection: Connection) -> list[str]:
    return [name for name in connection.table("recordings").columns if name not in _OUR_COLUMNS]


def text_columns(connection: Connection) -> set[str]:
    return {
        name for name, kind in column_types(connection, "recordings").items() if kind == "VARCHAR"
    }


def _free_names(headers: list[str]) -> list[str]:
    taken = set(_OUR_COLUMNS)
    names = []
    for number, header in enumerate(headers, 2):
        name = header.strip() or f"column_{number}"
        while name.lower() in taken:
            name = f"metadata_{name}"
        if name != header.strip():
            log.info("the metadata column %r is kept as %r", header, name)
        taken.add(name.lower())
        names.append(name)
    return names


def _make_room(connection: Connection, rows: pa.Table) -> None:
    stored, new = column_types(connection, "recordings"), column_types(connection, "stddb_given")
    for name in rows.column_names[1:]:
        old_type = stored.get(name.lower())
        new_type = new[name.lower()]
        column = quoted(name)
        if old_type is None:
            connection.execute(f"ALTER TABLE recordings ADD COLUMN {column} {new_type}")
        elif old_type != new_type and rows[name].null_count < len(rows):
            is_used = scalar(connection, f"SELECT count({column}) FROM recordings")
            wider = common_type(old_type, new_type) if is_used else new_type
            connection.execute(f"ALTER TABLE recordings ALTER {column} TYPE {wider}")


def column_types(connection: Connection, table: str) -> dict[str, str]:
    described = connection.execute(f"DESCRIBE {table}").fetchall()
    return {name.lower(): kind for name, kind, *_ in described}


def common_type(*kinds: str) -> str:
    if len(set(kinds)) == 1:
        return kinds[0]
    integers = {"TINYINT", "SMALLINT", "INTEGER", "BIGINT"}
    for wider, narrower in (
        ("BIGINT", integers),
        ("DOUBLE", {*integers, "FLOAT", "DOUBLE"}),
        ("TIMESTAMP", {"DATE", "TIMESTAMP"}),
    ):
        if narrower.issuperset(kinds):
            return wider
    return "VARCHAR"
