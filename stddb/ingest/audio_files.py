"""Add audio to a database. Work is committed in batches, so little is lost if it is cut short."""

import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import closing
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

from stddb.audio.files import AudioPath
from stddb.errors import StddbError
from stddb.formats.transcript_files import EXTENSIONS, OTHER_EXTENSIONS, is_transcript, names_of
from stddb.ingest import compaction, configuration, shard_writer, word_index
from stddb.ingest.extraction import Extracted, Extractor, extract_locally
from stddb.ingest.file_plan import Job, plan_files, without_copies
from stddb.ingest.speaker_plan import SpeakerCount, with_speakers
from stddb.ingest.succession import Predecessor, Predecessors, carrying_work
from stddb.layers.front_end import FrontEnd
from stddb.layers.model_choice import ModelChoice, load_model
from stddb.layers.settings import Settings
from stddb.layers.shard_rows import Layer
from stddb.models import catalogue
from stddb.runtime.progress import Progress, counted, log
from stddb.runtime.report import Report
from stddb.store import recordings, timed_tables, turns
from stddb.store.connection import Connection
from stddb.store.metadata import LANGUAGE, write_column
from stddb.store.settings import (
    begin_rebuild,
    changing_index,
    end_rebuild,
    get,
    read_settings,
    write_lattice_density,
    write_lexicon,
    write_sound_settings,
)

MOST_UNSAVED_FRAMES = 100_000  # about an hour of speech
_LONGEST_UNSAVED_S = 20.0
_IS_STAND_IN = "wanted_default_model"  # set in formats 2 and 3, if a download failed


class Indexing(NamedTuple):
    """How files are to be indexed. None keeps the database's own."""

    model: ModelChoice = None
    lexicon: Path | None = None
    lattice_density: float | None = None
    language: str | None = None
    progress: bool = False  # whether to show a bar
    default_model: ModelChoice = None  # for a database that has none
    speakers: SpeakerCount = None
    redacted_elsewhere: Sequence[Predecessor] = ()  # in the other files of an archive


def add(
    connection: Connection,
    files: Sequence[AudioPath],
    indexing: Indexing,
    extract: Extractor | None = None,
) -> Report:
    """Index the files. ``extract`` does the work elsewhere."""
    report = Report()
    known = recordings.read_recordings(connection)
    stored = read_settings(connection)
    plan = plan_files(files, known, report._fail)
    plan.jobs = without_copies(plan.jobs, known)
    settings = _settings_for(connection, stored, plan.jobs, indexing)
    idle = [] if indexing.speakers is None else plan.idle_jobs
    jobs = with_speakers(connection, settings, plan.jobs + idle, indexing.speakers)
    with changing_index(connection):
        timed_tables.drop_orphans(connection)
        if settings.front_end is not stored.front_end:
            write_sound_settings(connection, settings)
        if settings.front_end is not stored.front_end or settings.lexicon != stored.lexicon:
            write_lexicon(connection, settings.lexicon)
            word_index.respell_words(connection, settings)
        if settings.lattice_density != stored.lattice_density:
            write_lattice_density(connection, settings.lattice_density)
            begin_rebuild(connection)
        recordings.write_recordings(connection, [r for r in plan.unchanged if r != known[r[0]]])
    busy = {job.recording.recording_id for job in jobs}
    report.unchanged = [r.recording_id for r in plan.unchanged if r.recording_id not in busy]
    elsewhere = indexing.redacted_elsewhere
    index_files(connection, settings, jobs, report, extract, elsewhere, progress=indexing.progress)
    if indexing.language:
        added = report.indexed + report.unchanged
        write_column(connection, LANGUAGE, dict.fromkeys(added, indexing.language))
    _offer_sidecars(plan.jobs)
    if stored.front_end and has_bundled_model(settings) and get(connection, _IS_STAND_IN):
        log.warning(
            "this database has the bundled model, which is weaker and knows only English; "
            "'stddb reindex DB --model %s' upgrades it",
            catalogue.DEFAULT,
        )
    return report


def _settings_for(
    connection: Connection, stored: Settings, jobs: list[Job], indexing: Indexing
) -> Settings:
    # The default model is not fetched for nothing.
    front_end = _front_end(stored, indexing) if jobs or indexing.model else stored.front_end
    settings = replace(stored, front_end=front_end)
    settings = configuration.with_lexicon(connection, settings, indexing.lexicon)
    settings = configuration.with_density(settings, indexing.lattice_density)
    if stored.front_end or not front_end:
        return settings
    files = [job.path for job in jobs]
    fitted = configuration.fitted(settings, front_end.model, files) if files else None
    if files and fitted is None:
        raise StddbError(f"{files[0]}: no speech could be read, and this model needs some")
    return fitted or replace(settings, front_end=None)


def has_bundled_model(settings: Settings) -> bool:
    model = settings.front_end and settings.front_end.model
    return bool(model and model.description.name == catalogue.BUNDLED)


def _offer_sidecars(jobs: list[Job]) -> None:
    stems = {job.path.with_suffix("") for job in jobs if job.needs_sound}
    named = {str(stem.parent.resolve() / stem.name) for stem in stems}
    named |= {str(job.path.parent.resolve() / job.path.name) for job in jobs if job.needs_sound}
    beside = [
        path
        for folder in sorted({stem.parent for stem in stems})
        for path in sorted(folder.glob("*.*"))
        if is_transcript(path, EXTENSIONS | OTHER_EXTENSIONS) and named.intersection(names_of(path))
    ]
    if beside:
        log.info(
            "%s beside the audio, such as %s; 'stddb import DB FILE_OR_FOLDER' adds their words",
            counted(len(beside), "transcript"),
            beside[0],
        )


def index_files(
    connection: Connection,
    settings: Settings,
    jobs: list[Job],
    report: Report,
    extract: Extractor | None = None,
    redacted_elsewhere: Sequence[Predecessor] = (),
    *,
    progress: bool,
) -> None:
    compaction.compact(connection, settings, progress=progress)
    if jobs and settings.front_end:
        settings.front_end.load()  # here, since the workers may not read from the connection
        predecessors = Predecessors(connection, settings, redacted_elsewhere)
        with (
            Progress("Indexing", sum(job.size for job in jobs), shown=progress) as bar,
            closing((extract or extract_locally)(settings, jobs, bar.advance)) as results,
        ):
            for batch in filter(None, _batches(results, report._fail)):
                report.indexed += _save(connection, settings, batch, predecessors)
                compaction.merge_full(connection, settings)
        compaction.compact(connection, settings)
    compaction.refit_gaussian(connection)
    end_rebuild(connection)


def _batches(
    results: Iterable[Extracted | StddbError], fail: Callable[[str], None]
) -> Iterator[list[Extracted]]:
    """Yield batches. What was finished is yielded even if the hearing then fails."""
    batch: list[Extracted] = []
    frames = 0
    saved_at = time.monotonic()
    try:
        for extracted in results:
            if isinstance(extracted, StddbError):
                fail(str(extracted))
                continue
            batch.append(extracted)
            frames += sum(len(piece) for piece in extracted.pieces if piece.layer == Layer.SOUND)
            if frames >= MOST_UNSAVED_FRAMES or time.monotonic() > saved_at + _LONGEST_UNSAVED_S:
                yield batch
                batch = []
                frames = 0
                saved_at = time.monotonic()
    except (KeyboardInterrupt, Exception):
        yield batch
        raise
    yield batch


def _front_end(stored: Settings, indexing: Indexing) -> FrontEnd:
    if stored.front_end and indexing.model is None:
        return stored.front_end
    model = indexing.model or indexing.default_model
    chosen = load_model(model)
    if stored.front_end is None:
        return FrontEnd(chosen)
    old = stored.front_end.model
    if (chosen and chosen.fingerprint) != (old and old.fingerprint):
        raise StddbError(
            f"{model}: this database was indexed with another model; leave --model out to keep "
            "that one, or change it with 'stddb reindex --model'"
        )
    return stored.front_end


def _save(
    connection: Connection, settings: Settings, heard: list[Extracted], predecessors: Predecessors
) -> list[str]:
    """Commit a batch, with no trace of what is closed in it. Return its recordings' ids."""
    successions = list(map(predecessors.succession_of, heard))
    batch = [succession.extracted for succession in successions]
    for job, recording, segments, *_ in heard:
        if not segments and job.needs_sound:
            log.warning("%s: no speech was found in it", job.path)
        if job.taken_id and any(own.recording[0] == recording[0] for own in batch):
            log.warning("%s is added as %r, since %r is taken", job[0], recording[0], job.taken_id)
    names = [extracted.recording.recording_id for extracted in batch]
    with changing_index(connection):
        with carrying_work(connection, settings, successions):
            recordings.forget_removal(connection, names)
            recordings.write_recordings(connection, [extracted.recording for extracted in batch])
            segments_of = {e.recording.recording_id: e.segments for e in batch if e.job.needs_sound}
            recordings.write_segments(connection, segments_of)
            shard_writer.write_pieces(connection, settings, [p for e in batch for p in e.pieces])
            lattices = [track for extracted in batch for track in extracted.phone_lattices]
            shard_writer.write_phone_lattices(connection, settings, lattices)
        found = {e.recording.recording_id: e.diarization for e in batch if e.diarization}
        turns.write_diarizations(connection, found)
    return names
