"""What the page asks in order to cite a span, and to keep, list and export quotations."""

import shutil
import tempfile
from pathlib import Path
from typing import Annotated, Any

from fastapi import APIRouter, Body, Response

from stddb.engine import quoting
from stddb.errors import StddbError
from stddb.exporting.quotations import Kept, by_tag
from stddb.exporting.results import file_name
from stddb.server.page_api import Text, attachment
from stddb.server.recognizer_api import AskedSpan
from stddb.server.state import Reading, Writing

router = APIRouter(prefix="/page", include_in_schema=False)
Tags = Annotated[list[str], Body()]


@router.post("/citation")
def citation(
    state: Reading,
    span: AskedSpan,
    is_hit: Annotated[bool, Body()] = False,
    whisper_model: Annotated[str | None, Body()] = None,
) -> dict[str, Any]:
    """Return it with the span that it quotes, and the tags and note that this has already."""
    listener = state.listener(whisper_model) if whisper_model else None
    with state.lease.engine() as engine:
        cited = quoting.citation(engine, span.whole(), listener, is_hit=is_hit)
        kept = quoting.kept_quotations(engine)
    quoted = cited.span._replace(recording_id=span.recording_id)
    same = (own for own in kept if own[:4] == (quoted[0], quoted.channel, *quoted[1:3]))
    tags, note = next(same, ([], None))[-2:]
    return {
        "span": quoted._asdict(),
        "said": cited.said,
        "citation": cited.citation,
        "tags": tags,
        "note": note,
        "known_tags": sorted({tag for own in kept for tag in own.tags}),
    }


@router.get("/quotations")
def quotations(state: Reading) -> list[tuple[str, list[dict[str, Any]]]]:
    with state.lease.engine() as engine:
        kept = quoting.listing(engine, None)
    return [(tag, list(map(_described, own))) for tag, own in by_tag(kept).items()]


@router.post("/quotations")
def keep(state: Writing, span: AskedSpan, tags: Tags, note: Text) -> None:
    with state.lease.engine(writable=True) as engine:
        quoting.keep(engine, span.whole(), tags, note)


@router.post("/quotations/delete")
def forget(state: Writing, span: Annotated[AskedSpan, Body(embed=True)]) -> None:
    with state.lease.engine(writable=True) as engine:
        quoting.forget(engine, span.whole())


@router.post("/quotations/export")
def export(state: Reading, format: Text, tags: Tags) -> Response:
    name = file_name("-".join([state.lease.path.stem, *(tags or ["quotations"])]))
    with tempfile.TemporaryDirectory(prefix="stddb-") as scratch, state.lease.engine() as engine:
        out = Path(
            scratch, "quotations" if format == "clips" else f"quotations.{file_name(format)}"
        )
        report = quoting.export(engine, None, tags, out, format, state.audio_root)
        if report.failures:
            raise StddbError(report.failures[0])
        out = Path(shutil.make_archive(str(out), "zip", out)) if out.is_dir() else out
        return attachment(name + out.suffix, out.read_bytes())


def _described(kept: Kept) -> dict[str, Any]:
    quotation, cited = kept
    heard = {"start_s": cited.span.start_s, "end_s": cited.span.end_s}
    return quotation._asdict() | {"said": cited.said, "source": cited.source, "heard": heard}
