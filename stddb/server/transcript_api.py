"""What the page asks in order to show a transcript, and to correct it where it is read."""

from typing import Annotated, Any

from fastapi import APIRouter, Body
from pydantic import BaseModel, Field

from stddb.engine import editing, respelling, workbench
from stddb.formats.annotations import LATEST_S
from stddb.layers.places import Span
from stddb.phonetics.timed_words import Word
from stddb.server.api import Seconds
from stddb.server.recognizer_api import AskedSpan
from stddb.server.state import Reading, Writing
from stddb.transcripts.reading import SourcedWord

_MOST_CHARACTERS = 50_000
_GUESSED_BEFORE_S, _GUESSED_AFTER_S = 5, 70
_DOUBTFUL = 0.7  # below this confidence, about one word in three is wrong
router = APIRouter(prefix="/page", include_in_schema=False)
Text = Annotated[str, Body(max_length=_MOST_CHARACTERS)]
Time = Annotated[float, Field(ge=0, le=LATEST_S)]


class PageWord(BaseModel):
    start_s: Time
    end_s: Time
    text: str
    source: str


class Words(BaseModel):
    """Some words of one channel, as the page shows them."""

    recording_id: str
    channel: int = Field(ge=1, le=1 << 16)
    words: list[PageWord]
    text: str = Field("", max_length=_MOST_CHARACTERS)  # that has been typed over them

    def track(self) -> Span:
        return Span.whole(self.recording_id)._replace(channel=self.channel)

    def shown(self) -> list[workbench.ShownWord]:
        return [(word.start_s, word.end_s, word.text, word.source) for word in self.words]


@router.get("/paragraphs")
def paragraphs(
    state: Reading,
    recording_id: str,
    start_s: Seconds,
    end_s: Seconds,
    guessed_s: Seconds,
    channel: int = 1,
    whisper_model: str | None = None,
) -> list[dict[str, Any]]:
    """Return the text of a span. For a minute from ``guessed_s``, guesses fill its gaps."""
    span = Span(recording_id, start_s, end_s, channel)
    near = span._replace(
        start_s=max(0, guessed_s - _GUESSED_BEFORE_S), end_s=guessed_s + _GUESSED_AFTER_S
    )
    state.open_recording = recording_id
    listener = state.listener(whisper_model) if whisper_model else None
    with state.lease.engine() as engine:
        found = workbench.paragraphs(engine, span, near, listener)
    return [
        {
            "speaker": own.speaker,
            "is_break": own.opens_paragraph,
            "words": list(map(_described, own.words)),
        }
        for own in found
    ]


@router.post("/typing")
def retype(state: Writing, typed: Words) -> list[dict[str, Any]]:
    with state.lease.engine(writable=True) as engine:
        words = workbench.retype(engine, typed.track(), typed.shown(), typed.text)
    return list(map(_described, words))


@router.post("/checked")
def check(state: Writing, checked: Words) -> None:
    with state.lease.engine(writable=True) as engine:
        workbench.check(engine, checked.track(), checked.shown())


@router.post("/corrections")
def correct(state: Writing, span: AskedSpan, words: Text) -> None:
    with state.lease.engine(writable=True) as engine:
        editing.correct(engine, span.whole(), words)


@router.post("/paragraph-break")
def break_paragraph(state: Writing, span: AskedSpan, is_broken: Annotated[bool, Body()]) -> None:
    with state.lease.engine(writable=True) as engine:
        workbench.break_paragraph(engine, span.whole(), is_broken=is_broken)


@router.post("/alternatives")
def alternatives(state: Reading, span: AskedSpan, text: Text) -> list[str]:
    with state.lease.engine() as engine:
        return workbench.alternatives(engine, span.whole(), text)


@router.post("/spelling")
def spell(state: Writing, span: AskedSpan, name: Text) -> str:
    with state.lease.engine(writable=True) as engine:
        return respelling.spell_hit(engine, span.whole(), name)


@router.post("/undo")
def undo(state: Writing, recording_id: Text, is_redo: Annotated[bool, Body()]) -> dict[str, Any]:
    with state.lease.engine(writable=True) as engine:
        return workbench.undo(engine, recording_id, state.audio_root, is_redo=is_redo)._asdict()


def _described(sourced: SourcedWord) -> dict[str, Any]:
    word, source = sourced
    return {
        "start_s": word.start_s,
        "end_s": word.end_s,
        "text": word.text,
        "source": source.name,
        "machine": source.title * (source.kind == "machine"),
        "is_doubtful": source.kind == "machine" and source.rank > 0 and _is_doubtful(word),
    }


def _is_doubtful(word: Word) -> bool:
    return word.confidence is not None and word.confidence < _DOUBTFUL
