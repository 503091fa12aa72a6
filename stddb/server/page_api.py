"""What the page asks for besides the public API: the overview, and a recording."""

import tempfile
from pathlib import Path
from typing import Annotated, Any
from urllib.parse import quote

import numpy as np
from fastapi import APIRouter, Body, Query, Response

from stddb.engine import browsing, sharing, watching
from stddb.engine.collection import count_notices
from stddb.engine.lease import private_folder
from stddb.errors import StddbError
from stddb.exporting import destinations, transcripts
from stddb.exporting.report import peaks
from stddb.exporting.results import file_name
from stddb.layers.places import Span
from stddb.server.api import Seconds, clip
from stddb.server.state import Reading, Writing

_TRUE_PEAKS_S = 60.0  # beyond it, the index's own loudness is drawn, which needs no decoding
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
            "identity": private_folder(state.lease.path).name,
            "notices": count_notices(engine, state.addition()) if state.sees_disk else 0,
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


@router.post("/sound")
def open_sound(state: Reading, recording_id: Text) -> Response:
    """Return a whole recording, with its closed spans silent."""
    with tempfile.TemporaryDirectory(prefix="stddb-") as scratch, state.lease.engine() as engine:
        engine.check_known([recording_id])
        asked = [recording_id], Path(scratch), None, state.audio_root
        report = sharing.export_sound(engine, *asked, overwrite=True)
        if not report.indexed:
            raise StddbError(
                next(iter(report.failures), f"no audio was added for {recording_id!r}")
            )
        data = next(Path(scratch).rglob("*.flac")).read_bytes()
    return attachment(f"{file_name(recording_id)}.flac", data)


@router.post("/terms")
def watch(state: Writing, term: Text, is_watched: Annotated[bool, Body(embed=True)]) -> None:
    with state.lease.engine(writable=True) as engine:
        watching.set_watched(engine, term, is_watched=is_watched)


def attachment(name: str, data: bytes) -> Response:
    headers = {"Content-Disposition": f"attachment; filename*=UTF-8''{quote(name)}"}
    return Response(data, headers=headers, media_type="application/octet-stream")
