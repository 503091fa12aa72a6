"""``connect`` and the ``Database`` that it returns: all of stddb's Python surface."""

import os
import sys
from collections.abc import Iterable, Mapping, Sequence
from contextlib import nullcontext
from functools import partial
from pathlib import Path
from typing import Any, Self, Unpack

from duckdb import DuckDBPyRelation

from stddb import archive_writing, request
from stddb.audio.files import as_text
from stddb.cluster.indexing import extractor_at
from stddb.evaluation.saved_run import score_run, verdict_rows
from stddb.evaluation.scorecard import Scorecard
from stddb.exporting import destinations
from stddb.exporting.report import Player, report_html
from stddb.exporting.results import Results, as_hits
from stddb.formats.detection import ReadingOptions
from stddb.formats.nist import read_kwlist
from stddb.formats.tables.metadata import read_metadata
from stddb.handle import Handle
from stddb.ingest import audio_files, imports, upkeep
from stddb.ingest.asr import choose_recogniser
from stddb.ingest.metadata import describe_recordings
from stddb.ingest.report import Report
from stddb.open_archive import OpenArchive
from stddb.open_database import FREE_AFTER_ADDING, FREE_AFTER_UPKEEP, OpenDatabase
from stddb.phonetics.languages import checked_language
from stddb.progress import log
from stddb.scoring.metrics import COST_RATIO
from stddb.search.queries import Phonetic, Query, Spoken, Typed
from stddb.search.udfs.among import with_guarded_among
from stddb.search_options import SearchOptions
from stddb.store import runs

PathLike = str | os.PathLike[str]
Takes = PathLike | Sequence[PathLike]


def connect(path: PathLike, *, read_only: bool = False) -> "Database":
    """Open a database, making it if need be. Any number of programs may hold one read-only.

    A folder of databases opens as an archive, which is searched as one.
    """
    return Database(path, read_only=read_only)


class Database:
    """One corpus. Bad input raises ``StddbError``.

    The searches return DuckDB relations, and take the options that ``search`` lists. Threads
    may share a ``Database``; each has its own transactions, temporary tables and relations.
    """

    def __init__(self, path: PathLike, *, read_only: bool = False) -> None:
        self._source = request.opened(path, read_only=read_only)

    @classmethod
    def _of(cls, source: Handle) -> Self:
        (database := cls.__new__(cls))._source = source
        return database

    @property
    def _handle(self) -> OpenDatabase:
        return request.as_file(self._source)

    @property
    def failures(self) -> list[str]:
        """If the latest result from an archive is partial: a line for each file that it lacks."""
        return list(self._source.failures)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def close(self) -> None:
        """This is when the file gives its free space back."""
        self._source.close()

    def sql(
        self, query: str, params: Sequence[Any] | Mapping[str, Any] | None = None
    ) -> DuckDBPyRelation:
        """Run SQL with the search functions.

        As in DuckDB, a table may be one of the caller's variables, such as a DataFrame; and a
        statement with no rows gives None.
        """
        # DuckDB looks for such variables in the frame that calls it, so the caller's are lent.
        caller, run = sys._getframe(1), self._source.for_sql().sql
        call = {"_stddb_sql": partial(run, with_guarded_among(query), params=params)}
        with self._source.running_sql():
            return eval("_stddb_sql()", caller.f_globals, {**caller.f_locals, **call})

    def search(
        self, term: str | Iterable[str], **options: Unpack[SearchOptions]
    ) -> DuckDBPyRelation:
        """Find a typed word or phrase, or each of several.

        ``colour|color`` is one term with two spellings, and ``harvest*`` takes any ending. Every
        search takes the options below; docs/reference.md has their ranges and defaults.

        Args:
            method: "auto", or one of "suffix", "lattice", "words", "rails" and "dtw" alone.
            language: a hint for reading the term, such as "es".
            rerank: learn from the best hits and from ``judgments``; on for "auto".
            top_k: hits for each query; 20.
            among: the ids of the recordings to search.
            where: the same, as a SQL condition on ``recordings``.
            threshold: the score that makes ``decision`` true.
            cost_ratio: of a false alarm to a miss, for the usual threshold.
            max_cost: "suffix": the most edit cost a phone.
            exhaustive: "lattice": align every lattice, however many.
            features: score a spoken query by one kind of frame alone.
            beam: "rails": neighbours read in each sorted table.
            permutations: "rails": how many of those tables to read.
            min_similarity: "rails": at which two frames match.
            min_density: "rails": the share of a line's frames that must match.
            save: a new name under which to keep the hits in ``detections``.
            scheduler: the address of a Dask scheduler to share the queries out.
        """
        return self._search(list(map(Typed, _several(term))), **options)

    def search_phones(
        self, phones: str | Iterable[str], **options: Unpack[SearchOptions]
    ) -> DuckDBPyRelation:
        """Find phones written with spaces between, or each of several such strings."""
        return self._search(list(map(Phonetic, _several(phones))), **options)

    def search_audio(
        self, example: Takes | Mapping[str, Takes], **options: Unpack[SearchOptions]
    ) -> DuckDBPyRelation:
        """Find the term in a sound file or a list of takes. A dict names several queries."""
        if isinstance(example, Mapping):
            return self._search([Spoken.parse(t, name) for name, t in example.items()], **options)
        return self._search([Spoken.parse(example)], **options)

    def search_like(
        self,
        recording_id: str,
        start_s: float,
        end_s: float,
        *,
        channel: int | None = None,
        **options: Unpack[SearchOptions],
    ) -> DuckDBPyRelation:
        """Find what is said in a span of the corpus. The span itself is among the hits."""
        span = {"recording_id": recording_id, "start_s": start_s, "end_s": end_s}
        return self._search([Spoken.parse(span | {"channel": channel})], **options)

    def add(
        self,
        paths: PathLike | Iterable[PathLike],
        *,
        metadata: PathLike | None = None,
        words: str = "none",
        whisper_model: PathLike | None = None,
        model: PathLike | None = None,
        lexicon: PathLike | None = None,
        lattice_density: float | None = None,
        language: str | None = None,
        device: str | None = None,
        scheduler: str | None = None,
        progress: bool = False,
    ) -> Report:
        """Index files and folders, skipping what is unchanged.

        A file that cannot be read does not stop the others: see ``failures`` in the result.
        """
        language = None if language is None else checked_language(language)
        whisper = None if whisper_model is None else str(whisper_model)
        recogniser = choose_recogniser(words, whisper, device, language)
        indexing = audio_files.Indexing(
            recogniser, _model(model), _path(lexicon), lattice_density, language
        )
        files = list(map(Path, _several(paths)))
        sheet = read_metadata(Path(metadata)) if metadata else None
        if isinstance(source := self._source, OpenArchive):
            return archive_writing.add(source, files, sheet, indexing, scheduler, progress=progress)
        workers = nullcontext() if scheduler is None else extractor_at(scheduler, recogniser)
        with self._handle.writing(FREE_AFTER_ADDING) as connection, workers as extract:
            report = audio_files.add(connection, files, indexing, sheet, extract, progress=progress)
            if sheet:
                describe_recordings(connection, sheet, report._fail)
        return report

    def import_files(
        self,
        paths: PathLike | Iterable[PathLike],
        *,
        recording: str | Iterable[str] | None = None,
        tier: str | Iterable[str] = (),
        lexicon: PathLike | None = None,
        symbols: PathLike | None = None,
        frame_s: float = 0.01,
        acoustic_scale: float | None = None,
        encoding: str | None = None,
        offset_s: float = 0.0,
    ) -> Report:
        """Import transcripts, lattices and judgments. The kind of each file is detected."""
        with self._handle.writing() as connection:
            return imports.import_files(
                connection,
                self._handle.reader.corpus(),
                list(map(Path, _several(paths))),
                ReadingOptions(
                    _several(tier), _path(symbols), frame_s, acoustic_scale, encoding, offset_s
                ),
                given_ids=_several(recording or ()),
                lexicon=_path(lexicon),
                database=self._handle.name,
            )

    def remove(self, recording_ids: str | Iterable[str]) -> None:
        """Forget recordings. Their files, and saved hits and judgments in them, are left."""
        with self._handle.writing(FREE_AFTER_UPKEEP) as connection:
            upkeep.remove(connection, list(map(as_text, _several(recording_ids))))

    def reindex(
        self,
        *,
        model: PathLike | None = None,
        lexicon: PathLike | None = None,
        permutations: int | None = None,
        lattice_density: float | None = None,
        progress: bool = False,
    ) -> Report:
        """Rebuild and mend the indexes. With a ``model``, hear all the audio again."""
        with self._handle.writing(FREE_AFTER_UPKEEP) as connection:
            return upkeep.reindex(
                connection,
                model=_model(model),
                lexicon=_path(lexicon),
                permutations=permutations,
                lattice_density=lattice_density,
                progress=progress,
            )

    def check(self) -> list[str]:
        """Verify every table and shard. A line for each fault: none, if all is well."""
        return self._source.faults()

    def evaluate(
        self,
        run: str,
        reference: PathLike,
        *,
        terms: PathLike | None = None,
        by: str | Iterable[str] = (),
        tier: str | Iterable[str] = (),
        cost_ratio: float = COST_RATIO,
    ) -> DuckDBPyRelation:
        """Score a saved run against a timed transcript: a row for all, then one for each group.

        Unless the database is read-only, each hit's verdict goes to the table ``verdicts``.
        """
        card = self._score(run, Path(reference), _path(terms), _several(tier))
        return self._handle.connection.from_arrow(card.table(_several(by), cost_ratio))

    def export(
        self,
        out: PathLike,
        *,
        run: str,
        format: str | None = None,
        confident: bool = False,
        padding_s: float | None = None,
        audio_root: PathLike | None = None,
        kwlist: PathLike | None = None,
    ) -> Report:
        """Write a saved run. Sound that cannot be had is among the ``failures`` of the result."""
        saved, report = runs.read_run(self._handle.connection, run), Report()
        hits = saved.hits.filter(saved.hits["decision"]) if confident else saved.hits
        keywords = read_kwlist(Path(kwlist)) if kwlist else saved.keywords
        results = Results(self._handle.reading, run, hits, keywords, _path(audio_root))
        for problem in destinations.export(results, Path(out), format, padding_s):
            report._fail(problem)
        return report

    def listen(self, hits: DuckDBPyRelation, *, audio_root: PathLike | None = None) -> Player:
        """For a notebook: the hits of a search, or any rows that give places, to play and mark."""
        rows = as_hits(hits.to_arrow_table(), self._source.locator())
        page, problems = report_html(
            Results(self._source.reading, "Hits", rows, None, _path(audio_root))
        )
        for problem in problems:
            log.warning("%s", problem)
        return Player(page)

    def info(self) -> dict[str, Any]:
        """What the database holds, and the settings of its layers."""
        return self._source.summary()

    def _score(
        self, run: str, reference: Path, terms: Path | None, tiers: Sequence[str]
    ) -> Scorecard:
        handle = self._handle
        card = score_run(handle.connection, handle.reader.corpus(), run, reference, terms, tiers)
        if not handle.file.read_only:
            with handle.writing() as connection:
                runs.save_verdicts(connection, run, verdict_rows(card))
        return card

    def _search(
        self,
        queries: list[Query],
        *,
        where: str | None = None,
        save: str | None = None,
        scheduler: str | None = None,
        **given: Any,
    ) -> DuckDBPyRelation:
        if save is not None:
            with self._handle.writing() as connection:
                runs.check_unused(connection, save)
        answers = request.ask(self._source, queries, given, where, scheduler)
        if answers.problems:
            raise answers.problems[0]
        if save is not None and queries:
            request.save(self._handle, save, answers)
        return self._source.connection.from_arrow(answers.hits)


def _several(value: Any) -> list[Any]:
    return [value] if isinstance(value, str | os.PathLike) else list(value)


def _path(value: PathLike | None) -> Path | None:
    return None if value is None else Path(value)


def _model(value: PathLike | None) -> str | Path | None:
    """Only a plain string can be the name of a model, or ``none``."""
    return value if isinstance(value, str) else _path(value)
