"""One open database: a connection for each thread, its reader, and its one writer at a time."""

import gc
import threading
import weakref
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import duckdb

from stddb.errors import StddbError, explain, first_line, is_interruption
from stddb.store import vacuum
from stddb.store.connection import Connection
from stddb.store.file import DatabaseFile, quietened
from stddb.store.reader import Reader

_FAILED_WRITES = duckdb.IOException, duckdb.FatalException, duckdb.TransactionException


class Cursors:
    """One for each thread, since a DuckDB connection serves one call at a time."""

    def __init__(self, root: Connection) -> None:
        self.root = root
        self._lock = threading.Lock()
        self._local = threading.local()
        self._made: weakref.WeakSet[Connection] = weakref.WeakSet()

    def own(self) -> Connection:
        if not hasattr(self._local, "cursor"):
            with self._lock:
                self._local.cursor = quietened(self.root.cursor())
                self._made.add(self._local.cursor)
        return self._local.cursor

    def close(self) -> None:
        for cursor in list(self._made):
            cursor.close()


class OpenFile:
    def __init__(self, path: Path, *, read_only: bool, reader: Reader | None = None) -> None:
        """Open a file.

        ``reader`` is one that an earlier opening of the file kept, with what it had read.
        """
        self.file = DatabaseFile(path, read_only=read_only)
        self.reader = reader.attached(self.file) if reader else Reader(self.file)
        self.cursors = Cursors(self.file.connection)
        self.writers_lock = threading.RLock()

    @contextmanager
    def writing(self, most_free: float = 1.0) -> Iterator[Connection]:
        """Give one thread at a time its connection, to write with. Searches go on meanwhile.

        Args:
            most_free: the share of free space above which the file shrinks when it is closed.
        """
        if self.file.read_only:
            raise StddbError(f"{self.file.name}: it was opened read-only")
        with self.writers_lock:
            try:
                yield self.cursors.own()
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
        """Close it, and raise if what was deleted could not be taken off the disk."""
        with self.writers_lock:
            errors = []
            if not self.file.read_only and self.owes_purging():
                gc.collect()  # Windows deletes no file that is still mapped
                with suppress(duckdb.Error):
                    errors = self.reader.tidy_cache()
            self.cursors.close()
            self.reader.close(keeps_arrays=keeps_reader)
            self.file.close(may_shrink=not errors)
            if errors:
                raise vacuum.UnpurgedError(self.file.name, explain(errors[0]) or "")

    def owes_purging(self) -> bool:
        with suppress(duckdb.Error), self.reader.borrow() as connection:  # it may be closed
            return vacuum.owes_purging(connection)
        return False
