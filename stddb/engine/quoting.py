"""Cite spans, and keep, list and export quotations."""

from collections.abc import Collection, Iterable, Sequence
from pathlib import Path

import pyarrow as pa

from stddb.engine import browsing, verifying
from stddb.engine.base import Engine
from stddb.errors import StddbError
from stddb.exporting import quotations as exporting
from stddb.exporting.quotations import Kept
from stddb.exporting.results import Results, as_hits
from stddb.ingest.new_edits import with_channel, within_recording
from stddb.layers.places import Span
from stddb.runtime.atomic_write import refuse_existing, replacing
from stddb.runtime.progress import a_few, counted, log
from stddb.runtime.report import Report
from stddb.speakers.turns import composed
from stddb.store.quotations import Quotation, delete_quotation, read_quotations, write_quotation
from stddb.store.redactions import read_redactions
from stddb.transcripts.citations import Cited, cited
from stddb.transcripts.hearing import NOTHING_UNSAVED
from stddb.transcripts.listener import Listener
from stddb.transcripts.sentences import SENTENCE
from stddb.transcripts.unwritten import cached_words


def citation(
    engine: Engine, span: Span, listener: Listener | None = None, *, is_hit: bool = False
) -> Cited:
    """Quote a span. With a listener, what that has heard and not saved is quoted too."""
    around = span._replace(
        start_s=max(0, span.start_s - SENTENCE.most_s), end_s=span.end_s + SENTENCE.most_s
    )
    passages = verifying.passages_of(engine, around) if listener else []
    with engine.holding(span) as (reader, own):
        unsaved = cached_words(reader.corpus(), listener, passages) if listener else NOTHING_UNSAVED
        return cited(reader, own, span.recording_id, unsaved, is_hit=is_hit)


def keep(engine: Engine, span: Span, tags: Iterable[str] | None, note: str | None) -> None:
    """Keep a span. If it is kept already, only the tags or the note that are given change."""
    with engine.changing(span) as (connection, reader, own):
        name, start_s, end_s, channel = with_channel(
            reader.corpus(), within_recording(reader.corpus(), own)
        )
        new = Quotation(name, channel or 1, start_s, end_s, [], None)
        kept = (old for old in read_quotations(connection, [name]) if old[:4] == new[:4])
        new = next(kept, new)
        if tags is not None:
            tidy = (composed(" ".join(tag.split())) for tag in tags)
            new = new._replace(tags=list(dict.fromkeys(filter(None, tidy))))
        write_quotation(
            connection, new if note is None else new._replace(note=note.strip() or None)
        )


def forget(engine: Engine, span: Span) -> None:
    with engine.changing(span) as (connection, _, (name, start_s, end_s, channel)):
        delete_quotation(connection, Quotation(name, channel or 1, start_s, end_s, [], None))


def kept_quotations(engine: Engine) -> list[Quotation]:
    """Return them without their words, by their recordings' whole ids."""
    return [
        own._replace(recording_id=chosen.full_id(own.recording_id))
        for connection, chosen in engine.each_connection()
        for own in read_quotations(connection, None)
    ]


def listing(engine: Engine, among: Collection[str] | None, tags: Sequence[str] = ()) -> list[Kept]:
    """Return the quotations with their present words: all, or those that have any of the tags."""
    found = []
    known: set[str] = set()
    wanted = set(map(exporting.tag_key, tags))
    for reader, chosen in engine.each_file(among):
        with reader.borrow() as connection:
            quotations = read_quotations(connection, None if among is None else chosen.ids)
        for own in quotations:
            known.update(own.tags)
            name = chosen.full_id(own.recording_id)
            if own.recording_id not in reader.corpus().durations_s:
                log.warning("a quotation was left out, since there is no recording %r", name)
            elif not wanted or wanted & set(map(exporting.tag_key, own.tags)):
                span = Span(own.recording_id, own.start_s, own.end_s, own.channel)
                quoted = cited(reader, span, name, is_hit=False)
                found.append(Kept(own._replace(recording_id=name), quoted))
    if unknown := [
        tag for tag in tags if exporting.tag_key(tag) not in map(exporting.tag_key, known)
    ]:
        others = f"; there are {a_few(sorted(known))}" * bool(known)
        raise StddbError(f"no quotation has the tag {unknown[0]!r}{others}")
    return found


def export(
    engine: Engine,
    among: Collection[str] | None,
    tags: Sequence[str],
    out: Path,
    kind: str | None,
    audio_root: Path | None = None,
    *,
    overwrite: bool = False,
) -> Report:
    """Write the quotations. A REFI-QDA project has the whole transcripts too."""
    kind = exporting.chosen_format(out, kind)
    refuse_existing([out / "manifest.csv" if kind == "clips" else out], overwrite=overwrite)
    kept = listing(engine, among, tags)
    if not (kept or kind == "qdpx"):
        raise StddbError(
            "there are no quotations; keep some in the page, or in the table quotations"
        )
    report = Report(list(dict.fromkeys(own.quotation.recording_id for own in kept)))
    if kind == "clips":
        hits = as_hits(pa.Table.from_pylist(list(map(Kept.as_hit, kept))), engine.locator())
        results = Results(engine.reading, "quotations", hits, None, audio_root)
        for problem in exporting.write_quoted_clips(results, kept, out):
            report._fail(problem)
        return report
    if kind == "qdpx":
        data = _project(engine, among, kept, audio_root)
    else:
        data = exporting.quotations_bytes(engine.name.stem, kept, tags, _facts(engine), kind, out)
    with replacing(out) as file:
        file.write(data)
    others = "the transcripts and " * (kind == "qdpx")
    log.info("wrote %s%s to %s", others, counted(len(kept), "quotation"), out)
    return report


def _project(
    engine: Engine, among: Collection[str] | None, kept: list[Kept], audio_root: Path | None
) -> bytes:
    from stddb.exporting.qdpx import project_bytes

    closed = {
        chosen.full_id(name)
        for connection, chosen in engine.each_connection(among)
        for name in read_redactions(connection, chosen.ids)
    }
    if closed:
        log.warning(
            "the audio of %s is not linked, since it has closed spans", a_few(sorted(closed))
        )
    quoted = {own.quotation.recording_id for own in kept}
    documents = browsing.transcripts(engine, among, audio_root, even_without_text=quoted)
    documents = [
        own._replace(path=None) if own.recording_id in closed else own for own in documents
    ]
    return project_bytes(engine.name.stem, documents, kept)


def _facts(engine: Engine) -> dict[str, dict[str, object]]:
    columns = engine.columns()
    return {name: columns[name] for name in browsing.described_columns(engine)}
