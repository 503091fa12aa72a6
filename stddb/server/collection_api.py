"""What the page asks in order to look after the collection, and to keep spoken queries."""

from typing import Annotated, Any

from fastapi import APIRouter, Body

from stddb.engine import collection, marks
from stddb.errors import StddbError
from stddb.search.query import Span
from stddb.server.state import Reading, Writing
from stddb.server.whisper_api import AskedSpan
from stddb.store import notices, settings, takes

router = APIRouter(prefix="/page", include_in_schema=False)
Text = Annotated[str, Body(embed=True)]
Texts = Annotated[list[str], Body(embed=True)]


@router.get("/collection")
def contents(state: Reading) -> dict[str, Any]:
    with state.lease.engine() as engine:
        found = collection.contents(engine, state.audio_root)
    return found if state.sees_disk else found | {"notices": [], "unfinished_add": None}


@router.post("/delete")
def delete(
    state: Writing, kind: Annotated[collection.Kind, Body()], name: Text, source: Text = ""
) -> None:
    with state.lease.engine(writable=True) as engine:
        collection.delete(engine, kind, name, source)


@router.post("/dismiss")
def dismiss(state: Writing, lines: Texts, unfinished_add: Annotated[bool, Body()] = False) -> None:
    with state.lease.engine(writable=True) as engine, engine.as_file().writing() as connection:
        notices.dismiss(connection, lines)
        if unfinished_add:
            settings.put(connection, collection.UNFINISHED_ADD, None)


@router.post("/redact")
def redact(state: Writing, span: AskedSpan, reason: Text) -> None:
    with state.lease.engine(writable=True) as engine:
        engine.as_file().redact(Span.parse(span.model_dump()), reason.strip() or None)


@router.post("/redact/lift")
def lift(state: Writing, span: Annotated[AskedSpan, Body(embed=True)]) -> list[str]:
    with state.lease.engine(writable=True) as engine:
        closed = Span.parse(span.model_dump())
        return engine.as_file().lift_redaction(closed, state.audio_root).failures


@router.get("/marks")
def tallies(state: Reading) -> list[dict[str, Any]]:
    with state.lease.engine() as engine:
        return marks.tallies(engine)


@router.get("/takes")
def kept_takes(state: Reading, spoken: str) -> list[str]:
    with state.lease.engine() as engine:
        return list(map(state.examples.keep, takes.read_takes(engine.as_file().connection, spoken)))


@router.post("/takes")
def keep_takes(state: Writing, name: Text, examples: Texts, was_called: Text) -> None:
    if not (name.strip() and examples):
        raise StddbError("a spoken query needs a name and a take")
    sounds = [state.examples.path(example).read_bytes() for example in examples]
    with state.lease.engine(writable=True) as engine, engine.as_file().writing() as connection:
        takes.write_takes(connection, name, sounds, was_called)
