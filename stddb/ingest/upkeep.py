"""Remove recordings, and rebuild the index."""

from dataclasses import replace
from pathlib import Path

from stddb.errors import StddbError
from stddb.ingest import configuring, sharding
from stddb.ingest.adding import index_files
from stddb.ingest.planning import plan_files
from stddb.ingest.report import Report
from stddb.layers.front_end import FrontEnd
from stddb.layers.indexes import MOST_PERMUTATIONS
from stddb.layers.pieces import Layer
from stddb.layers.settings import Settings
from stddb.progress import a_few
from stddb.store import recordings, shards
from stddb.store.connection import Connection
from stddb.store.settings import (
    changing_index,
    read_settings,
    write_hashing,
    write_lexicon,
    write_sound_settings,
)


def remove(connection: Connection, recording_ids: list[str]) -> None:
    """All of them or none. Their shards are rewritten, so that nothing heard in them is kept."""
    known = recordings.read_recordings(connection)
    if unknown := [name for name in recording_ids if name not in known]:
        raise StddbError(f"nothing was removed: there is no recording {a_few(unknown)}")
    with changing_index(connection):
        recordings.delete_recordings(connection, recording_ids)
    sharding.compact(connection, read_settings(connection))


def reindex(
    connection: Connection,
    *,
    model: str | Path | None,
    lexicon: Path | None,
    permutations: int | None,
    lattice_density: float | None,
    progress: bool,
) -> Report:
    """Rebuild from what is stored. Only a change of model, new or unfinished, reads audio."""
    if permutations is not None and not 1 <= permutations <= MOST_PERMUTATIONS:
        raise StddbError(f"permutations must be from 1 to {MOST_PERMUTATIONS}, not {permutations}")
    known, settings = recordings.read_recordings(connection), read_settings(connection)
    unheard = [
        Path(recording.path)
        for recording in known.values()
        if recording.path and recording.file and (model or not recording.file.has_sound)
    ]
    permutations = permutations or (
        len(settings.hashing.permutations) if settings.hashing else None
    )
    settings = configuring.with_density(settings, lattice_density)
    settings = _with_model(settings, model, lexicon, unheard)
    if permutations and settings.hashing:
        settings = replace(settings, hashing=settings.hashing.with_permutations(permutations))
    with changing_index(connection):
        recordings.delete_recordings(connection, [])
        if model:
            recordings.forget_sound(connection)
            write_sound_settings(connection, settings)
        elif settings.hashing:
            write_hashing(connection, settings.hashing)
        for layer in (Layer.SOUND, Layer.PHONES):
            if model:
                shards.drop_layer(connection, layer)
            sharding.rebuild_layer(connection, settings, layer)
        sharding.redecode_lattices(connection, settings)
        write_lexicon(connection, settings.lexicon)
        sharding.respell_words(connection, settings)
    sharding.refit_gaussian(connection, always=True)
    report = Report()
    plan = plan_files(unheard, recordings.read_recordings(connection), None, report._fail)
    index_files(connection, settings, plan.jobs, report, progress=progress)
    report.indexed = sorted(
        known.keys() - {job.recording.recording_id for job in plan.jobs} | set(report.indexed)
    )
    return report


def _with_model(
    settings: Settings, model: str | Path | None, lexicon: Path | None, paths: list[Path]
) -> Settings:
    """Everything that could fail does so here, before the old layers are dropped."""
    if not model:
        return configuring.with_lexicon(settings, lexicon)
    chosen = configuring.load_model(model)
    if missing := [path for path in paths if not path.is_file()]:
        raise StddbError(
            f"{missing[0]}: a new model needs all the audio, and this has gone; 'stddb add' it "
            "from its new place, or 'stddb remove' it"
        )
    settings = configuring.with_lexicon(replace(settings, front_end=FrontEnd(chosen)), lexicon)
    if (fitted := configuring.fitted(settings, chosen, paths)) is None:
        raise StddbError(f"{model}: this model needs some speech, and the database has none")
    return fitted
