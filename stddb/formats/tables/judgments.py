"""Verdicts on hits, as the report downloads them: a table with a ``correct`` column."""

import re
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from stddb.errors import StddbError
from stddb.formats.annotations import span
from stddb.formats.tables.delimited import parse_table
from stddb.formats.tables.results import without_guard
from stddb.phonetics.words import split_words

_OPERATOR = re.compile(r"(^topic:|[*|()]|\b(?:OR|AND|NOT|NEAR)\b)")
_MOST_SHIFT_S = 0.2
_REQUIRED = ("query", "recording_id", "start_s", "end_s", "correct")
_VERDICTS = dict.fromkeys(["true", "yes", "right", "1"], True) | dict.fromkeys(
    ["false", "no", "wrong", "0"], False
)


class Judgment(NamedTuple):
    query: str
    recording_id: str
    channel: int
    start_s: float
    end_s: float
    correct: bool

    def is_at(self, recording_id: str, channel: int, start_s: float, end_s: float) -> bool:
        """Return whether it judges a hit there. Hits shift, and a mark may be loose."""
        if "NEAR" in self.query and "NEAR" in query_key(self.query):
            return self.is_just_at(recording_id, channel, start_s, end_s)  # its hits may overlap
        shared_s = min(self.end_s, end_s) - max(self.start_s, start_s)
        is_same_track = (self.recording_id, self.channel) == (recording_id, channel)
        return is_same_track and 2 * shared_s >= min(self.end_s - self.start_s, end_s - start_s)

    def is_just_at(self, recording_id: str, channel: int, start_s: float, end_s: float) -> bool:
        """Return whether a mark of that place would be of the same hit, and so replace it."""
        is_same_track = (self.recording_id, self.channel) == (recording_id, channel)
        shift_s = max(abs(self.start_s - start_s), abs(self.end_s - end_s))
        return is_same_track and shift_s <= min(_MOST_SHIFT_S, (end_s - start_s) / 2)


def query_key(query: str) -> tuple[str, ...]:
    """Queries share their marks if they differ only in capitals, spaces and punctuation."""
    parts = _OPERATOR.split(query)
    return tuple(
        w for n, part in enumerate(parts) for w in ([part] if n % 2 else split_words(part))
    )


def standing(marks: Iterable[Judgment]) -> list[Judgment]:
    """Return those marks of one query that no later one has replaced."""
    by_recording: dict[str, list[Judgment]] = {}
    for mark in marks:
        earlier = by_recording.setdefault(mark.recording_id, [])
        earlier[:] = [*(old for old in earlier if not old.is_just_at(*mark[1:5])), mark]
    return [mark for own in by_recording.values() for mark in own]


def verdict_at(marks: Sequence[Judgment], *place: Any) -> bool | None:
    return next((mark.correct for mark in reversed(marks) if mark.is_at(*place)), None)


def parse_judgments(path: Path, text: str) -> list[Judgment] | None:
    """Return a table's marks, or None if it is no such table. Rows with no verdict are skipped."""
    table = parse_table(path, text, {"correct"}) if "correct" in text[:2000].lower() else None
    if table is None or len(table.header) < 3 or table.column("query", "recording_id") is None:
        return None
    if missing := [name for name in _REQUIRED if table.column(name) is None]:
        raise StddbError(f"{path}: a table of judgments needs a column {missing[0]!r}")
    judgments = []
    columns = [table.column(name) for name in (*_REQUIRED, "channel")]
    for line, cells in table.rows:
        query, name, start, end, verdict, channel = ("" if n is None else cells[n] for n in columns)
        place = f"{path}, line {line}"
        if verdict:
            if verdict.lower() not in _VERDICTS:
                raise StddbError(f"{place}: 'correct' must be true or false, not {verdict!r}")
            if not (query and name and re.fullmatch("[0-9]{0,3}", channel)):
                raise StddbError(
                    f"{place}: expected a query, a recording_id and a channel's number"
                )
            texts = without_guard(query), without_guard(name)
            times = span(start, end, place)
            judgments.append(
                Judgment(*texts, int(channel or 1), *times, _VERDICTS[verdict.lower()])
            )
    return judgments
