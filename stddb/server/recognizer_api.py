"""What the page asks of recognisers: to be fetched, to hear hits and spans, and to transcribe."""

from contextlib import suppress
from typing import Annotated, Any

from fastapi import APIRouter, Body
from pydantic import BaseModel, Field

from stddb.engine import adding, verifying
from stddb.engine.watching import watched_sentences
from stddb.errors import InUseError
from stddb.formats.annotations import LATEST_S
from stddb.layers.places import Span
from stddb.models.catalogue import missing_mb
from stddb.phonetics.languages import checked_language
from stddb.runtime.progress import counted
from stddb.server.state import Reading, State, Writing
from stddb.transcripts.listener import Listener, Texts

_MOST_PLACES = 20
_LONGEST_READ_S = 120.0
router = APIRouter(prefix="/page", include_in_schema=False)
ModelName = Annotated[str, Body(embed=True)]


class AskedSpan(BaseModel):
    recording_id: str
    channel: int = Field(ge=1, le=1 << 16)
    start_s: float = Field(ge=0, le=LATEST_S)
    end_s: float = Field(ge=0, le=LATEST_S)

    def whole(self) -> Span:
        return Span.parse(self.model_dump())

    def span(self) -> Span:
        end_s = min(self.end_s, self.start_s + _LONGEST_READ_S)
        return Span.parse(self.model_dump() | {"end_s": end_s})


@router.get("/whisper")
def offers(state: Reading) -> dict[str, Any]:
    """Return the models that the page may use, the best first, and how the latest download is
    going.
    """
    sizes = {name: missing_mb(name) for name in state.whisper_models}
    return {
        "models": [
            {"name": n, "download_mb": mb} for n, mb in sizes.items() if state.is_local or not mb
        ],
        "fetching": state.fetching.status(),
    }


@router.post("/whisper")
def fetch(state: Reading, whisper_model: ModelName) -> None:
    choice = state.listener(whisper_model).choice
    state.fetching.start(lambda: f"{choice.model} is ready." if choice.load() else "")


@router.post("/whisper/stop")
def stop_fetching(state: Reading) -> None:
    state.fetching.stop()


@router.post("/check")
def check(
    state: Reading,
    whisper_model: ModelName,
    hits: Annotated[list[AskedSpan], Body(max_length=_MOST_PLACES)],
    language: Annotated[str | None, Body()] = None,
) -> list[str]:
    """Hear some hits, and say what could not be heard. Marks need not wait."""
    listener = state.listener(whisper_model, language and checked_language(language))
    with state.lease.engine() as engine:
        passages = verifying.passages_around(engine, [hit.span() for hit in hits], listener)
    _save(state, listener, listener.spot_check(passages), is_running=False)
    return sorted(listener.problems.values())


@router.post("/read")
def read(state: Reading, whisper_model: ModelName, span: AskedSpan) -> list[str]:
    """Hear the running speech of one span, and say what could not be heard."""
    listener = state.listener(whisper_model)
    with state.lease.engine() as engine:
        passages = verifying.passages_of(engine, span.span())
    texts = {p: text for heard in listener.read_through(passages) for p, text in heard.items()}
    _save(state, listener, texts, is_running=True)
    return sorted(listener.problems.values())


def _save(state: State, listener: Listener, texts: Texts, *, is_running: bool) -> None:
    if any(text.words for text in texts.values()) and not state.lease.read_only:
        with suppress(InUseError), state.lease.engine(writable=True) as engine:
            verifying.save_heard(engine, listener, texts, is_running=is_running)


@router.post("/transcribe")
def transcribe(
    state: Writing,
    whisper_model: Annotated[str | None, Body()] = None,
    recording_id: Annotated[str | None, Body()] = None,
) -> None:
    """Begin on one recording, or on all. Nothing is fetched: the page asks about that first."""
    choice = state.listener(whisper_model).choice
    how = adding.in_background(choice, state.audio_root, lambda: state.open_recording)
    among = recording_id and [recording_id]

    def work() -> str:
        with state.noting(state.transcribing, "transcribe") as engine:
            engine.check_known(among or ())
            report = adding.transcribe(engine, among or None, how)
            done = f"Transcribed {counted(len(report.indexed), 'recording')}."
            return " ".join([done, *watched_sentences(report)])

    state.transcribing.start(work)


@router.get("/transcribe")
def progress(state: Writing) -> dict[str, Any]:
    return state.transcribing.status()


@router.post("/transcribe/stop")
def stop(state: Writing) -> None:
    state.transcribing.stop()
