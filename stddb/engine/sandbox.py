"""SQL from the page: one query that only reads, in a process that is killed at its limits."""

import queue
import threading
import time
from collections.abc import Callable
from contextlib import ExitStack, closing, suppress
from functools import partial
from typing import Any

import duckdb
import psutil
import pyarrow as pa

from stddb.engine import sandbox_process
from stddb.engine.base import Engine
from stddb.errors import StddbError
from stddb.layers.places import Span
from stddb.runtime.progress import observing
from stddb.search.query import Spoken
from stddb.search.udfs.functions import Arguments
from stddb.store import lending
from stddb.store.connection import Connection

LIMIT_S = 10.0
MOST_ROWS = 10_000
_MOST_MEMORY_MB = 1000
_WATCHING_S = 0.01
_SENT_ROWS = 1 << 16
_SEARCHES_AT_ONCE = 4
_MOST_TERMS = 50
_running = threading.Semaphore(3)
_idle: queue.SimpleQueue["_Worker"] = queue.SimpleQueue()


def run_query(engine: Engine, query: str, most_rows: int = MOST_ROWS) -> pa.Table:
    return _run(engine, partial(sandbox_process.rows_of, query, most_rows))


def matching(engine: Engine, condition: str) -> list[str]:
    """Return the recordings that satisfy a condition."""
    return _run(engine, partial(sandbox_process.satisfying, condition, engine.id_column))


class _Worker:
    def __init__(self) -> None:
        from loky.backend import get_context

        context = get_context("loky")  # which does not import the user's script again
        self.pipe, theirs = context.Pipe()
        self.process = context.Process(target=sandbox_process.serve, args=(theirs,), daemon=True)
        self.process.start()
        theirs.close()
        self.pipe.recv()


class _Supplier:
    """Answers what one query asks for: the rows of tables, and the results of our functions."""

    def __init__(self, engine: Engine, stack: ExitStack) -> None:
        self.limit: str | None = None  # that was reached
        self.queries = lending.public_tables(engine.for_sql())
        self._engine = engine
        self._stack = stack
        self._connections: list[Connection] = []
        self._scans: list[pa.RecordBatchReader] = []

    def schemas(self) -> dict[tuple[str, str], pa.Schema]:
        schemas = {}
        connection = self._engine.for_sql()
        for name, query in self.queries.items():
            with suppress(duckdb.Error):  # a user's view of a table that has gone
                schemas[name] = connection.sql(query).limit(0).to_arrow_table().schema
        return schemas

    def open_scan(self, name: tuple[str, str]) -> int:
        connection = self._stack.enter_context(closing(self._engine.new_connection()))
        self._connections.append(connection)
        self._scans.append(connection.sql(self.queries[name]).to_arrow_reader(_SENT_ROWS))
        self._stack.callback(self._scans[-1].close)
        return len(self._scans) - 1

    def next_rows(self, scan: int) -> pa.RecordBatch | None:
        return next(self._scans[scan], None)

    def answer(self, function: str, rows: list[Arguments]) -> list[Any]:
        """Answer a few rows at a time, so as to stop soon after a limit is reached."""
        answers = []
        for start in range(0, len(rows), _SEARCHES_AT_ONCE):
            self._check_limit()
            some = rows[start : start + _SEARCHES_AT_ONCE]
            for given in some:
                _check_arguments(given)
            with observing(self._check_limit):
                answers += self._engine.answer(function, some)
        return answers

    def stop(self, limit: str) -> None:
        self.limit = limit
        for connection in self._connections:
            with suppress(duckdb.Error):
                connection.interrupt()

    def _check_limit(self, *progress: object) -> None:
        if self.limit:
            raise StddbError("the time is up")


def _run(engine: Engine, work: Callable[[Connection], Any]) -> Any:
    with _running, ExitStack() as stack:
        supplier = _Supplier(engine, stack)
        macros = lending.own_macros(engine.for_sql())
        job = sandbox_process.SqlJob(work, supplier.schemas(), macros, dict(engine.results))
        worker = _idle_worker()
        ended = threading.Event()
        watcher = threading.Thread(target=_watch, args=(worker, supplier, ended))
        watcher.start()
        try:
            result = _result_of(job, worker, supplier)
        except (EOFError, OSError) as error:
            worker.process.terminate()
            cause = f"was stopped at its limit of {supplier.limit}" if supplier.limit else "crashed"
            raise StddbError(f"the query {cause}") from error
        finally:
            ended.set()
            watcher.join()
        _idle.put(worker)
    if isinstance(result, Exception):
        raise result
    return result


def _idle_worker() -> _Worker:
    with suppress(queue.Empty):
        while True:
            worker = _idle.get_nowait()
            if worker.process.is_alive():
                return worker
    return _Worker()


def _result_of(job: sandbox_process.SqlJob, worker: _Worker, supplier: _Supplier) -> Any:
    worker.pipe.send(job)
    while True:
        request, *arguments = worker.pipe.recv()
        if request == "result":
            return arguments[0]
        try:
            answer = getattr(supplier, request)(*arguments)
        except (StddbError, duckdb.Error, OSError) as error:
            answer = StddbError(str(error))
        worker.pipe.send(answer)


def _watch(worker: _Worker, supplier: _Supplier, ended: threading.Event) -> None:
    """Kill the worker at a limit. DuckDB's own limit on memory leaves out strings."""
    deadline = time.monotonic() + LIMIT_S
    with suppress(psutil.NoSuchProcess):
        process = psutil.Process(worker.process.pid)
        while not ended.wait(_WATCHING_S):
            is_late = time.monotonic() > deadline
            if is_late or process.memory_info().rss > _MOST_MEMORY_MB << 20:
                supplier.stop(f"{LIMIT_S:g} s" if is_late else f"{_MOST_MEMORY_MB:,} MB of memory")
                process.kill()
                return


def _check_arguments(given: Arguments) -> None:
    takes = Spoken.parse(given["example"]).takes if given.get("example") else ()
    if not all(isinstance(take, Span) for take in takes):
        raise StddbError("here an example must be a span of the corpus, and not a file")
    if given.get("verify"):
        raise StddbError("here SQL cannot verify, which would outlast its time limit")
    lists = (given.get(name) for name in ("term", "phones", "expression", "topic"))
    if any(isinstance(terms, list) and len(terms) > _MOST_TERMS for terms in lists):
        raise StddbError(f"here a list may have at most {_MOST_TERMS} terms")
