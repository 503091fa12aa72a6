"""SQL from the page: one query that only reads, within limits of time and memory."""

import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager

import duckdb
import psutil
import pyarrow as pa

from stddb.engine.base import Engine
from stddb.engine.readable_sql import check_sources, with_listed_pivots
from stddb.errors import StddbError
from stddb.search.udfs.among import with_guarded_among
from stddb.store.connection import Connection
from stddb.store.recordings import select_recordings

LIMIT_S = 10.0
MOST_ROWS = 10_000
_ROWS_AT_ONCE, _MOST_MB = 256, 50
_MOST_MEMORY_MB, _WATCHING_S = 1000, 0.01
_one_at_a_time = threading.Lock()  # the search functions have one flag to stop by


def run_query(engine: Engine, query: str, most_rows: int = MOST_ROWS) -> pa.Table:
    statements = duckdb.extract_statements(query)
    if len(statements) == 1 and statements[0].type.name != "SELECT" and "pivot" in query.lower():
        statements = duckdb.extract_statements(with_listed_pivots(query))
    if [statement.type.name for statement in statements] != ["SELECT"]:
        raise StddbError("give one query that only reads; 'stddb sql' in a terminal can write")
    with _limited(engine) as connection:
        check_sources(connection, statements[0].query)
        rows = connection.sql(with_guarded_among(query)).limit(most_rows)
        with rows.to_arrow_reader(_ROWS_AT_ONCE) as reader:
            batches, size = [], 0
            for batch in reader:
                batches.append(batch)
                if (size := size + batch.nbytes) > _MOST_MB << 20:
                    raise StddbError(f"the answer is over {_MOST_MB} MB; ask for less of it")
            return pa.Table.from_batches(batches, reader.schema)


def matching(engine: Engine, condition: str) -> list[str]:
    with _limited(engine) as connection:
        check_sources(connection, f"SELECT {condition}")
        return select_recordings(connection, condition, engine.id_column)


@contextmanager
def _limited(engine: Engine) -> Iterator[Connection]:
    with _one_at_a_time:
        connection, expired = engine.for_sql(), engine.confinement.expired

        causes, ended = list[str](), threading.Event()

        def watch() -> None:
            """DuckDB's own limit on memory leaves out strings, and would bind other work too."""
            process, deadline = psutil.Process(), time.monotonic() + LIMIT_S
            most_bytes = _private_bytes(process) + (_MOST_MEMORY_MB << 20)
            while not ended.wait(_WATCHING_S):
                if time.monotonic() > deadline:
                    causes.append(f"{LIMIT_S:g} s")
                elif _private_bytes(process) > most_bytes:
                    causes.append(f"{_MOST_MEMORY_MB:,} MB of memory")
                if causes:
                    expired.set()
                    connection.interrupt()

        expired.clear()
        connection.execute("BEGIN TRANSACTION READ ONLY")
        (watcher := threading.Thread(target=watch)).start()
        try:
            yield connection
        except Exception as error:
            if causes:
                raise StddbError(f"the query was stopped at its limit of {causes[0]}") from error
            raise
        finally:
            ended.set()
            watcher.join()
            connection.rollback()


def _private_bytes(process: psutil.Process) -> int:
    """Searches map the index from files, which costs no memory that others could lack."""
    return (used := process.memory_info()).rss - getattr(used, "shared", 0)
