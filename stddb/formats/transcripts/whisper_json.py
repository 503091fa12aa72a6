"""The JSON of Whisper, WhisperX and their kin."""

from pathlib import Path
from typing import Any

import numpy as np

from stddb.formats.annotations import Cue, seconds, span
from stddb.formats.json_values import first_of, objects
from stddb.recognizers.words import Hypothesis, Word

KEYS = frozenset(["segments", "words", "word_segments"])


def parse_whisper(path: Path, document: dict[str, Any]) -> list[Hypothesis | Cue]:
    segments = objects(document.get("segments") or [], f"{path}, segments")
    loose = first_of(document, "words", "word_segments")
    if loose and not any(segment.get("words") for segment in segments):
        return [_timed({"words": loose}, str(path))]
    parts: list[Hypothesis | Cue] = []
    for number, segment in enumerate(segments, 1):
        place = f"{path}, segment {number}"
        if segment.get("words"):
            parts.append(_timed(segment, place))
        else:
            times = span(segment.get("start"), segment.get("end"), place)
            parts.append(Cue(*times, str(segment.get("text") or ""), _speaker(segment)))
    return parts


def _timed(segment: dict[str, Any], place: str) -> Hypothesis:
    """Words with no times, as WhisperX leaves numerals, share the gap that they lie in."""
    words = objects(segment["words"], place)
    given = [
        segment.get("start"),
        *(w.get(end) for w in words for end in ("start", "end")),
        segment.get("end"),
    ]
    known = {n: seconds(time, place) for n, time in enumerate(given) if time is not None} or {
        0: 0.0
    }
    # The end of one word and the start of the next take one step.
    steps = np.append(0, np.arange(len(given) - 1) + 1) // 2 + 1e-6 * np.arange(len(given))
    times = np.interp(steps, steps[list(known)], list(known.values())).round(3).tolist()
    heard = []
    for word, start_s, end_s in zip(words, times[1:-1:2], times[2::2], strict=True):
        confidence = first_of(word, "probability", "score", "confidence")
        confidence = (
            float(confidence)
            if isinstance(confidence, int | float) and 0 <= confidence <= 1
            else None
        )
        if text := str(first_of(word, "word", "text") or "").strip():
            speaker = _speaker(word) or _speaker(segment)
            heard.append(Word(1, start_s, max(start_s, end_s), text, confidence, speaker))
    return Hypothesis(1, heard)


def _speaker(fields: dict[str, Any]) -> str | None:
    return None if fields.get("speaker") is None else str(fields["speaker"])
