"""Hits as a table for people: clock times, and the words around each."""

import pyarrow as pa

from stddb.columns import text_column
from stddb.exporting.results import Results

_CONTEXT_CHARACTERS = 24


def clock(time_s: float) -> str:
    minutes, tenths = divmod(round(10 * time_s), 600)
    return f"{minutes // 60}:{minutes % 60:02}:{tenths / 10:04.1f}"


def table_for_people(results: Results) -> pa.Table:
    """Columns that would say the same on every row are left out."""
    hits = results.hits
    heard = [
        f"{_nearest(before[::-1])[::-1]} [{row['matched'] or ''}] {_nearest(after)}".strip()
        for row, (before, after) in zip(results.rows, results.contexts(), strict=True)
    ]
    columns = {
        "query": hits["query"],
        "rank": hits["rank"],
        "recording_id": hits["recording_id"],
        "channel": hits["channel"],
        "start": text_column([clock(row["start_s"]) for row in results.rows]),
        "end": text_column([clock(row["end_s"]) for row in results.rows]),
        "score": hits["score"],
        "decision": text_column(["yes" if row["decision"] else "no" for row in results.rows]),
        "heard": text_column(heard),
    }
    if len({row["query"] for row in results.rows}) < 2:
        del columns["query"]
    if all(row["channel"] == 1 for row in results.rows):
        del columns["channel"]
    return pa.Table.from_arrays(list(columns.values()), list(columns))


def _nearest(text: str) -> str:
    """The whole words that it begins with."""
    return (
        text
        if len(text) <= _CONTEXT_CHARACTERS
        else text[: _CONTEXT_CHARACTERS + 1].rpartition(" ")[0]
    )
