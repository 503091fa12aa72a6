"""What the page asks in order to look after the collection, and to keep spoken queries."""

from typing import Annotated, Any

from fastapi import APIRouter, Body

from stddb.engine import collection, editing, marks, upkeep
from stddb.errors import StddbError
from stddb.layers.places import Span
from stddb.server.recognizer_api import AskedSpan
from stddb.server.state import Reading, Writing

router = APIRouter(prefix="/page", include_in_schema=False)
Text = Annotated[str, Body(embed=True)]
Texts = Annotated[list[str], Body(embed=True)]


@router.get("/collection")
def contents(state: Reading) -> dict[str, Any]:
    with state.lease.engine() as engine:
        found = collection.contents(engine, state.audio_root)
    return found if state.sees_disk else found | {"notices": [], "unfinished_add": None}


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
def dismiss(state: Writing, lines: Texts, unfinished_add: Annotated[bool, Body()] = False) -> None:
    with state.lease.engine(writable=True) as engine:
        collection.dismiss(engine, lines)
        if unfinished_add:
            collection.note_unfinished_add(engine, None)


@router.post("/redact")
def redact(state: Writing, span: AskedSpan, reason: Text) -> None:
    with state.lease.engine(writable=True) as engine:
        editing.redact(engine, Span.parse(span.model_dump()), reason.strip() or None)


@router.post("/redact/lift")
def lift(state: Writing, span: Annotated[AskedSpan, Body(embed=True)]) -> list[str]:
    with state.lease.engine(writable=True) as engine:
        closed = Span.parse(span.model_dump())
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
