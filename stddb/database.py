"""``connect`` and the ``Database`` that it returns: all of stddb's Python surface."""

import os
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import asdict
from pathlib import Path
from typing import Any, Self

import duckdb
import pyarrow as pa
from duckdb import DuckDBPyRelation

from stddb.audio.files import as_text
from stddb.errors import StddbError, first_line
from stddb.evaluation.saved_run import score_run, verdict_rows
from stddb.evaluation.scorecard import Scorecard
from stddb.exporting import writing
from stddb.exporting.report import Player, report_html
from stddb.exporting.results import Results, as_hits
from stddb.formats.nist import KeywordList, read_kwlist
from stddb.formats.recognised import ReadingOptions
from stddb.ingest import adding, importing, upkeep
from stddb.ingest.report import Report
from stddb.ingest.transcribing import choose_recogniser
from stddb.progress import log
from stddb.scoring.metrics import COST_RATIO
from stddb.search import functions, searcher
from stddb.search.queries import Options, Phonetic, Query, Spoken, Typed
from stddb.store import recordings, runs
from stddb.store.connection import open_file
from stddb.store.reader import Reader
from stddb.store.summary import summary

PathLike = str | os.PathLike[str]
Takes = PathLike | Sequence[PathLike]


def connect(path: PathLike, *, read_only: bool = False) -> "Database":
    """Open a database, making it if need be. Any number of programs may hold one read-only."""
    return Database(path, read_only=read_only)


class Database:
    """One corpus. Bad input raises ``StddbError``.

    The searches return DuckDB relations, and take the options listed in docs/reference.md.
    """

    def __init__(self, path: PathLike, *, read_only: bool = False) -> None:
        self._path, self._read_only = Path(path), read_only
        self._connection = open_file(self._path, read_only=read_only)
        self._reader = Reader(self._connection)
        self._functions = functions.register(self._connection, self._reader)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def close(self) -> None:
        self._reader.close()
        while self._functions:
            with suppress(duckdb.Error):  # the user may have left a transaction broken
                self._connection.remove_function(self._functions.pop())
        self._connection.close()

    def sql(
        self, query: str, params: Sequence[Any] | Mapping[str, Any] | None = None
    ) -> DuckDBPyRelation:
        """Run SQL with the search functions. As in DuckDB, a statement with no rows gives None."""
        return self._connection.sql(query, params=params)

    def search(self, term: str | Iterable[str], **options: Any) -> DuckDBPyRelation:
        """Find a typed word or phrase, or each of several."""
        return self._search(list(map(Typed, _several(term))), **options)

    def search_phones(self, phones: str | Iterable[str], **options: Any) -> DuckDBPyRelation:
        """Find phones written with spaces between, or each of several such strings."""
        return self._search(list(map(Phonetic, _several(phones))), **options)

    def search_audio(
        self, example: Takes | Mapping[str, Takes], **options: Any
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
        **options: Any,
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
        progress: bool = False,
    ) -> Report:
        """Index files and folders, skipping what is unchanged.

        A file that cannot be read does not stop the others: see ``failures`` in the result.
        """
        return adding.add(
            self._writer(),
            list(map(Path, _several(paths))),
            metadata=_path(metadata),
            recogniser=choose_recogniser(
                words, None if whisper_model is None else str(whisper_model)
            ),
            model=_model(model),
            lexicon=_path(lexicon),
            lattice_density=lattice_density,
            progress=progress,
        )

    def import_files(
        self,
        paths: PathLike | Iterable[PathLike],
        *,
        recording: str | None = None,
        tier: str | Iterable[str] = (),
        lexicon: PathLike | None = None,
        symbols: PathLike | None = None,
        frame_s: float = 0.01,
        acoustic_scale: float | None = None,
    ) -> Report:
        """Import transcripts, lattices and judgments. The kind of each file is detected."""
        return importing.import_files(
            self._writer(),
            self._reader.corpus(),
            list(map(Path, _several(paths))),
            ReadingOptions(_several(tier), _path(symbols), frame_s, acoustic_scale),
            recording=recording,
            lexicon=_path(lexicon),
        )

    def remove(self, recording_ids: str | Iterable[str]) -> None:
        """Forget recordings. Their files, and saved hits and judgments in them, are left."""
        upkeep.remove(self._writer(), list(map(as_text, _several(recording_ids))))

    def reindex(
        self,
        *,
        model: PathLike | None = None,
        lexicon: PathLike | None = None,
        permutations: int | None = None,
        lattice_density: float | None = None,
        progress: bool = False,
    ) -> Report:
        """Rebuild the indexes from what is stored. With a ``model``, hear all the audio again."""
        return upkeep.reindex(
            self._writer(),
            model=_model(model),
            lexicon=_path(lexicon),
            permutations=permutations,
            lattice_density=lattice_density,
            progress=progress,
        )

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
        return self._connection.from_arrow(card.table(_several(by), cost_ratio))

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
        saved, report = runs.read_run(self._connection, run), Report()
        hits = saved.hits.filter(saved.hits["decision"]) if confident else saved.hits
        keywords = read_kwlist(Path(kwlist)) if kwlist else saved.keywords
        results = Results(self._connection, run, hits, keywords, _path(audio_root))
        for problem in writing.export(results, Path(out), format, padding_s):
            report._fail(problem)
        return report

    def listen(self, hits: DuckDBPyRelation, *, audio_root: PathLike | None = None) -> Player:
        """For a notebook: the hits of a search, or any rows that give places, to play and mark."""
        rows = as_hits(hits.to_arrow_table())
        page, problems = report_html(
            Results(self._connection, "Hits", rows, None, _path(audio_root))
        )
        for problem in problems:
            log.warning("%s", problem)
        return Player(page)

    def info(self) -> dict[str, Any]:
        """What the database holds, and the settings of its layers."""
        return summary(self._connection)

    def _score(
        self, run: str, reference: Path, terms: Path | None, tiers: Sequence[str]
    ) -> Scorecard:
        card = score_run(self._connection, self._reader.corpus(), run, reference, terms, tiers)
        if not self._read_only:
            runs.save_verdicts(self._connection, run, verdict_rows(card))
        return card

    def _writer(self) -> duckdb.DuckDBPyConnection:
        if self._read_only:
            raise StddbError(f"{self._path}: it was opened read-only")
        return self._connection

    def _search(
        self,
        queries: list[Query],
        *,
        where: str | None = None,
        save: str | None = None,
        **given: Any,
    ) -> DuckDBPyRelation:
        hits, problems = self._try_search(queries, where, save, given, keep_going=False)
        if problems:
            raise problems[0]
        return self._connection.from_arrow(hits)

    def _try_search(
        self,
        queries: list[Query],
        where: str | None,
        save: str | None,
        given: Mapping[str, Any],
        *,
        keep_going: bool,
        keywords: KeywordList | None = None,
    ) -> tuple[pa.Table, list[StddbError]]:
        """With ``keep_going``, the run is saved even if some of its queries were faulty."""
        if save is not None:
            runs.check_unused(self._writer(), save)
        options = Options.parse({**given, "among": self._among(given.get("among"), where)})
        answers = searcher.search(self._reader, [(query, options) for query in queries])
        problems = [answer for answer in answers if isinstance(answer, StddbError)]
        found = [(q, a) for q, a in zip(queries, answers, strict=True) if isinstance(a, pa.Table)]
        hits = pa.concat_tables([searcher.HIT_SCHEMA.empty_table(), *(table for _, table in found)])
        if save is not None and found and (keep_going or not problems):
            run = runs.Run([query.name for query, _ in found], asdict(options), hits, keywords)
            runs.save_run(self._writer(), save, run)
        return hits, problems

    def _among(self, among: Any, where: str | None) -> Any:
        if isinstance(among, DuckDBPyRelation):
            among = [row[0] for row in among.fetchall()]
        if where is None:
            return among
        chosen = self._select(where)
        if not chosen:
            log.warning("no recording satisfies %s", where)
        return chosen if among is None else set(chosen).intersection(_several(among))

    def _select(self, where: str) -> list[str]:
        try:
            return recordings.select_recordings(self._connection, where)
        except duckdb.Error as error:
            raise StddbError(f"where {where!r}: {first_line(error)}") from error


def _several(value: Any) -> list[Any]:
    return [value] if isinstance(value, str | os.PathLike) else list(value)


def _path(value: PathLike | None) -> Path | None:
    return None if value is None else Path(value)


def _model(value: PathLike | None) -> str | Path | None:
    """Only a plain string can be one of the names ``english`` and ``none``."""
    return value if isinstance(value, str) else _path(value)
