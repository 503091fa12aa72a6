"""``connect`` and the ``Database`` that it returns: all of stddb's Python surface."""

import os
import sys
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, Self, Unpack

from duckdb import DuckDBPyRelation

from stddb.audio.files import as_text
from stddb.engine import browsing, discovering, word_list
from stddb.engine import speakers as voices
from stddb.engine.answering import tell_of_hidden_hits
from stddb.engine.opening import open_engine
from stddb.engine.watching import with_watched_terms
from stddb.errors import StddbError
from stddb.exporting import destinations
from stddb.exporting.report import Player, report_html
from stddb.exporting.results import Results, as_hits
from stddb.exporting.transcripts import write_transcripts
from stddb.formats.detection import ReadingOptions
from stddb.formats.nist import read_kwlist
from stddb.formats.tables.metadata import read_metadata
from stddb.ingest.audio_files import Indexing
from stddb.ingest.report import Report
from stddb.ingest.speaker_plan import speaker_count
from stddb.ingest.speakers import Diarizing
from stddb.ingest.transcription import Transcribing, chosen_words
from stddb.models.whisper_models import full_name
from stddb.phonetics.languages import checked_language
from stddb.runtime.atomic_write import replacing
from stddb.runtime.precompile import compiling_meanwhile
from stddb.runtime.progress import log
from stddb.search.access.speakers import warn_of_unknown_speakers
from stddb.search.expression import parse_expression
from stddb.search.options import COST_RATIO, OPTIONS, SearchOptions
from stddb.search.query import Phonetic, Query, Span, Spoken, Typed
from stddb.search.udfs.among import with_guarded_among
from stddb.transcripts.windows import WhisperChoice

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
        self._engine = open_engine(path, read_only=read_only)

    @property
    def failures(self) -> list[str]:
        """If the latest result from an archive is partial: a line for each file that it lacks."""
        return list(self._engine.failures)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def close(self) -> None:
        """This is when the file gives its free space back."""
        self._engine.close()

    def sql(
        self, query: str, params: Sequence[Any] | Mapping[str, Any] | None = None
    ) -> DuckDBPyRelation:
        """Run SQL with the search functions.

        As in DuckDB, a table may be one of the caller's variables, such as a DataFrame; and a
        statement with no rows gives None.
        """
        # DuckDB looks for such variables in the frame that calls it, so the caller's are lent.
        caller, run = sys._getframe(1), self._engine.for_statement(query).sql
        call = {"_stddb_sql": partial(run, with_guarded_among(query), params=params)}
        with self._engine.running_sql():
            return eval("_stddb_sql()", caller.f_globals, {**caller.f_locals, **call})

    def search(
        self, term: str | Iterable[str], **options: Unpack[SearchOptions]
    ) -> DuckDBPyRelation:
        """Find a typed word or phrase, or each of several.

        ``colour|color`` is one term with two spellings, and a star is the rest of a word. Every
        search takes the options below; docs/reference.md has their ranges and defaults.

        Args:
        """
        return self._search(list(map(Typed, _several(term))), options)

    search.__doc__ = (search.__doc__ or "") + "".join(
        f"    {n}: {o.help}\n" for n, o in OPTIONS.items()
    )

    def find(
        self, query: str | Iterable[str], **options: Unpack[SearchOptions]
    ) -> DuckDBPyRelation:
        """Find where a query holds, such as ``harvest NEAR/10 (barley OR oats)``."""
        return self._search(list(map(parse_expression, _several(query))), options)

    def search_phones(
        self, phones: str | Iterable[str], **options: Unpack[SearchOptions]
    ) -> DuckDBPyRelation:
        """Find phones written with spaces between, or each of several such strings."""
        return self._search(list(map(Phonetic, _several(phones))), options)

    def search_audio(
        self, example: Takes | Mapping[str, Takes], **options: Unpack[SearchOptions]
    ) -> DuckDBPyRelation:
        """Find the term in a sound file or a list of takes. A dict names several queries."""
        if isinstance(example, Mapping):
            return self._search([Spoken.parse(t, name) for name, t in example.items()], options)
        return self._search([Spoken.parse(example)], options)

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
        return self._search([Spoken.parse(span | {"channel": channel})], options)

    def explain_search(
        self,
        term: str | None = None,
        *,
        example: Takes | Mapping[str, Any] | None = None,
        phones: str | None = None,
        **options: Unpack[SearchOptions],
    ) -> DuckDBPyRelation:
        """Search for one of the three, and return a row for each stage that ran."""
        if [term, example, phones].count(None) != 2:
            raise StddbError("give one of term, example and phones")
        written = Typed(term or "") if phones is None else Phonetic(phones)
        answers = self._engine.search(
            [written if example is None else Spoken.parse(example)], options
        )
        return self._engine.connection.from_arrow(answers.checked().trace.table())

    def repeats(
        self,
        top_k: int = discovering.USUAL_REPEATS,
        *,
        among: str | Iterable[str] | None = None,
        where: str | None = None,
    ) -> DuckDBPyRelation:
        """Find the terms that recur, with no query and no transcript. Each row is one place."""
        found = discovering.repeats(self._engine, top_k, self._chosen(among, where))
        return self._engine.connection.from_arrow(found)

    def key_terms(
        self,
        top_k: int = discovering.USUAL_KEY_TERMS,
        *,
        among: str | Iterable[str] | None = None,
        where: str | None = None,
    ) -> DuckDBPyRelation:
        """List the names, words and phrases that set each recording apart."""
        found = discovering.key_terms(self._engine, top_k, self._chosen(among, where))
        return self._engine.connection.from_arrow(found)

    def export_finding_aid(
        self,
        out: PathLike,
        *,
        top_k: int = discovering.USUAL_KEY_TERMS,
        among: str | Iterable[str] | None = None,
        where: str | None = None,
    ) -> None:
        """Describe the collection, with its key terms and names, in a .html or .docx file."""
        if (path := Path(out)).exists():
            raise StddbError(f"{path}: it exists, and may hold your own changes; name another")
        data = word_list.finding_aid(self._engine, self._chosen(among, where), top_k, path)
        with replacing(path) as file:
            file.write(data)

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
        speakers: int | str | None = None,
        scheduler: str | None = None,
        progress: bool = False,
    ) -> Report:
        """Index files and folders, skipping what is unchanged.

        A file that cannot be read does not stop the others: see ``failures`` in the result.
        ``speakers`` is how many each recording has, or "none" to keep no turns and no voices.
        """
        language = None if language is None else checked_language(language)
        whisper = None if whisper_model is None else str(whisper_model)
        recogniser = chosen_words(words, whisper, device, language, progress=progress)
        indexing = Indexing(
            recogniser, _model(model), _path(lexicon), lattice_density, language, progress
        )._replace(speakers=speaker_count(speakers))
        sheet = read_metadata(Path(metadata)) if metadata else None
        with compiling_meanwhile(then_waits=True):
            report = self._engine.add(list(map(Path, _several(paths))), indexing, sheet, scheduler)
        return with_watched_terms(self._engine, report)

    def transcribe(
        self,
        recording_ids: str | Iterable[str] | None = None,
        *,
        where: str | None = None,
        whisper_model: PathLike | None = None,
        language: str | None = None,
        device: str | None = None,
        audio_root: PathLike | None = None,
        scheduler: str | None = None,
        progress: bool = False,
    ) -> Report:
        """Have Whisper fill ``words`` wherever no transcript reaches. It resumes if it was stopped.

        Naming a model or a language also replaces what another wrote, unless a person corrected it.
        """
        language = None if language is None else checked_language(language)
        choice = WhisperChoice(full_name(whisper_model), device or "cpu")
        redoes = bool(whisper_model or language)
        how = Transcribing(choice, language, redoes, bool(language), progress, _path(audio_root))
        report = self._engine.transcribe(self._chosen(recording_ids, where), how, scheduler)
        return with_watched_terms(self._engine, report)

    def diarize(
        self,
        recording_ids: str | Iterable[str] | None = None,
        *,
        where: str | None = None,
        speakers: int | str | None = None,
        audio_root: PathLike | None = None,
        scheduler: str | None = None,
        progress: bool = False,
    ) -> Report:
        """Find who speaks when, where ``add`` did not, or with another number of ``speakers``."""
        how = Diarizing(speaker_count(speakers), _path(audio_root), progress)
        return self._engine.diarize(self._chosen(recording_ids, where), how, scheduler)

    def speakers(
        self, recording_ids: str | Iterable[str] | None = None, *, where: str | None = None
    ) -> DuckDBPyRelation:
        """List each recording's speakers, with a suggestion for a voice that has no name."""
        rows = voices.listing(self._engine, self._chosen(recording_ids, where))
        warn_of_unknown_speakers(self._engine.databases(), self._engine.reading)
        return self._engine.connection.from_arrow(rows)

    def rename_speaker(self, recording_id: str, speaker: str, name: str) -> None:
        """Name a speaker of one recording. If another has that name, the two are merged."""
        voices.rename(self._engine, recording_id, speaker, name)

    def assign_speaker(
        self,
        recording_id: str,
        start_s: float,
        end_s: float,
        speaker: str | None,
        *,
        channel: int | None = None,
    ) -> None:
        """Give a stretch to a speaker. None takes back what was given there."""
        span = Span.parse(Span(recording_id, start_s, end_s, channel)._asdict())
        voices.assign(self._engine, span, speaker)

    def export_turns(
        self,
        out: PathLike,
        recording_ids: str | Iterable[str] | None = None,
        *,
        where: str | None = None,
    ) -> Report:
        """Write the speakers' turns as one RTTM file."""
        return Report(
            voices.write_rttm(self._engine, self._chosen(recording_ids, where), Path(out))
        )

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
        """Import transcripts, lattices, turns and judgments. The kind of each file is detected."""
        reading = ReadingOptions(
            _several(tier), _path(symbols), frame_s, acoustic_scale, encoding, offset_s
        )
        files, ids = list(map(Path, _several(paths))), _several(recording or ())
        report = self._engine.as_file().import_files(files, reading, ids, _path(lexicon))
        return with_watched_terms(self._engine, report)

    def remove(self, recording_ids: str | Iterable[str]) -> None:
        """Forget recordings. Their files, and saved hits and judgments in them, are left."""
        self._engine.as_file().remove(list(map(as_text, _several(recording_ids))))

    def redact(
        self, recording_id: str, start_s: float, end_s: float, *, reason: str | None = None
    ) -> None:
        """Close a span: all that was made from it is deleted, and it plays as silence.

        Its last bytes leave the file when that is closed. The audio file is never changed.
        """
        span = Span.parse(Span(as_text(recording_id), start_s, end_s)._asdict())
        with self._engine.file_of(span.recording_id) as (file, plain_id):
            file.redact(span._replace(recording_id=plain_id), reason)

    def lift_redaction(
        self, recording_id: str, start_s: float, end_s: float, *, audio_root: PathLike | None = None
    ) -> Report:
        """Open the redactions that overlap a span, by hearing the recording again."""
        span = Span.parse(Span(as_text(recording_id), start_s, end_s)._asdict())
        with self._engine.file_of(span.recording_id) as (file, plain_id):
            return file.lift_redaction(span._replace(recording_id=plain_id), _path(audio_root))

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
        changes = Indexing(None, _model(model), _path(lexicon), lattice_density, progress=progress)
        return self._engine.as_file().reindex(changes, permutations)

    def check(self) -> list[str]:
        """Verify every table and shard. A line for each fault: none, if all is well."""
        return self._engine.faults()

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
        card = self._engine.as_file().evaluate(run, Path(reference), _path(terms), _several(tier))
        return self._engine.connection.from_arrow(card.table(_several(by), cost_ratio))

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
        results, report = self._engine.as_file().saved(run, _path(audio_root)), Report()
        hits = results.hits.filter(results.hits["decision"]) if confident else results.hits
        keywords = read_kwlist(Path(kwlist)) if kwlist else results.keywords
        results = replace(results, hits=hits, keywords=keywords)
        for problem in destinations.export(results, Path(out), format, padding_s):
            report._fail(problem)
        return report

    def export_transcripts(
        self,
        out: PathLike,
        recording_ids: str | Iterable[str] | None = None,
        *,
        where: str | None = None,
        format: str | None = None,
    ) -> Report:
        """Write transcripts as Word, text, SRT, WebVTT, ELAN or TextGrid, to a file or folder."""
        found = browsing.transcripts(self._engine, self._chosen(recording_ids, where))
        return Report(write_transcripts(found, Path(out), format))

    def listen(self, hits: DuckDBPyRelation, *, audio_root: PathLike | None = None) -> Player:
        """For a notebook: the hits of a search, or any rows that give places, to play and mark."""
        rows = as_hits(hits.to_arrow_table(), self._engine.locator())
        page, problems = report_html(
            Results(self._engine.reading, "Hits", rows, None, _path(audio_root))
        )
        for problem in problems:
            log.warning("%s", problem)
        return Player(page)

    def info(self) -> dict[str, Any]:
        """What the database holds, and the settings of its layers."""
        return self._engine.summary()

    def _chosen(self, ids: str | Iterable[str] | None, where: str | None) -> Collection[str] | None:
        among = None if ids is None else {*map(as_text, _several(ids))}
        if among:
            self._engine.check_known(among)
        return self._engine.chosen(among, where)

    def _search(self, queries: list[Query], options: SearchOptions) -> DuckDBPyRelation:
        answers = self._engine.search(queries, options).checked()
        tell_of_hidden_hits(answers.hidden)
        if answers.options["save"] is not None and queries:
            self._engine.as_file().save(answers)
        return self._engine.connection.from_arrow(answers.hits)


def _several(value: Any) -> list[Any]:
    return [value] if isinstance(value, str | os.PathLike) else list(value)


def _path(value: PathLike | None) -> Path | None:
    return None if value is None else Path(value)


def _model(value: PathLike | None) -> str | Path | None:
    """Only a plain string can be the name of a model, or ``none``."""
    return value if isinstance(value, str) else _path(value)
