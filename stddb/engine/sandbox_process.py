"""The process that runs a stranger's SQL. It has no file: the server sends it rows and hits."""

import threading
from collections.abc import Callable, Iterator, Mapping
from contextlib import closing, suppress
from dataclasses import dataclass
from functools import partial
from multiprocessing.connection import Connection as Pipe
from typing import Any, NamedTuple

import duckdb
import pyarrow as pa

from stddb.engine.readable_sql import check_sources, with_listed_pivots
from stddb.errors import StddbError
from stddb.search.udfs.among import with_guarded_among
from stddb.search.udfs.register import SqlFunctions
from stddb.store.connection import Connection, quoted
from stddb.store.recordings import select_recordings

_ROWS_AT_ONCE = 256
_MOST_MB = 50
_CONFINED = "autoinstall_known_extensions", "autoload_known_extensions", "enable_external_access"


class SqlJob(NamedTuple):
    work: Callable[[Connection], Any]
    tables: Mapping[tuple[str, str], pa.Schema]  # by schema and name
    macros: list[str]
    results: Mapping[str, pa.Schema | pa.DataType]  # of the SQL functions


@dataclass(frozen=True)
class _RemoteTable:
    name: tuple[str, str]
    schema: pa.Schema
    ask: Callable[..., Any]

    def __arrow_c_stream__(self, requested_schema: object = None) -> object:
        return pa.RecordBatchReader.from_batches(self.schema, self._batches()).__arrow_c_stream__()

    def _batches(self) -> Iterator[pa.RecordBatch]:
        scan = self.ask("open_scan", self.name)
        yield from iter(partial(self.ask, "next_rows", scan), None)


def serve(pipe: Pipe) -> None:
    """Do one job after another, until the server goes."""
    lock = threading.Lock()

    def ask(*request: object) -> Any:
        with lock:
            pipe.send(request)
            answer = pipe.recv()
        if isinstance(answer, Exception):
            raise answer
        return answer

    with suppress(EOFError, OSError, KeyboardInterrupt):
        pipe.send(None)  # it is ready
        while True:
            job = pipe.recv()
            try:
                result = _done(job, ask)
            except (StddbError, duckdb.Error, OSError) as error:
                result = error
            with lock:
                pipe.send(("result", result))


def rows_of(query: str, most_rows: int, connection: Connection) -> pa.Table:
    statements = duckdb.extract_statements(query)
    if len(statements) == 1 and statements[0].type.name != "SELECT" and "pivot" in query.lower():
        statements = duckdb.extract_statements(with_listed_pivots(query))
    if [statement.type.name for statement in statements] != ["SELECT"]:
        raise StddbError("give one query that only reads; 'stddb sql' in a terminal can write")
    check_sources(connection, statements[0].query)
    rows = connection.sql(with_guarded_among(query)).limit(most_rows)
    batches = []
    size = 0
    with rows.to_arrow_reader(_ROWS_AT_ONCE) as reader:
        for batch in reader:
            batches.append(batch)
            size += batch.nbytes
            if size > _MOST_MB << 20:
                raise StddbError(f"the answer is over {_MOST_MB} MB; ask for less of it")
        return pa.Table.from_batches(batches, reader.schema)


def satisfying(condition: str, id_column: str, connection: Connection) -> list[str]:
    check_sources(connection, f"SELECT {condition}")
    return select_recordings(connection, condition, id_column)


def _done(job: SqlJob, ask: Callable[..., Any]) -> Any:
    with closing(duckdb.connect(":memory:")) as connection:
        for number, (name, schema) in enumerate(job.tables.items()):
            connection.register(f"arrow_{number}", _RemoteTable(name, schema, ask))
            connection.execute(f"""
                CREATE SCHEMA IF NOT EXISTS {quoted(name[0])};
                CREATE VIEW {".".join(map(quoted, name))} AS FROM arrow_{number}
            """)
        SqlFunctions(connection, partial(ask, "answer"), job.results).define(connection, None)
        for macro in job.macros:
            with suppress(duckdb.Error):  # a query that calls it is then told that it is missing
                connection.execute(macro)
        for setting in _CONFINED:
            connection.execute(f"SET {setting} = false")
        return job.work(connection)
