"""CTM: ``recording channel start duration word [confidence [type speaker]]``, one word a line."""

import math
import re
from collections import defaultdict
from pathlib import Path

from stddb.errors import StddbError
from stddb.formats.annotations import LATEST_S
from stddb.formats.cue_text import PAUSE_MARKS
from stddb.formats.faults import readable
from stddb.phonetics.timed_words import Word, is_word

_SHAPE = "expected 'recording channel start duration word'"


def parse_ctm(path: Path, text: str) -> dict[str, list[Word]]:
    """Return each recording's words. Alternatives are all kept; marks such as ``<unk>`` are not."""
    lines = (
        (fields, f"{path}, line {number}")
        for number, line in enumerate(text.split("\n"), 1)
        if (fields := _fields(line)) and not fields[0].startswith(";;") and fields[2:4] != ["*"] * 2
    )
    rows = readable(lambda line: _parse(*line), lines)
    labels = defaultdict(set)
    for recording, label, _ in rows:
        labels[recording].add(label)
    channels = {recording: channel_numbers(found) for recording, found in labels.items()}
    # Some recognisers write log likelihoods here, which say nothing on their own.
    are_probabilities = all(0 <= (word.confidence or 0) <= 1.01 for _, _, word in rows)
    words = defaultdict(list)
    for recording, label, word in rows:
        if is_word(word.text) and word.text not in PAUSE_MARKS:
            known = are_probabilities and word.confidence is not None
            confidence = min(word.confidence or 0.0, 1.0) if known else None
            channel = channels[recording][label]
            words[recording].append(word._replace(channel=channel, confidence=confidence))
    if not words:
        raise StddbError(f"{path}: no words in it; {_SHAPE} on each line")
    return dict(words)


def _fields(line: str) -> list[str]:
    """Split a line. A recording's name may hold spaces: it runs up to the channel and times."""
    fields = line.split()
    for end in range(1, len(fields) - 3):
        if all(time == "*" or _number(time) is not None for time in fields[end + 1 : end + 3]):
            return [" ".join(fields[:end]), *fields[end:]]
    return fields


def _parse(fields: list[str], place: str) -> tuple[str, str, Word]:
    if len(fields) < 5:
        raise StddbError(f"{place}: {_SHAPE}, but found {len(fields)} fields")
    recording, channel, *times, text = fields[:5]
    start, duration = map(_number, times)
    if start is None or duration is None:
        raise StddbError(f"{place}: {_SHAPE}, but {' and '.join(map(repr, times))} are not times")
    if start < 0 or duration < 0 or start + duration > LATEST_S:
        raise StddbError(f"{place}: the start and duration must lie from 0 to {LATEST_S} seconds")
    if len(text) > 2 and text[0] + text[-1] == "()":
        text = text[1:-1]
    confidence = _number(fields[5]) if len(fields) > 5 else None
    speaker = fields[7] if len(fields) == 8 else None
    word = Word(0, start, round(start + duration, 6), text, confidence, speaker)
    return recording, channel.upper(), word


def _number(text: str) -> float | None:
    try:
        value = float(text.replace(",", "."))
    except ValueError:
        return None
    return value if math.isfinite(value) else None


def channel_numbers(labels: set[str]) -> dict[str, int]:
    """Channels count from 1 here; files count from 0, from 1 or from A, or use names."""
    if all(re.fullmatch("[0-9]{1,3}", label) for label in labels):
        shift = any(int(label) == 0 for label in labels)
        return {label: int(label) + shift for label in labels}
    if all(re.fullmatch("[A-H]", label) for label in labels):
        return {label: ord(label) - ord("A") + 1 for label in labels}
    return {label: number for number, label in enumerate(sorted(labels), 1)}
