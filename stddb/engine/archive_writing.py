"""Add audio to an archive. Each member has its own writer, here or on a worker."""

from collections.abc import Callable, Collection, Iterator
from contextlib import closing
from functools import partial
from pathlib import Path
from typing import NamedTuple

from stddb.archive.allotment import allot
from stddb.archive.catalogue import Catalogue, Cataloguer
from stddb.archive.members import Members, blamed
from stddb.engine.single_file import FileEngine
from stddb.errors import StddbError
from stddb.formats.tables.metadata import Metadata
from stddb.ingest import audio_files
from stddb.ingest.audio_files import Indexing
from stddb.ingest.file_plan import AudioPath, find_audio_paths
from stddb.ingest.metadata import matched_rows, write_rows
from stddb.ingest.report import Report
from stddb.ingest.transcription import Transcribing
from stddb.layers.model import Model
from stddb.layers.model_choice import NO_MODEL, load_model
from stddb.runtime.progress import Messages, Progress, counted, log
from stddb.store.connection import delete_database, scalar
from stddb.store.file import InUseError
from stddb.store.member_names import ENDING
from stddb.store.vacuum import FREE_AFTER_ADDING


class _Part(NamedTuple):
    path: Path
    files: list[AudioPath]


def add(
    archive: Cataloguer,
    members: Members,
    paths: list[Path],
    sheet: Metadata | None,
    indexing: Indexing,
    scheduler: str | None,
) -> Report:
    report, before = Report(), _whole_catalogue(archive, members)
    whisper = indexing.words if isinstance(indexing.words, Transcribing) else None
    if whisper and scheduler is None:
        whisper.choice.load()  # so that a missing model fails before anything is changed
    if allotted := allot(before, list(find_audio_paths(paths, report._fail))):
        indexing = _with_models(members, before, indexing)
        known = {name: member.path for name, member in before.members.items()}
        parts = [
            _Part(known.get(name, archive.folder / f"{name}{ENDING}"), files)
            for name, files in allotted.items()
        ]
        members.close()
        archive.folder.mkdir(exist_ok=True)
        written = (
            (_write(part, indexing) for part in parts)
            if scheduler is None
            else _write_on_workers(scheduler, archive.folder, parts, indexing)
        )
        for name, part in zip(allotted, written, strict=True):
            # What a lost worker had finished is new, though its successor found it there.
            old = before.entries[name].durations_s if name in before.entries else {}
            report.indexed += part.indexed + [key for key in part.unchanged if key not in old]
            report.unchanged += [key for key in part.unchanged if key in old]
            report.failures += part.failures
    if sheet:
        _describe(archive, members, sheet, report)
    if whisper and (added := report.indexed + report.unchanged):
        report._include(transcribe(archive, members, added, whisper, scheduler))
    return report


def transcribe(
    archive: Cataloguer,
    members: Members,
    among: Collection[str] | None,
    how: Transcribing,
    scheduler: str | None,
) -> Report:
    work = partial(FileEngine.transcribe, how=how, scheduler=scheduler)
    return in_each_member(archive, members, among, work)


def in_each_member(
    archive: Cataloguer,
    members: Members,
    among: Collection[str] | None,
    work: Callable[[FileEngine, Collection[str] | None], Report],
) -> Report:
    """Change one member after another. One that cannot be written does not stop the others."""
    report, catalogue = Report(), _whole_catalogue(archive, members)
    members.close()
    for member, chosen, _ in catalogue.shares(among):
        try:
            with closing(FileEngine(member.path, read_only=False)) as engine:
                log.info(
                    "%s: %s",
                    member.path,
                    counted(len(chosen or catalogue.entries[member.name].durations_s), "recording"),
                )
                part = work(engine, chosen)
        except InUseError as error:
            report._fail(str(error))
        else:
            report.indexed += part.indexed
            report.unchanged += part.unchanged
            report.failures += part.failures
    return report


def _whole_catalogue(archive: Cataloguer, members: Members) -> Catalogue:
    """Without all of it, a recording could be added twice."""
    if not archive.members()[0]:
        return Catalogue({}, {}, [])
    if (catalogue := archive.current(members)).failures:
        raise StddbError(catalogue.failures[0])
    return catalogue


def _with_models(members: Members, catalogue: Catalogue, indexing: Indexing) -> Indexing:
    """Loaded here, so that workers need no network. New parts take the archive's own model."""
    if indexing.model is None and catalogue.entries:
        with members.reading(catalogue.longest().path) as reader:
            if front_end := reader.corpus().settings.front_end:
                return indexing._replace(default_model=_portable(front_end.model))
    model = _portable(load_model(indexing.model))
    return indexing._replace(model=indexing.model and model, default_model=model)


def _portable(model: Model | None) -> Model | str:
    return Model(Path("the model"), model.files().get) if model else NO_MODEL


def _write(part: _Part, indexing: Indexing) -> Report:
    """A member that cannot be written does not stop the others."""
    report, is_new, count = Report(), not part.path.exists(), None
    try:
        with (
            closing(FileEngine(part.path, read_only=False)) as engine,
            engine.writing(FREE_AFTER_ADDING) as connection,
        ):
            log.info("%s: %s", part.path, counted(len(part.files), "file"))
            try:
                report = audio_files.add(connection, part.files, indexing)
            finally:
                count = scalar(connection, "SELECT count(*) FROM recordings")
    except StddbError as error:
        report._fail(str(blamed(part.path, error)))
    if is_new and count == 0:
        delete_database(part.path)
    return report


def _write_on_workers(
    scheduler: str,
    folder: Path,
    parts: list[_Part],
    indexing: Indexing,
) -> Iterator[Report]:
    from stddb.cluster import archives
    from stddb.cluster.indexing import check_access
    from stddb.cluster.workers import workers_at

    sent = [
        _Part(path.absolute(), [file._replace(path=file.path.absolute()) for file in files])
        for path, files in parts
    ]
    lexicon, total = indexing.lexicon, sum(len(part.files) for part in parts)
    with (
        workers_at(scheduler) as workers,
        Progress("Indexing", total, shown=indexing.progress) as bar,
    ):
        workers.on_each(archives.check_folder, folder.absolute())
        workers.on_each(archives.let_go)
        check_access(workers, [file.path for part in sent for file in part.files])
        shared = workers.share(
            indexing._replace(lexicon=lexicon and lexicon.absolute(), progress=False)
        )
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


def _describe(archive: Cataloguer, members: Members, sheet: Metadata, report: Report) -> None:
    """A row is matched in the whole archive, and describes every recording that has its id."""
    catalogue, paths = _whole_catalogue(archive, members), dict[str, str | None]()
    for entry in catalogue.entries.values():
        paths |= entry.paths()
    rows = matched_rows(sheet, paths, report._fail)
    members.close()
    for name, entry in catalogue.entries.items():
        if described := {key: rows[key] for key in entry.durations_s if key in rows}:
            with (
                closing(FileEngine(catalogue.members[name].path, read_only=False)) as engine,
                engine.writing() as connection,
            ):
                write_rows(connection, sheet, described)
