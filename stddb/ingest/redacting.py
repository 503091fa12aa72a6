"""Close a span, so that nothing of it is left in the database; and open one again."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path

from stddb.audio.clock import Interval, clock, to_milliseconds, to_ticks
from stddb.audio.closed_spans import open_parts
from stddb.audio.vad import Segment
from stddb.errors import StddbError
from stddb.ingest import compaction, shard_writer
from stddb.ingest.audio_files import index_files
from stddb.ingest.closed_words import open_words
from stddb.ingest.file_plan import Job
from stddb.ingest.report import Report
from stddb.ingest.speaker_plan import with_speakers
from stddb.layers.settings import Settings
from stddb.layers.shard_rows import Layer, Piece
from stddb.runtime.progress import a_few, log
from stddb.store import machine_words, recordings, redactions, shards, transcripts, turns, vacuum
from stddb.store.connection import Connection
from stddb.store.own_columns import keeping_own_values
from stddb.store.passage_cache import PassageCache
from stddb.store.recordings import Recording, only, unchanged_audio
from stddb.store.settings import changing_index, read_settings

_WITH_PLACES = "detections", "verdicts", "judgments", "stddb_index.corrections"


def redact(
    connection: Connection, cache: PassageCache, name: str, span: Interval, reason: str | None
) -> None:
    """It needs no audio. Copies of the recording are redacted too."""
    copies, settings = _copies(connection, name), read_settings(connection)
    duration_s = recordings.read_durations(connection)[name]
    if span[0] < 0 or span[0] >= duration_s:
        raise StddbError(f"{name!r} lasts {clock(duration_s)}, so it has no such span")
    if len(copies) > 1:
        log.info("the same file is redacted under all its ids: %s", a_few(copies))
    with changing_index(connection):
        for recording in copies.values():
            redactions.add_redaction(connection, recording, span, reason)
            _cut_sound(connection, settings, recording.recording_id, span)
            _cut_words(connection, settings, recording.recording_id, span)
            turns.cut_turns(connection, recording.recording_id, [span])
        turns.resolve_turns(connection, copies)
        for table in _WITH_PLACES:
            query = f"DELETE FROM {table} WHERE {only(copies)} AND end_s > ? AND start_s < ?"
            connection.execute(query, span)
        vacuum.owe_shrinking(connection, vacuum.ALWAYS)
    if file := copies[name].file:
        cache.forget(file.sha256)
    compaction.compact(connection, settings)


def lift(connection: Connection, name: str, span: Interval, audio_root: Path | None) -> Report:
    """Drop the redactions that overlap the span, and hear the recording again."""
    copies, settings, report = _copies(connection, name), read_settings(connection), Report()
    jobs = [
        Job(unchanged_audio(r, audio_root), r.file.size, r, needs_sound=True, needs_sphinx=False)
        for r in copies.values()
        if r.file
    ]
    with changing_index(connection):
        if not redactions.drop_redactions(connection, copies, span):
            raise StddbError(f"{name!r} has no redaction there: see the redactions table")
        recordings.forget_sound(connection, copies)
    jobs = with_speakers(connection, settings, jobs, None)
    index_files(connection, settings, jobs, report, progress=True)
    return report


def _copies(connection: Connection, name: str) -> dict[str, Recording]:
    known = recordings.read_recordings(connection)
    checksum = file.sha256 if (file := known[name].file) else None
    return {n: r for n, r in known.items() if n == name or (r.file and r.file.sha256 == checksum)}


def _cut_sound(connection: Connection, settings: Settings, name: str, span: Interval) -> None:
    if not (settings.front_end and (old := shards.pieces_of(connection, Layer.SOUND, [name]))):
        return
    grid = settings.front_end.ticks_per_frame
    sound = [part for piece in old for part in _open_pieces(piece, [span], grid)]
    query = f"SELECT start_s, end_s, channel FROM segments WHERE {only([name])} ORDER BY ALL"
    segments = [
        part
        for start_s, end_s, channel in connection.execute(query).fetchall()
        for part in open_parts(Segment(to_ticks(start_s), to_ticks(end_s), channel), [span], grid)
    ]
    kept = recordings.read_recordings(connection, [name]).values()
    with keeping_own_values(connection, [name]):
        recordings.forget_sound(connection, [name])
        recordings.write_recordings(connection, kept)
        recordings.write_segments(connection, {name: segments})
        shard_writer.write_pieces(connection, settings, sound)
        shard_writer.redecode(connection, settings, sound)


def _open_pieces(piece: Piece, closed: Sequence[Interval], grid: int) -> Iterator[Piece]:
    first = to_ticks(piece.start_ms / 1000)
    for start, end, _ in open_parts(Segment(first, first + len(piece) * grid, 0), closed, grid):
        rows = slice((start - first) // grid, (end - first) // grid)
        kept = {kind: frames[rows] for kind, frames in piece.rows.items()}
        yield replace(piece, start_ms=to_milliseconds(start), rows=kept)


def _cut_words(connection: Connection, settings: Settings, name: str, span: Interval) -> None:
    written = open_words(connection, transcripts.read_transcripts(connection, [name]))
    with (
        keeping_own_values(connection, [name]),
        machine_words.reopening(connection, name, {t.channel for t in written}, span),
    ):
        shard_writer.write_transcripts(connection, settings, written)
