"""Add audio, and have it transcribed or diarized. Each database has its own writer."""

from collections.abc import Callable, Collection, Iterable, Iterator
from contextlib import AbstractContextManager, ExitStack, closing, nullcontext, suppress
from functools import partial
from pathlib import Path
from typing import NamedTuple

from stddb.archive.members import blamed
from stddb.asr.protocol import RecognizerChoice
from stddb.audio.files import AudioPath
from stddb.cluster.indexing import extractor_at, runner_at
from stddb.engine import respelling
from stddb.engine.archive import ArchiveEngine
from stddb.engine.base import Engine
from stddb.engine.files import Chosen, opened_file
from stddb.engine.watching import with_watched_terms
from stddb.errors import InUseError, StddbError
from stddb.formats.tables.metadata import Metadata, read_metadata
from stddb.ingest import audio_files, speakers
from stddb.ingest.audio_files import Indexing
from stddb.ingest.extraction import Extractor
from stddb.ingest.file_plan import find_audio_paths, without_removed
from stddb.ingest.metadata import matched_rows, write_rows
from stddb.ingest.speaker_plan import speaker_count
from stddb.ingest.succession import read_predecessors
from stddb.ingest.transcription import Transcriber, Transcribing
from stddb.layers.model import Model
from stddb.layers.model_choice import NO_MODEL, ModelChoice, load_model
from stddb.models.catalogue import AUTO, NO_WORDS, RECOGNIZERS, preferred_sources
from stddb.phonetics.languages import checked_language
from stddb.runtime.precompile import compiling_meanwhile
from stddb.runtime.progress import Messages, Progress, counted, log
from stddb.runtime.report import Report
from stddb.store.connection import delete_database
from stddb.store.open_file import OpenFile
from stddb.store.recordings import read_recordings, read_removed
from stddb.store.settings import read_settings
from stddb.store.vacuum import FREE_AFTER_ADDING, FREE_AFTER_UPKEEP
from stddb.transcripts.listener import Runner, run_here


class _Part(NamedTuple):
    path: Path  # of a member of an archive
    files: list[AudioPath]


def transcribing(
    words: str,
    whisper_model: str | Path | None = None,
    language: str | None = None,
    device: str | None = None,
    audio_root: Path | None = None,
    *,
    progress: bool = False,
) -> Transcribing | None:
    """Check how words were asked for. Naming a model or a language replaces another's words."""
    language = None if language is None else checked_language(language)
    if words not in (AUTO, NO_WORDS, *RECOGNIZERS):
        names = ", ".join([AUTO, *RECOGNIZERS, NO_WORDS])
        raise StddbError(f"words must be one of {names}, not {words!r}")
    if whisper_model or device:
        if words not in (AUTO, "whisper"):
            flag = "--device" if device else "--whisper-model"
            raise StddbError(f"{flag} goes with --words whisper")
        words = "whisper"
    if words == NO_WORDS:
        return None
    sources = preferred_sources() if words == AUTO else [words]
    choices = [RecognizerChoice.named(source, whisper_model, device) for source in sources]
    if language and words not in (AUTO, "whisper") and not choices[0].recognizer().knows(language):
        cause = (
            "knows only English" if choices[0].recognizer().only_language else "does not know it"
        )
        raise StddbError(f"--language {language}: {choices[0].title} {cause}; choose other --words")
    if language and choices[0].recognizer().only_language not in (None, language):
        raise StddbError(f"{whisper_model} knows only English; choose another --whisper-model")
    return Transcribing(choices, language, bool(whisper_model or language), progress, audio_root)


def in_background(
    choice: RecognizerChoice, audio_root: Path | None, urgent: Callable[[], str | None]
) -> Transcribing:
    """Return how the page transcribes: it fetches no model, and replaces no text."""
    choices = [choice]
    if choice.source == preferred_sources()[0]:
        choices = list(map(RecognizerChoice.named, preferred_sources()))
    how = Transcribing(choices, progress=True, audio_root=audio_root, urgent=urgent)
    return how._replace(may_fetch=False, only_fills=True)


def add(
    engine: Engine,
    paths: list[Path],
    *,
    metadata: Path | None = None,
    words: Transcribing | None = None,
    model: ModelChoice = None,
    lexicon: Path | None = None,
    lattice_density: float | None = None,
    language: str | None = None,
    speakers: int | str | None = None,
    scheduler: str | None = None,
    progress: bool = False,
) -> Report:
    """Index files and folders, describe them, and then transcribe them."""
    engine.check_writable()
    language = None if language is None else checked_language(language)
    indexing = Indexing(model, lexicon, lattice_density, language, progress)
    indexing = indexing._replace(speakers=speaker_count(speakers))
    sheet = read_metadata(metadata) if metadata else None
    report = Report()
    with compiling_meanwhile(then_waits=True), ExitStack() as stack:
        # Whatever can be seen to be missing fails here, before a database is changed.
        run = words and stack.enter_context(_runner(words, scheduler))
        if words and not words.is_automatic and scheduler is None:
            words.choices[0].load()
        removed = [own for each, _ in engine.each_connection() for own in read_removed(each)]
        files = without_removed(find_audio_paths(paths, report._fail), removed)
        added = {}
        for database, part in _index(engine, engine.homes(files), indexing, scheduler):
            report._add(part)
            added[database] = Chosen(database, part.indexed + part.unchanged)
        if sheet:
            _describe(engine, sheet, report)
        if words and run:
            work = partial(_transcribe, how=words, run=run)
            report._include(in_each_file(engine, [own for own in added.values() if own.ids], work))
    return _with_names(engine, report, (name for name, own in added.items() if own.ids))


def transcribe(
    engine: Engine,
    among: Collection[str] | None,
    how: Transcribing | None,
    scheduler: str | None = None,
) -> Report:
    """Fill ``words`` for those recordings, or for all."""
    engine.check_writable()
    if how is None:
        return Report()
    with _runner(how, scheduler) as run:
        work = partial(_transcribe, how=how, run=run)
        chosen = engine.chosen_in_each(among)
        report = in_each_file(engine, chosen, work)
    return _with_names(engine, report, (own.database for own in chosen))


def diarize(
    engine: Engine,
    among: Collection[str] | None,
    count: int | str | None,
    audio_root: Path | None,
    scheduler: str | None = None,
    *,
    progress: bool = False,
) -> Report:
    """Find the speakers of those recordings, or of all."""
    engine.check_writable()
    how = speakers.Diarizing(speaker_count(count), audio_root, progress)

    def work(file: OpenFile, ids: list[str]) -> Report:
        with file.writing(FREE_AFTER_UPKEEP) as connection:
            return speakers.diarize(connection, ids, how, extract)

    with _extractor(scheduler) as extract:
        return in_each_file(engine, engine.chosen_in_each(among), work)


def in_each_file(
    engine: Engine, chosen: list[Chosen], work: Callable[[OpenFile, list[str]], Report]
) -> Report:
    """Change one database after another. One that is in use does not stop the others."""
    report = Report(failures=list(engine.failures))
    for database, ids in chosen:
        try:
            with engine.opened(database) as file:
                if database:
                    log.info(
                        "%s: %s", file.file.name, counted(len(ids), "recording") if ids else "all"
                    )
                report._add(work(file, ids))
        except InUseError as error:
            report._fail(str(error))
    return report


def _transcribe(file: OpenFile, ids: list[str], how: Transcribing, run: Runner) -> Report:
    transcriber = Transcriber(file.reader, partial(file.writing, FREE_AFTER_ADDING), how, run)
    return transcriber.run(ids)


def _with_names(engine: Engine, report: Report, databases: Iterable[str]) -> Report:
    """Spell the listed names in all of those databases, and tell of the watched terms."""
    for database in databases:
        with suppress(InUseError), engine.opened(database) as file:  # that has been reported
            respelling.update(file)
    return with_watched_terms(engine, report)


def _runner(how: Transcribing, scheduler: str | None) -> AbstractContextManager[Runner]:
    needed = [] if how.is_automatic else how.choices
    return nullcontext(run_here) if scheduler is None else runner_at(scheduler, needed)


def _extractor(scheduler: str | None) -> AbstractContextManager[Extractor | None]:
    return nullcontext() if scheduler is None else extractor_at(scheduler)


def _index(
    engine: Engine, homes: dict[str, list[AudioPath]], indexing: Indexing, scheduler: str | None
) -> Iterator[tuple[str, Report]]:
    """Yield each database's report. Workers share a file's audio, or an archive's databases."""
    if not isinstance(engine, ArchiveEngine):
        with _extractor(scheduler) as extract, engine.writing("", FREE_AFTER_ADDING) as writer:
            report = audio_files.add(writer[0], homes[""], indexing, extract)
        yield "", report
    elif homes:
        before = dict(engine.chosen_in_each(None))
        indexing = _for_members(engine, indexing)
        parts = [_Part(engine.path_of(database), files) for database, files in homes.items()]
        engine.members.close()
        engine.name.mkdir(exist_ok=True)
        if scheduler is None:
            reports: Iterator[Report] = (_write(part, indexing) for part in parts)
        else:
            reports = _write_on_workers(scheduler, engine.name, parts, indexing)
        for database, report in zip(homes, reports, strict=True):
            # What a lost worker had finished is new, though its successor found it there.
            report._include(
                Report([n for n in report.unchanged if n not in before.get(database, ())])
            )
            yield database, report


def _for_members(engine: ArchiveEngine, indexing: Indexing) -> Indexing:
    """Load here what a member's writer needs: the model, and the others' redactions."""
    redacted = []
    models: dict[float, Model | str] = {}
    for reader, _ in engine.each_file():
        corpus = reader.corpus()
        with reader.borrow() as connection:
            redacted += read_predecessors(connection, corpus.settings, None)
            if corpus.settings.front_end and corpus.seconds() > max(models, default=-1):
                front_end = read_settings(connection).front_end
                models = {corpus.seconds(): _portable(front_end.model if front_end else None)}
    indexing = indexing._replace(redacted_elsewhere=redacted)
    if indexing.model is None and models:  # new parts take the archive's own
        return indexing._replace(default_model=models.popitem()[1])
    model = _portable(load_model(indexing.model))
    return indexing._replace(model=indexing.model and model, default_model=model)


def _portable(model: Model | None) -> Model | str:
    return Model(Path("the model"), model.files().get) if model else NO_MODEL


def _write(part: _Part, indexing: Indexing) -> Report:
    """Add files to one member. If it cannot be written, that is a failure of its report."""
    report = Report()
    is_new = not part.path.exists()
    is_empty = False
    try:
        with (
            closing(opened_file(part.path, read_only=False)) as file,
            file.writing(FREE_AFTER_ADDING) as connection,
        ):
            log.info("%s: %s", part.path, counted(len(part.files), "file"))
            try:
                report = audio_files.add(connection, part.files, indexing)
            finally:
                is_empty = not read_recordings(connection)
    except StddbError as error:
        report._fail(str(blamed(part.path, error)))
    if is_new and is_empty:
        delete_database(part.path)
    return report


def _write_on_workers(
    scheduler: str, folder: Path, parts: list[_Part], indexing: Indexing
) -> Iterator[Report]:
    from stddb.cluster import archives
    from stddb.cluster.indexing import check_access
    from stddb.cluster.workers import workers_at

    sent = [
        _Part(path.absolute(), [file._replace(path=file.path.absolute()) for file in files])
        for path, files in parts
    ]
    lexicon = indexing.lexicon and indexing.lexicon.absolute()
    total = sum(len(part.files) for part in parts)
    with (
        workers_at(scheduler) as workers,
        Progress("Indexing", total, shown=indexing.progress) as bar,
    ):
        workers.on_each(archives.check_folder, folder.absolute())
        workers.on_each(archives.let_go)
        check_access(workers, [file.path for part in sent for file in part.files])
        shared = workers.share(indexing._replace(lexicon=lexicon, progress=False))
        calls = ((shared, part) for part in sent)
        # Left to itself, the scheduler would favour the workers that hold the model already.
        replies = workers.in_order(_write_on_a_worker, calls, homes=range(len(sent)))
        for part, (report, messages) in zip(parts, replies, strict=True):
            messages.tell()
            bar.advance(len(part.files))
            yield report


def _write_on_a_worker(shared: tuple[Indexing], part: _Part) -> tuple[Report, Messages]:
    with Messages.captured() as messages:
        report = _write(part, shared[0])
    return report, messages


def _describe(engine: Engine, sheet: Metadata, report: Report) -> None:
    """Match each row in all the databases. It describes every recording that has its id."""
    paths: dict[str, str | None] = {}
    for connection, _ in engine.each_connection():
        paths |= {name: own.path for name, own in read_recordings(connection).items()}
    rows = matched_rows(sheet, paths, report._fail)
    report.described = list(rows)
    for database, ids in engine.chosen_in_each(rows):
        with engine.writing(database) as (connection, _):
            write_rows(connection, sheet, {name: rows[name] for name in ids if name in rows})
