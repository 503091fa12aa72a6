"""The engine of a folder of databases, behind one connection that holds nothing itself."""

import re
from collections.abc import Collection, Iterable, Iterator, Sequence
from contextlib import AbstractContextManager, closing, contextmanager
from functools import partial
from pathlib import Path
from typing import Any

import duckdb

from stddb.archive import functions, overview, tables
from stddb.archive.catalogue import Catalogue, Cataloguer
from stddb.archive.members import Members, Runner
from stddb.archive.searching import ArchiveSearch
from stddb.audio.files import find_audio
from stddb.engine import archive_writing
from stddb.engine.answering import Rankings
from stddb.engine.base import Engine, Searcher
from stddb.engine.single_file import FileEngine
from stddb.errors import StddbError, first_line
from stddb.formats.tables.metadata import Metadata
from stddb.ingest.audio_files import Indexing
from stddb.ingest.report import Report
from stddb.ingest.speakers import Diarizing
from stddb.ingest.transcription import Transcribing
from stddb.runtime.parallel import process_cores
from stddb.runtime.progress import log
from stddb.search.options import SearchOptions, chosen_recordings
from stddb.search.query import Query, Span
from stddb.search.scope import Request
from stddb.search.udfs.functions import Arguments
from stddb.store.connection import Connection
from stddb.store.member_names import ENDING, FULL_ID, Locator, Member, splits
from stddb.store.reader import Reader

_REFUSED_WRITE = re.compile("in system catalog|base table|is not an? table|only modify view")
_TERM_HITS = """
    CREATE OR REPLACE TEMP VIEW term_hits AS
    SELECT term, unnest(stddb_search({term: term, min_score: 0.01}), recursive := true)
    FROM (SELECT DISTINCT term FROM terms ORDER BY term)
"""


class ArchiveEngine(Engine):
    results, id_column = functions.RESULTS, FULL_ID

    def __init__(self, folder: Path, *, read_only: bool, linger_s: float | None = None) -> None:
        """After ``linger_s`` without use, the files are let go so that others can write to them."""
        self.read_only, self.cataloguer = read_only, Cataloguer(folder)
        # A folder of recordings was surely not meant as the place for a new archive.
        if not self.cataloguer.members()[0] and (read_only or any(find_audio(folder))):
            raise StddbError(
                f"{folder}: no {ENDING} files in it; name a database, or a folder of them"
            )
        self.members = Members(linger_s=linger_s)
        self._catalogue: Catalogue | None = None  # the latest of all the members, for SQL
        self._by_name: dict[str, Member] = {}
        self._tabled: object = None
        super().__init__(
            folder, duckdb.connect(":memory:").execute(f"SET threads = {process_cores()}")
        )

    def add(
        self, paths: list[Path], indexing: Indexing, sheet: Metadata | None, scheduler: str | None
    ) -> Report:
        self._check_writable()
        return archive_writing.add(self.cataloguer, self.members, paths, sheet, indexing, scheduler)

    def transcribe(
        self, among: Collection[str] | None, how: Transcribing, scheduler: str | None
    ) -> Report:
        self._check_writable()
        return archive_writing.transcribe(self.cataloguer, self.members, among, how, scheduler)

    def diarize(
        self, among: Collection[str] | None, how: Diarizing, scheduler: str | None
    ) -> Report:
        self._check_writable()
        work = partial(FileEngine.diarize, how=how, scheduler=scheduler)
        return archive_writing.in_each_member(self.cataloguer, self.members, among, work)

    @contextmanager
    def file_of(self, recording_id: str) -> Iterator[tuple[FileEngine, str]]:
        self._check_writable()
        member, plain_id = self.cataloguer.current(self.members).locate(recording_id)
        self.members.close()
        with closing(FileEngine(member.path, read_only=False)) as file:
            yield file, plain_id

    def databases(self) -> list[str]:
        self._by_name = (catalogue := self.cataloguer.current(self.members)).members
        return list(catalogue.entries)

    def _check_writable(self) -> None:
        if self.read_only:
            raise StddbError(f"{self.name}: it was opened read-only")

    @contextmanager
    def _ranking(self, queries: Sequence[Query], options: SearchOptions) -> Iterator[Searcher]:
        names, where = list(self.cataloguer.members()[0]), options["where"]
        allowed = None if where is None else tables.names_allowed_by(where, names)
        needs_recordings, among = where is not None and allowed is None, chosen_recordings(options)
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
            catalogue, failures = catalogue._replace(searched=set(names)), list(catalogue.failures)
            yield Searcher(options, partial(self._rank_in, catalogue, runner, failures), failures)

    def _rank_here(self, requests: Sequence[Request]) -> Rankings:
        return self._rank_in(self._known(), self.members, [], requests)

    def _rank_in(
        self, catalogue: Catalogue, runner: Runner, failures: list[str], requests: Sequence[Request]
    ) -> Rankings:
        rankings = (search := ArchiveSearch(catalogue, runner, requests)).ranked()
        self._fail(*search.failures)
        failures += search.failures
        return rankings

    def reading(self, database: str) -> AbstractContextManager[Reader]:
        if (member := self._by_name.get(database)) is None:
            raise StddbError(f"{self.name}: it has no database {database!r}")
        return self.members.reading(member.path)

    def locator(self) -> Locator:
        def locate(recording_id: str) -> tuple[str, str]:
            member, plain_id = catalogue.locate(recording_id)
            return member.name, plain_id

        self._by_name = (catalogue := self.cataloguer.current(self.members)).members
        return locate

    def summary(self) -> dict[str, Any]:
        return overview.summary(self._refreshed(self.members), self.members, self._fail)

    def faults(self) -> list[str]:
        return overview.faults(self.cataloguer, self.members)

    def for_sql(self) -> Connection:
        return self._with_tables(self._refreshed(self.members))

    def named(self, recording_ids: Iterable[str]) -> set[str]:
        return self._refreshed(self.members).full_ids(set(recording_ids))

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
        super()._define(connection)
        connection.execute(_TERM_HITS)
        # Nothing can be made in the first of these, so no table is made only to be lost.
        connection.execute("SET search_path = 'system.main,memory.main'")

    def _with_tables(self, catalogue: Catalogue) -> Connection:
        stamps = [(name, entry.stamp) for name, entry in catalogue.entries.items()]
        with self._making:
            if stamps != self._tabled:
                tables.write_recordings(self._root, catalogue)
                self._tabled = stamps
        return super().for_sql()

    def _refreshed(self, runner: Runner, only: list[str] | None = None) -> Catalogue:
        self.failures, catalogue = [], self.cataloguer.current(runner, only)
        self.members.keep_only({member.path for member in catalogue.members.values()})
        self._fail(*catalogue.failures)
        self._by_name = catalogue.members
        if only is None:
            self._catalogue = catalogue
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
    """Those of the chosen members that may hold the recordings. A plain id could be in any."""
    known = set(names)
    named = [{database for database, _ in splits(name)} & known for name in among or ()]
    return chosen if among is None or not all(named) else sorted(set().union(*named) & {*chosen})
