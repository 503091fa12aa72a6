"""What a process that cannot open the file needs, to run a user's SQL as the file would."""

import tempfile
from pathlib import Path

import duckdb

from stddb.store.connection import Connection, literal, quoted, scalar

_TABLES = """
    SELECT DISTINCT table_schema, table_name FROM information_schema.tables
    WHERE table_schema != 'stddb_index' AND NOT starts_with(table_name, 'arrow_')
"""
_OWN_MACROS = "SELECT count(*) FROM duckdb_functions() WHERE database_name = current_database()"


def public_tables(connection: Connection) -> dict[tuple[str, str], str]:
    """Return a query for each table and view that is not private, by its schema and name."""
    return {
        (schema, name): f"FROM {'' if schema == 'main' else quoted(schema) + '.'}{quoted(name)}"
        for schema, name in [*connection.execute(_TABLES).fetchall(), ("main", "quotations")]
    }


def own_macros(connection: Connection) -> list[str]:
    """Return the statements that make the user's macros. Only an export shows their defaults."""
    if not scalar(connection, _OWN_MACROS):
        return []
    own = quoted(scalar(connection, "SELECT current_database()"))
    with tempfile.TemporaryDirectory() as folder:
        copy = quoted(Path(folder).name)
        connection.execute(f"ATTACH ':memory:' AS {copy} (READ_WRITE)")
        try:
            connection.execute(f"COPY FROM DATABASE {own} TO {copy} (SCHEMA)")
            connection.execute(f"EXPORT DATABASE {copy} TO {literal(folder)}")
        finally:
            connection.execute(f"DETACH {copy}")
        script = Path(folder, "schema.sql").read_text(encoding="utf-8")
    statements = (statement.query.strip() for statement in duckdb.extract_statements(script))
    return [statement for statement in statements if statement.startswith("CREATE MACRO")]
