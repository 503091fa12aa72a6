"""The public JSON API."""

import io
import json
from collections.abc import Sequence
from typing import Annotated, Any

import numpy as np
import pyarrow as pa
import soundfile
from fastapi import APIRouter, Query, Request, Response
from fastapi.concurrency import run_in_threadpool
from pydantic import BaseModel, Field

from stddb.audio.clock import SAMPLE_RATE
from stddb.audio.closed_spans import silence
from stddb.audio.tempo import at_speed
from stddb.engine import browsing, editing, sandbox
from stddb.errors import StddbError
from stddb.formats.annotations import LATEST_S
from stddb.formats.tables.judgments import Judgment
from stddb.formats.tables.results import write_results
from stddb.runtime.arrays import Floats
from stddb.server.searches import Asked
from stddb.server.state import Reading, State, Writing

LONGEST_CLIP_S = 600.0
_MOST_FAILURES_NAMED = 10
router = APIRouter(prefix="/api")
Seconds = Annotated[float, Query(ge=0, le=LATEST_S)]


class Hit(BaseModel):
    query: str
    recording_id: str
    channel: int
    start_s: float
    end_s: float
    score: float
    decision: bool
    rank: int
    method: str
    matched: str | None
    database: str | None = Field(None, description="Only from an archive.")


class Mark(BaseModel):
    query: str
    recording_id: str
    channel: int = Field(1, ge=1, le=1 << 16)
    start_s: float = Field(ge=0, le=LATEST_S)
    end_s: float = Field(ge=0, le=LATEST_S)
    correct: bool | None = Field(description="null takes a mark back.")


class Sql(BaseModel):
    query: str


def as_json(table: pa.Table, failures: Sequence[str] = ()) -> Response:
    write_results(table, "json", text := io.StringIO())
    return Response(
        text.getvalue(), headers=partial_header(failures), media_type="application/json"
    )


def partial_header(failures: Sequence[str]) -> dict[str, str]:
    """Return why some files of an archive are missing from an answer, as a JSON list of the first
    few.
    """
    return {"Stddb-Partial": json.dumps(failures[:_MOST_FAILURES_NAMED])} if failures else {}


@router.get("/find", response_model=list[Hit])
@router.get("/search", response_model=list[Hit])
def search(state: Reading, asked: Asked) -> Response:
    """Find a typed term, phones, a spoken example, a span or a topic; or answer a query."""
    with state.lease.engine() as engine:
        answers = asked.answers(state, engine, may_hear=True)
    response = as_json(answers.hits, answers.failures)
    if answers.hidden:
        response.headers["Stddb-Hidden"] = json.dumps(
            {q: n.likely for q, n in answers.hidden.items()}
        )
    return response


@router.get("/pronounce")
def pronounce(state: Reading, term: str, language: str | None = None) -> Response:
    """Return the pronunciations that a term is searched by, each with its weight."""
    with state.lease.engine() as engine:
        given = {"term": term, "language": language}
        if isinstance(table := engine.answer("pronounce", [given])[0], StddbError):
            raise table
    return as_json(table)


@router.post("/examples")
async def examples(state: Reading, request: Request) -> dict[str, str]:
    """Send a sound file as the body, and get a name to search it by."""
    return {"example": await run_in_threadpool(state.examples.keep, await request.body())}


@router.get("/audio", response_class=Response)
def audio(
    state: Reading,
    recording_id: str,
    start_s: Seconds,
    end_s: Seconds,
    channel: int = 1,
    speed: Annotated[float, Query(ge=0.5, le=2)] = 1,
) -> Response:
    """Return a stretch of a recording, as a WAV file."""
    samples, rate = clip(state, recording_id, start_s, end_s, channel)
    samples = samples if speed == 1 else at_speed(samples, rate, speed)
    soundfile.write(file := io.BytesIO(), samples.clip(-1, 1), rate, "PCM_16", format="WAV")
    return Response(file.getvalue(), media_type="audio/wav")


@router.post("/judgments")
def mark(state: Writing, mark: Mark) -> Mark:
    """Mark a place right or wrong for a query. It is on the disk when this answers."""
    with state.lease.engine(writable=True) as engine:
        editing.mark(engine, Judgment(**mark.model_dump()))
    return mark


@router.post("/sql")
def sql(state: Reading, sql: Sql) -> Response:
    """Run one query that only reads, and get at most 10,000 rows."""
    with state.lease.engine() as engine:
        return as_json(sandbox.run_query(engine, sql.query), engine.failures)


@router.get("/info")
def info(state: Reading, response: Response) -> dict[str, Any]:
    """Return what the database holds."""
    with state.lease.engine() as engine:
        facts = engine.summary()
        response.headers.update(partial_header(engine.failures))
    return facts


def clip(
    state: State, recording_id: str, start_s: float, end_s: float, channel: int
) -> tuple[Floats, int]:
    if not 0 < end_s - start_s <= LONGEST_CLIP_S:
        raise StddbError(f"a clip must last more than 0 s and at most {LONGEST_CLIP_S:g} s")
    with state.lease.engine() as engine:
        path, closed = browsing.audio_of(engine, recording_id, state.audio_root)
    file = state.audio(path)
    samples = file.read(start_s, end_s)[:, min(max(channel, 1), file.audio.channels) - 1]
    silence(samples, start_s, file.audio.sample_rate, closed)
    return (samples, file.audio.sample_rate) if len(samples) else (np.zeros(1), SAMPLE_RATE)
