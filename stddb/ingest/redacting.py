"""Close a span, so that nothing of it is left in the database; and open one again."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from datetime import datetime

from stddb.audio.clock import Interval, to_milliseconds, to_ticks
from stddb.audio.closed_spans import open_parts, remainder
from stddb.audio.vad import Segment
from stddb.ingest import shard_writer, word_index
from stddb.ingest.extraction import Extracted, with_phones
from stddb.layers.settings import Settings
from stddb.layers.shard_rows import Layer, Piece
from stddb.speakers.turns import outside_spans
from stddb.store import machine_words, recordings, shards, timed_tables, transcripts, turns, vacuum
from stddb.store.connection import Connection
from stddb.store.edits import EditPart
from stddb.store.own_columns import keeping_own_values
from stddb.store.redactions import Redaction, select_redactions, write_redactions


def close(
    connection: Connection, settings: Settings, name: str, parts: Sequence[EditPart], when: datetime
) -> None:
    """Close some spans of a recording, each with its reason. It needs no audio."""
    spans = [(part.start_s, part.end_s) for part in parts]
    file = recordings.read_recordings(connection, [name]).get(name, recordings.Recording(name)).file
    sha256 = file.sha256 if file else None
    new = [Redaction(name, part.start_s, part.end_s, part.text, when, sha256) for part in parts]
    write_redactions(connection, name, [*select_redactions(connection, [name]), *new])
    _cut_sound(connection, settings, name, spans)
    with machine_words.keeping_checksums_true(connection, name):
        timed_tables.cut(connection, name, spans)
        written = transcripts.read_transcripts(connection, [name])
        word_index.write_transcripts(connection, settings, written)
    if not written:  # it may have corrections alone
        word_index.index_words(connection, settings, [name])
    turns.resolve_turns(connection, [name])
    vacuum.owe_purging(connection, [sha256] if sha256 else [])


def reopen(connection: Connection, name: str, parts: Sequence[EditPart]) -> None:
    """Open just those spans. The recording must then be heard again."""
    spans = [(part.start_s, part.end_s) for part in parts]
    left = [
        redaction._replace(start_s=start_s, end_s=end_s)
        for redaction in select_redactions(connection, [name])
        for start_s, end_s in remainder(redaction.span, spans)
    ]
    write_redactions(connection, name, left)
    recordings.forget_sound(connection, [name])
    turns.resolve_turns(connection, [name])


def without_closed(settings: Settings, extracted: Extracted, closed: list[Interval]) -> Extracted:
    """Return what was heard of a file outside those spans."""
    if not (closed and settings.front_end):
        return extracted
    grid = settings.front_end.ticks_per_frame
    sound = _open_sound((p for p in extracted.pieces if p.layer == Layer.SOUND), closed, grid)
    pieces, lattices = with_phones(settings.front_end, settings.lattice_density, sound)
    found = extracted.diarization
    return extracted._replace(
        segments=_open_segments(extracted.segments, closed, grid),
        pieces=pieces,
        phone_lattices=lattices,
        diarization=found and found._replace(turns=outside_spans(found.turns, closed)),
    )


def _cut_sound(
    connection: Connection, settings: Settings, name: str, spans: Sequence[Interval]
) -> None:
    old = shards.pieces_of(connection, Layer.SOUND, [name])
    if not (settings.front_end and old):
        return
    grid = settings.front_end.ticks_per_frame
    sound = _open_sound(old, spans, grid)
    segments = _open_segments(recordings.read_segments(connection, name), spans, grid)
    kept = recordings.read_recordings(connection, [name]).values()
    with keeping_own_values(connection, [name]):
        recordings.forget_sound(connection, [name])
        recordings.write_recordings(connection, kept)
        recordings.write_segments(connection, {name: segments})
        shard_writer.write_pieces(connection, settings, sound)
        shard_writer.redecode(connection, settings, sound)


def _open_segments(segments: list[Segment], closed: Sequence[Interval], grid: int) -> list[Segment]:
    return sorted(part for segment in segments for part in open_parts(segment, closed, grid))


def _open_sound(pieces: Iterable[Piece], closed: Sequence[Interval], grid: int) -> list[Piece]:
    return [part for piece in pieces for part in _open_pieces(piece, closed, grid)]


def _open_pieces(piece: Piece, closed: Sequence[Interval], grid: int) -> Iterator[Piece]:
    first = to_ticks(piece.start_ms / 1000)
    for start, end, _ in open_parts(Segment(first, first + len(piece) * grid, 0), closed, grid):
        rows = slice((start - first) // grid, (end - first) // grid)
        kept = {kind: frames[rows] for kind, frames in piece.rows.items()}
        yield replace(piece, start_ms=to_milliseconds(start), rows=kept)
