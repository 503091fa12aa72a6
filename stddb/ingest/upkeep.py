"""Remove recordings, and rebuild the index. Either can be cut short and run again."""

from collections.abc import Collection
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

from stddb.audio.files import find_files
from stddb.errors import StddbError
from stddb.ingest import compaction, configuration, word_index
from stddb.ingest.audio_files import Indexing, index_files
from stddb.ingest.file_plan import plan_files, stored_path
from stddb.ingest.repair import repair
from stddb.ingest.speaker_plan import with_speakers
from stddb.layers.front_end import FrontEnd
from stddb.layers.model_choice import load_model
from stddb.layers.settings import Settings
from stddb.runtime.grouping import grouped
from stddb.runtime.report import Report
from stddb.search.options import MOST_PERMUTATIONS
from stddb.store import recordings, timed_tables, vacuum
from stddb.store import settings as stored
from stddb.store.channels import doubled_recordings
from stddb.store.connection import Connection
from stddb.store.imported_tiers import write_tiers
from stddb.store.machine_words import read_transcribed, write_transcribed
from stddb.store.redactions import select_redactions, write_redactions
from stddb.store.settings import changing_index, read_settings
from stddb.store.sources import IMPORTED
from stddb.store.transcripts import Transcript, read_transcripts
from stddb.store.turns import resolve_turns
from stddb.store.untimed import write_untimed


def remove(connection: Connection, recording_ids: Collection[str]) -> None:
    """Remove recordings at once. Their shards are then rewritten, and later the whole file."""
    with changing_index(connection):
        for name, recording in recordings.read_recordings(connection, recording_ids).items():
            sha256 = recording.file.sha256 if recording.file else None
            closed = [row._replace(sha256=sha256) for row in select_redactions(connection, [name])]
            write_redactions(connection, name, closed)  # for that file, under any name
        recordings.note_removal(connection, recording_ids)
        timed_tables.drop(connection, recording_ids)
        vacuum.owe_purging(connection)
    compaction.compact(connection, read_settings(connection))


def remove_transcript(connection: Connection, recording_id: str, source: str) -> None:
    """Delete what one source wrote for a recording. Corrections stay."""
    written = [t for t in read_transcripts(connection, [recording_id]) if t.source == source]
    if not written:
        raise StddbError(f"{recording_id!r} has no transcript from {source!r}")
    settings = read_settings(connection)
    with changing_index(connection):
        spans = [s for s in read_transcribed(connection, recording_id) if s.source != source]
        write_transcribed(connection, recording_id, spans)
        word_index.write_transcripts(
            connection, settings, [Transcript(*t[:3], []) for t in written]
        )
        if source == IMPORTED:
            write_untimed(connection, {recording_id: []})
            write_tiers(connection, {recording_id: []})
        resolve_turns(connection, [recording_id])
        vacuum.owe_purging(connection)
    compaction.compact(connection, settings)


def finish_migration(connection: Connection) -> None:
    """Index again the transcripts whose corrections a migration has taken out of them."""
    stale = stored.get(connection, "stale_transcripts")
    if stale:
        with changing_index(connection):
            word_index.index_words(connection, read_settings(connection), stale)
            resolve_turns(connection, stale)
            stored.put(connection, "stale_transcripts", None)


def relocate(connection: Connection, folder: Path) -> int:
    """Note the new places, anywhere under a folder, of the files that have gone. Count them."""
    known = recordings.read_recordings(connection).values()
    gone = grouped((r.file.size, r) for r in known if r.file and not Path(r.path or "").exists())
    found = {}
    for path in find_files(folder):
        with suppress(OSError):
            for recording in gone.get((status := path.stat()).st_size, ()):
                if recording.file and recording.file.sha256 == recordings.checksum(path, status):
                    state = recording.file._replace(modified_ns=status.st_mtime_ns)
                    found[recording[0]] = recording._replace(path=stored_path(path), file=state)
    with changing_index(connection):
        recordings.write_recordings(connection, found.values())
    return len(found)


def reindex(connection: Connection, changes: Indexing, permutations: int | None) -> Report:
    """Rebuild from what is stored. Only a new model, or lost or doubled sound, needs the audio."""
    lattice_density = changes.lattice_density
    if permutations is not None and not 1 <= permutations <= MOST_PERMUTATIONS:
        raise StddbError(f"permutations must be from 1 to {MOST_PERMUTATIONS}, not {permutations}")
    report = Report()
    chosen = FrontEnd(load_model(changes.model)) if changes.model else None
    was_damaged = repair(connection, report._fail, has_new_model=chosen is not None)
    asked = [chosen and [chosen.model and chosen.model.fingerprint], permutations, lattice_density]
    is_resumed = not was_damaged and stored.unfinished_rebuild(connection)[1] == asked
    old = read_settings(connection)
    settings = configuration.with_density(old, lattice_density)
    if chosen and not is_resumed:
        settings = _with_model(connection, replace(settings, front_end=chosen), changes.lexicon)
    else:
        settings = configuration.with_lexicon(connection, settings, changes.lexicon)
    if settings.hashing:
        count = permutations or len((old.hashing or settings.hashing).permutations)
        settings = replace(settings, hashing=settings.hashing.with_permutations(count))
    with changing_index(connection):
        timed_tables.drop_orphans(connection)
        if not is_resumed:
            _begin(connection, settings, is_new_model=chosen is not None)
            stored.begin_rebuild(connection, asked)
        stored.write_lexicon(connection, settings.lexicon)
        word_index.respell_words(connection, settings)
        recordings.forget_sound(connection, _doubled_with_audio(connection, report))
    known = recordings.read_recordings(connection)
    unindexed = {name: r.path for name, r in known.items() if r.file and not r.file.has_sound}
    plan = plan_files(map(Path, filter(None, unindexed.values())), known, report._fail)
    jobs = with_speakers(connection, settings, plan.jobs, None)
    index_files(connection, settings, jobs, report, progress=changes.progress)
    with changing_index(connection):
        resolve_turns(connection, known)
    report.indexed = sorted(known.keys() - unindexed.keys() | set(report.indexed))
    return report


def _doubled_with_audio(connection: Connection, report: Report) -> list[str]:
    names = []
    for name, own in recordings.read_recordings(connection, doubled_recordings(connection)).items():
        try:
            recordings.unchanged_audio(own, None)
        except StddbError as error:
            report._fail(f"{name!r} still counts its two channels twice: {error}")
        else:
            names.append(name)
    return names


def _begin(connection: Connection, settings: Settings, *, is_new_model: bool) -> None:
    if is_new_model:
        recordings.forget_sound(connection, recordings.read_recordings(connection))
        stored.write_sound_settings(connection, settings)
    elif settings.hashing:
        stored.write_hashing(connection, settings.hashing)
        stored.write_lattice_density(connection, settings.lattice_density)
        stored.expire_gaussian(connection)


def _with_model(connection: Connection, settings: Settings, lexicon: Path | None) -> Settings:
    """Fit a new model's settings. All that could fail does so here, before anything is dropped."""
    paths = []
    for recording in recordings.read_recordings(connection).values():
        if not (recording.file and recording.path):
            continue
        if not Path(recording.path).is_file():
            raise StddbError(
                f"{recording.path}: a new model needs all the audio, and this has gone; "
                "'stddb add' it from its new place, or 'stddb remove' it"
            )
        paths.append(recordings.unchanged_audio(recording, None))
    settings = configuration.with_lexicon(connection, settings, lexicon)
    model = settings.front_end.model if settings.front_end else None
    fitted = configuration.fitted(settings, model, paths)
    if fitted is None:
        raise StddbError("this model needs some speech, and the database has none")
    return fitted
