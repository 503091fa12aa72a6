"""The databases behind an engine. A file is an archive of one, whose name is empty."""

from abc import ABC, abstractmethod
from collections.abc import Collection, Iterable, Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager
from pathlib import Path
from typing import NamedTuple

import pyarrow as pa

from stddb.audio.files import AudioPath
from stddb.errors import StddbError
from stddb.layers.places import Span
from stddb.runtime.progress import log
from stddb.store import settings
from stddb.store.connection import Connection, sql_files
from stddb.store.member_names import full_id
from stddb.store.older_formats import format_of
from stddb.store.open_file import OpenFile
from stddb.store.reader import Reader, Searchable


class Chosen(NamedTuple):
    """Some recordings of one database."""

    database: str
    ids: list[str]  # its own

    def full_id(self, recording_id: str) -> str:
        """Return the id that names one of them among all the files."""
        return full_id(self.database or None, recording_id)


class Files(ABC):
    """Every operation is written once, over these."""

    name: Path
    read_only: bool
    is_archive = False
    failures: list[str]  # of an archive's files, since the latest call began

    @abstractmethod
    def databases(self) -> list[str]:
        """Return the names of those that can be read."""

    @abstractmethod
    def chosen_in_each(self, among: Collection[str] | None) -> list[Chosen]:
        """Return the databases that have any of those recordings; or all, for None."""

    @abstractmethod
    def locate(self, recording_id: str) -> tuple[str, str]:
        """Return the database of one recording and its id there, or raise if there is not one."""

    @abstractmethod
    def reading(self, database: str) -> AbstractContextManager[Reader]: ...

    @abstractmethod
    def opened(self, database: str) -> AbstractContextManager[OpenFile]:
        """Open a database to be written to, and make it if it is new."""

    @abstractmethod
    def homes(self, files: list[AudioPath]) -> dict[str, list[AudioPath]]:
        """Return the sound files by the database that each is to be added to."""

    @abstractmethod
    def corpora(self) -> list[Searchable]:
        """Return all the recordings as few corpora: one for each model."""

    @abstractmethod
    def corpus_ids(self, among: Collection[str]) -> set[str]:
        """Return the ids that those recordings have in ``corpora``."""

    @abstractmethod
    def with_own_ids(self, rows: pa.Table) -> pa.Table:
        """Return rows from ``corpora`` with the ids that users know."""

    def all_databases(self) -> list[str]:
        """Return their names, with those that are too damaged to be read."""
        return self.databases()

    def each_file(self, among: Collection[str] | None = None) -> Iterator[tuple[Reader, Chosen]]:
        """Yield the reader of each database that has any of those recordings."""
        for chosen in self.chosen_in_each(among):
            with self.reading(chosen.database) as reader:
                yield reader, chosen

    def each_connection(
        self, among: Collection[str] | None = None
    ) -> Iterator[tuple[Connection, Chosen]]:
        """Yield a connection that can read each of them."""
        for reader, chosen in self.each_file(among):
            with reader.borrow() as connection:
                yield connection, chosen

    def named(self, recording_ids: Iterable[str]) -> set[str]:
        """Return the same recordings, by ids that name one each."""
        found = self.chosen_in_each(set(recording_ids))
        return {chosen.full_id(name) for chosen in found for name in chosen.ids}

    @contextmanager
    def holding(self, span: Span) -> Iterator[tuple[Reader, Span]]:
        """Give the reader of a span's database, and the span with its id there."""
        database, own_id = self.locate(span.recording_id)
        with self.reading(database) as reader:
            yield reader, span._replace(recording_id=own_id)

    @contextmanager
    def writing(self, database: str, most_free: float = 1.0) -> Iterator[tuple[Connection, Reader]]:
        with self.opened(database) as file, file.writing(most_free) as connection:
            yield connection, file.reader

    @contextmanager
    def changing(self, span: Span) -> Iterator[tuple[Connection, Reader, Span]]:
        """Give a connection that is writing to a span's database, and the span by its id there."""
        self.check_writable()
        database, own_id = self.locate(span.recording_id)
        with self.writing(database) as (connection, reader):
            yield connection, reader, span._replace(recording_id=own_id)

    def check_writable(self) -> None:
        if self.read_only:
            raise StddbError(f"{self.name}: it was opened read-only")


def opened_file(path: Path, *, read_only: bool, reader: Reader | None = None) -> OpenFile:
    """Open a database, and finish what a deletion or a migration has left to be done."""
    file = OpenFile(path, read_only=read_only, reader=reader)
    if file.owes_purging() and not file.file.is_shared():
        try:
            is_newest = format_of(file.cursors.own()) == len(sql_files("migrations"))
            file.close(keeps_reader=True)
            if read_only and is_newest:
                OpenFile(path, read_only=False).close()
        except StddbError as error:
            log.warning("a deletion could not be finished: %s", error)
        file = OpenFile(path, read_only=read_only, reader=reader)
    if not read_only:
        with ExitStack() as on_error:
            on_error.callback(file.close)
            if settings.get(file.cursors.own(), "stale_transcripts"):
                from stddb.ingest import upkeep  # late, to spare a search

                with file.writing() as connection:
                    upkeep.finish_migration(connection)
            on_error.pop_all()
    return file
