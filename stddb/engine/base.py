"""The engine: searching and SQL, for a file or an archive. Its other modules add the rest."""

import re
import threading
from abc import abstractmethod
from collections.abc import Collection, Mapping, Sequence
from contextlib import AbstractContextManager, nullcontext
from functools import partial
from itertools import islice
from pathlib import Path
from typing import Any, ClassVar, NamedTuple

import duckdb
import pyarrow as pa

from stddb.engine import discovering, verifying
from stddb.engine.answering import AnswerAll, Rank, Rankings, answer_all, tell_of_hidden_hits
from stddb.engine.files import Files
from stddb.errors import StddbError, first_line
from stddb.exporting.results import Results
from stddb.formats.tables.judgments import Judgment
from stddb.runtime.progress import a_few, log
from stddb.search.access import speakers
from stddb.search.decide import Decided, Hidden
from stddb.search.explain import Trace
from stddb.search.options import SearchOptions, chosen_recordings, parse_options
from stddb.search.query import Query, Topic
from stddb.search.scope import Request
from stddb.search.udfs.functions import Arguments, requests_of
from stddb.search.udfs.register import SqlFunctions
from stddb.store.channels import doubled_recordings, warn_of_doubled
from stddb.store.connection import Connection
from stddb.store.member_names import DATABASE, Locator
from stddb.store.metadata import read_columns
from stddb.store.open_file import Cursors
from stddb.store.recordings import distinct_ids, select_recordings
from stddb.store.runs import check_unused

_ASKS_FOR_SPEAKERS = re.compile(r"\b(FROM|JOIN)\s+turns\b|\b(speaker_at|reply_to)\s*\(", re.I)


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

    def checked(self) -> "Answers":
        if self.problems:
            raise self.problems[0]
        return self


class Engine(Files):
    """Any number of threads may share one."""

    results: ClassVar[Mapping[str, pa.Schema | pa.DataType]]  # of the SQL functions
    id_column: ClassVar[str]  # SQL that names one recording

    def __init__(self, name: Path, cursors: Cursors, *, read_only: bool) -> None:
        self.name = name
        self.read_only = read_only
        self.failures = []
        self._cursors = cursors
        self._functions = SqlFunctions(cursors.root, self.answer, self.results)
        self._local = threading.local()
        self._has_searched = False

    def search(
        self, queries: Sequence[Query], given: Mapping[str, Any], *, may_hear: bool = True
    ) -> Answers:
        """Answer each query. ``runs.save`` then keeps the hits, if that was asked.

        Unless it ``may_hear``, verifying uses only what a recogniser has heard before.
        """
        options = parse_options({**given, "among": self._listed(given.get("among"))})
        if options["save"] is not None:
            for connection, _ in self.each_connection():
                check_unused(connection, options["save"])
        with self._ranking(queries, options) as (options, rank, failures):
            requests = [Request(query, options) for query in queries]
            decided = self._decided(requests, rank, may_hear=may_hear, may_save=not self.read_only)
        return self._answers(queries, options, decided, list(dict.fromkeys(failures)))

    def answer(self, function: str, rows: list[Arguments]) -> list[Any]:
        """Return a SQL function's result for each row of arguments, or the row's error."""
        if function == "heard" and any(row.get("verify") for row in rows):
            plain = iter(self._answer_stage(function, [row for row in rows if not row["verify"]]))
            heard = iter(verifying.heard_afresh(self, [row for row in rows if row["verify"]]))
            return [next(heard if row["verify"] else plain) for row in rows]
        if function in ("repeats", "key_terms"):
            return [discovering.answer(self, function, row) for row in rows]
        if function not in ("search", "explain_search"):
            return self._answer_stage(function, rows)
        by_row = list(map(requests_of, rows))
        requests = [request for row in by_row for request in row]
        decided = iter(self._decided(requests, self._rank_here))
        found = [
            self._answers([r.query for r in row], {}, list(islice(decided, len(row))), [])
            for row in by_row
        ]
        if function == "search":
            tell_of_hidden_hits({name: n for own in found for name, n in own.hidden.items()})
        tables = (a.hits if function == "search" else a.trace.table() for a in found)
        return [
            a.problems[0] if a.problems else table for a, table in zip(found, tables, strict=True)
        ]

    def results_of(self, answers: Answers) -> Results:
        """Return the hits with their surroundings, for showing or exporting."""
        hits = answers.hits
        title = hits["query"][0].as_py() if len(hits) else "hits"
        root = answers.options["audio_root"]
        listener = verifying.listener_for(answers.options) if answers.options["verify"] else None
        audio_root = Path(root) if root else None
        return Results(self.reading, title, hits, None, audio_root, answers.failures, listener)

    @abstractmethod
    def summary(self) -> dict[str, Any]: ...

    @abstractmethod
    def faults(self) -> list[str]: ...

    @abstractmethod
    def _ranking(
        self, queries: Sequence[Query], options: SearchOptions
    ) -> AbstractContextManager[Searcher]:
        """Yield a ranking function that can be called again."""

    @abstractmethod
    def _rank_here(self, requests: Sequence[Request]) -> Rankings:
        """Search on this computer, and without the caller's connection, which SQL may hold."""

    @abstractmethod
    def _answer_stage(self, function: str, rows: list[Arguments]) -> list[Any]: ...

    @abstractmethod
    def _define(self, connection: Connection) -> None:
        """Give a thread's connection the public functions and views."""

    def locator(self) -> Locator | None:
        """Return ``locate`` where hits name their database, and None for a file."""
        return self.locate if self.is_archive else None

    @property
    def connection(self) -> Connection:
        return self._cursors.own()

    def for_statement(self, statement: str) -> Connection:
        """Return the connection for a user's SQL, and warn if the speakers it reads are unknown."""
        connection = self.for_sql()
        self._functions.keep_on_path(connection)
        if _ASKS_FOR_SPEAKERS.search(statement):
            speakers.warn_of_unknown_speakers(self.databases(), self.reading)
        return connection

    def for_sql(self) -> Connection:
        """Return this thread's connection with our functions, which a plain search does without."""
        if not hasattr(self._local, "is_defined"):
            self._define(self.connection)
            self._local.is_defined = True
        return self.connection

    def new_connection(self) -> Connection:
        """Return one more connection with our functions, which the caller closes."""
        connection = self._cursors.root.cursor()
        self._define(connection)
        return connection

    def running_sql(self) -> AbstractContextManager[None]:
        """Put the errors of a user's SQL more clearly."""
        return nullcontext()

    def for_tables(self) -> Connection:
        """Return a connection that can read the public tables."""
        return self.connection

    def columns(self) -> dict[str, dict[str, Any]]:
        """Return each column of ``recordings``, by ids that do not repeat."""
        return read_columns(self.for_tables(), key=self.id_column)

    def chosen(self, among: Collection[str] | None, where: str | None) -> Collection[str] | None:
        """Return the recordings that are among those and satisfy that; None means all."""
        if where is None:
            return among
        satisfying = self._satisfying(self.for_sql(), where)
        return satisfying if among is None else satisfying & self.named(among)

    def check_known(self, recording_ids: Collection[str]) -> None:
        unknown = sorted({*recording_ids} - distinct_ids(self.for_tables(), self.id_column))
        if unknown:
            raise StddbError(f"there is no recording {a_few(unknown)}: see the recordings table")

    def close(self) -> None:
        self._cursors.close()
        self._functions.close()

    def _decided(
        self,
        requests: Sequence[Request],
        rank: Rank,
        *,
        may_hear: bool = True,
        may_save: bool = False,
    ) -> list[Decided | StddbError]:
        if not (self._has_searched or self.is_archive):  # whose files tell as they are first read
            self._has_searched = True
            for connection, _ in self.each_connection():
                warn_of_doubled(doubled_recordings(connection))
        verify = partial(verifying.verified, self, may_hear=may_hear, may_save=may_save)
        by_speaker = [r.options for r in requests if speakers.is_by_speaker(r.options)]
        if by_speaker:
            asked = {name for options in by_speaker for name in speakers.names_asked(options)}
            speakers.check_speakers(asked, self.databases(), self.reading)
        keep = partial(speakers.of_speakers, reading=self.reading)
        answer = partial(answer_all, rank=rank, keep=keep, verify=verify, marks_of=self._marks_of)
        plain = iter(answer([own for own in requests if not isinstance(own.query, Topic)]))
        return [
            self._topic(query, options, answer) if isinstance(query, Topic) else next(plain)
            for query, options, *_ in requests
        ]

    def _topic(
        self, topic: Topic, options: SearchOptions, answer: AnswerAll
    ) -> Decided | StddbError:
        from stddb.engine import topics  # late, to spare other searches

        among = self.chosen(chosen_recordings(options), options["where"])
        try:
            return topics.answer(self, topic, options, among, answer)
        except StddbError as error:
            return error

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
        names = [query.name for query, _ in found]
        trace = Trace(d.trace for _, d in found)
        hidden = {query.name: d.hidden for query, d in found if d.hidden.likely}
        return Answers(names, options, pa.concat_tables(tables), trace, problems, failures, hidden)

    def _listed(self, among: Any) -> Any:
        """Read a relation's first column; or an archive's ids, in the databases that it names."""
        if not isinstance(among, duckdb.DuckDBPyRelation):
            return among
        has_ids = self.is_archive and {DATABASE, "recording_id"} <= {*among.columns}
        return [row[0] for row in (among.select(self.id_column) if has_ids else among).fetchall()]

    def _satisfying(self, connection: Connection, where: str) -> frozenset[str]:
        try:
            chosen = select_recordings(connection, where, self.id_column)
        except duckdb.Error as error:
            raise StddbError(f"where {where!r}: {first_line(error)}") from error
        if not chosen:
            log.warning("no recording satisfies %s", where)
        return frozenset(chosen)
