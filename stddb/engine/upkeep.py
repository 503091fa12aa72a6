"""Take recordings out, find moved ones, and rebuild the indexes."""

from collections import Counter
from collections.abc import Collection
from pathlib import Path

from stddb.engine.adding import in_each_file
from stddb.engine.base import Engine
from stddb.engine.files import Chosen
from stddb.errors import StddbError
from stddb.ingest import upkeep
from stddb.ingest.audio_files import Indexing
from stddb.layers.model_choice import ModelChoice
from stddb.runtime.grouping import grouped
from stddb.runtime.progress import a_few, counted, log
from stddb.runtime.report import Report
from stddb.store import edits, transcripts, unplaced
from stddb.store.edits import EditKind
from stddb.store.open_file import OpenFile
from stddb.store.quotations import read_quotations
from stddb.store.recordings import read_removed
from stddb.store.sources import PERSON, read_sources
from stddb.store.vacuum import FREE_AFTER_UPKEEP

_REMOVED_EDITS = {
    EditKind.CORRECTION: "correction",
    EditKind.SPEAKER_NAME: "speaker's name",
    EditKind.ASSIGNMENT: "assigned stretch",
}


def remove(engine: Engine, recording_ids: Collection[str]) -> None:
    """Remove all of them, or none if one is unknown."""
    engine.check_writable()
    by_database = _to_remove(engine, recording_ids)
    if not by_database:
        log.info("%s: removed already", a_few(recording_ids))
    for database, ids in by_database.items():
        with engine.writing(database, FREE_AFTER_UPKEEP) as (connection, _):
            upkeep.remove(connection, ids)


def work_in(engine: Engine, recording_ids: Collection[str]) -> str:
    """Say what people made that a removal would delete; nothing, if there is none."""
    counts: Counter[str] = Counter()
    for database, ids in _to_remove(engine, recording_ids).items():
        with engine.reading(database) as reader, reader.borrow() as connection:
            sources = read_sources(connection)
            words = transcripts.count_words(connection)
            for name in ids:
                kinds = (sources[source].kind for source in words.get(name, ()))
                counts["imported transcript"] += PERSON in kinds
                counts["unplaced item"] += unplaced.counts(connection)[name]
            counts["quotation"] += len(read_quotations(connection, ids))
            made = edits.read_edits(connection, ids, *_REMOVED_EDITS)
            counts.update(_REMOVED_EDITS[kind] for _, kind in {(e.edit_id, e.kind) for e in made})
    parts = (counted(count, noun) for noun, count in sorted(counts.items()) if count)
    return ", ".join(parts).replace("stretchs", "stretches")


def reindex(
    engine: Engine,
    model: ModelChoice = None,
    lexicon: Path | None = None,
    permutations: int | None = None,
    lattice_density: float | None = None,
    *,
    progress: bool = False,
) -> Report:
    """Rebuild and mend the indexes. With a model, hear all the audio again."""
    engine.check_writable()
    changes = Indexing(model, lexicon, lattice_density, progress=progress)

    def work(file: OpenFile, ids: list[str]) -> Report:
        with file.writing(FREE_AFTER_UPKEEP) as connection:
            return upkeep.reindex(connection, changes, permutations)

    return in_each_file(engine, [Chosen(name, []) for name in engine.all_databases()], work)


def relocate(engine: Engine, folder: Path) -> int:
    """Look under a folder for the files that have gone, and count those that are found."""
    count = 0
    for database in engine.databases():
        with engine.writing(database) as (connection, _):
            count += upkeep.relocate(connection, folder)
    if not count:
        raise StddbError(f"{folder}: none of the missing recordings is in it")
    return count


def _to_remove(engine: Engine, recording_ids: Collection[str]) -> dict[str, list[str]]:
    """Return them by their databases. One that was removed before is no error."""
    removed = {
        name
        for connection, chosen in engine.each_connection()
        for recording in read_removed(connection)
        for name in (recording.recording_id, chosen.full_id(recording.recording_id))
    }
    present = [name for name in recording_ids if engine.named([name])]
    unknown = sorted({*recording_ids} - {*present} - removed)
    if unknown:
        raise StddbError(f"nothing was removed: there is no recording {a_few(unknown)}")
    return grouped(map(engine.locate, present))
