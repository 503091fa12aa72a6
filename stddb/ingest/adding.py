"""Add audio to a database. Work is committed in batches, so little is lost if it is cut short."""

import time
from dataclasses import replace
from pathlib import Path

from stddb.errors import StddbError
from stddb.formats.metadata import read_metadata
from stddb.formats.recognised import is_transcript
from stddb.ingest import configuring, sharding
from stddb.ingest.describing import describe_recordings
from stddb.ingest.hearing import Heard, Hearing
from stddb.ingest.planning import Job, plan_files
from stddb.ingest.report import Report
from stddb.ingest.transcribing import Recogniser
from stddb.layers.front_end import FrontEnd
from stddb.layers.pieces import Layer
from stddb.layers.settings import Settings
from stddb.progress import Progress, counted, log
from stddb.store import recordings, transcripts
from stddb.store.connection import Connection
from stddb.store.settings import changing_index, read_settings, write_lexicon, write_sound_settings

_LONGEST_UNSAVED_S = 60.0


def add(
    connection: Connection,
    paths: list[Path],
    *,
    metadata: Path | None = None,
    recogniser: Recogniser | None = None,
    model: str | Path | None = None,
    lexicon: Path | None = None,
    lattice_density: float | None = None,
    progress: bool,
) -> Report:
    table = read_metadata(metadata) if metadata else None
    report, known = Report(), recordings.read_recordings(connection)
    stored = read_settings(connection)
    front_end = _front_end(stored, model)
    settings = configuring.with_lexicon(replace(stored, front_end=front_end), lexicon)
    settings = configuring.with_density(settings, lattice_density)
    plan = plan_files(paths, known, recogniser.key if recogniser else None, report._fail)
    if stored.front_end is None:
        files = [job.path for job in plan.jobs]
        fitted = configuring.fitted(settings, front_end.model, files) if files else None
        if files and fitted is None:
            raise StddbError(f"{files[0]}: no speech could be read, and this model needs some")
        settings = fitted or replace(settings, front_end=None)
    with changing_index(connection):
        recordings.delete_recordings(connection, [])
        if settings.front_end is not stored.front_end:
            write_sound_settings(connection, settings)
        if settings.front_end is not stored.front_end or settings.lexicon != stored.lexicon:
            write_lexicon(connection, settings.lexicon)
            sharding.respell_words(connection, settings)
        if settings.lattice_density != stored.lattice_density:
            sharding.redecode_lattices(connection, settings)
        recordings.write_recordings(connection, [r for r in plan.unchanged if r != known[r[0]]])
    report.unchanged = [recording.recording_id for recording in plan.unchanged]
    index_files(connection, settings, plan.jobs, report, recogniser, progress=progress)
    if table:
        describe_recordings(connection, table, report._fail)
    _offer_sidecars(plan.jobs)
    return report


def _offer_sidecars(jobs: list[Job]) -> None:
    stems = {job.path.with_suffix("") for job in jobs if job.needs_sound}
    beside = [
        path
        for folder in sorted({stem.parent for stem in stems})
        for path in sorted(folder.glob("*.*"))
        if is_transcript(path)
        and not stems.isdisjoint((path.with_suffix(""), path.with_suffix("").with_suffix("")))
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
    recogniser: Recogniser | None = None,
    *,
    progress: bool,
) -> None:
    if jobs and settings.front_end:
        settings.front_end.load()  # here, since the workers may not read from the connection
        batch: list[Heard] = []
        frames, saved_at = 0, time.monotonic()
        with (
            Progress("Indexing", sum(job.size for job in jobs), shown=progress) as bar,
            Hearing(
                settings.front_end, settings.lattice_density, recogniser, jobs, bar.advance
            ) as hearing,
        ):
            for heard in hearing.results():
                if isinstance(heard, StddbError):
                    report._fail(str(heard))
                    continue
                batch.append(heard)
                frames += sum(len(piece) for piece in heard.pieces if piece.layer == Layer.SOUND)
                is_due = time.monotonic() > saved_at + _LONGEST_UNSAVED_S
                if is_due or frames > sharding.MOST_ROWS[Layer.SOUND] // 2:
                    _save(connection, settings, batch, report)
                    batch, frames, saved_at = [], 0, time.monotonic()
        _save(connection, settings, batch, report)
    sharding.compact(connection, settings)
    sharding.refit_gaussian(connection)


def _front_end(stored: Settings, model: str | Path | None) -> FrontEnd:
    if stored.front_end and model is None:
        return stored.front_end
    chosen = configuring.load_model(model)
    if stored.front_end is None:
        return FrontEnd(chosen)
    old = stored.front_end.model
    if (chosen and chosen.fingerprint) != (old and old.fingerprint):
        raise StddbError(
            f"{model}: this database was indexed with another model; leave --model out to keep "
            "that one, or change it with 'stddb reindex --model'"
        )
    return stored.front_end


def _save(connection: Connection, settings: Settings, batch: list[Heard], report: Report) -> None:
    if not batch:
        return
    known = recordings.read_recordings(connection)
    changed = [
        name
        for heard in batch
        if heard.job.recording.file is None
        and (name := heard.recording.recording_id) in known
        and known[name].file is not None
    ]
    for name in sorted(transcripts.recordings_with_imports(connection).intersection(changed)):
        log.warning("%r has changed, so its imported words are dropped: import them again", name)
    for heard in batch:
        if not heard.segments:
            log.warning("%s: no speech was found in it", heard.job.path)
    written = [transcript for heard in batch for transcript in heard.transcripts]
    pieces = [piece for heard in batch for piece in heard.pieces]
    with changing_index(connection):
        recordings.clear_recordings(connection, changed)
        recordings.write_recordings(connection, [heard.recording for heard in batch])
        recordings.write_segments(
            connection, {h.recording.recording_id: h.segments for h in batch if h.job.needs_sound}
        )
        transcripts.write_words(connection, written)
        sharding.write_pieces(
            connection, settings, pieces + sharding.word_pieces(settings, written)
        )
        lattices = [track for heard in batch for track in heard.phone_lattices]
        sharding.write_phone_lattices(connection, settings, lattices)
    report.indexed += [heard.recording.recording_id for heard in batch]
