"""The engine: what a file and an archive both do. Python, the commands and the server call it."""

from __future__ import annotations

import re
import threading
import weakref
from abc import ABC, abstractmethod
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, contextmanager, nullcontext, suppress
from functools import partial
from itertools import islice
from pathlib import Path
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple

import duckdb
import pyarrow as pa

from stddb.contents import schemas
from stddb.engine import discovering, verifying
from stddb.engine.answering import Rank, Rankings, answer_all, tell_of_hidden_hits
from stddb.errors import StddbError, first_line
from stddb.exporting.results import Results
from stddb.formats.tables.judgments import Judgment
from stddb.runtime.progress import a_few, log
from stddb.search.access import speakers
from stddb.search.decide import Decided, Hidden
from stddb.search.explain import Trace
from stddb.search.options import SearchOptions, parse_options
from stddb.search.query import Query
from stddb.search.scope import Request
from stddb.search.udfs import new_names, register
from stddb.search.udfs.functions import Arguments, requests_of
from stddb.search.udfs.register import Confinement
from stddb.store import coverage, stored_views
from stddb.store.connection import Connection
from stddb.store.file import quietened
from stddb.store.member_names import DATABASE, Locator
from stddb.store.metadata import read_columns
from stddb.store.reader import Reader
from stddb.store.recordings import recording_path, select_recordings
from stddb.store.runs import check_unused

if TYPE_CHECKING:
    from stddb.engine.single_file import FileEngine
    from stddb.formats.tables.metadata import Metadata
    from stddb.ingest.audio_files import Indexing
    from stddb.ingest.report import Report
    from stddb.ingest.speakers import Diarizing
    from stddb.ingest.transcription import Transcribing

_ASKS_FOR_SPEAKERS = re.compile(r"\b(FROM|JOIN)\s+turns\b|\bspeaker_at\s*\(", re.IGNORECASE)


class Searcher(NamedTuple):
    options: SearchOptions  # with ``where`` resolved
    rank: Rank
    failures: list[str]  # it gets a line for each file that is lost


class Answers(NamedTuple):
    answered: list[str]  # the names of the queries that had no problem
    options: SearchOptions  # as they were used
    hits: pa.Table
    trace: Trace
    problems: list[StddbError]
    failures: list[str]  # of an archive's files
    hidden: dict[str, Hidden]  # by query

    def checked(self) -> Answers:
        if self.problems:
            raise self.problems[0]
        return self


class Engine(ABC):
    """Any number of threads may share one."""

    results: ClassVar[Mapping[str, pa.Schema | pa.DataType]]  # of the SQL functions
    id_column: ClassVar[str]  # SQL that names one recording

    def __init__(self, name: Path, root: Connection) -> None:
        self.name, self._root = name, root
        self.confinement = Confinement()
        self.failures: list[str] = []  # of an archive's files, since the latest call began
        self._cursors: weakref.WeakSet[Connection] = weakref.WeakSet()
        self._local, self._functions = threading.local(), dict[str, str]()
        self._making, self._users_names = threading.RLock(), set[str]()

    def search(
        self, queries: Sequence[Query], given: Mapping[str, Any], *, may_hear: bool = True
    ) -> Answers:
        """Answer each query. ``FileEngine.save`` then keeps the hits, if that was asked.

        Unless it ``may_hear``, verifying uses only what Whisper has heard before.
        """
        options = parse_options({**given, "among": self._listed(given.get("among"))})
        if options["save"] is not None:
            check_unused(self.as_file().connection, options["save"])
        with self._ranking(queries, options) as (options, rank, failures):
            decided = self._decided([Request(q, options) for q in queries], rank, may_hear=may_hear)
        return self._answers(queries, options, decided, list(dict.fromkeys(failures)))

    def answer(self, function: str, rows: list[Arguments]) -> list[Any]:
        """Return a SQL function's result for each row of arguments, or the row's error."""
        if function == "heard" and any(row.get("verify") for row in rows):
            plain = iter(self._answer_stage(function, [row for row in rows if not row["verify"]]))
            heard = iter(verifying.heard_by_whisper(self, [row for row in rows if row["verify"]]))
            return [next(heard if row["verify"] else plain) for row in rows]
        if function in schemas.RESULTS:
            return [discovering.answer(self, function, row) for row in rows]
        if function not in ("search", "explain_search"):
            return self._answer_stage(function, rows)
        by_row = list(map(requests_of, rows))
        decided = iter(
            self._decided([request for row in by_row for request in row], self._rank_here)
        )
        found = [
            self._answers([r.query for r in row], {}, list(islice(decided, len(row))), [])
            for row in by_row
        ]
        if function == "search":
            tell_of_hidden_hits(
                {name: n for answers in found for name, n in answers.hidden.items()}
            )
        tables = (a.hits if function == "search" else a.trace.table() for a in found)
        return [
            a.problems[0] if a.problems else table for a, table in zip(found, tables, strict=True)
        ]

    def results_of(self, answers: Answers) -> Results:
        """Return the hits with their surroundings, for showing or exporting."""
        hits, options = answers.hits, answers.options
        title, root = hits["query"][0].as_py() if len(hits) else "hits", options["audio_root"]
        listener = verifying.listener_for(options) if options["verify"] else None
        return Results(
            self.reading,
            title,
            hits,
            None,
            Path(root) if root else None,
            answers.failures,
            listener,
        )

    def as_file(self) -> FileEngine:
        """Return it for what an archive cannot do, or refuse."""
        raise StddbError(
            f"{self.name}: this needs one database, and not a folder; name one of its files"
        )

    @abstractmethod
    def add(
        self, paths: list[Path], indexing: Indexing, sheet: Metadata | None, scheduler: str | None
    ) -> Report: ...

    @abstractmethod
    def transcribe(
        self, among: Collection[str] | None, how: Transcribing, scheduler: str | None
    ) -> Report:
        """Fill ``words`` for those recordings, or for all."""

    @abstractmethod
    def diarize(
        self, among: Collection[str] | None, how: Diarizing, scheduler: str | None
    ) -> Report:
        """Find the speakers of those recordings, or of all."""

    @abstractmethod
    def _ranking(
        self, queries: Sequence[Query], options: SearchOptions
    ) -> AbstractContextManager[Searcher]:
        """Make ready to search, as often as these queries need."""

    @abstractmethod
    def _rank_here(self, requests: Sequence[Request]) -> Rankings:
        """Search on this computer, and without the caller's connection, which SQL may hold."""

    @abstractmethod
    def reading(self, database: str) -> AbstractContextManager[Reader]: ...

    @abstractmethod
    def databases(self) -> list[str]:
        """Return the names that ``reading`` takes."""

    @abstractmethod
    def file_of(self, recording_id: str) -> AbstractContextManager[tuple[FileEngine, str]]:
        """Give a recording's database, to be written to, and its id there."""

    @contextmanager
    def changing(self, recording_id: str) -> Iterator[tuple[Connection, str]]:
        """The same, with a connection that is writing to it."""
        with self.file_of(recording_id) as (file, plain_id), file.writing() as connection:
            recording_path(connection, plain_id)
            yield connection, plain_id

    @abstractmethod
    def locator(self) -> Locator | None:
        """None, where there is only one database."""

    @abstractmethod
    def summary(self) -> dict[str, Any]: ...

    @abstractmethod
    def faults(self) -> list[str]: ...

    @abstractmethod
    def _answer_stage(self, function: str, rows: list[Arguments]) -> list[Any]: ...

    @property
    def connection(self) -> Connection:
        """This thread's own: a DuckDB connection serves one call at a time."""
        if not hasattr(self._local, "cursor"):
            with self._making:
                self._local.cursor = quietened(self._root.cursor())
                self._cursors.add(self._local.cursor)
        return self._local.cursor

    def for_statement(self, statement: str) -> Connection:
        self._users_names |= (taken := new_names.taken_by(statement))
        connection = self.for_sql()
        stored_views.give_up(connection, taken)
        if (asking := _ASKS_FOR_SPEAKERS.search(statement)) and not (
            asking[1] and "turns" in self._users_names
        ):
            speakers.warn_of_unknown_speakers(self.databases(), self.reading)
        return connection

    def for_sql(self) -> Connection:
        """Return that connection with the search macros, which a plain search does not wait for."""
        connection = self.connection
        if not hasattr(self._local, "given_up"):
            with self._making:
                self._functions = self._functions or register.register(
                    self._root, self.answer, {**self.results, **schemas.RESULTS}, self.confinement
                )
            self._users_names |= new_names.stored_by_user(connection)
            self._define(connection)
            self._local.given_up = set()
        new_names.give_up(connection, taken := self._users_names - self._local.given_up)
        self._local.given_up |= taken
        return connection

    def running_sql(self) -> AbstractContextManager[None]:
        """It may put an error more clearly."""
        return nullcontext()

    def for_tables(self) -> Connection:
        """Return a connection that can read the public tables."""
        return self.connection

    def columns(self) -> dict[str, dict[str, Any]]:
        """Each column of ``recordings``, by ids that do not repeat."""
        return read_columns(self.for_tables(), key=self.id_column)

    def named(self, recording_ids: Iterable[str]) -> set[str]:
        """Return the same recordings, by those ids."""
        return set(recording_ids)

    def chosen(self, among: Collection[str] | None, where: str | None) -> Collection[str] | None:
        """Return the recordings that are among those and satisfy that; None means all."""
        if where is None:
            return among
        satisfying = self._satisfying(self.for_sql(), where)
        return satisfying if among is None else satisfying & self.named(among)

    def check_known(self, recording_ids: Collection[str]) -> None:
        query = f"SELECT unnest([recording_id, {self.id_column}]) FROM recordings"
        known = {name for (name,) in self.for_tables().execute(query).fetchall()}
        if unknown := sorted({*recording_ids} - known):
            raise StddbError(f"there is no recording {a_few(unknown)}: see the recordings table")

    @contextmanager
    def holding(self, recording_id: str) -> Iterator[tuple[Reader, str]]:
        """The reader of a recording's database, and its id there."""
        database, plain_id = (
            locate(recording_id) if (locate := self.locator()) else ("", recording_id)
        )
        with self.reading(database) as reader:
            yield reader, plain_id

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

    def _decided(
        self, requests: Sequence[Request], rank: Rank, *, may_hear: bool = True
    ) -> list[Decided | StddbError]:
        verify = partial(verifying.verified, self, may_hear=may_hear)
        if by_speaker := [r.options for r in requests if speakers.is_by_speaker(r.options)]:
            asked = {name for options in by_speaker for name in speakers.names_asked(options)}
            speakers.check_speakers(asked, self.databases(), self.reading)
        keep = partial(speakers.of_speakers, reading=self.reading)
        return answer_all(requests, rank, keep, verify, self._marks_of)

    def _marks_of(self, query: str, database: str) -> list[Judgment]:
        with self.reading(database) as reader:
            return reader.corpus().marks_of(query)

    def _answers(
        self,
        queries: Sequence[Query],
        options: SearchOptions,
        decided: list[Decided | StddbError],
        failures: list[str],
    ) -> Answers:
        found = [(q, d) for q, d in zip(queries, decided, strict=True) if isinstance(d, Decided)]
        tables = [decided.hits for _, decided in found] or [self.results["search"].empty_table()]
        problems = [problem for problem in decided if isinstance(problem, StddbError)]
        names, trace = [query.name for query, _ in found], Trace(d.trace for _, d in found)
        hidden = {query.name: d.hidden for query, d in found if d.hidden.likely}
        return Answers(names, options, pa.concat_tables(tables), trace, problems, failures, hidden)

    def _listed(self, among: Any) -> Any:
        """Read a relation's first column; or an archive's ids, in the databases that it names."""
        if not isinstance(among, duckdb.DuckDBPyRelation):
            return among
        has_ids = DATABASE in self.id_column and {DATABASE, "recording_id"} <= {*among.columns}
        return [row[0] for row in (among.select(self.id_column) if has_ids else among).fetchall()]

    def _define(self, connection: Connection) -> None:
        register.define_macros(connection, self._functions)
        spans = coverage.spans_sql(more_keys=f", {DATABASE}" * (DATABASE in self.id_column))
        connection.execute(f"""
            CREATE TEMP VIEW transcript_spans AS {spans};
            COMMENT ON VIEW transcript_spans IS 'Where each transcript reaches.'
        """)

    def _satisfying(self, connection: Connection, where: str) -> frozenset[str]:
        try:
            chosen = select_recordings(connection, where, self.id_column)
        except duckdb.Error as error:
            raise StddbError(f"where {where!r}: {first_line(error)}") from error
        if not chosen:
            log.warning("no recording satisfies %s", where)
        return frozenset(chosen)
