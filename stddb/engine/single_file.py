"""The engine of one database file. What only writing needs is imported late, to spare a search."""

from __future__ import annotations

import threading
from collections.abc import Collection, Iterator, Sequence
from contextlib import AbstractContextManager, ExitStack, contextmanager, nullcontext, suppress
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

import duckdb

from stddb.cluster.queries import rank_on_workers
from stddb.engine.answering import Rankings
from stddb.engine.base import Answers, Engine, Searcher
from stddb.errors import StddbError, first_line, is_interruption
from stddb.exporting.results import Results
from stddb.formats.nist import KeywordList
from stddb.formats.tables.judgments import Judgment
from stddb.search import plans, process_pool
from stddb.search.options import OPTIONS, SearchOptions, chosen_recordings
from stddb.search.query import Query, Span
from stddb.search.scope import Request
from stddb.search.udfs import functions
from stddb.store import judgments, runs, stored_views
from stddb.store.connection import Connection, has_format
from stddb.store.file import DatabaseFile
from stddb.store.integrity import find_damage
from stddb.store.passage_cache import PassageCache
from stddb.store.reader import Reader
from stddb.store.recordings import read_recordings, recording_path
from stddb.store.summary import summary
from stddb.store.vacuum import FREE_AFTER_ADDING, FREE_AFTER_UPKEEP
from stddb.transcripts.listener import Writer, write_here

if TYPE_CHECKING:
    from stddb.evaluation.scorecard import Scorecard
    from stddb.formats.detection import ReadingOptions
    from stddb.formats.tables.metadata import Metadata
    from stddb.ingest.audio_files import Indexing
    from stddb.ingest.imports import Hold
    from stddb.ingest.report import Report
    from stddb.ingest.speakers import Diarizing
    from stddb.ingest.transcription import Transcribing

_FAILED_WRITES = duckdb.IOException, duckdb.FatalException, duckdb.TransactionException
_WATCH = "INSERT OR IGNORE INTO terms (term) VALUES (?)"
_WATCHED = "SELECT term FROM terms ORDER BY term"
_UNWATCH = "DELETE FROM terms WHERE term = ?"


class FileEngine(Engine):
    results, id_column = functions.RESULTS, "recording_id"

    def __init__(self, path: Path, *, read_only: bool, reader: Reader | None = None) -> None:
        """``reader`` is one that an earlier engine on the file kept, with what it had read."""
        self.file = DatabaseFile(path, read_only=read_only)
        self.reader = reader.attached(self.file) if reader else Reader(self.file)
        self.writers_lock = threading.RLock()
        super().__init__(path, self.file.connection)

    def as_file(self) -> Self:
        return self

    def add(
        self,
        paths: list[Path],
        indexing: Indexing,
        sheet: Metadata | None,
        scheduler: str | None,
    ) -> Report:
        from stddb.cluster.indexing import extractor_at
        from stddb.ingest import audio_files
        from stddb.ingest.metadata import describe_recordings
        from stddb.ingest.transcription import Transcribing

        whisper = indexing.words if isinstance(indexing.words, Transcribing) else None
        with ExitStack() as stack:
            # Whatever can be seen to be missing fails here, before the database is changed.
            write = whisper and stack.enter_context(_writer(whisper, scheduler))
            extract = None if scheduler is None else stack.enter_context(extractor_at(scheduler))
            if whisper and scheduler is None:
                whisper.choice.load()
            with self.writing(FREE_AFTER_ADDING) as connection:
                report = audio_files.add(connection, paths, indexing, extract)
                if sheet:
                    describe_recordings(connection, sheet, report._fail)
            if whisper and write:
                report._include(self._transcribe(report.indexed + report.unchanged, whisper, write))
        return report

    def transcribe(
        self, among: Collection[str] | None, how: Transcribing, scheduler: str | None
    ) -> Report:
        known = self.reader.corpus().durations_s
        with self.writing():
            pass  # refuses a read-only file before anything is fetched
        with _writer(how, scheduler) as write:
            return self._transcribe(sorted(known if among is None else among), how, write)

    def diarize(
        self, among: Collection[str] | None, how: Diarizing, scheduler: str | None
    ) -> Report:
        from stddb.cluster.indexing import extractor_at
        from stddb.ingest import speakers

        extracting = nullcontext() if scheduler is None else extractor_at(scheduler)
        with self.writing(FREE_AFTER_UPKEEP) as connection, extracting as extract:
            return speakers.diarize(connection, among, how, extract)

    def import_files(
        self,
        paths: list[Path],
        reading: ReadingOptions,
        ids: Sequence[str],
        lexicon: Path | None,
        hold: Hold | None = None,
    ) -> Report:
        from stddb.ingest import imports

        with self.writing() as connection:
            return imports.import_files(connection, self.reader, paths, reading, ids, lexicon, hold)

    def remove(self, recording_ids: list[str]) -> None:
        from stddb.ingest import upkeep

        with self.writing(FREE_AFTER_UPKEEP) as connection:
            upkeep.remove(connection, recording_ids)
            kept = read_recordings(connection).values()
            PassageCache(self.file.path).keep_only({r.file.sha256 for r in kept if r.file})

    def redact(self, span: Span, reason: str | None) -> None:
        from stddb.ingest import redacting

        with self.changing(span.recording_id) as (connection, name):
            redacting.redact(connection, PassageCache(self.file.path), name, span[1:3], reason)

    def lift_redaction(self, span: Span, audio_root: Path | None) -> Report:
        from stddb.ingest import redacting

        with self.changing(span.recording_id) as (connection, name):
            return redacting.lift(connection, name, span[1:3], audio_root)

    def reindex(self, changes: Indexing, permutations: int | None) -> Report:
        from stddb.ingest import upkeep

        with self.writing(FREE_AFTER_UPKEEP) as connection:
            return upkeep.reindex(connection, changes, permutations)

    def saved(self, run: str, audio_root: Path | None) -> Results:
        found = runs.read_run(self.connection, run)
        return Results(self.reading, run, found.hits, found.keywords, audio_root)

    def save(self, answers: Answers, keywords: KeywordList | None = None) -> None:
        """Keep the hits under the name in their option ``save``."""
        options = {name: v for name, v in answers.options.items() if OPTIONS[name].subjects}
        run = runs.Run(answers.answered, options, answers.hits, keywords)
        with self.writing() as connection:
            runs.save_run(connection, answers.options["save"] or "", run)

    def evaluate(
        self, run: str, reference: Path, terms: Path | None, tiers: Sequence[str]
    ) -> Scorecard:
        """Score a saved run, and keep each hit's verdict unless the file is read-only."""
        from stddb.evaluation.saved_run import score_run, verdict_rows

        card = score_run(self.connection, self.reader.corpus(), run, reference, terms, tiers)
        if not self.file.read_only:
            with self.writing() as connection:
                runs.save_verdicts(connection, run, verdict_rows(card))
        return card

    def mark(self, judgment: Judgment) -> None:
        """Store a mark; or take it back, if its verdict is None."""
        with self.writing() as connection:
            recording_path(connection, judgment.recording_id)
            if judgment.end_s < judgment.start_s:
                raise StddbError("a mark must end after it starts")
            judgments.set_mark(connection, judgment)

    def watch(self, term: str, *, is_watched: bool) -> None:
        with self.writing() as connection:
            connection.execute(_WATCH if is_watched else _UNWATCH, [term])

    def reading(self, database: str) -> AbstractContextManager[Reader]:
        return nullcontext(self.reader)

    def databases(self) -> list[str]:
        return [""]

    def file_of(self, recording_id: str) -> AbstractContextManager[tuple[Self, str]]:
        return nullcontext((self, recording_id))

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

    def _transcribe(self, names: list[str], how: Transcribing, write: Writer) -> Report:
        from stddb.ingest.transcription import Transcriber

        watched = [term for (term,) in self.connection.execute(_WATCHED).fetchall()]
        writing = partial(self.writing, FREE_AFTER_ADDING)
        return Transcriber(self.reader, writing, how, write).run(names, watched)

    @contextmanager
    def _ranking(self, queries: Sequence[Query], options: SearchOptions) -> Iterator[Searcher]:
        options = options | {"among": self.chosen(chosen_recordings(options), options["where"])}
        scheduler = options["scheduler"]
        rank = (
            self._rank_here
            if scheduler is None
            else partial(rank_on_workers, scheduler, self.reader)
        )
        yield Searcher(options, rank, [])

    def _rank_here(self, requests: Sequence[Request]) -> Rankings:
        if helpers := process_pool.helper_count(self.reader, requests):
            return process_pool.rank(self.reader, requests, helpers)
        return plans.rank(self.reader, requests)

    def _define(self, connection: Connection) -> None:
        super()._define(connection)
        for name in () if has_format(connection, 3) else stored_views.COMMENTS:
            rows = stored_views.rows_sql(connection, name)
            connection.execute(f"CREATE TEMP VIEW {name} AS {rows}")

    def _answer_stage(self, function: str, rows: list[functions.Arguments]) -> list[Any]:
        return functions.answer(self.reader, function, rows)


def _writer(how: Transcribing, scheduler: str | None) -> AbstractContextManager[Writer]:
    from stddb.cluster.indexing import writer_at

    return nullcontext(write_here) if scheduler is None else writer_at(scheduler, how.choice)
