"""Choosing files on this computer, and adding them. It is closed unless the user sits at it."""

import os
from pathlib import Path
from typing import Annotated, Any

from fastapi import APIRouter, Body
from pydantic import BaseModel

from stddb.audio.files import as_text, is_audio
from stddb.engine.watching import watched_sentences
from stddb.errors import StddbError
from stddb.formats.detection import ReadingOptions
from stddb.formats.tables.metadata import read_metadata
from stddb.ingest.audio_files import Indexing
from stddb.ingest.report import Report
from stddb.progress import counted
from stddb.server.state import OnDisk

_MOST_ENTRIES = 2000
router = APIRouter(prefix="/page", include_in_schema=False)


class Addition(BaseModel):
    audio: str = ""
    metadata: str = ""
    transcripts: str = ""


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
        "sounds": sum(is_file and is_audio(Path(name)) for is_file, name in entries),
        "entries": [
            {"name": name, "path": as_text(str(where / name)), "is_file": is_file}
            for is_file, name in entries[:_MOST_ENTRIES]
        ],
    }


@router.post("/add")
def add(state: OnDisk, addition: Addition) -> None:
    audio, metadata, transcripts = map(_path, addition.model_dump().values())
    if not (audio or metadata or transcripts):
        raise StddbError("choose a folder of recordings first")

    def work() -> str:
        done, new = [], Report()
        with state.lease.engine(writable=True) as engine:
            if audio or metadata:
                sheet = read_metadata(metadata) if metadata else None
                report = engine.add([audio] if audio else [], Indexing(progress=True), sheet, None)
                done += [f"Indexed {counted(len(report.indexed), 'recording')}."]
                new.indexed += report.indexed
                done += [f"{len(report.unchanged):,} were there already."] * bool(report.unchanged)
            if transcripts:
                report = engine.as_file().import_files([transcripts], ReadingOptions(), (), None)
                done += [f"Imported the words of {counted(len(report.indexed), 'recording')}."]
                new.indexed += report.indexed
            return " ".join([*done, *watched_sentences(engine, new)])

    state.job.start(work)


@router.get("/add")
def progress(state: OnDisk) -> dict[str, Any]:
    return state.job.status()


@router.post("/add/stop")
def stop(state: OnDisk) -> None:
    state.job.stop()


@router.post("/relocate")
def relocate(state: OnDisk, folder: Annotated[str, Body(embed=True)]) -> int:
    """Look under a folder for the files that have gone. Adding them only notes their new place."""
    with state.lease.engine(writable=True) as engine:
        if not (found := engine.as_file().moved_audio(_path(folder))):
            raise StddbError(f"{folder}: none of the missing recordings is in it")
        return len(engine.add(found, Indexing(), None, None).unchanged)


def _path(written: str) -> Path | None:
    """People paste paths with the quotes that their file manager adds."""
    written = written.strip().strip("\"'")
    if "\0" in written:
        raise StddbError("that is not a path")
    return Path(os.path.expanduser(written)).absolute() if written else None
