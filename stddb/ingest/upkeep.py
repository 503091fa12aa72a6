"""Remove recordings, and rebuild the index. Either can be cut short and run again."""

from contextlib import suppress
from dataclasses import replace
from pathlib import Path

from stddb.audio.files import find_files
from stddb.errors import StddbError
from stddb.formats.annotations import grouped
from stddb.ingest import compaction, configuration, shard_writer
from stddb.ingest.audio_files import Indexing, index_files
from stddb.ingest.file_plan import plan_files, stored_path
from stddb.ingest.repair import repair
from stddb.ingest.report import Report
from stddb.ingest.speaker_plan import with_speakers
from stddb.layers.front_end import FrontEnd
from stddb.layers.model_choice import load_model
from stddb.layers.settings import Settings
from stddb.layers.shard_rows import WHISPER
from stddb.runtime.progress import a_few
from stddb.search.options import MOST_PERMUTATIONS
from stddb.store import machine_words, recordings, vacuum
from stddb.store import settings as stored
from stddb.store.connection import Connection
from stddb.store.corrections import drop_corrections
from stddb.store.gaps import write_untimed
from stddb.store.settings import changing_index, read_settings
from stddb.store.transcripts import IMPORTED, Transcript, read_transcripts, write_words
from stddb.store.turns import resolve_turns
from stddb.store.vacuum import FREE_AFTER_UPKEEP


def remove(connection: Connection, recording_ids: list[str]) -> None:
    """All of them or none. Their shards are rewritten, so that nothing heard in them is kept."""
    known = {*recordings.read_recordings(connection), *(stored.get(connection, "removing") or ())}
    if unknown := [name for name in recording_ids if name not in known]:
        raise StddbError(f"nothing was removed: there is no recording {a_few(unknown)}")
    with changing_index(connection):
        recordings.delete_recordings(connection, recording_ids)
        stored.put(connection, "removing", recording_ids)
        vacuum.owe_shrinking(connection, FREE_AFTER_UPKEEP)
    compaction.compact(connection, read_settings(connection))


def remove_transcript(connection: Connection, recording_id: str, source: str) -> None:
    channels = [t.channel for t in read_transcripts(connection, [recording_id]) if t[2] == source]
    if not channels:
        raise StddbError(f"{recording_id!r} has no transcript from {source!r}")
    with changing_index(connection):
        write_words(connection, [Transcript(recording_id, n, source, []) for n in channels])
        drop_corrections(connection, [recording_id], source)
        if source == WHISPER:
            machine_words.write_spans(connection, {recording_id: {}})
        if source == IMPORTED:
            write_untimed(connection, {recording_id: []})
        resolve_turns(connection, [recording_id])
        vacuum.owe_shrinking(connection, vacuum.ALWAYS)
    compaction.compact(connection, read_settings(connection))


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
    """Rebuild from what is stored. Only a change of model, or lost sound, needs the audio."""
    model, lexicon, lattice_density = changes.model, changes.lexicon, changes.lattice_density
    if permutations is not None and not 1 <= permutations <= MOST_PERMUTATIONS:
        raise StddbError(f"permutations must be from 1 to {MOST_PERMUTATIONS}, not {permutations}")
    report, chosen = Report(), FrontEnd(load_model(model)) if model else None
    was_damaged = repair(connection, report._fail, has_new_model=chosen is not None)
    asked = [chosen and [chosen.model and chosen.model.fingerprint], permutations, lattice_density]
    is_resumed = not was_damaged and stored.unfinished_rebuild(connection)[1] == asked
    old = read_settings(connection)
    settings = configuration.with_density(old, lattice_density)
    if chosen and not is_resumed:
        paths = [
            Path(r.path)
            for r in recordings.read_recordings(connection).values()
            if r.file and r.path
        ]
        settings = _with_model(settings, chosen, lexicon, paths)
    else:
        settings = configuration.with_lexicon(settings, lexicon)
    if settings.hashing:
        count = permutations or len((old.hashing or settings.hashing).permutations)
        settings = replace(settings, hashing=settings.hashing.with_permutations(count))
    with changing_index(connection):
        recordings.delete_recordings(connection, [])
        if not is_resumed:
            _begin(connection, settings, is_new_model=chosen is not None)
            stored.begin_rebuild(connection, asked)
        stored.write_lexicon(connection, settings.lexicon)
        shard_writer.respell_words(connection, settings)
    known = recordings.read_recordings(connection)
    unindexed = {name: r.path for name, r in known.items() if r.file and not r.file.has_sound}
    plan = plan_files(map(Path, filter(None, unindexed.values())), known, report._fail)
    jobs = with_speakers(connection, settings, plan.jobs, None)
    index_files(connection, settings, jobs, report, progress=changes.progress)
    with changing_index(connection):
        resolve_turns(connection, known)
    report.indexed = sorted(known.keys() - unindexed.keys() | set(report.indexed))
    return report


def _begin(connection: Connection, settings: Settings, *, is_new_model: bool) -> None:
    if is_new_model:
        recordings.forget_sound(connection, recordings.read_recordings(connection))
        stored.write_sound_settings(connection, settings)
    elif settings.hashing:
        stored.write_hashing(connection, settings.hashing)
        stored.write_lattice_density(connection, settings.lattice_density)
        stored.expire_gaussian(connection)


def _with_model(
    settings: Settings, front_end: FrontEnd, lexicon: Path | None, paths: list[Path]
) -> Settings:
    """Everything that could fail does so here, before the old layers are dropped."""
    if missing := [path for path in paths if not path.is_file()]:
        raise StddbError(
            f"{missing[0]}: a new model needs all the audio, and this has gone; 'stddb add' it "
            "from its new place, or 'stddb remove' it"
        )
    settings = configuration.with_lexicon(replace(settings, front_end=front_end), lexicon)
    if (fitted := configuration.fitted(settings, front_end.model, paths)) is None:
        raise StddbError("this model needs some speech, and the database has none")
    return fitted
