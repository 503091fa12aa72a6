"""Choosing files on this computer, and adding them. It is closed unless the user sits at it."""

import os
import string
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated, Any

from fastapi import APIRouter, Body
from pydantic import BaseModel

from stddb.audio.files import as_text, is_audio
from stddb.engine.collection import UNFINISHED_ADD
from stddb.engine.single_file import FileEngine
from stddb.engine.watching import watched_sentences
from stddb.errors import StddbError
from stddb.formats.detection import ReadingOptions
from stddb.formats.tables.metadata import read_metadata
from stddb.ingest import upkeep
from stddb.ingest.audio_files import Indexing
from stddb.ingest.report import Report
from stddb.models.catalogue import DEFAULT as BEST_MODEL
from stddb.runtime.progress import StoppedError, counted
from stddb.server.state import OnDisk
from stddb.store import settings
from stddb.store.notices import Notice, add_notices

_MOST_ENTRIES = 2000
router = APIRouter(prefix="/page", include_in_schema=False)


class Addition(BaseModel):
    audio: str = ""
    metadata: str = ""
    transcripts: str = ""
    is_sure: bool = False  # of transcripts that were held back


@router.get("/folder")
def folder(state: OnDisk, path: str = "") -> dict[str, Any]:
    where = _path(path) or Path.cwd()
    where = where if where.is_dir() else where.parent
    entries = sorted(
        (not entry.is_dir(), as_text(entry.name))
        for entry in os.scandir(where)
        if entry.name[0] != "."
    )
    return {
        "path": as_text(str(where)),
        "parent": as_text(str(where.parent)),
        "drives": _drives(),
        "unlisted": max(0, len(entries) - _MOST_ENTRIES),
        "sounds": sum(is_file and is_audio(Path(name)) for is_file, name in entries),
        "entries": [
            {"name": name, "path": as_text(str(where / name)), "is_file": is_file}
            for is_file, name in entries[:_MOST_ENTRIES]
        ],
    }


@router.post("/add")
def add(state: OnDisk, addition: Addition) -> None:
    audio, metadata, transcripts = map(
        _path, (addition.audio, addition.metadata, addition.transcripts)
    )
    if not (audio or metadata or transcripts):
        raise StddbError("choose a folder of recordings first")

    def work() -> str:
        done, new = [], Report()
        with state.noting(state.job) as engine, _remembering(engine, addition):
            if audio or metadata:
                sheet = read_metadata(metadata) if metadata else None
                indexing = Indexing(progress=True, skips_copies=True)
                new = engine.add([audio] if audio else [], indexing, sheet, None)
                done += [f"Indexed {counted(len(new.indexed), 'recording')}."]
                done += [f"{len(new.unchanged):,} were there already."] * bool(new.unchanged)
            if transcripts:
                done += _import(engine, transcripts, new, is_sure=addition.is_sure)
            return " ".join([*done, *watched_sentences(engine, new)])

    state.job.start(work)


@contextmanager
def _remembering(engine: FileEngine, addition: Addition) -> Iterator[None]:
    """If the work is stopped or killed, the page can offer to finish it."""
    with engine.writing() as connection:
        settings.put(connection, UNFINISHED_ADD, addition.model_dump())
    is_stopped = False
    try:
        yield
    except StoppedError:
        is_stopped = True
        raise
    finally:
        if not is_stopped:
            with engine.writing() as connection:
                settings.put(connection, UNFINISHED_ADD, None)


def _import(engine: FileEngine, path: Path, new: Report, *, is_sure: bool) -> list[str]:
    held: list[Notice] = []

    def hold(transcript: Path, doubt: str) -> None:
        held.append(Notice(doubt, str(transcript)))

    report = engine.import_files(
        [path], ReadingOptions(insists=is_sure), (), None, None if is_sure else hold
    )
    new.indexed += report.indexed
    with engine.writing() as connection:
        add_notices(connection, held)
    done = f"Imported the words of {counted(len(report.indexed), 'recording')}."
    return [
        done,
        *[f"Your answer is needed about {counted(len(held), 'transcript')}."] * bool(held),
    ]


@router.post("/upgrade")
def upgrade(state: OnDisk) -> None:
    """Hear every recording again with the default model."""

    def work() -> str:
        with state.noting(state.job) as engine:
            report = engine.reindex(Indexing(model=BEST_MODEL, progress=True), None)
        return f"Heard {counted(len(report.indexed), 'recording')} again with the full model."

    state.job.start(work)


@router.get("/add")
def progress(state: OnDisk) -> dict[str, Any]:
    return state.job.status()


@router.post("/add/stop")
def stop(state: OnDisk) -> None:
    state.job.stop()


@router.post("/relocate")
def relocate(state: OnDisk, folder: Annotated[str, Body(embed=True)]) -> int:
    """Look under a folder for the files that have gone. Nothing else in it is added."""
    with state.lease.engine(writable=True) as engine, engine.as_file().writing() as connection:
        if not (found := upkeep.relocate(connection, _path(folder) or Path.cwd())):
            raise StddbError(f"{folder}: none of the missing recordings is in it")
        return found


def _drives() -> list[str]:
    """On Windows no folder holds them all."""
    letters = string.ascii_uppercase if os.name == "nt" else ""
    return [f"{letter}:\\" for letter in letters if os.path.exists(f"{letter}:\\")]


def _path(written: str) -> Path | None:
    """People paste paths with the quotes that their file manager adds."""
    written = written.strip().strip("\"'")
    if "\0" in written:
        raise StddbError("that is not a path")
    return Path(os.path.expanduser(written)).absolute() if written else None
