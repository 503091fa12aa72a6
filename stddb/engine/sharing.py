"""Make a collection fit to be shared: close every place of a term, and copy the open sound."""

from collections.abc import Collection
from pathlib import Path

from stddb.audio.closed_spans import merged
from stddb.engine import editing, runs
from stddb.engine.base import Engine
from stddb.errors import StddbError
from stddb.exporting.open_sound import SOUND_FORMATS, write_open_sound
from stddb.exporting.results import distinct_paths
from stddb.formats.tables.judgments import standing
from stddb.layers.places import Span
from stddb.runtime.atomic_write import refuse_existing
from stddb.runtime.grouping import grouped
from stddb.runtime.progress import Progress, a_few, counted, log
from stddb.runtime.report import Report
from stddb.search.decide import EVEN_ODDS
from stddb.store.recordings import read_recordings, unchanged_audio
from stddb.store.redactions import read_redactions
from stddb.transcripts.reading import text_of, words_in

_MARGIN_S = 0.02  # so little that the words beside it stay


def places_to_close(engine: Engine, run: str) -> list[Span]:
    """Return the hits that are likely and not marked wrong, and its queries' right marks.

    Each is widened to the words that it touches, since half of a name gives it away.
    """
    results = runs.saved(engine, run, None)
    places = [
        Span.parse(row)
        for row, mark in zip(results.rows, results.marks, strict=True)
        if (row["score"] >= EVEN_ODDS if mark is None else mark)
    ]
    queries = runs.queries_of(engine, run)
    widened = []
    for reader, chosen in engine.each_file():
        own_ids = {chosen.full_id(name): name for name in chosen.ids}
        spans = [own._replace(recording_id=own_ids[own[0]]) for own in places if own[0] in own_ids]
        marks = (mark for query in queries for mark in standing(reader.corpus().marks_of(query)))
        spans += [
            Span.parse(m._asdict()) for m in marks if m.correct and m.recording_id in chosen.ids
        ]
        for span, words in zip(spans, words_in(reader, spans), strict=True):
            start_s = min([span.start_s, *(word.start_s for word, _ in words)]) - _MARGIN_S
            end_s = max([span.end_s, *(word.end_s for word, _ in words)]) + _MARGIN_S
            widened.append((chosen.full_id(span.recording_id), (max(0, start_s), end_s)))
    if engine.failures:
        raise StddbError(f"{engine.failures[0]}; it may have hits too, so nothing was done")
    return [
        Span(name, round(start_s, 3), round(end_s, 3))
        for name, spans in sorted(grouped(widened).items())
        for start_s, end_s in merged(spans)
    ]


def text_at(engine: Engine, span: Span) -> str:
    with engine.holding(span) as (reader, own):
        return text_of(words_in(reader, [own])[0])


def redact_run(engine: Engine, run: str, reason: str | None) -> int:
    """Close those places in one step, and return their number."""
    engine.check_writable()
    places = places_to_close(engine, run)
    if not places:
        raise StddbError(f"the run {run!r} has no hit that is likely or marked right")
    editing.redact(engine, places, reason)
    return len(places)


def export_sound(
    engine: Engine,
    among: Collection[str] | None,
    folder: Path,
    kind: str | None,
    audio_root: Path | None,
    *,
    overwrite: bool,
) -> Report:
    """Write each recording's open sound. One that cannot be had does not stop the others."""
    if (kind := kind or SOUND_FORMATS[0]) not in SOUND_FORMATS:
        raise StddbError(f"choose a format for sound: {', '.join(SOUND_FORMATS)}")
    recordings, closed, originals = {}, {}, set()
    for connection, chosen in engine.each_connection():
        spans = read_redactions(connection, None)
        for name, recording in read_recordings(connection).items():
            originals.add(recording.path and Path(recording.path).resolve())
            recordings[chosen.full_id(name)] = recording
            closed[chosen.full_id(name)] = spans.get(name, [])
    names = sorted(recordings if among is None else engine.named(among))
    if silent := [name for name in names if recordings[name].path is None]:
        log.warning("no audio was added for %s", a_few(silent))
    paths = distinct_paths(folder, [name for name in names if name not in silent], f".{kind}")
    refuse_existing(paths.values(), overwrite=overwrite)
    report = Report(failures=list(engine.failures))
    with Progress("Writing", sum(recordings[name].duration_s or 0 for name in paths)) as bar:
        for name, out in paths.items():
            try:
                source = unchanged_audio(recordings[name], audio_root)
                if out.resolve() in {*originals, source.resolve()}:
                    raise StddbError(f"{out}: it is an original recording; name another folder")
                write_open_sound(source, closed[name], out, bar.advance)
                report.indexed.append(name)
            except StddbError as error:
                report._fail(str(error))
    log.info("wrote %s", counted(len(report.indexed), "file"))
    return report
