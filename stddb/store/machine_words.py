"""The words that Whisper wrote for a recording, and which of them a person has changed since."""

import zlib
from bisect import bisect_left
from collections.abc import Collection, Iterable, Iterator, Sequence
from contextlib import contextmanager
from typing import NamedTuple

import pyarrow as pa

from stddb.audio.clock import Interval
from stddb.layers.shard_rows import WHISPER
from stddb.phonetics.timed_words import Word
from stddb.store.connection import Connection, insert
from stddb.store.recordings import only
from stddb.store.transcripts import Transcript

REOPENED = "reopened"  # as a recogniser: a redaction cut the span, so it may be heard again


class TranscribedSpan(NamedTuple):
    channel: int
    start_ms: int
    end_ms: int
    recogniser: str  # the model, and the language if one was given
    checksum: int


class MachineTrack:
    """Whisper's words in one channel, with the spans that it wrote them for. Both are in order."""

    def __init__(self, words: list[Word], spans: list[TranscribedSpan]) -> None:
        self.words, self.spans = sorted(words, key=_middle_ms), spans

    def within(self, start_ms: float, end_ms: float) -> slice:
        return slice(*(bisect_left(self.words, ms, key=_middle_ms) for ms in (start_ms, end_ms)))

    def spans_within(self, start_ms: int, end_ms: int) -> slice:
        first = bisect_left(self.spans, start_ms + 1, key=lambda span: span.end_ms)
        return slice(first, bisect_left(self.spans, end_ms, key=lambda span: span.start_ms))

    def is_untouched(self, span: TranscribedSpan) -> bool:
        return _checksum(self.words[self.within(span.start_ms, span.end_ms)]) == span.checksum

    def replace(
        self, channel: int, start_ms: int, end_ms: int, recogniser: str, words: list[Word]
    ) -> None:
        """Put new words in a span. An older span that it cuts keeps its other parts."""
        self.words[self.within(start_ms, end_ms)] = sorted(words, key=_middle_ms)
        old, new = (
            self.spans[cut := self.spans_within(start_ms, end_ms)],
            TranscribedSpan(channel, start_ms, end_ms, recogniser, 0),
        )
        parts = [
            *(s._replace(end_ms=start_ms) for s in old[:1]),
            new,
            *(s._replace(start_ms=end_ms) for s in old[-1:]),
        ]
        self.spans[cut] = [
            span._replace(checksum=_checksum(self.words[self.within(span.start_ms, span.end_ms)]))
            for span in parts
            if span.start_ms < span.end_ms
        ]


def read_tracks(
    connection: Connection, recording_id: str, channels: Iterable[int]
) -> dict[int, MachineTrack]:
    chosen = only([recording_id])
    words = connection.execute(f"""
        SELECT channel, start_s, end_s, word, confidence, speaker FROM words
        WHERE {chosen} AND source = '{WHISPER}' ORDER BY start_s, end_s, rowid
    """).fetchall()
    spans = connection.execute(f"""
        SELECT {", ".join(TranscribedSpan._fields)} FROM stddb_index.transcribed
        WHERE {chosen} ORDER BY start_ms
    """).fetchall()
    return {
        channel: MachineTrack(
            [Word._make(row) for row in words if row[0] == channel],
            [TranscribedSpan._make(row) for row in spans if row[0] == channel],
        )
        for channel in channels
    }


def write_spans(
    connection: Connection, recordings: dict[str, dict[int, MachineTrack]]
) -> list[Transcript]:
    """Store the spans of whole recordings, and return their words as transcripts."""
    connection.execute(f"DELETE FROM stddb_index.transcribed WHERE {only(recordings)}")
    tracks = [
        (name, n, track)
        for name, by_channel in recordings.items()
        for n, track in by_channel.items()
    ]
    rows = [
        {"recording_id": name, **span._asdict()}
        for name, _, track in tracks
        for span in track.spans
    ]
    if rows:
        insert(connection, "stddb_index.transcribed", pa.Table.from_pylist(rows))
    return [
        Transcript(name, n, WHISPER, sorted(track.words, key=lambda w: w[:3]))
        for name, n, track in tracks
    ]


@contextmanager
def reopening(
    connection: Connection, recording_id: str, channels: Collection[int], span: Interval
) -> Iterator[None]:
    """Around the deletion of a span's words, which must not be taken for a person's correction."""
    before = read_tracks(connection, recording_id, channels)
    yield
    for channel, track in (after := read_tracks(connection, recording_id, channels)).items():
        for cut in track.spans[track.spans_within(round(1000 * span[0]), round(1000 * span[1]))]:
            if before[channel].is_untouched(cut):
                words = track.words[track.within(cut.start_ms, cut.end_ms)]
                track.replace(channel, cut.start_ms, cut.end_ms, REOPENED, words)
    write_spans(connection, {recording_id: after})


def _middle_ms(word: Word) -> float:
    return 500 * (word.start_s + word.end_s)


def _checksum(words: Sequence[Word]) -> int:
    said = ((round(1000 * w.start_s), round(1000 * w.end_s), w.text, w.speaker) for w in words)
    return zlib.crc32(repr(sorted(said, key=lambda word: word[:3])).encode())
