"""What the page asks in order to look after the collection, and to keep spoken queries."""

from typing import Annotated, Any

from fastapi import APIRouter, Body

from stddb.engine import collection, editing, marks, sharing, upkeep
from stddb.errors import StddbError
from stddb.server.recognizer_api import AskedSpan
from stddb.server.state import Reading, Writing

router = APIRouter(prefix="/page", include_in_schema=False)
Text = Annotated[str, Body(embed=True)]
Texts = Annotated[list[str], Body(embed=True)]


@router.get("/collection")
def contents(state: Reading) -> dict[str, Any]:
    with state.lease.engine() as engine:
        found = collection.contents(engine, state.audio_root, state.addition())
    return found if state.sees_disk else found | {"notices": [], "unfinished_adds": []}


@router.get("/work")
def work(state: Reading, recording_id: str) -> str:
    """Return what people made that removing a recording would delete."""
    with state.lease.engine() as engine:
        return upkeep.work_in(engine, [recording_id])


@router.post("/delete")
def delete(
    state: Writing, kind: Annotated[collection.Kind, Body()], name: Text, source: Text = ""
) -> None:
    with state.lease.engine(writable=True) as engine:
        collection.delete(engine, kind, name, source)


@router.post("/dismiss")
def dismiss(
    state: Writing, lines: Texts, addition: Annotated[dict[str, Any] | None, Body()] = None
) -> None:
    with state.lease.engine(writable=True) as engine:
        collection.dismiss(engine, lines)
        if addition:
            collection.note_unfinished_add(engine, addition, is_unfinished=False)


@router.post("/redact")
def redact(state: Writing, span: AskedSpan, reason: Text) -> None:
    with state.lease.engine(writable=True) as engine:
        editing.redact(engine, [span.whole()], reason.strip() or None)


@router.get("/redact/run")
def places_to_close(state: Reading, run: str) -> list[dict[str, Any]]:
    with state.lease.engine() as engine:
        places = sharing.places_to_close(engine, run)
        return [span._asdict() | {"text": sharing.text_at(engine, span)} for span in places]


@router.post("/redact/run")
def redact_run(state: Writing, run: Text, reason: Text) -> int:
    with state.lease.engine(writable=True) as engine:
        return sharing.redact_run(engine, run, reason.strip() or None)


@router.post("/redact/lift")
def lift(state: Writing, span: Annotated[AskedSpan, Body(embed=True)]) -> list[str]:
    with state.lease.engine(writable=True) as engine:
        closed = span.whole()
        return editing.lift(engine, closed, state.audio_root).failures


@router.get("/marks")
def tallies(state: Reading) -> list[dict[str, Any]]:
    with state.lease.engine() as engine:
        return marks.tallies(engine)


@router.get("/takes")
def kept_takes(state: Reading, spoken: str) -> list[str]:
    with state.lease.engine() as engine:
        return list(map(state.examples.keep, collection.read_takes(engine, spoken)))


@router.post("/takes")
def keep_takes(state: Writing, name: Text, examples: Texts, was_called: Text) -> None:
    if not (name.strip() and examples):
        raise StddbError("a spoken query needs a name and a take")
    sounds = [state.examples.path(example).read_bytes() for example in examples]
    with state.lease.engine(writable=True) as engine:
        collection.keep_takes(engine, name, sounds, was_called)


@router.post("/takes/follow")
def follow_takes(state: Writing, name: Text, was_called: Text) -> None:
    with state.lease.engine(writable=True) as engine:
        collection.rename_spoken_query(engine, was_called, name)
