"""What the page asks about speakers: a recording's turns, and changes to them."""

from typing import Annotated, Any

from fastapi import APIRouter, Body

from stddb.engine import adding, editing, roles, speakers
from stddb.server.recognizer_api import AskedSpan
from stddb.server.state import Reading, Writing

router = APIRouter(prefix="/page", include_in_schema=False)
Text = Annotated[str, Body(embed=True)]


@router.get("/turns")
def turns(state: Reading, recording_id: str) -> dict[str, Any]:
    with state.lease.engine() as engine:
        found = speakers.turns_of(engine, [recording_id]).values()
        return {
            "turns": [turn._asdict() for held in found for turn in held],
            "speakers": speakers.listing(engine, [recording_id]).to_pylist(),
        }


@router.post("/speakers/rename")
def rename(state: Writing, recording_id: Text, speaker: Text, name: Text) -> None:
    with state.lease.engine(writable=True) as engine:
        editing.rename_speaker(engine, recording_id, speaker, name)


@router.post("/speakers/assign")
def assign(state: Writing, span: AskedSpan, speaker: Annotated[str | None, Body()] = None) -> None:
    with state.lease.engine(writable=True) as engine:
        editing.assign_speaker(engine, span.whole(), speaker)


@router.post("/speakers/role")
def name_role(state: Writing, name: Text, who: Text) -> dict[str, int]:
    with state.lease.engine(writable=True) as engine:
        report = roles.name_role(engine, None, name, who)
    return {"named": len(report.indexed), "left": len(report.unchanged)}


@router.post("/speakers/find")
def diarize(state: Writing, recording_id: Text) -> str:
    """Find the turns of a recording that has none. It takes about as long as adding it did."""
    with state.lease.engine(writable=True) as engine:
        engine.check_known([recording_id])
        report = adding.diarize(engine, [recording_id], "auto", state.audio_root)
    return "".join(report.failures)
