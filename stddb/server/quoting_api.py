"""What the page asks in order to quote a span, and to correct its words."""

from typing import Annotated

from fastapi import APIRouter, Body

from stddb.engine import editing, quoting, respelling
from stddb.errors import StddbError
from stddb.layers.places import Span
from stddb.server.recognizer_api import AskedSpan
from stddb.server.state import Reading, Writing

_LONGEST_S = 300
_MOST_CHARACTERS = 10_000
router = APIRouter(prefix="/page", include_in_schema=False)


@router.post("/quotation")
def quotation(
    state: Reading, span: AskedSpan, whisper_model: Annotated[str | None, Body()] = None
) -> dict[str, str]:
    listener = state.listener(whisper_model) if whisper_model else None
    with state.lease.engine() as engine:
        return quoting.quotation(engine, _whole(span), listener)._asdict()


@router.post("/corrections")
def correct(
    state: Writing, span: AskedSpan, words: Annotated[str, Body(max_length=_MOST_CHARACTERS)]
) -> None:
    with state.lease.engine(writable=True) as engine:
        editing.correct(engine, _whole(span), words)


@router.post("/spelling")
def spell(state: Writing, span: AskedSpan, name: Annotated[str, Body()]) -> str:
    with state.lease.engine(writable=True) as engine:
        return respelling.spell_hit(engine, _whole(span), name)


@router.post("/corrections/undo")
def undo(state: Writing, recording_id: Annotated[str, Body(embed=True)]) -> None:
    with state.lease.engine(writable=True) as engine:
        editing.undo(engine, recording_id, kinds=editing.CORRECTIONS)


def _whole(asked: AskedSpan) -> Span:
    if asked.end_s - asked.start_s > _LONGEST_S:
        raise StddbError(f"select at most {_LONGEST_S // 60} minutes")
    return Span.parse(asked.model_dump())
