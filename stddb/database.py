"""``connect`` and the ``Database`` that it returns: all of stddb's Python surface."""

import os
import sys
from collections.abc import Collection, Iterable, Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any, Self, Unpack

from duckdb import DuckDBPyRelation

from stddb.audio.files import as_text
from stddb.engine import (
    adding,
    browsing,
    discovering,
    editing,
    importing,
    quoting,
    respelling,
    roles,
    runs,
    sharing,
    upkeep,
)
from stddb.engine import speakers as voices
from stddb.engine.answering import tell_of_hidden_hits
from stddb.engine.opening import open_engine
from stddb.errors import StddbError
from stddb.exporting.report import Player, report_html
from stddb.exporting.results import Results, as_hits
from stddb.exporting.transcripts import write_transcripts
from stddb.formats.detection import ReadingOptions
from stddb.layers.places import Span
from stddb.models import catalogue
from stddb.runtime.atomic_write import refuse_existing, replacing
from stddb.runtime.progress import log
from stddb.runtime.report import Report
from stddb.search.expression import parse_expression
from stddb.search.options import COST_RATIO, OPTIONS, SearchOptions
from stddb.search.query import Phonetic, Query, Spoken, Topic, Typed
from stddb.search.udfs.among import with_guarded_among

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
        """Close it. The file then gives back its free space, and what was deleted leaves it."""
        self._engine.close()

    def sql(
        self, query: str, params: Sequence[Any] | Mapping[str, Any] | None = None
    ) -> DuckDBPyRelation:
        """Run SQL with the search functions.

        As in DuckDB, a table may be one of the caller's variables, such as a DataFrame; and a
        statement with no rows gives None.
        """
        # DuckDB looks for such variables in the frame that calls it, so the caller's are lent.
        caller = sys._getframe(1)
        run = self._engine.for_statement(query).sql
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

    def search_topic(
        self, text: str | Iterable[str], **options: Unpack[SearchOptions]
    ) -> DuckDBPyRelation:
        """Find the passages that speak of a topic, in any words. Their scores only rank."""
        return self._search(list(map(Topic.parse, _several(text))), options)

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
        names: PathLike | None = None,
        overwrite: bool = False,
    ) -> None:
        """Describe the collection, with its key terms and names, in a .html or .docx file.

        ``names`` is a list for its index, besides the watch list and the lexicon.
        """
        from stddb.engine.describing import finding_aid
        from stddb.formats.tables.terms import read_terms

        refuse_existing([Path(out)], overwrite=overwrite)
        listed = read_terms(Path(names)) if names else []
        data = finding_aid(self._engine, self._chosen(among, where), top_k, Path(out), listed)
        with replacing(Path(out)) as file:
            file.write(data)

    def add(
        self,
        paths: PathLike | Iterable[PathLike],
        *,
        metadata: PathLike | None = None,
        words: str | None = None,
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
        """Index files and folders, skipping what is unchanged, and then transcribe them.

        A file that cannot be read does not stop the others: see ``failures`` in the result.
        ``words`` is "auto" (the default), "parakeet", "whisper", "sphinx" or "none".
        ``speakers`` is how many each recording has, or "none" to keep no turns and no voices.
        """
        asked = words or catalogue.ADDED_WORDS, _model(whisper_model), language, device
        how = adding.transcribing(*asked, progress=progress)
        return adding.add(
            self._engine,
            list(map(Path, _several(paths))),
            metadata=_path(metadata or None),
            words=how,
            model=_model(model),
            lexicon=_path(lexicon),
            lattice_density=lattice_density,
            language=language,
            speakers=speakers,
            scheduler=scheduler,
            progress=progress,
        )

    def transcribe(
        self,
        recording_ids: str | Iterable[str] | None = None,
        *,
        where: str | None = None,
        words: str = "auto",
        whisper_model: PathLike | None = None,
        language: str | None = None,
        device: str | None = None,
        audio_root: PathLike | None = None,
        scheduler: str | None = None,
        progress: bool = False,
    ) -> Report:
        """Fill ``words`` wherever no transcript reaches. It resumes if it was stopped.

        Naming a model or a language also replaces what another wrote. Corrections stay.
        """
        asked = words, _model(whisper_model), language, device, _path(audio_root)
        how = adding.transcribing(*asked, progress=progress)
        return adding.transcribe(self._engine, self._chosen(recording_ids, where), how, scheduler)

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
        asked = self._chosen(recording_ids, where), speakers, _path(audio_root), scheduler
        return adding.diarize(self._engine, *asked, progress=progress)

    def speakers(
        self, recording_ids: str | Iterable[str] | None = None, *, where: str | None = None
    ) -> DuckDBPyRelation:
        """List each recording's speakers, with a suggestion for a voice that has no name."""
        rows = voices.listing(self._engine, self._chosen(recording_ids, where))
        voices.warn_of_unknown(self._engine)
        return self._engine.connection.from_arrow(rows)

    def rename_speaker(self, recording_id: str, speaker: str, name: str) -> None:
        """Name a speaker of one recording. If another has that name, the two are merged."""
        editing.rename_speaker(self._engine, as_text(recording_id), speaker, name)

    def name_role(
        self,
        name: str,
        recording_ids: str | Iterable[str] | None = None,
        *,
        who: str = "asks",
        where: str | None = None,
    ) -> Report:
        """Give one name, in many recordings, to the unnamed speaker who "asks", "talks" or "opens".

        Recordings where that is not clear are left alone, and are ``unchanged`` in the result.
        """
        return roles.name_role(self._engine, self._chosen(recording_ids, where), name, who)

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
        span = Span.checked(recording_id, start_s, end_s, channel)
        editing.assign_speaker(self._engine, span, speaker)

    def correct(
        self,
        recording_id: str,
        start_s: float,
        end_s: float,
        text: str,
        *,
        channel: int | None = None,
    ) -> None:
        """Put your own words in place of those of a span. An empty text deletes them."""
        editing.correct(self._engine, Span.checked(recording_id, start_s, end_s, channel), text)

    def respell(self, columns: str | Iterable[str] = ()) -> int:
        """Spell the names of the watch list and the lexicon your way, wherever they are likely.

        Those ``columns`` of the metadata hold names too, from now on. The result is the number of
        places, which the view ``respellings`` lists.
        """
        return respelling.respell(self._engine, _several(columns))

    def undo_respelling(self) -> int:
        """Take back all the respellings, and make none until ``respell`` is called again."""
        return respelling.undo(self._engine)

    def undo(self, recording_id: str | None = None, *, audio_root: PathLike | None = None) -> str:
        """Take back the latest edit, of one recording or of any, and say what it was."""
        return editing.undo(self._engine, recording_id and as_text(recording_id), _path(audio_root))

    def redo(self, recording_id: str | None = None, *, audio_root: PathLike | None = None) -> str:
        """Make again the edit that was undone last, and say what it was."""
        return editing.redo(self._engine, recording_id and as_text(recording_id), _path(audio_root))

    def forget_word(self, word: str) -> None:
        """Take back a word that was kept with a pronunciation."""
        editing.forget_word(self._engine, word)

    def export_turns(
        self,
        out: PathLike,
        recording_ids: str | Iterable[str] | None = None,
        *,
        where: str | None = None,
        overwrite: bool = False,
    ) -> Report:
        """Write the speakers' turns as one RTTM file."""
        refuse_existing([Path(out)], overwrite=overwrite)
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
        files = list(map(Path, _several(paths)))
        ids = _several(recording or ())
        return importing.import_files(self._engine, files, reading, ids, _path(lexicon))

    def remove(self, recording_ids: str | Iterable[str]) -> None:
        """Forget recordings. Their files, and saved hits and judgments in them, are left."""
        names = list(map(as_text, _several(recording_ids)))
        work = upkeep.work_in(self._engine, names)
        upkeep.remove(self._engine, names)
        if work:
            log.warning("people's work went with the removal: %s", work)

    def redact(
        self, recording_id: str, start_s: float, end_s: float, reason: str | None = None
    ) -> None:
        """Close a span: all that was made from it is deleted, and it plays as silence.

        Its last bytes leave the file when that is closed. The audio file is never changed.
        """
        editing.redact(self._engine, [Span.checked(recording_id, start_s, end_s)], reason)

    def redact_run(self, run: str, reason: str | None = None) -> int:
        """Close the hits of a saved search that are likely or marked right. Return how many."""
        return sharing.redact_run(self._engine, run, reason)

    def lift_redaction(
        self, recording_id: str, start_s: float, end_s: float, *, audio_root: PathLike | None = None
    ) -> Report:
        """Open what is redacted within a span, by hearing the recording again."""
        span = Span.checked(recording_id, start_s, end_s)
        return editing.lift(self._engine, span, _path(audio_root))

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
        changes = _model(model), _path(lexicon), permutations, lattice_density
        return upkeep.reindex(self._engine, *changes, progress=progress)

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
        card = runs.evaluate(self._engine, run, Path(reference), _path(terms), _several(tier))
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
        add_to: PathLike | None = None,
        overwrite: bool = False,
    ) -> Report:
        """Write a saved run. Sound that cannot be had is among the ``failures`` of the result.

        With ``add_to``, an ELAN or Praat file, ``out`` is a copy of that with the hits as tiers.
        """
        return runs.export(
            self._engine,
            run,
            Path(out),
            format,
            confident=confident,
            padding_s=padding_s,
            audio_root=_path(audio_root),
            kwlist=_path(kwlist or None),
            add_to=_path(add_to),
            overwrite=overwrite,
        )

    def export_transcripts(
        self,
        out: PathLike,
        recording_ids: str | Iterable[str] | None = None,
        *,
        where: str | None = None,
        format: str | None = None,
        overwrite: bool = False,
    ) -> Report:
        """Write transcripts as Word, text, SRT, WebVTT, ELAN or TextGrid, to a file or folder."""
        found = browsing.transcripts(self._engine, self._chosen(recording_ids, where))
        return Report(write_transcripts(found, Path(out), format, overwrite=overwrite))

    def keep_quotation(
        self,
        recording_id: str,
        start_s: float,
        end_s: float,
        tags: str | Iterable[str] | None = None,
        note: str | None = None,
        *,
        channel: int | None = None,
    ) -> None:
        """Keep a span in the table ``quotations``; or change the tags or the note of one there."""
        span = Span.checked(recording_id, start_s, end_s, channel)
        quoting.keep(self._engine, span, None if tags is None else _several(tags), note)

    def export_quotations(
        self,
        out: PathLike,
        recording_ids: str | Iterable[str] | None = None,
        *,
        tag: str | Iterable[str] = (),
        where: str | None = None,
        format: str | None = None,
        audio_root: PathLike | None = None,
        overwrite: bool = False,
    ) -> Report:
        """Write the quotations for Word, as a workbook, as clips, or as a REFI-QDA project."""
        asked = self._chosen(recording_ids, where), _several(tag), Path(out), format
        return quoting.export(self._engine, *asked, _path(audio_root), overwrite=overwrite)

    def export_sound(
        self,
        folder: PathLike,
        recording_ids: str | Iterable[str] | None = None,
        *,
        where: str | None = None,
        format: str | None = None,
        audio_root: PathLike | None = None,
        overwrite: bool = False,
    ) -> Report:
        """Write whole recordings as FLAC or WAV, with their closed spans silent and no tags."""
        asked = self._chosen(recording_ids, where), Path(folder), format, _path(audio_root)
        return sharing.export_sound(self._engine, *asked, overwrite=overwrite)

    def listen(self, hits: DuckDBPyRelation, *, audio_root: PathLike | None = None) -> Player:
        """Return a notebook's player for the hits of a search, or any rows that give places."""
        rows = as_hits(hits.to_arrow_table(), self._engine.locator())
        page, problems = report_html(
            Results(self._engine.reading, "Hits", rows, None, _path(audio_root))
        )
        for problem in problems:
            log.warning("%s", problem)
        return Player(page)

    def info(self) -> dict[str, Any]:
        """Return what the database holds, and the settings of its layers."""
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
            runs.save_answers(self._engine, answers)
        return self._engine.connection.from_arrow(answers.hits)


def _several(value: Any) -> list[Any]:
    return [value] if isinstance(value, str | os.PathLike) else list(value)


def _path(value: PathLike | None) -> Path | None:
    return None if value is None else Path(value)


def _model(value: PathLike | None) -> str | Path | None:
    """Return a model's name or folder.

    Only a plain string can be the name of a model, or ``none``.
    """
    return value if isinstance(value, str) else _path(value)
