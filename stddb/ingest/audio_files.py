"""Add audio to a database. Work is committed in batches, so little is lost if it is cut short."""

import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import closing, suppress
from dataclasses import replace
from pathlib import Path
from typing import Literal, NamedTuple

from stddb.errors import StddbError
from stddb.formats.annotations import grouped
from stddb.formats.transcript_files import EXTENSIONS, OTHER_EXTENSIONS, is_transcript, names_of
from stddb.ingest import compaction, configuration, shard_writer
from stddb.ingest.extraction import Extracted, Extractor, extract_locally
from stddb.ingest.file_plan import AudioPath, Job, file_state, plan_files, without_copies
from stddb.ingest.report import Report
from stddb.ingest.speaker_plan import SpeakerCount, with_speakers
from stddb.ingest.transcription import Transcribing
from stddb.layers.front_end import MFCC, FrontEnd
from stddb.layers.model_choice import ModelChoice, load_model
from stddb.layers.settings import Settings
from stddb.layers.shard_rows import SPHINX, Layer, Piece
from stddb.models import catalogue
from stddb.runtime.progress import Progress, counted, log
from stddb.store import recordings, redactions, shards, transcripts, turns
from stddb.store.connection import Connection
from stddb.store.metadata import LANGUAGE, write_column
from stddb.store.settings import (
    begin_rebuild,
    changing_index,
    end_rebuild,
    get,
    put,
    read_settings,
    write_lattice_density,
    write_lexicon,
    write_sound_settings,
)

MOST_UNSAVED_FRAMES = 100_000  # about an hour of speech
_LONGEST_UNSAVED_S = 20.0
_IS_STAND_IN = "wanted_default_model"


class Indexing(NamedTuple):
    """How files are to be indexed. None keeps the database's own."""

    words: Literal["sphinx"] | Transcribing | None = None  # Whisper runs after the sound is indexed
    model: ModelChoice = None
    lexicon: Path | None = None
    lattice_density: float | None = None
    language: str | None = None
    progress: bool = False  # whether to show a bar
    default_model: ModelChoice = None  # for a database that has none
    speakers: SpeakerCount = None
    skips_copies: bool = False


def add(
    connection: Connection,
    paths: Sequence[Path | AudioPath],
    indexing: Indexing,
    extract: Extractor | None = None,
) -> Report:
    """Index the files. ``extract`` does the work elsewhere."""
    words, model, lexicon, lattice_density, language, progress, *_ = indexing
    report, known = Report(), recordings.read_recordings(connection)
    stored = read_settings(connection)
    plan = plan_files(paths, known, report._fail, with_sphinx=words == SPHINX)
    plan.jobs = without_copies(plan.jobs, known, skips=indexing.skips_copies)
    # The default model is not fetched for nothing.
    front_end = _front_end(stored, indexing) if plan.jobs or model else stored.front_end
    settings = configuration.with_lexicon(replace(stored, front_end=front_end), lexicon)
    settings = configuration.with_density(settings, lattice_density)
    if stored.front_end is None and front_end:
        files = [job.path for job in plan.jobs]
        fitted = configuration.fitted(settings, front_end.model, files) if files else None
        if files and fitted is None:
            raise StddbError(f"{files[0]}: no speech could be read, and this model needs some")
        settings = fitted or replace(settings, front_end=None)
    idle = [] if indexing.speakers is None else plan.idle_jobs
    jobs = with_speakers(connection, settings, plan.jobs + idle, indexing.speakers)
    with changing_index(connection):
        recordings.delete_recordings(connection, [])
        if settings.front_end is not stored.front_end:
            write_sound_settings(connection, settings)
            put(connection, _IS_STAND_IN, model is None and catalogue.DEFAULT != catalogue.BUNDLED)
        if settings.front_end is not stored.front_end or settings.lexicon != stored.lexicon:
            write_lexicon(connection, settings.lexicon)
            shard_writer.respell_words(connection, settings)
        if settings.lattice_density != stored.lattice_density:
            write_lattice_density(connection, settings.lattice_density)
            begin_rebuild(connection)
        recordings.write_recordings(connection, [r for r in plan.unchanged if r != known[r[0]]])
    busy = {job.recording.recording_id for job in jobs}
    report.unchanged = [r.recording_id for r in plan.unchanged if r.recording_id not in busy]
    index_files(connection, settings, jobs, report, extract, progress=progress)
    if language:
        write_column(
            connection, LANGUAGE, dict.fromkeys(report.indexed + report.unchanged, language)
        )
    _offer_sidecars(plan.jobs)
    if stored.front_end and has_bundled_model(settings) and get(connection, _IS_STAND_IN):
        log.warning(
            "this database has the bundled model, which is weaker and knows only English; "
            "'stddb reindex DB --model %s' upgrades it",
            catalogue.DEFAULT,
        )
    return report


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
    *,
    progress: bool,
) -> None:
    compaction.compact(connection, settings, progress=progress)
    if jobs and settings.front_end:
        jobs = _with_redactions(connection, jobs)
        settings.front_end.load()  # here, since the workers may not read from the connection
        with (
            Progress("Indexing", sum(job.size for job in jobs), shown=progress) as bar,
            closing((extract or extract_locally)(settings, jobs, bar.advance)) as results,
        ):
            for batch in _batches(results, report._fail):
                _save(connection, settings, batch, report)
                compaction.merge_full(connection, settings)
        compaction.compact(connection, settings)
    compaction.refit_gaussian(connection)
    end_rebuild(connection)


def _with_redactions(connection: Connection, jobs: list[Job]) -> list[Job]:
    by_name = redactions.read_redactions(connection, None)
    by_checksum, planned = redactions.read_by_checksum(connection), []
    for job in jobs:
        closed = by_name.get(job.recording.recording_id, [])
        if by_checksum and job.recording.file is None:
            with suppress(StddbError):  # it is reported when the file's turn comes
                closed = closed + by_checksum.get(file_state(job.path).sha256, [])
        planned.append(job._replace(closed=closed))
    return planned


def _with_same_sound(connection: Connection, changed: list[Extracted]) -> set[str]:
    """Return those whose files differ only in their tags or their container."""
    names = {extracted.recording.recording_id for extracted in changed}
    stored = grouped((p.recording_id, p) for p in shards.pieces_of(connection, Layer.SOUND, names))

    def fingerprint(pieces: Iterable[Piece]) -> list[tuple[int, int, bytes]]:
        sound = (piece for piece in pieces if piece.layer == Layer.SOUND)
        return [(p.channel, p.start_ms, p.rows[MFCC].tobytes()) for p in sound]

    return {
        name
        for extracted in changed
        if (name := extracted.recording.recording_id) in stored
        and fingerprint(stored[name]) == fingerprint(extracted.pieces)
    }


def _batches(
    results: Iterable[Extracted | StddbError], fail: Callable[[str], None]
) -> Iterator[list[Extracted]]:
    """What was finished is saved even if the hearing then fails or is interrupted."""
    batch: list[Extracted] = []
    frames, saved_at = 0, time.monotonic()
    try:
        for extracted in results:
            if isinstance(extracted, StddbError):
                fail(str(extracted))
                continue
            batch.append(extracted)
            frames += sum(len(piece) for piece in extracted.pieces if piece.layer == Layer.SOUND)
            if frames >= MOST_UNSAVED_FRAMES or time.monotonic() > saved_at + _LONGEST_UNSAVED_S:
                yield batch
                batch, frames, saved_at = [], 0, time.monotonic()
    except (KeyboardInterrupt, Exception):
        yield batch
        raise
    yield batch


def _front_end(stored: Settings, indexing: Indexing) -> FrontEnd:
    if stored.front_end and indexing.model is None:
        return stored.front_end
    chosen = load_model(model := indexing.model or indexing.default_model)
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
    connection: Connection, settings: Settings, batch: list[Extracted], report: Report
) -> None:
    if not batch:
        return
    new = [
        extracted.recording.recording_id
        for extracted in batch
        if extracted.job.recording.file is None
    ]
    changed = recordings.those_with_files(connection, new)
    reheard = [extracted for extracted in batch if extracted.recording.recording_id in changed]
    retagged = _with_same_sound(connection, reheard) if reheard else set()
    changed = [name for name in changed if name not in retagged]
    for name in sorted(
        transcripts.recordings_with_imports(connection) & {*changed} if changed else ()
    ):
        log.warning("%r has changed, so its imported words are dropped: import them again", name)
    for extracted in batch:
        if not extracted.segments and extracted.job.needs_sound:
            log.warning("%s: no speech was found in it", extracted.job.path)
    written = [transcript for extracted in batch for transcript in extracted.transcripts]
    pieces = [piece for extracted in batch for piece in extracted.pieces]
    with changing_index(connection):
        recordings.clear_recordings(connection, changed)
        turns.forget_imported(connection, changed)
        if retagged:
            recordings.forget_sound(connection, retagged)
        recordings.write_recordings(connection, [extracted.recording for extracted in batch])
        if any(extracted.job.closed for extracted in batch):
            redactions.extend_to_copies(connection)
        recordings.write_segments(
            connection, {h.recording.recording_id: h.segments for h in batch if h.job.needs_sound}
        )
        transcripts.write_words(connection, written)
        shard_writer.write_pieces(
            connection, settings, pieces + shard_writer.word_pieces(settings, written)
        )
        lattices = [track for extracted in batch for track in extracted.phone_lattices]
        shard_writer.write_phone_lattices(connection, settings, lattices)
        turns.write_diarizations(
            connection, {e.recording.recording_id: e.diarization for e in batch if e.diarization}
        )
    report.indexed += [extracted.recording.recording_id for extracted in batch]
