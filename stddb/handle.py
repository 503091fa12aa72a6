"""What an open database and an open archive both offer to those who only read."""

import threading
import weakref
from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator, Mapping
from contextlib import AbstractContextManager, contextmanager, nullcontext, suppress
from pathlib import Path
from typing import Any, ClassVar

import duckdb
import pyarrow as pa

from stddb.errors import StddbError, first_line
from stddb.progress import log
from stddb.search.queries import Options, Query
from stddb.search.udfs import register
from stddb.search.udfs.functions import Arguments
from stddb.search.udfs.register import Confinement
from stddb.store.connection import Connection
from stddb.store.file import quietened
from stddb.store.member_names import Locator
from stddb.store.metadata import read_columns
from stddb.store.reader import Reader
from stddb.store.recordings import select_recordings

Answered = tuple[list[pa.Table | StddbError], list[str]]  # with a line for each unreadable file


class Handle(ABC):
    """Any number of threads may share one."""

    results: ClassVar[Mapping[str, pa.Schema | pa.DataType]]  # of the SQL functions
    id_column: ClassVar[str]  # SQL that names one recording

    def __init__(self, name: Path, root: Connection) -> None:
        self.name, self._root = name, root
        self.confinement = Confinement()
        self.failures: list[str] = []  # of an archive's files, since the latest call began
        self._cursors: weakref.WeakSet[Connection] = weakref.WeakSet()
        self._own, self._functions = threading.local(), dict[str, str]()
        self._making = threading.RLock()

    @abstractmethod
    def search(
        self, queries: list[Query], options: Options, where: str | None, scheduler: str | None
    ) -> tuple[Options, Answered]:
        """First the options as they were used."""

    @abstractmethod
    def reading(self, database: str) -> AbstractContextManager[Reader]: ...

    @abstractmethod
    def locator(self) -> Locator | None:
        """None, where there is only one database."""

    @abstractmethod
    def summary(self) -> dict[str, Any]: ...

    @abstractmethod
    def faults(self) -> list[str]: ...

    @abstractmethod
    def answer(self, function: str, rows: list[Arguments]) -> list[Any]: ...

    @property
    def connection(self) -> Connection:
        """This thread's own: a DuckDB connection serves one call at a time."""
        if not hasattr(self._own, "cursor"):
            with self._making:
                self._own.cursor = quietened(self._root.cursor())
                self._cursors.add(self._own.cursor)
        return self._own.cursor

    def for_sql(self) -> Connection:
        """The same, once it has the search macros, which a plain search does not wait for."""
        connection = self.connection
        if not hasattr(self._own, "has_macros"):
            with self._making:
                self._functions = self._functions or register.register(
                    self._root, self.answer, self.results, self.confinement
                )
            self._define(connection)
            self._own.has_macros = True
        return connection

    def running_sql(self) -> AbstractContextManager[None]:
        """It may put an error more clearly."""
        return nullcontext()

    def for_tables(self) -> Connection:
        """One that can read the public tables."""
        return self.connection

    def columns(self) -> dict[str, dict[str, Any]]:
        """Each column of ``recordings``, by ids that do not repeat."""
        return read_columns(self.for_tables(), key=self.id_column)

    def named(self, recording_ids: Iterable[str]) -> set[str]:
        """The same recordings, by those ids."""
        return set(recording_ids)

    @contextmanager
    def holding(self, recording_id: str) -> Iterator[tuple[Reader, str]]:
        """The reader of a recording's database, and its id there."""
        database, own_id = (
            locate(recording_id) if (locate := self.locator()) else ("", recording_id)
        )
        with self.reading(database) as reader:
            yield reader, own_id

    def confine(self) -> None:
        """From now on SQL reaches no other file, in any connection of this process to this one."""
        self.confinement.allows_files = False
        for setting in (
            "autoinstall_known_extensions",
            "autoload_known_extensions",
            "enable_external_access",
        ):
            self._root.execute(f"SET {setting} = false")

    def close(self) -> None:
        for cursor in list(self._cursors):
            cursor.close()
        while self._functions:
            with suppress(duckdb.Error):
                self._root.remove_function(self._functions.popitem()[1])

    def _define(self, connection: Connection) -> None:
        register.define_macros(connection, self._functions)

    def _satisfying(self, connection: Connection, where: str) -> frozenset[str]:
        try:
            chosen = select_recordings(connection, where, self.id_column)
        except duckdb.Error as error:
            raise StddbError(f"where {where!r}: {first_line(error)}") from error
        if not chosen:
            log.warning("no recording satisfies %s", where)
        return frozenset(chosen)
