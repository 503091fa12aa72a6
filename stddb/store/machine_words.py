"""The spans that each recogniser has heard, and which of them a person has changed in SQL."""

import zlib
from bisect import bisect_left
from collections.abc import Collection, Iterable, Iterator, Sequence
from contextlib import contextmanager
from typing import NamedTuple

from stddb.phonetics.timed_words import Word
from stddb.store.connection import Connection, insert_rows, only
from stddb.store.older_formats import table_sql
from stddb.store.transcripts import Transcript, read_transcripts

_TABLE = "stddb_index.transcribed"
TOUCHED = -1  # as a checksum, which no words have


class TranscribedSpan(NamedTuple):
    recording_id: str
    channel: int
    source: str
    start_ms: int
    end_ms: int
    recogniser: str  # the model, and the language if one was given
    checksum: int  # of its words as they were written


def read_transcribed(
    connection: Connection, recording_id: str, transcripts: Iterable[Transcript] | None = None
) -> list[TranscribedSpan]:
    """Return the spans in order. One whose words have changed has the checksum ``TOUCHED``.

    Args:
        transcripts: the recording's, if they have been read already.
    """
    spans = stored_spans(connection, recording_id)
    if transcripts is None:
        transcripts = read_transcripts(connection, [recording_id]) if spans else []
    present = checksummed(spans, transcripts)
    return [
        span if span == now else span._replace(checksum=TOUCHED)
        for span, now in zip(spans, present, strict=True)
    ]


def write_transcribed(
    connection: Connection, recording_id: str, spans: Sequence[TranscribedSpan]
) -> None:
    connection.execute(f"DELETE FROM {_TABLE} WHERE {only([recording_id])}")
    insert_rows(connection, _TABLE, TranscribedSpan._fields, spans)


def checksummed(
    spans: Iterable[TranscribedSpan], transcripts: Iterable[Transcript]
) -> list[TranscribedSpan]:
    """Give each span the checksum of its words, unless it is touched."""
    by_owner = {t[:3]: sorted(t.words, key=_middle_ms) for t in transcripts}
    found = []
    for span in spans:
        words = by_owner.get(span[:3], [])
        first, end = (bisect_left(words, float(ms), key=_middle_ms) for ms in span[3:5])
        is_touched = span.checksum == TOUCHED
        found.append(span if is_touched else span._replace(checksum=_checksum(words[first:end])))
    return found


@contextmanager
def keeping_checksums_true(connection: Connection, recording_id: str) -> Iterator[None]:
    """Let words be cut or moved, without taking that for a person's change."""
    write_transcribed(connection, recording_id, read_transcribed(connection, recording_id))
    yield
    if spans := stored_spans(connection, recording_id):
        transcripts = read_transcripts(connection, [recording_id])
        write_transcribed(connection, recording_id, checksummed(spans, transcripts))


def stored_spans(connection: Connection, recording_id: str) -> list[TranscribedSpan]:
    query = f"SELECT {', '.join(TranscribedSpan._fields)} FROM {_TABLE}"
    rows = connection.execute(f"{query} WHERE {only([recording_id])} ORDER BY ALL").fetchall()
    return list(map(TranscribedSpan._make, rows))


def heard_spans(connection: Connection, among: Collection[str]) -> list[tuple[str, int, int, int]]:
    """Return the recording, channel and milliseconds of each, whether or not it had words."""
    table = table_sql(connection, "transcribed")
    query = f"SELECT recording_id, channel, start_ms, end_ms FROM {table} WHERE {only(among)}"
    return connection.execute(query).fetchall()


def _middle_ms(word: Word) -> float:
    return 500 * (word.start_s + word.end_s)  # rounded just as it was when format 3 was written


def _checksum(words: Sequence[Word]) -> int:
    said = ((round(1000 * w.start_s), round(1000 * w.end_s), w.text, w.speaker) for w in words)
    return zlib.crc32(repr(sorted(said, key=lambda word: word[:3])).encode())
