"""An open database, as any number of threads may share it."""

import threading
import weakref
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import duckdb

from stddb.errors import StddbError, first_line, is_interruption
from stddb.search.udfs import register
from stddb.search.udfs.register import Confinement
from stddb.store.connection import Connection
from stddb.store.file import DatabaseFile, quietened
from stddb.store.reader import Reader

_FAILED_WRITES = duckdb.IOException, duckdb.FatalException, duckdb.TransactionException


class OpenDatabase:
    def __init__(self, path: Path, *, read_only: bool, reader: Reader | None = None) -> None:
        """``reader`` is one that an earlier handle on the file kept, with what it had read."""
        self.file = DatabaseFile(path, read_only=read_only)
        self.reader = reader.attached(self.file) if reader else Reader(self.file)
        self.confinement = Confinement()
        self._cursors: weakref.WeakSet[Connection] = weakref.WeakSet()
        self._own, self._functions = threading.local(), dict[str, str]()
        self._making, self.writers_lock = threading.Lock(), threading.RLock()

    @property
    def connection(self) -> Connection:
        """This thread's own: a DuckDB connection serves one call at a time."""
        if not hasattr(self._own, "cursor"):
            with self._making:
                self._own.cursor = quietened(self.file.connection.cursor())
                self._cursors.add(self._own.cursor)
        return self._own.cursor

    @property
    def with_functions(self) -> Connection:
        """The same, once it has the search macros, which a plain search does not wait for."""
        connection = self.connection
        if not hasattr(self._own, "has_macros"):
            with self._making:
                if not self._functions:
                    self._functions = register.register(
                        self.file.connection, self.reader, self.confinement
                    )
            register.define_macros(connection, self._functions)
            self._own.has_macros = True
        return connection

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

    def confine(self) -> None:
        """From now on SQL reaches no other file, in any connection of this process to this one."""
        self.confinement.allows_files = False
        for setting in (
            "autoinstall_known_extensions",
            "autoload_known_extensions",
            "enable_external_access",
        ):
            self.file.connection.execute(f"SET {setting} = false")

    def close(self, *, keeps_reader: bool = False) -> None:
        with self.writers_lock:
            for cursor in list(self._cursors):
                cursor.close()
            self.reader.close(keeps_arrays=keeps_reader)
            while self._functions:
                with suppress(duckdb.Error):
                    self.file.connection.remove_function(self._functions.popitem()[1])
            self.file.close()
