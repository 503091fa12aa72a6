"""The engine of a folder of databases, behind one connection that holds nothing itself."""

import re
import threading
from collections.abc import Collection, Iterator, Sequence
from contextlib import AbstractContextManager, closing, contextmanager
from functools import partial
from pathlib import Path
from typing import Any

import duckdb
import pyarrow as pa

from stddb.archive import functions, overview, tables
from stddb.archive.allotment import allot
from stddb.archive.catalogue import Catalogue, Cataloguer
from stddb.archive.joined import joined_id, with_own_ids
from stddb.archive.members import Members, Runner
from stddb.archive.searching import ArchiveSearch
from stddb.audio.files import AudioPath, find_audio
from stddb.engine.answering import Rankings
from stddb.engine.base import Engine, Searcher
from stddb.engine.files import Chosen, opened_file
from stddb.errors import StddbError, first_line
from stddb.layers.places import Span
from stddb.runtime.grouping import grouped
from stddb.runtime.parallel import process_cores
from stddb.runtime.progress import log
from stddb.search.options import SearchOptions, chosen_recordings
from stddb.search.query import Query
from stddb.search.scope import Request
from stddb.search.udfs.functions import Arguments
from stddb.store.connection import Connection
from stddb.store.joined_recordings import write_joined_recordings
from stddb.store.member_names import ENDING, FULL_ID, Locator, Member, splits
from stddb.store.open_file import Cursors, OpenFile
from stddb.store.reader import Reader, Searchable
from stddb.store.recordings import read_recordings, read_removed

_REFUSED_WRITE = re.compile("in system catalog|base table|is not an? table|only modify view")


class ArchiveEngine(Engine):
    results = functions.RESULTS
    id_column = FULL_ID
    is_archive = True

    def __init__(self, folder: Path, *, read_only: bool, linger_s: float | None = None) -> None:
        """Open a folder.

        After ``linger_s`` without use, the files are let go so that others can write to them.
        """
        self.cataloguer = Cataloguer(folder)
        # A folder of recordings was surely not meant as the place for a new archive.
        if not self.cataloguer.members()[0] and (read_only or any(find_audio(folder))):
            raise StddbError(
                f"{folder}: no {ENDING} files in it; name a database, or a folder of them"
            )
        self.members = Members(linger_s=linger_s)
        self._catalogue: Catalogue | None = None  # the latest of all the members, for SQL
        self._by_name: dict[str, Member] = {}
        self._tabled: object = None
        self._tabling = threading.Lock()
        self._root = duckdb.connect(":memory:").execute(f"SET threads = {process_cores()}")
        super().__init__(folder, Cursors(self._root), read_only=read_only)

    def databases(self) -> list[str]:
        return list(self._current().entries)

    def all_databases(self) -> list[str]:
        self._by_name = self.cataloguer.members()[0]
        return list(self._by_name)

    def chosen_in_each(self, among: Collection[str] | None) -> list[Chosen]:
        catalogue = self._current()
        self._fail(*catalogue.failures)
        if among is None:
            return [Chosen(name, [*entry.durations_s]) for name, entry in catalogue.entries.items()]
        return [
            Chosen(member.name, sorted(chosen or catalogue.entries[member.name].durations_s))
            for member, chosen, _ in catalogue.shares(among)
        ]

    def locate(self, recording_id: str) -> tuple[str, str]:
        member, own_id = self._current().locate(recording_id)
        return member.name, own_id

    def locator(self) -> Locator:
        catalogue = self._current()

        def locate(recording_id: str) -> tuple[str, str]:
            member, own_id = catalogue.locate(recording_id)
            return member.name, own_id

        return locate

    def path_of(self, database: str) -> Path:
        member = self._by_name.get(database)
        return member.path if member else self.name / f"{database}{ENDING}"

    def opened(self, database: str) -> AbstractContextManager[OpenFile]:
        self.check_writable()
        self.members.close()
        self.name.mkdir(exist_ok=True)
        return closing(opened_file(self.path_of(database), read_only=False))

    def homes(self, files: list[AudioPath]) -> dict[str, list[AudioPath]]:
        catalogue = self._current()
        if catalogue.failures:  # without all of it, a recording could be added twice
            raise StddbError(catalogue.failures[0])
        held: dict[tuple[int, str], str] = {}
        for connection, chosen in self.each_connection():
            stored = [*read_removed(connection), *read_recordings(connection).values()]
            held |= {
                (own.file.size, own.file.sha256): chosen.database for own in stored if own.file
            }
        return allot(catalogue, files, held)

    def corpora(self) -> list[Searchable]:
        catalogue = self._refreshed(self.members)
        alike = (
            (entry.model, catalogue.members[name]) for name, entry in catalogue.entries.items()
        )
        return [self.members.joined(tuple(group), keeps=True) for group in grouped(alike).values()]

    def corpus_ids(self, among: Collection[str]) -> set[str]:
        found = self.chosen_in_each(among)
        return {joined_id(chosen.database, name) for chosen in found for name in chosen.ids}

    def with_own_ids(self, rows: pa.Table) -> pa.Table:
        return with_own_ids(rows)

    @contextmanager
    def _ranking(self, queries: Sequence[Query], options: SearchOptions) -> Iterator[Searcher]:
        names = list(self.cataloguer.members()[0])
        where = options["where"]
        allowed = None if where is None else tables.names_allowed_by(where, names)
        needs_recordings = where is not None and allowed is None
        among = chosen_recordings(options)
        if allowed == []:
            log.warning("no database satisfies %s", where)
        names = _named_in(among, names if allowed is None else allowed, names)
        has_span = any(isinstance(t, Span) for q in queries for t in getattr(q, "takes", ()))
        with self._runner(options["scheduler"]) as runner:
            catalogue = self._refreshed(runner, None if needs_recordings or has_span else names)
            if where is not None and needs_recordings:
                chosen = self._satisfying(self._with_tables(catalogue), where)
                chosen = chosen if among is None else chosen & catalogue.full_ids(among)
                options = options | {"among": chosen}
            catalogue = catalogue._replace(searched=set(names))
            failures = list(catalogue.failures)
            yield Searcher(options, partial(self._rank_in, catalogue, runner, failures), failures)

    def _rank_here(self, requests: Sequence[Request]) -> Rankings:
        return self._rank_in(self._known(), self.members, [], requests)

    def _rank_in(
        self, catalogue: Catalogue, runner: Runner, failures: list[str], requests: Sequence[Request]
    ) -> Rankings:
        search = ArchiveSearch(catalogue, runner, requests)
        rankings = search.ranked()
        self._fail(*search.failures)
        failures += search.failures
        return rankings

    def reading(self, database: str) -> AbstractContextManager[Reader]:
        if database not in self._by_name:
            raise StddbError(f"{self.name}: it has no database {database!r}")
        return self.members.reading(self.path_of(database))

    def summary(self) -> dict[str, Any]:
        return overview.summary(self._refreshed(self.members), self.members, self._fail)

    def faults(self) -> list[str]:
        return overview.faults(self.cataloguer, self.members)

    def for_sql(self) -> Connection:
        return self._with_tables(self._refreshed(self.members))

    @contextmanager
    def running_sql(self) -> Iterator[None]:
        try:
            yield
        except (duckdb.BinderException, duckdb.CatalogException) as error:
            if not _REFUSED_WRITE.search(first_line(error)):
                raise
            cause = "SQL can only read a folder; use a TEMP table, or name one of its files"
            raise StddbError(f"{self.name}: {cause}") from error

    def for_tables(self) -> Connection:
        return self.for_sql()

    def close(self) -> None:
        super().close()
        self.members.close()
        self._root.close()

    def _answer_stage(self, function: str, rows: list[Arguments]) -> list[Any]:
        return functions.Router(self._known(), self.members, self._fail).answer(function, rows)

    def _define(self, connection: Connection) -> None:
        for name in tables.streamed_tables():
            connection.register(name, tables.Stream(name, self._readable, self._fail))
        # Nothing can be made in the system's catalog, so no table is made only to be lost.
        self._functions.define(connection, "archive_views.sql", first="system.main,")

    def _with_tables(self, catalogue: Catalogue) -> Connection:
        stamps = [(name, entry.stamp) for name, entry in catalogue.entries.items()]
        with self._tabling:
            if stamps != self._tabled:
                rows = {name: entry.recordings for name, entry in catalogue.entries.items()}
                write_joined_recordings(self._root, rows)
                self._tabled = stamps
        return super().for_sql()

    def _refreshed(self, runner: Runner, only: list[str] | None = None) -> Catalogue:
        self.failures = []
        catalogue = self.cataloguer.current(runner, only)
        self.members.keep_only({member.path for member in catalogue.members.values()})
        self._fail(*catalogue.failures)
        self._by_name = catalogue.members
        if only is None:
            self._catalogue = catalogue
        return catalogue

    def _current(self) -> Catalogue:
        """Return the catalogue as it is now. That of a folder which is yet to be made is empty."""
        if not self.cataloguer.members()[0]:
            return Catalogue({}, {}, [])
        catalogue = self.cataloguer.current(self.members)
        self._by_name = catalogue.members
        return catalogue

    def _known(self) -> Catalogue:
        return self._catalogue or self._refreshed(self.members)

    def _readable(self) -> list[Member]:
        catalogue = self._known()
        return [catalogue.members[name] for name in catalogue.entries]

    def _fail(self, *lines: str) -> None:
        for line in lines:
            if line not in self.failures:
                self.failures.append(line)
                log.error("%s; the result is partial", line)

    @contextmanager
    def _runner(self, scheduler: str | None) -> Iterator[Runner]:
        if scheduler is None:
            yield self.members
            return
        from stddb.cluster.archives import members_on_workers

        with members_on_workers(scheduler, self.name) as runner:
            yield runner


def _named_in(among: frozenset[str] | None, chosen: list[str], names: list[str]) -> list[str]:
    """Return the chosen members that may hold the recordings. A plain id could be in any."""
    known = set(names)
    named = [{database for database, _ in splits(name)} & known for name in among or ()]
    return chosen if among is None or not all(named) else sorted(set().union(*named) & {*chosen})
