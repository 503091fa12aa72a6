"""SQL from the page: one query that only reads, within a time limit."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager

import duckdb
import pyarrow as pa

from stddb.engine.base import Engine
from stddb.engine.readable_sql import check_sources
from stddb.errors import StddbError, is_interruption
from stddb.search.udfs.among import with_guarded_among
from stddb.store.connection import Connection
from stddb.store.recordings import select_recordings

LIMIT_S = 10.0
MOST_ROWS = 10_000
_ROWS_AT_ONCE, _MOST_MB = 256, 50
_one_at_a_time = threading.Lock()  # the search functions have one flag to stop by


def run_query(engine: Engine, query: str, most_rows: int = MOST_ROWS) -> pa.Table:
    statements = duckdb.extract_statements(query)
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

        def stop() -> None:
            expired.set()
            connection.interrupt()

        expired.clear()
        connection.execute("BEGIN TRANSACTION READ ONLY")
        (timer := threading.Timer(LIMIT_S, stop)).start()
        try:
            yield connection
        except Exception as error:
            if expired.is_set() or is_interruption(error):
                raise StddbError(f"the query was stopped at its limit of {LIMIT_S:g} s") from error
            raise
        finally:
            timer.cancel()
            timer.join()
            connection.rollback()
