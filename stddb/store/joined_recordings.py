"""The table ``recordings`` of a whole archive, which is kept in memory."""

from collections.abc import Mapping

import pyarrow as pa

from stddb.runtime.columns import text_column
from stddb.store.connection import Connection, quoted
from stddb.store.member_names import DATABASE
from stddb.store.metadata import column_types, common_type


def with_database(rows: pa.Table | pa.RecordBatch, name: str) -> pa.Table | pa.RecordBatch:
    return rows.append_column(DATABASE, text_column([name] * len(rows)))


def write_joined_recordings(connection: Connection, members: Mapping[str, pa.Table]) -> None:
    """Write every member's rows and columns. Where types differ, take one that holds them all."""
    alike: dict[pa.Schema, list[pa.Table]] = {}
    for name, recordings in members.items():
        names = [f"metadata_{c}" if c.lower() == DATABASE else c for c in recordings.column_names]
        alike.setdefault(recordings.schema, []).append(
            with_database(recordings.rename_columns(names), name)
        )
    kinds: dict[str, set[str]] = {}
    for n, tables in enumerate(alike.values()):
        connection.register(f"stddb_{n}", pa.concat_tables(tables))
        for column, kind in column_types(connection, f"stddb_{n}").items():
            kinds.setdefault(column, set()).add(kind)
    parts = []
    for n, tables in enumerate(alike.values()):
        casts = (
            f"{quoted(name)}::{common_type(*kinds[name.lower()])} AS {quoted(name)}"
            for name in tables[0].column_names
        )
        parts.append(f"SELECT {', '.join(casts)} FROM stddb_{n}")
    connection.execute(f"""
        CREATE SCHEMA IF NOT EXISTS stddb_index;
        CREATE OR REPLACE TABLE stddb_index.recordings AS
        SELECT * EXCLUDE ({DATABASE}), {DATABASE} FROM ({" UNION ALL BY NAME ".join(parts)})
        ORDER BY {DATABASE}, recording_id;
        CREATE OR REPLACE VIEW recordings AS FROM memory.stddb_index.recordings
    """)
    for n in range(len(alike)):
        connection.unregister(f"stddb_{n}")
