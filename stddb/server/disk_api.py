"""Adding files that are on this computer. It is closed unless the user sits at it."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated, Any

from fastapi import APIRouter, Body
from pydantic import BaseModel

from stddb.engine import adding, collection, importing, upkeep
from stddb.engine.base import Engine
from stddb.engine.watching import watched_sentences
from stddb.errors import StddbError
from stddb.formats.detection import ReadingOptions
from stddb.models.catalogue import DEFAULT as BEST_MODEL
from stddb.runtime.progress import StoppedError, counted
from stddb.server.folder_api import typed_path
from stddb.server.state import OnDisk, State

router = APIRouter(prefix="/page", include_in_schema=False)


class Addition(BaseModel):
    audio: str = ""
    metadata: str = ""
    transcripts: str = ""
    is_sure: bool = False  # of transcripts that were held back


@router.post("/add")
def add(state: OnDisk, addition: Addition) -> None:
    audio, metadata, transcripts = map(
        typed_path, (addition.audio, addition.metadata, addition.transcripts)
    )
    if not (audio or metadata or transcripts):
        raise StddbError("choose a folder of recordings first")

    asked = addition.model_dump_json(exclude={"is_sure"})

    def work() -> str:
        done: list[str] = []
        held: list[tuple[str, str | None]] = []
        with state.noting(state.job, asked) as engine, _remembering(state, engine, addition):
            if audio or metadata:
                new = adding.add(engine, [audio] if audio else [], metadata=metadata, progress=True)
                done += [f"Indexed {counted(len(new.indexed), 'recording')}."] * bool(audio)
                done += [f"{len(new.unchanged):,} were there already."] * bool(new.unchanged)
                done += [f"Described {counted(len(new.described), 'recording')}."] * bool(metadata)
                done += watched_sentences(new)
            if transcripts:
                done += _import(engine, transcripts, held, is_sure=addition.is_sure)
            paths = list(filter(None, (audio, metadata, transcripts)))
            collection.dismiss_mended(engine, paths, state.job.problems)
            collection.add_notices(engine, asked, held)
            return " ".join(dict.fromkeys(done))

    state.job.start(work)


@contextmanager
def _remembering(state: State, engine: Engine, addition: Addition) -> Iterator[None]:
    """Let the page offer to finish the work, if it is stopped or killed."""
    asked = state.latest_addition = addition.model_dump()
    collection.note_unfinished_add(engine, asked, is_unfinished=True)
    is_stopped = False
    try:
        yield
    except StoppedError:
        is_stopped = True
        raise
    finally:
        state.latest_addition = None
        collection.note_unfinished_add(engine, asked, is_unfinished=is_stopped)


def _import(
    engine: Engine, path: Path, held: list[tuple[str, str | None]], *, is_sure: bool
) -> list[str]:
    """Import transcripts. ``held`` gets those that are in doubt, each after its question."""

    def hold(transcript: Path, doubt: str) -> None:
        held.append((doubt, str(transcript)))

    options = ReadingOptions(insists=is_sure)
    report = importing.import_files(engine, [path], options, hold=None if is_sure else hold)
    done = [f"Imported the words of {counted(len(report.indexed), 'recording')}."]
    done += [f"Your answer is needed about {counted(len(held), 'transcript')}."] * bool(held)
    return done + watched_sentences(report)


@router.post("/upgrade")
def upgrade(state: OnDisk) -> None:
    """Hear every recording again with the default model."""

    def work() -> str:
        with state.noting(state.job, "upgrade") as engine:
            report = upkeep.reindex(engine, BEST_MODEL, progress=True)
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
    with state.lease.engine(writable=True) as engine:
        return upkeep.relocate(engine, typed_path(folder) or Path.cwd())
