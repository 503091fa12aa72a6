"""What the page asks about the terms that a corpus holds."""

import shutil
import tempfile
from contextlib import suppress
from pathlib import Path
from typing import Annotated, Any, Literal

from fastapi import APIRouter, Body, Response

from stddb.engine import describing, discovering, editing, topics, word_list
from stddb.errors import StddbError
from stddb.exporting.results import file_name
from stddb.formats.tables.judgments import Judgment
from stddb.models.text_encoder import converted_folder
from stddb.runtime.grouping import grouped
from stddb.server.api import Mark
from stddb.server.page_api import Text, attachment
from stddb.server.state import Reading, State, Writing

_UNASKED_S = 10 * 3600  # a larger corpus takes long enough for the reader to be asked first
_EMBEDDED_AT_ONCE_S = 1200
router = APIRouter(prefix="/page", include_in_schema=False)


@router.get("/repeats")
def repeats(state: Reading, insists: bool = False) -> dict[str, Any]:
    """Return each term with its surest place; or else how far the work on them has come."""
    with state.lease.engine() as engine:
        if not discovering.is_known(engine, "repeats"):
            return _begun(state, engine.summary()["duration_s"], "repeats", insists=insists)
        rows = discovering.repeats(engine, discovering.USUAL_REPEATS, None).to_pylist()
        kept = {m.query for own in engine.corpora() for m in discovering.named_marks(own.corpus())}
    rows = [row | {"recording_id": _whole_id(row)} for row in rows]
    terms = grouped((row["term_id"], row) for row in rows).values()
    return {
        "terms": [
            places[0] | {"places": len(places), "is_kept": places[0]["spelling"] in kept}
            for places in terms
        ]
    }


@router.get("/key-terms")
def key_terms(state: Reading, recording_id: str = "", insists: bool = False) -> dict[str, Any]:
    with state.lease.engine() as engine:
        state.check_topic_model(discovering.download_mb(engine))
        if not discovering.is_known(engine, "key_terms"):
            return _begun(state, engine.summary()["duration_s"], "key_terms", insists=insists)
        found = discovering.key_terms(engine, discovering.USUAL_KEY_TERMS, [recording_id])
    return {"terms": found.to_pylist()}


@router.get("/topics")
def topic_preparation(state: Reading, may_fetch: bool = False) -> dict[str, Any]:
    """Return nothing once topics can be sought at once; or else a download's size, or the work."""

    def work() -> str:
        converted_folder()
        with state.lease.engine() as engine:
            topics.prepare(engine)
        return ""

    job = state.embedding
    if not job.is_running:
        with state.lease.engine() as engine:
            download_mb = discovering.download_mb(engine)
            if download_mb and not (may_fetch and state.is_local):
                return {"download_mb": download_mb} if state.is_local else {}
            if job.problems:
                problem, job.problems = job.problems[-1], []
                raise StddbError(problem)
            if not (download_mb or topics.seconds_to_embed(engine) > _EMBEDDED_AT_ONCE_S):
                return {}
        with suppress(StddbError):  # it is running already
            job.start(work)
    return {"job": job.status()}


@router.post("/name")
def name(
    state: Writing, spelling: Text, phones: Text, marks: Annotated[list[Mark], Body()]
) -> None:
    with state.lease.engine(writable=True) as engine:
        right = (mark.model_copy(update={"correct": mark.correct is not False}) for mark in marks)
        given = [Judgment(**mark.model_dump()) for mark in right]
        editing.keep_word(engine, spelling.strip(), phones, given)


@router.post("/word-list")
def words(state: Reading) -> Response:
    with tempfile.TemporaryDirectory(prefix="stddb-") as scratch, state.lease.engine() as engine:
        if problems := word_list.write_word_list(
            engine, folder := Path(scratch, "words"), state.audio_root
        ):
            raise StddbError(problems[0])
        return attachment(
            "words.zip", Path(shutil.make_archive(str(folder), "zip", folder)).read_bytes()
        )


@router.post("/finding-aid")
def finding_aid(
    state: Reading, format: Annotated[Literal["html", "docx"], Body(embed=True)]
) -> Response:
    out = Path(f"{file_name(state.lease.path.stem)}-finding-aid.{format}")
    with state.lease.engine() as engine:
        state.check_topic_model(discovering.download_mb(engine))
        return attachment(
            out.name, describing.finding_aid(engine, None, discovering.USUAL_KEY_TERMS, out)
        )


def _whole_id(row: dict[str, Any]) -> str:
    return ":".join(filter(None, (row.get("database"), row["recording_id"])))


def _begun(state: State, duration_s: float, function: str, *, insists: bool) -> dict[str, Any]:
    """Start the work, or say how far it is.

    The work gives way to anything that writes, and begins again when it is next asked for.
    """

    def work() -> str:
        with state.lease.engine() as engine:
            discovering.answer(engine, function, {"top_k": 1, "among": None})
        return ""

    earlier = state.discovering.status()
    if not (earlier["running"] or insists or duration_s <= _UNASKED_S):
        return {}
    if earlier["failures"] and not (earlier["running"] or insists):
        raise StddbError(state.discovering.problems[-1])
    with suppress(StddbError):  # it is running already
        state.discovering.start(work)
    return {"job": state.discovering.status()}
