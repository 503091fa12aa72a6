"""The public tables of all the members, for SQL. Each has one more column, ``database``."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import closing
from dataclasses import dataclass
from functools import cache

import duckdb
import pyarrow as pa

from stddb.archive.members import blamed
from stddb.errors import StddbError
from stddb.store.connection import quoted
from stddb.store.file import DatabaseFile, migrate
from stddb.store.joined_recordings import with_database
from stddb.store.member_names import DATABASE, Member
from stddb.store.public_views import VIEWS, view_sql

_ROWS_AT_ONCE = 1 << 16


@dataclass(frozen=True)
class Stream:
    """One table, read from file after file whenever DuckDB scans it. Few files are ever open."""

    table: str
    members: Callable[[], Iterable[Member]]
    fail: Callable[[str], None]

    def __arrow_c_stream__(self, requested_schema: object = None) -> object:
        schema = schema_with_database(streamed_tables()[self.table])
        return pa.RecordBatchReader.from_batches(schema, self._batches(schema)).__arrow_c_stream__()

    def _batches(self, schema: pa.Schema) -> Iterator[pa.RecordBatch]:
        for member in self.members():
            try:
                with closing(DatabaseFile(member.path, read_only=True)) as file:
                    query = self.table in VIEWS and view_sql(file.connection, self.table)
                    rows = (
                        file.connection.sql(query) if query else file.connection.table(self.table)
                    )
                    rows = rows.select(*map(quoted, schema.names[:-1]))
                    for batch in rows.to_arrow_reader(_ROWS_AT_ONCE):
                        yield with_database(batch, member.name).cast(schema)
            except (StddbError, duckdb.Error, OSError, pa.ArrowException) as error:
                self.fail(str(blamed(member.path, error)))


@cache
def streamed_tables() -> dict[str, pa.Schema]:
    """Return every table but ``recordings``, with the columns that a new database has."""
    with closing(duckdb.connect(":memory:")) as connection:
        migrate(connection)
        names = [name for (name,) in connection.sql("SHOW TABLES").fetchall()]
        rows = {name: connection.table(name) for name in names if name != "recordings"}
        rows |= {name: connection.sql(view_sql(connection, name)) for name in VIEWS}
        return {name: own.to_arrow_table().schema for name, own in rows.items()}


def schema_with_database(schema: pa.Schema) -> pa.Schema:
    return schema.append(pa.field(DATABASE, pa.string()))


def names_allowed_by(condition: str, names: list[str]) -> list[str] | None:
    """Return the databases that a condition allows; None, unless it speaks of
    ``database`` alone.
    """
    if DATABASE not in condition.lower():
        return None
    with closing(duckdb.connect(":memory:")) as connection:
        try:
            rows = connection.sql(f"SELECT unnest(?::VARCHAR[]) AS {DATABASE}", params=[names])
            return [name for (name,) in rows.filter(condition).fetchall()]
        except duckdb.Error:
            return None
