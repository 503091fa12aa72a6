"""The JSON of speech recognisers. Each dialect only says where its segments and words lie."""

import re
from collections.abc import Iterator
from contextlib import suppress
from itertools import pairwise
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from stddb.errors import StddbError
from stddb.formats.annotations import LATEST_S, LONGEST_WORD_S, Cue, clock_seconds, seconds, span
from stddb.formats.faults import readable
from stddb.phonetics.timed_words import Hypothesis, Word, is_word, rejoined
from stddb.runtime.progress import log

Fields = dict[str, Any]


class Dialect(NamedTuple):
    """A path is keys with dots between. It passes through a list by each member, or by number."""

    name: str
    mark: str  # a path that only this dialect has, of those that follow it
    segments: str
    words: str  # below each segment
    unit_s: float = 1.0


DIALECTS = (
    Dialect("whisper.cpp", "transcription.offsets", "transcription", "tokens", 0.001),
    Dialect("transformers", "chunks.timestamp", "chunks", "words"),
    Dialect("Amazon", "results.channel_labels", "results.channel_labels.channels", "items"),
    Dialect("Amazon", "results.items", "results", "items"),
    Dialect("Deepgram", "results.channels", "results.channels", "alternatives.0.words"),
    Dialect("Speechmatics", "results.alternatives.content", "", "results"),
    Dialect("Google", "results.alternatives", "results", "alternatives.0.words"),
    Dialect("Google", "response.results", "response.results", "alternatives.0.words"),
    Dialect("Rev", "monologues.elements", "monologues", "elements"),
    Dialect("Vosk", "monologues.terms", "monologues", "terms"),
    Dialect("Vosk", "result.word", "", "result"),
    Dialect("Vosk", "alternatives.0.result", "alternatives.0", "result"),
    Dialect("YouTube", "events.segs", "events", "segs", 0.001),
    Dialect("aeneas", "fragments.begin", "fragments", "words"),
    Dialect("AssemblyAI", "audio_duration", "", "words", 0.001),
    Dialect("parakeet-mlx", "sentences.tokens", "sentences", "tokens"),
    Dialect("Whisper", "segments.words", "segments", "words"),
    Dialect("WhisperX", "word_segments", "", "word_segments"),
    Dialect("words", "words", "", "words"),
    Dialect("Whisper", "segments", "segments", "words"),
    Dialect("sentences", "sentences", "sentences", "words"),
    Dialect("utterances", "utterances", "utterances", "words"),
    Dialect("segment", "", "", "words"),
)
# Every dialect's names for each field, the best first.
_TEXT = (
    "punctuated_word word text content value body utf8 name transcript sentence w token "
    "alternatives.0.content alternatives.0.transcript"
).split()
_START = (
    "start start_time startTime startOffset start_offset ts time begin tStartMs offsets.from "
    "timestamp.0 s"
).split()
_END = (
    "end stop end_time endTime endOffset end_offset end_ts offsets.to timestamp.1 resultEndTime "
    "resultEndOffset e"
).split()
_DURATION = "duration", "dDurationMs", "dur"
_CONFIDENCE = "probability", "score", "confidence", "conf", "p", "alternatives.0.confidence"
_SPEAKER = (
    "speaker.name speaker speaker_name speaker_label speaker_id speakerLabel speakerTag "
    "alternatives.0.speaker"
).split()
_NOT_SPEECH = "punctuation", "punct", "spacing", "audio_event", "speaker_change"
_LEAST_HUNDREDTHS, _MOST_HUNDREDTHS = 8, 110  # that a word lasts, in the files of older Vibe
_LAST_WORD_S = 0.6  # for a word that has only a start


def parse_asr_json(path: Path, documents: list[Fields]) -> list[Hypothesis | Cue]:
    """Parse a recogniser's JSON. The documents are the file's values, or the members of its one
    list.
    """
    marked = (d for d in DIALECTS if any(any(_at(document, d.mark)) for document in documents))
    dialect = next(marked, DIALECTS[-1])
    segments = [segment for document in documents for segment in _at(document, dialect.segments)]
    if not all(isinstance(segment, dict) for segment in segments):
        raise StddbError(f"{path}, {dialect.segments}: expected a list of objects")
    worded = [
        (segment, [w for w in _at(segment, dialect.words) if isinstance(w, dict)])
        for segment in segments
    ]
    _mend(documents, [word for _, words in worded for word in words])
    timed = [fields for segment, words in worded for fields in (segment, *words)]
    if all(_first(fields, *_START, *_END) is None for fields in timed):
        keys = ", ".join(list(documents[0])[:6]) if documents else "nothing"
        raise StddbError(
            f"{path}: this JSON has no timed text that stddb knows; it holds {keys[:80]}"
        )
    words = [word for _, own in worded for word in own]
    if (
        words
        and not any(map(_text, words))
        and "lines" not in words[0]
        and dialect.name != "YouTube"
    ):
        keys = ", ".join(key for key in words[0] if key != "channel")
        raise StddbError(f"{path}: its words have no text that stddb knows; they hold {keys[:80]}")
    unit_s = _unit_s(path, dialect, worded)
    if dialect.name == "Google" and len(worded) > 1 and worded[-1][1] and not _text(worded[-1][0]):
        worded = worded[-1:]  # it repeats all the words, with their speakers

    def read(n: int) -> Hypothesis | Cue:
        (segment, words) = worded[n]
        place = f"{path}, segment {n + 1}"
        channel = _channel(dialect, segment, n)
        start, end = _times(segment, unit_s, place)
        if start is None and n and not words:
            start = _times(worded[n - 1][0], unit_s, place)[1]
        if dialect.name == "YouTube":
            return _captioned(words, start or 0.0, end, place)
        if any(_first(word, *_START, *_END) is not None for word in words) or not _text(segment):
            return _hypothesis(segment, words, channel, unit_s, place)
        times = (start or 0.0, np.inf) if end is None else span(start or 0.0, end, place)
        return Cue(*times, _text(segment), _speaker(segment), channel)

    parts = readable(read, range(len(worded)))
    split = ([p] if isinstance(p, Cue) else Hypothesis.by_channel(p.words) or [p] for p in parts)
    return [part for parts in split for part in parts]


def _mend(documents: list[Fields], words: list[Fields]) -> None:
    """Give the words what some programs keep elsewhere, and take away what only seems a time."""
    labelled = _at(documents, "results.speaker_labels.segments.items")
    speakers = {
        str(item.get("start_time")): _speaker(item) for item in labelled if isinstance(item, dict)
    }
    first_channel = min((_number(word.get("channel"), 1) for word in words), default=1)
    for word in words:
        if speaker := speakers.get(str(word.get("start_time"))):
            word.setdefault("speaker_label", speaker)
        if "case" in word:  # gentle's offsets count characters
            word |= {"startOffset": None, "endOffset": None}
        word["channel"] = _number(word.get("channel"), -1) + (first_channel == 0)


def _number(value: Any, default: int) -> int:
    return int(value) if re.fullmatch("[0-9]{1,2}", str(value)) else default


def _hypothesis(
    segment: Fields, words: list[Fields], channel: int, unit_s: float, place: str
) -> Hypothesis:
    """Return a segment's words.

    Words with no times, as WhisperX leaves numerals, share the gap that they lie in.
    """
    words = [w for w in words if is_word(_text(w).strip()) and w.get("type") not in _NOT_SPEECH]
    timed_words = readable(lambda word: (word, _times(word, unit_s, place)), words)
    first, last = _times(segment, unit_s, place) if words else (None, None)
    if (
        timed_words
        and timed_words[0][1][0] is None
        and timed_words[0][0].get("endOffset")
        and first is None
    ):
        first = 0.0  # Google leaves a zero out
    given = [first, *(time for _, times in timed_words for time in times), last]
    known = {n: time for n, time in enumerate(given) if time is not None} or {0: 0.0}
    # The end of one word and the start of the next take one step.
    steps = np.append(0, np.arange(len(given) - 1) + 1) // 2 + 1e-6 * np.arange(len(given))
    times = np.interp(steps, steps[list(known)], list(known.values())).round(3).tolist()
    speaker = _speaker(segment)
    pieces = [
        Word(
            max(w["channel"], 0) or channel,
            start,
            max(start, end),
            _text(w),
            _confidence(w),
            _speaker(w) or speaker,
        )
        for (w, _), start, end in zip(timed_words, times[1:-1:2], times[2::2], strict=True)
    ]
    return Hypothesis(channel, rejoined(pieces, _text(segment)))


def _captioned(
    pieces: list[Fields], start: float, end: float | None, place: str
) -> Hypothesis | Cue:
    """YouTube times a word by its offset in the caption, which stays on show well after it."""
    end = start + _LAST_WORD_S * len(pieces) if end is None else end
    if not any("tOffsetMs" in piece for piece in pieces):
        return Cue(*span(start, end, place), "".join(map(_text, pieces)))
    starts = [start + (_seconds(piece.get("tOffsetMs", 0), 0.001, place)) for piece in pieces]
    edges = pairwise([*starts, max(starts[-1], min(end, starts[-1] + _LAST_WORD_S))])
    words = [
        Word(1, *span(round(low, 3), round(high, 3), place), text)
        for piece, (low, high) in zip(pieces, edges, strict=True)
        if is_word(text := _text(piece).strip()) and text
    ]
    return Hypothesis(1, words)


def _unit_s(path: Path, dialect: Dialect, worded: list[tuple[Fields, list[Fields]]]) -> float:
    """Other programs borrow these keys, so the unit is checked against how long words last."""
    lengths = []
    are_whole = True
    for fields in (word for segment, words in worded[:200] for word in words[:200] or [segment]):
        with suppress(StddbError):
            start, end = _times(fields, 0.001, "")
            if (
                start is not None
                and end is not None
                and isinstance(_first(fields, *_START), int | float)
            ):
                are_whole &= isinstance(_first(fields, *_START), int) and "stop" in fields
                lengths.append(1000 * (end - start) / max(1, len(_text(fields).split())))
    if not any(lengths):
        return dialect.unit_s
    if (
        dialect.unit_s == 1
        and are_whole
        and _LEAST_HUNDREDTHS < np.median(lengths) < _MOST_HUNDREDTHS
    ):
        log.warning(
            "%s: its times are read as hundredths of a second, by how long words last", path
        )
        return 0.01
    if np.median(lengths) < LONGEST_WORD_S:
        return 1.0 if dialect.name == "AssemblyAI" else dialect.unit_s
    if dialect.unit_s == 1:
        log.info("%s: its times are read as milliseconds, since no word lasts so long", path)
    return 0.001


def _times(fields: Fields, unit_s: float, place: str) -> tuple[float | None, float | None]:
    start, end, length = (
        None if (value := _first(fields, *names)) is None else _seconds(value, unit_s, place)
        for names in (_START, _END, _DURATION)
    )
    if end is None and start is not None and length is not None:
        end = seconds(round(start + length, 6), place)
    return start, end


def _seconds(value: Any, unit_s: float, place: str) -> float:
    """Google writes "1.5s", or seconds and nanoseconds apart."""
    if isinstance(value, dict):
        whole = value.get("seconds", 0)
        nanos = _seconds(value.get("nanos", 0), 1e-9, place)
        return seconds(whole, place) + nanos
    if isinstance(value, str) and (":" in value or value.endswith("s")):
        return clock_seconds(value.removesuffix("s"), place)
    with suppress(ValueError, TypeError, OverflowError):
        if 0 <= (scaled := float(value) * unit_s) <= LATEST_S:
            return round(scaled, 6)
    return seconds(value, place)


def _channel(dialect: Dialect, segment: Fields, n: int) -> int:
    if dialect.segments.endswith("channels"):
        return n + 1
    tag = segment.get("channelTag")
    return tag if isinstance(tag, int) and 0 < tag < 100 else 1


def _text(fields: Fields) -> str:
    return str(_first(fields, *_TEXT) or " ".join(map(str, _at(fields, "lines"))))


def _confidence(fields: Fields) -> float | None:
    with suppress(ValueError, TypeError, OverflowError):
        if 0 <= (confidence := float(_first(fields, *_CONFIDENCE))) <= 1:
            return confidence
    return None


def _speaker(fields: Fields) -> str | None:
    name = _first(fields, *_SPEAKER)
    return None if name is None or isinstance(name, dict) or name == "UU" else str(name)


def _first(fields: Fields, *paths: str) -> Any:
    for path in paths:
        if path.partition(".")[0] in fields:
            for value in _at(fields, path):
                return value
    return None


def _at(value: Any, path: str) -> Iterator[Any]:
    key, _, rest = path.partition(".")
    if isinstance(value, list):
        for member in value[int(key) : int(key) + 1] if key.isdigit() else value:
            if not isinstance(member, list):
                yield from _at(member, rest if key.isdigit() else path)
    elif not path:
        yield from () if value is None else (value,)
    elif isinstance(value, dict):
        yield from _at(value.get(key), rest)
