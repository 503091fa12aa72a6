"""What the page asks for besides the public API: the overview, and a recording."""

from pathlib import Path
from typing import Annotated, Any
from urllib.parse import quote

import numpy as np
from fastapi import APIRouter, Body, Query, Response

from stddb.engine import browsing, watching
from stddb.engine.collection import count_notices
from stddb.errors import StddbError
from stddb.exporting import destinations, transcripts
from stddb.exporting.report import peaks
from stddb.exporting.results import file_name
from stddb.layers.places import Span
from stddb.server.api import Seconds, clip
from stddb.server.state import Reading, Writing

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
            "is_archive": state.lease.path.is_dir(),
            "notices": count_notices(engine) if state.sees_disk else 0,
            "read_only": state.lease.read_only,
            "sees_disk": state.sees_disk,
        }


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
) -> list[tuple[float, float, str, str, str]]:
    """Return each word's start and end, its text, its source, and the machine that wrote it."""
    span = Span(recording_id, start_s, min(end_s, start_s + _LONGEST_TEXT_S), channel)
    state.open_recording = recording_id
    with state.lease.engine() as engine:
        listener = state.listener(whisper_model) if whisper_model else None
        found = browsing.shown_words(engine, span, listener)
    return [
        (
            word.start_s,
            word.end_s,
            word.text,
            source.name,
            source.title * (source.kind == "machine"),
        )
        for word, source in found
    ]


@router.post("/transcript")
def transcript(state: Reading, recording_id: Text, format: Text) -> Response:
    if format not in transcripts.EXTENSIONS:
        raise StddbError(f"choose a format: {', '.join(transcripts.EXTENSIONS)}")
    with state.lease.engine() as engine:
        engine.check_known([recording_id])
        data = transcripts.transcript_bytes(
            browsing.transcripts(engine, [recording_id]), format, Path.cwd()
        )
    return attachment(file_name(recording_id) + transcripts.EXTENSIONS[format], data)


@router.post("/terms")
def watch(state: Writing, term: Text, is_watched: Annotated[bool, Body(embed=True)]) -> None:
    with state.lease.engine(writable=True) as engine:
        watching.set_watched(engine, term, is_watched=is_watched)


def attachment(name: str, data: bytes) -> Response:
    headers = {"Content-Disposition": f"attachment; filename*=UTF-8''{quote(name)}"}
    return Response(data, headers=headers, media_type="application/octet-stream")
