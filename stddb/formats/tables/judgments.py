"""Verdicts on hits, as the report downloads them: a table with a ``correct`` column."""

import re
from pathlib import Path
from typing import NamedTuple

from stddb.errors import StddbError
from stddb.formats.annotations import span
from stddb.formats.tables.delimited import parse_table
from stddb.formats.tables.results import without_guard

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


def parse_judgments(path: Path, text: str) -> list[Judgment] | None:
    """None if it is not such a table. Rows with no verdict are skipped."""
    table = parse_table(path, text, {"correct"}) if "correct" in text[:2000].lower() else None
    if table is None or len(table.header) < 3 or table.column("query", "recording_id") is None:
        return None
    if missing := [name for name in _REQUIRED if table.column(name) is None]:
        raise StddbError(f"{path}: a table of judgments needs a column {missing[0]!r}")
    judgments, columns = [], [table.column(name) for name in (*_REQUIRED, "channel")]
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
