"""What the page asks for besides the public API: hits in context, recordings, and exports."""

import shutil
import tempfile
from collections import defaultdict
from pathlib import Path
from typing import Annotated, Any
from urllib.parse import quote

import numpy as np
import pyarrow as pa
from fastapi import APIRouter, Body, Query, Response

from stddb.engine import browsing, sandbox, verifying
from stddb.engine.base import Engine
from stddb.errors import StddbError
from stddb.exporting import destinations, tiers, transcripts
from stddb.exporting.report import hit_cards, peaks
from stddb.exporting.results import Results, as_hits, file_name
from stddb.search.decide import Hidden
from stddb.search.query import Span
from stddb.server.api import Seconds, as_json, clip
from stddb.server.searches import Asked, Parameters
from stddb.server.state import Reading, State, Writing

_LEAST_COUNTED = 0.01
_BY_SPEAKER = "said_by"
_MOST_PLAYABLE = 200
_TRUE_PEAKS_S = 60.0  # beyond it, the index's own loudness is drawn, which needs no decoding
_LONGEST_TEXT_S = 300.0
router = APIRouter(prefix="/page", include_in_schema=False)
Text = Annotated[str, Body(embed=True)]


@router.get("/overview")
def overview(state: Reading) -> dict[str, Any]:
    with state.lease.engine() as engine:
        return browsing.overview(engine) | {
            "name": state.lease.path.name,
            "formats": destinations.FORMATS,
            "transcript_formats": list(transcripts.EXTENSIONS),
            "read_only": state.lease.read_only,
            "sees_disk": state.sees_disk,
        }


@router.get("/hits")
def hits(state: Reading, asked: Asked) -> dict[str, Any]:
    with state.lease.engine() as engine:
        answers = asked.answers(state, engine)
        hidden = Hidden(
            sum(n for n, _ in answers.hidden.values()),
            all(n.is_all for n in answers.hidden.values()),
        )
        return hit_cards(engine.results_of(answers)) | {"hidden": str(hidden) * bool(hidden.likely)}


@router.post("/counts")
def counts(state: Reading, asked: Asked, by: Text) -> list[tuple[str, float]]:
    """The sum of the probabilities, for each value of a column or for each speaker."""
    if by == _BY_SPEAKER:
        return _counts_by_speaker(state, asked)
    others = [given for given in asked.filter if not given.startswith(f"{by}=")]
    with state.lease.engine() as engine:
        if (values := engine.columns().get(by)) is None:
            raise StddbError(f"recordings has no column {by!r}")
        found = (
            asked.model_copy(update={"filter": others})
            .answers(state, engine, top_k=None, min_score=_LEAST_COUNTED)
            .hits
        )
    totals = dict.fromkeys((value or "" for value in values.values()), 0.0)
    for row in _results(state, engine, found).rows:
        totals[values.get(row["recording_id"]) or ""] += row["score"]
    return sorted(totals.items(), key=lambda pair: -pair[1])[: browsing.MOST_VALUES]


def _counts_by_speaker(state: State, asked: Parameters) -> list[tuple[str, float]]:
    with state.lease.engine() as engine:
        found = asked.answers(state, engine, top_k=None, min_score=_LEAST_COUNTED, said_by=None)
        speakers, totals = engine.results_of(found).speakers, defaultdict[str, float](float)
    for speaker, score in zip(speakers, found.hits["score"].to_pylist(), strict=True):
        totals[speaker or ""] += score
    return sorted(totals.items(), key=lambda pair: -pair[1])[: browsing.MOST_VALUES]


@router.post("/sql")
def sql(state: Reading, query: Text) -> dict[str, Any]:
    with state.lease.engine() as engine:
        table = sandbox.run_query(engine, query)
        places = ["recording_id", "start_s", "end_s"]
        is_playable = all(table.column_names.count(name) == 1 for name in places)
        answer = {"table": bytes(as_json(table).body).decode(), "failures": engine.failures}
        first = table.slice(0, _MOST_PLAYABLE)
        if is_playable and not any(first[name].null_count for name in places):
            return hit_cards(_results(state, engine, as_hits(first, engine.locator()))) | answer
        return answer


@router.get("/recording")
def recording(state: Reading, recording_id: str) -> dict[str, Any]:
    with state.lease.engine() as engine:
        return browsing.recording(engine, recording_id)


@router.get("/peaks")
def waveform(
    state: Reading,
    recording_id: str,
    start_s: Seconds,
    end_s: Seconds,
    channel: int = 1,
    bars: Annotated[int, Query(ge=1, le=4000)] = 160,
) -> list[int]:
    if end_s - start_s <= _TRUE_PEAKS_S:
        samples, rate = clip(state, recording_id, start_s, end_s, channel)
        return peaks(
            np.pad(samples, (0, max(0, round((end_s - start_s) * rate) - len(samples)))), bars
        )
    with state.lease.engine() as engine:
        return peaks(
            browsing.energies(engine, Span(recording_id, start_s, end_s, channel), bars), bars
        )


@router.get("/words")
def words(
    state: Reading,
    recording_id: str,
    start_s: Seconds,
    end_s: Seconds,
    channel: int = 1,
    whisper_model: str | None = None,
) -> list[tuple[float, float, str, str]]:
    """Each word's start and end, its text and its source."""
    span = Span(recording_id, start_s, min(end_s, start_s + _LONGEST_TEXT_S), channel)
    with state.lease.engine() as engine:
        found = verifying.words_of(
            engine, span, state.listener(whisper_model) if whisper_model else None
        )
    return [(word.start_s, word.end_s, word.text, source) for word, source in found]


@router.post("/transcript")
def transcript(state: Reading, recording_id: Text, format: Text) -> Response:
    if format not in transcripts.EXTENSIONS:
        raise StddbError(f"choose a format: {', '.join(transcripts.EXTENSIONS)}")
    with state.lease.engine() as engine:
        engine.check_known([recording_id])
        data = transcripts.transcript_bytes(
            browsing.transcripts(engine, [recording_id]), format, Path.cwd()
        )
    return _attachment(file_name(recording_id) + transcripts.EXTENSIONS[format], data)


@router.post("/export")
def export(state: Reading, asked: Asked, format: Text) -> Response:
    with state.lease.engine() as engine:
        return _download(engine.results_of(asked.answers(state, engine)), format)


@router.get("/run")
def run(state: Reading, run: str) -> dict[str, Any]:
    with state.lease.engine() as engine:
        return hit_cards(engine.as_file().saved(run, state.audio_root))


@router.post("/run/export")
def export_run(state: Reading, run: str, format: Text) -> Response:
    with state.lease.engine() as engine:
        return _download(engine.as_file().saved(run, state.audio_root), format)


@router.post("/runs")
def save(state: Writing, asked: Asked, run: Text) -> None:
    with state.lease.engine() as engine:
        answers = asked.answers(state, engine, save=run)
    with state.lease.engine(writable=True) as engine:
        engine.as_file().save(answers)


@router.post("/terms")
def watch(state: Writing, term: Text, is_watched: Annotated[bool, Body(embed=True)]) -> None:
    with state.lease.engine(writable=True) as engine:
        engine.as_file().watch(term, is_watched=is_watched)


def _results(state: State, engine: Engine, hits: pa.Table) -> Results:
    title = hits["query"][0].as_py() if len(hits) else None
    return Results(engine.reading, title or "hits", hits, None, state.audio_root)


def _download(results: Results, kind: str) -> Response:
    """What would be a folder comes as a zip file."""
    ending, name = destinations.EXTENSIONS.get(kind, ""), file_name(results.title)
    is_folder = kind == "clips" or kind in tiers.EXTENSIONS
    with tempfile.TemporaryDirectory(prefix="stddb-") as scratch:
        out = Path(scratch, "hits" if is_folder else f"hits{ending}")
        if is_folder:
            out.mkdir()
        if (problems := destinations.export(results, out, kind, None)) and kind == "clips":
            raise StddbError(problems[0])
        out = Path(shutil.make_archive(str(out), "zip", out)) if is_folder else out
        return _attachment(name + out.suffix, out.read_bytes())


def _attachment(name: str, data: bytes) -> Response:
    headers = {"Content-Disposition": f"attachment; filename*=UTF-8''{quote(name)}"}
    return Response(data, headers=headers, media_type="application/octet-stream")
