"""An open database, as any number of threads may share it."""

import threading
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext, suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import duckdb

from stddb.errors import StddbError, first_line, is_interruption
from stddb.handle import Answered, Handle
from stddb.search import process_pool
from stddb.search.queries import Options, Query
from stddb.search.udfs import functions
from stddb.store.connection import Connection
from stddb.store.file import DatabaseFile
from stddb.store.integrity import find_damage
from stddb.store.reader import Reader
from stddb.store.summary import summary

# Shares of the file. Shrinking copies all of it, and the next ``add`` would fill the holes anyway.
FREE_AFTER_UPKEEP, FREE_AFTER_ADDING = 0.01, 0.08
_FAILED_WRITES = duckdb.IOException, duckdb.FatalException, duckdb.TransactionException


class OpenDatabase(Handle):
    results, id_column = functions.RESULTS, "recording_id"

    def __init__(self, path: Path, *, read_only: bool, reader: Reader | None = None) -> None:
        """``reader`` is one that an earlier handle on the file kept, with what it had read."""
        self.file = DatabaseFile(path, read_only=read_only)
        self.reader = reader.attached(self.file) if reader else Reader(self.file)
        self.writers_lock = threading.RLock()
        super().__init__(path, self.file.connection)

    def search(
        self, queries: list[Query], options: Options, where: str | None, scheduler: str | None
    ) -> tuple[Options, Answered]:
        if where is not None:
            chosen = self._satisfying(self.for_sql(), where)
            options = replace(
                options, among=chosen if options.among is None else chosen & options.among
            )
        requests = [(query, options) for query in queries]
        if scheduler is None:
            return options, (process_pool.search(self.reader, requests), [])
        from stddb.cluster.queries import search_on_workers

        return options, (search_on_workers(scheduler, self.reader, requests), [])

    def reading(self, database: str) -> AbstractContextManager[Reader]:
        return nullcontext(self.reader)

    def locator(self) -> None:
        return None

    def summary(self) -> dict[str, Any]:
        return summary(self.connection)

    def faults(self) -> list[str]:
        with self.writers_lock:
            faults = [damage.line for damage in find_damage(self.connection)]
        self.reader.verify_cache()
        return faults

    @contextmanager
    def writing(self, most_free: float = 1.0) -> Iterator[Connection]:
        """One thread at a time; searches go on meanwhile. See ``shrink_on_closing``."""
        if self.file.read_only:
            raise StddbError(f"{self.file.name}: it was opened read-only")
        with self.writers_lock:
            try:
                yield self.connection
                if self.confinement.allows_files:  # shrinking writes a copy
                    self.file.shrink_on_closing(most_free)
            except Exception as error:
                if is_interruption(error):
                    raise KeyboardInterrupt from None
                if isinstance(error, _FAILED_WRITES):
                    raise StddbError(f"{self.file.name}: {first_line(error)}") from error
                raise
            finally:
                with suppress(duckdb.Error):  # after a failed write, DuckDB may refuse everything
                    self.reader.tidy_cache()

    def close(self, *, keeps_reader: bool = False) -> None:
        with self.writers_lock:
            super().close()
            self.reader.close(keeps_arrays=keeps_reader)
            self.file.close()

    def answer(self, function: str, rows: list[functions.Arguments]) -> list[Any]:
        return functions.answer(self.reader, function, rows)
