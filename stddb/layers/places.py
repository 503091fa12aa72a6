"""A span of a recording, and the speech that a corpus holds within it."""

import math
import re
from collections.abc import Mapping
from numbers import Real
from typing import Any, NamedTuple

import numpy as np

from stddb.audio.files import as_text
from stddb.errors import StddbError
from stddb.formats.annotations import LATEST_S
from stddb.layers.corpus import Corpus
from stddb.layers.excerpts import front_end_of
from stddb.layers.shard_rows import Layer
from stddb.scoring.hits import Hits

_SPAN = re.compile(r"(.+):(\d*\.?\d+)-(\d*\.?\d+)", re.DOTALL)


class Span(NamedTuple):
    """Part of a recording. With no channel, the one with the most speech there is meant."""

    recording_id: str
    start_s: float
    end_s: float
    channel: int | None = None

    def __str__(self) -> str:
        return f"{self.recording_id}:{self.start_s:.10g}-{self.end_s:.10g}"

    @classmethod
    def whole(cls, recording_id: str) -> "Span":
        return cls(recording_id, 0.0, LATEST_S)

    @classmethod
    def checked(
        cls, recording_id: str, start_s: float, end_s: float, channel: int | None = None
    ) -> "Span":
        return cls.parse(cls(as_text(recording_id), start_s, end_s, channel)._asdict())

    @classmethod
    def written(cls, text: str, channel: int | None) -> "Span":
        span = cls.matched(text)
        if span is None:
            raise StddbError(
                f"the span {text!r}: write ID:START-END in seconds, as in tape-07:61.2-61.9"
            )
        return span._replace(channel=channel)

    @classmethod
    def matched(cls, text: str) -> "Span | None":
        parts = _SPAN.fullmatch(text)
        return cls(parts[1], float(parts[2]), float(parts[3])) if parts else None

    @classmethod
    def parse(cls, given: Mapping[str, Any]) -> "Span":
        name, start, end, channel = map(given.get, cls._fields)
        if name is None or not (isinstance(start, Real) and isinstance(end, Real)):
            raise StddbError("a span needs a recording_id, and start_s and end_s in seconds")
        span = cls(str(name), float(start), float(end), channel)
        if not (math.isfinite(span.end_s - span.start_s) and span.start_s < span.end_s):
            raise StddbError(f"{span}: a span must end after it starts")
        return span


def span_places(corpus: Corpus, span: Span) -> Hits:
    """Return the stretches of speech within a span, scored by their length."""
    front_end_of(corpus)
    options = [
        speech_within(corpus, *place) for place in zip(*span_tracks(corpus, span)[:3], strict=True)
    ]
    return max([Hits.joined([]), *options], key=lambda parts: parts.scores.sum())


def span_tracks(corpus: Corpus, span: Span) -> Hits:
    """Return the span in each channel that it may mean."""
    channels = corpus.tracks_of(name := as_text(span.recording_id))
    if not channels:
        raise StddbError(
            f"no recording {span.recording_id!r} with speech: see the recordings table"
        )
    tracks = np.array(
        [n for channel, n in channels.items() if span.channel in (None, channel)], int
    )
    latest_s = min(corpus.durations_s.get(name, LATEST_S) + 1, LATEST_S)
    times_ms = np.rint(np.clip([span.start_s, span.end_s], 0, latest_s) * 1000).astype(int)
    return Hits._make([tracks, *np.repeat(times_ms[:, None], len(tracks), 1), 0.0 * tracks])


def speech_within(corpus: Corpus, track: int, start_ms: int, end_ms: int) -> Hits:
    """Return the stretches of speech in part of a track, scored by their length."""
    timeline = corpus.timeline
    start_ms = max(0, start_ms)
    first, last = timeline.before(np.array(track), np.array([start_ms, end_ms]))
    _, lengths, tracks, starts = (column[first : last + 1] for column in timeline.spans)
    ends = (starts + lengths * front_end_of(corpus).frame_ms).clip(max=end_ms)
    parts = Hits(tracks, starts.clip(start_ms), ends, 1.0 * (ends - starts.clip(start_ms)))
    return parts.take((tracks == track) & (parts.scores > 0))


def heard_place(corpus: Corpus, span: Span) -> Hits:
    """Return the span in the channel with the most speech; nothing, if the recording has none."""
    if span.recording_id in corpus.durations_s and not corpus.tracks_of(span.recording_id):
        return Hits.joined([])
    places = span_tracks(corpus, span)
    speech = span_places(corpus, span) if places.size > 1 and corpus.shards[Layer.SOUND] else places
    return places.take(places.tracks == speech.tracks[0] if speech.size else slice(1))


def spans_of(corpus: Corpus, places: Hits) -> list[Span]:
    """Return the places by their recordings' ids, and in seconds."""
    spans = []
    for track, start_ms, end_ms in zip(*(column.tolist() for column in places[:3]), strict=True):
        recording_id, channel = corpus.tracks[track]
        spans.append(Span(recording_id, start_ms / 1000, end_ms / 1000, channel))
    return spans
